"""The linear model of the network about some flows, which gives Newton's step (equations 6 and 7).

It has three inputs: a flow added to each branch, a demand at each node, and a change of each fixed head. Its core
is the symmetric matrix A' P A, in which a fixed head is a huge diagonal entry. Each active pressure valve and each
swap adds one unknown and one equation; these border the core and are eliminated through a small dense matrix, the
Schur complement, so that the sparse pattern never changes.
"""

from __future__ import annotations

from wdsopt.arrays import Floats
from wdsopt.compiled.language import kernel
from wdsopt.hydraulics.steady.dense import eliminate, solve_dense
from wdsopt.hydraulics.steady.factor import factorize, solve
from wdsopt.hydraulics.steady.iterate import DEMAND, DIAMETER, FLOW, HEAD, Inputs, Iterate
from wdsopt.hydraulics.steady.laws import flow_partials, is_regulating, share_served
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.regime import each, regulated_node

FIXED = 1e40


@kernel
def factorize_core(it: Iterate) -> None:
    """Assemble A' P A from the laws' slopes (equation 7), and factorize it."""
    layout, factor, conductance = it.layout, it.factor, it.conductance
    for branch in range(len(conductance)):
        conductance[branch] = 1 / it.slope[branch]
    factor.between[:] = 0.0
    factor.to_ground[:] = 0.0
    for link in range(layout.link_count):
        factor.between[layout.pattern.entry_of[link]] += conductance[link]
    for branch in range(layout.link_count, len(conductance)):
        factor.to_ground[layout.start[branch]] += conductance[branch]
    for node in each(it.regime.fixed):
        factor.to_ground[node] = FIXED
    factorize(factor)


@kernel
def respond(it: Iterate, inputs: Inputs) -> None:
    """Work out the `correction` to the heads that the core gives for these inputs."""
    layout, right = it.layout, it.correction
    for node in range(layout.node_count):
        right[node] = -inputs.demand[node]
    for branch in range(len(layout.start)):
        flow = inputs.flow[branch]
        right[layout.start[branch]] -= flow
        right[layout.end[branch]] += flow
    right[layout.node_count] = 0.0
    for node in each(it.regime.fixed):
        right[node] = FIXED * inputs.head[node]
    solve(it.factor, right)


@kernel
def flow_after(it: Iterate, inputs: Inputs, branch: int) -> float:
    """Return the flow that goes with the `correction`."""
    across = it.correction[it.layout.start[branch]] - it.correction[it.layout.end[branch]]
    return float(inputs.flow[branch] + it.conductance[branch] * across)


@kernel
def find_new_flows(it: Iterate, inputs: Inputs) -> None:
    for branch in range(len(it.new_flow)):
        it.new_flow[branch] = flow_after(it, inputs, branch)


@kernel
def leaving(layout: Layout, flow: Floats, node: int, links_only: bool) -> float:
    """Return what the branches carry away from a node."""
    total = 0.0
    for branch in layout.branches[layout.first_branch[node] : layout.first_branch[node + 1]]:
        if branch < layout.link_count or not links_only:
            total += flow[branch] if layout.start[branch] == node else -flow[branch]
    return total


@kernel
def add_input(inputs: Inputs, field: int, element: int, amount: float) -> None:
    (inputs.flow if field == FLOW else inputs.demand if field == DEMAND else inputs.head)[element] += amount


@kernel
def input_of(it: Iterate, field: int, element: int) -> tuple[int, int, float]:
    """Return the input that one known moves, where, and by how much for each unit. FLOW is a link's own input."""
    if field == HEAD:
        return HEAD, element, 1.0
    if field == DEMAND:
        served = share_served(it, element)
        return (FLOW, it.layout.outflow_of[element], served) if served >= 0 else (DEMAND, element, 1.0)
    weight = 1.0 if field == FLOW else flow_partials(it, element)[field - DIAMETER]
    if is_regulating(it, element):
        return HEAD, regulated_node(it.layout, element), weight
    return FLOW, element, weight


@kernel
def border_equation(it: Iterate, k: int) -> tuple[int, int]:
    """Return what a border holds: a swap's variable, or for a valve the DEMAND that is left over at its node."""
    borders, swaps = it.borders, len(it.borders.value)
    if k < swaps:
        return borders.fixed[k], borders.fixed_element[k]
    return DEMAND, regulated_node(it.layout, it.regime.valves.room[k - swaps])


@kernel
def _border_value(it: Iterate, inputs: Inputs, k: int) -> float:
    layout, (field, element) = it.layout, border_equation(it, k)
    if field != DEMAND:
        return float(it.correction[element]) if field == HEAD else flow_after(it, inputs, element)
    for branch in layout.branches[layout.first_branch[element] : layout.first_branch[element + 1]]:
        it.new_flow[branch] = flow_after(it, inputs, branch)
    if k < len(it.borders.value):
        return -leaving(layout, it.new_flow, element, True)
    return float(-leaving(layout, it.new_flow, element, False) - inputs.demand[element])


@kernel
def clear(inputs: Inputs) -> None:
    inputs.flow[:] = 0.0
    inputs.demand[:] = 0.0
    inputs.head[:] = 0.0


@kernel
def _largest_effect(it: Iterate, inputs: Inputs) -> float:
    largest = 1e-300
    for node in range(it.layout.node_count):
        largest = largest if it.regime.cut_off[node] else max(largest, abs(it.correction[node]))
    for branch in range(len(it.flow)):
        largest = max(largest, abs(flow_after(it, inputs, branch)))
    return largest


@kernel
def assemble_borders(it: Iterate) -> None:
    """Work out how each border equation answers each bordering unknown."""
    borders, swaps, unit = it.borders, len(it.borders.value), it.unit_inputs
    borders.schur.size = swaps + it.regime.valves.count
    for k in range(borders.schur.size):
        if k < swaps:
            field, element, weight = input_of(it, borders.freed[k], borders.freed_element[k])
        else:
            field, element, weight = FLOW, it.regime.valves.room[k - swaps], 1.0
        borders.input[k], borders.element[k], borders.weight[k] = field, element, weight
        clear(unit)
        add_input(unit, field, element, weight)
        respond(it, unit)
        borders.reach[k] = _largest_effect(it, unit) if k < swaps else 1.0
        for row in range(borders.schur.size):
            borders.schur.matrix[row][k] = _border_value(it, unit, row) / borders.reach[k]


@kernel
def factorize_borders(it: Iterate) -> None:
    assemble_borders(it)
    eliminate(it.borders.schur)


@kernel
def solve_borders(it: Iterate) -> None:
    """On entry, `unknowns` has the values that the border equations should take with the iterate's inputs."""
    borders = it.borders
    if borders.schur.size:
        respond(it, it.inputs)
    for k in range(borders.schur.size):
        borders.unknowns[k] -= _border_value(it, it.inputs, k)
    solve_dense(borders.schur, borders.unknowns)
    for k in range(borders.schur.size):
        borders.unknowns[k] /= borders.reach[k]


@kernel
def add_borders(it: Iterate) -> None:
    borders = it.borders
    for k in range(borders.schur.size):
        add_input(it.inputs, borders.input[k], borders.element[k], borders.weight[k] * borders.unknowns[k])


@kernel
def respond_in_full(it: Iterate) -> None:
    """Work out the `correction` for the iterate's inputs, with the valves and the swaps holding."""
    it.borders.unknowns[:] = 0.0
    solve_borders(it)
    add_borders(it)
    respond(it, it.inputs)
