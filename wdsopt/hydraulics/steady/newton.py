"""Newton's method on the node equations (3), in the gradient form of Todini and Pilati (1988).

Each iteration replaces every law by its tangent at the present flow and solves equation 6 for the correction to the
heads; the new flows then balance exactly. Statuses are revised on EPANET's timetable, since where several sets are
consistent the path decides.
"""

from __future__ import annotations

import math

from wdsopt.arrays import Floats
from wdsopt.compiled.language import kernel
from wdsopt.hydraulics.steady.iterate import DEMAND, DIAMETER, HEAD, ROUGHNESS, SETTING, Iterate
from wdsopt.hydraulics.steady.laws import drop, find_tangents, firm_demand, target_head, update_link
from wdsopt.hydraulics.steady.layout import CLOSED, PRV
from wdsopt.hydraulics.steady.linear_model import (
    add_borders,
    factorize_borders,
    factorize_core,
    find_new_flows,
    leaving,
    respond,
    solve_borders,
)
from wdsopt.hydraulics.steady.outflows import is_pinned, outflow_at, size_of
from wdsopt.hydraulics.steady.regime import each, regulated_node
from wdsopt.hydraulics.steady.statuses import obey_pressure_controls, revise
from wdsopt.hydraulics.steady.variables import NewtonSettings

_LAGGED_ITERATIONS = 8  # with unchanged statuses, before valve flows are solved for with the heads
_PATIENT = 40  # after this many iterations, statuses change one at a time and only at a solution
_DAMPED = 25  # with unchanged statuses, before steps are shortened to break a cycle
_LAST_ITERATIONS = 20  # are run with statuses frozen, so that even a failure has balanced flows


@kernel
def set_node_inputs(it: Iterate) -> None:
    """Give the right-hand side of equation 6 its demands, and what each fixed head lacks."""
    inputs, regime = it.inputs, it.regime
    for node in range(it.layout.node_count):
        inputs.demand[node] = firm_demand(it, node)
    for node in each(regime.fixed):
        inputs.head[node] = it.given_head[node] - it.head[node] if regime.head_known[node] else 0.0
    for valve in each(regime.valves):
        node = regulated_node(it.layout, valve)
        inputs.head[node] = target_head(it, valve) - it.head[node]


@kernel
def _set_flow_inputs(it: Iterate) -> None:
    """Give it the flows that the tangents have at the present heads."""
    for branch in range(len(it.flow)):
        it.inputs.flow[branch] = it.flow[branch] + it.conductance[branch] * (drop(it, branch) - it.loss[branch])


@kernel
def balance_valves(it: Iterate, flow: Floats) -> None:
    """Put in `flow` those of the active pressure valves that would balance the nodes they regulate."""
    layout, valves, found = it.layout, each(it.regime.valves), it.borders.unknowns
    for k in range(len(valves)):
        node = regulated_node(layout, valves[k])
        lacking = leaving(layout, it.flow, node, False) + firm_demand(it, node)
        found[k] = it.flow[valves[k]] + (lacking if layout.kind[valves[k]] == PRV else -lacking)
    for k in range(len(valves)):
        flow[valves[k]] = found[k]


@kernel
def residual_sizes(it: Iterate, flow: Floats) -> tuple[float, float]:
    """Return the largest of the residuals G of equation 4, and the sum of their squares.

    A node of known head has none, as its consumption is free.
    """
    regime, residual = it.regime, it.unit_inputs.demand
    for node in range(it.layout.node_count):
        residual[node] = (
            0.0 if regime.head_known[node] else -leaving(it.layout, flow, node, False) - firm_demand(it, node)
        )
    for node in each(regime.fixed)[regime.known.count + regime.valves.count :]:
        residual[node] = 0.0
    largest, squares = 0.0, 0.0
    for value in residual:
        largest, squares = max(largest, abs(value)), squares + value * value
    return largest if squares >= 0 else math.nan, squares


@kernel
def note_residual(it: Iterate, largest: float) -> None:
    if it.residual_count < len(it.residuals):
        it.residuals[it.residual_count] = largest
        it.residual_count += 1


@kernel
def _known_column(it: Iterate, field: int) -> Floats:
    if field <= HEAD:
        return it.demand if field == DEMAND else it.given_head
    if field <= ROUGHNESS:
        return it.diameter if field == DIAMETER else it.roughness
    return it.setting if field == SETTING else it.capacity


@kernel
def _solve_with_borders(it: Iterate) -> float:
    """Add the bordering unknowns to the inputs, and move the freed knowns. Return how far those moved."""
    borders, moved = it.borders, 0.0
    factorize_borders(it)
    borders.unknowns[:] = 0.0
    for k in range(len(borders.value)):
        present = it.head[borders.fixed_element[k]] if borders.fixed[k] == HEAD else 0.0
        borders.unknowns[k] = borders.value[k] - present
    solve_borders(it)
    for k in range(len(borders.value)):
        column, element = _known_column(it, borders.freed[k]), borders.freed_element[k]
        value, of_a_link = column[element], borders.freed[k] >= DIAMETER
        if of_a_link and value > 0:  # the laws are steep in these
            borders.unknowns[k] = min(max(borders.unknowns[k], -0.2 * value), 0.25 * value)
        column[element] += borders.unknowns[k]
        moved += abs(borders.unknowns[k]) / (abs(value) + 1e-3)
        if of_a_link:
            update_link(it, element)
    add_borders(it)
    return moved


@kernel
def _keep_in_range(it: Iterate) -> bool:
    """Keep the new flows where their laws hold. Return whether an outflow has reached or left a bound."""
    layout, pumps, outflows, flow, at_bounds = it.layout, it.layout.pumps, it.layout.outflows, it.new_flow, False
    for link in pumps.links:
        if pumps.n[it.pump_curve[link]] < 0 and flow[link] < 0 and it.status[link] != CLOSED:
            flow[link] = abs(it.flow[link]) / 2
    for k in range(len(outflows.node)):
        branch, head = layout.link_count + k, it.head[outflows.node[k]]
        if flow[branch] <= outflows.least[k]:  # if it has pressure again, it restarts from its law
            flow[branch] = outflow_at(outflows, k, it.demand, head)
        flow[branch] = min(flow[branch], size_of(outflows, k, it.demand)[1])
        at_bounds = at_bounds or is_pinned(outflows, k, it.demand, flow[branch], head) != (it.conductance[branch] == 0)
    return at_bounds


@kernel
def iterate_once(it: Iterate, bordered: bool, damping: float, linear: bool) -> float:
    """Make one iteration, and return the relative change in the flows.

    If it is `bordered`, the flows of active valves are solved for with the heads. Otherwise they lag an iteration
    behind, as in EPANET. `linear` takes each pipe's secant for its law. From arbitrary flows, the tangents would set
    up circulations that take several iterations to die away.
    """
    flow, new_flow, inputs, moved = it.flow, it.new_flow, it.inputs, 0.0
    find_tangents(it)
    for link in range(it.layout.link_count if linear else 0):
        if it.friction.length[link] > 0 and it.loss[link] * flow[link] > 0:
            it.slope[link] = it.loss[link] / flow[link]
    factorize_core(it)
    set_node_inputs(it)
    _set_flow_inputs(it)
    if bordered:
        moved = _solve_with_borders(it)
    else:
        balance_valves(it, inputs.flow)
        for valve in each(it.regime.valves):
            inputs.flow[valve] = max(inputs.flow[valve], 0.0)
    respond(it, inputs)
    find_new_flows(it, inputs)
    if not bordered:
        balance_valves(it, new_flow)
    for node in range(it.layout.node_count):
        it.head[node] += damping * it.correction[node]
    for branch in range(len(flow) if damping < 1 else 0):
        new_flow[branch] = flow[branch] + damping * (new_flow[branch] - flow[branch])
    at_bounds = _keep_in_range(it)
    for link in each(it.regime.dry):  # what still circles in a shut-off block means nothing, and is slow to die away
        flow[link] = new_flow[link]
    change, total = 0.0, 0.0
    for branch in range(len(flow)):
        change += abs(new_flow[branch] - flow[branch])
        total += abs(new_flow[branch])
    flow[:] = new_flow
    return change / max(total, 1e-2) / damping + moved + at_bounds


@kernel
def _trace(it: Iterate) -> None:
    find_tangents(it)
    for branch in range(len(it.flow)):
        it.conductance[branch] = 1 / it.slope[branch]
    _set_flow_inputs(it)
    note_residual(it, residual_sizes(it, it.inputs.flow)[0])


@kernel
def newton(it: Iterate, settings: NewtonSettings, warm: bool) -> bool:
    """Iterate until the flows have balanced and the statuses stand. Return whether they did."""
    layout, changed_at, next_check = it.layout, 0, it.layout.check_frequency
    frozen_from = max(settings.max_iterations - _LAST_ITERATIONS, _PATIENT)
    for iteration in range(1, settings.max_iterations + 1):
        it.iterations, unchanged = iteration, iteration - changed_at
        bordered = unchanged > _LAGGED_ITERATIONS or len(it.borders.value) > 0
        linear = iteration == 1 and not (warm or layout.path_matters)
        change = iterate_once(it, bordered, 0.5 if unchanged > _DAMPED and iteration % 4 else 1.0, linear)
        if settings.trace:
            _trace(it)
        due = balanced = not (linear or change > settings.accuracy)  # or no longer a number
        if layout.has_statuses:
            patient = iteration > _PATIENT
            if iteration > frozen_from and balanced:
                return False
            if patient:
                due = due or (iteration <= frozen_from and unchanged % _DAMPED == 0)
            elif iteration <= layout.max_check and (due or iteration == next_check):
                due, next_check = True, iteration + layout.check_frequency
            changed = (due or not patient) and revise(it, due, patient and balanced)
            if (balanced and obey_pressure_controls(it)) or changed:
                changed_at = iteration
                continue
        if balanced:
            return change <= settings.accuracy
    return False
