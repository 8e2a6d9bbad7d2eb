"""The adjoint: the linear model transposed (equation 29).

It turns a function's derivatives by the solution into its derivatives by the model's inputs, in one solution with
the same factors. For a valve that regulates a head, the link's input is that head, as its flow is no input.
"""

from __future__ import annotations

from wdsopt.arrays import Floats
from wdsopt.compiled.language import kernel
from wdsopt.hydraulics.steady.cases import take_solution
from wdsopt.hydraulics.steady.dense import solve_dense_transposed
from wdsopt.hydraulics.steady.factor import solve
from wdsopt.hydraulics.steady.iterate import DEMAND, FLOW, Iterate
from wdsopt.hydraulics.steady.laws import find_tangents, share_served
from wdsopt.hydraulics.steady.linear_model import FIXED, add_input, border_equation, factorize_borders, factorize_core
from wdsopt.hydraulics.steady.regime import each, regulated_node
from wdsopt.hydraulics.steady.variables import FlowSolution


@kernel
def linearize(it: Iterate, solution: FlowSolution, case: int) -> None:
    """Factorize the Jacobian at a case's solution. That costs less than keeping its factors would."""
    take_solution(it, solution, case)
    find_tangents(it)
    factorize_core(it)
    factorize_borders(it)


@kernel
def _respond_transposed(it: Iterate) -> None:
    """The iterate's inputs hold the derivatives by the flows and by the heads. Its correction gets the multipliers."""
    layout, right = it.layout, it.correction
    right[: layout.node_count] = it.inputs.head
    for branch in range(len(it.flow)):
        by_drop = it.conductance[branch] * it.inputs.flow[branch]
        right[layout.start[branch]] += by_drop
        right[layout.end[branch]] -= by_drop
    right[layout.node_count] = 0.0
    solve(it.factor, right)


@kernel
def _by_input(it: Iterate, field: int, element: int) -> float:
    found = it.correction
    if field == FLOW:
        return float(it.inputs.flow[element] - (found[it.layout.start[element]] - found[it.layout.end[element]]))
    return float(it.inputs.demand[element] - found[element] if field == DEMAND else FIXED * found[element])


@kernel
def _hold_borders(it: Iterate) -> None:
    """Find the multipliers of the border equations, and take those equations off the function."""
    layout, borders, prices = it.layout, it.borders, it.borders.unknowns
    for k in range(borders.schur.size):
        prices[k] = borders.weight[k] * _by_input(it, borders.input[k], borders.element[k]) / borders.reach[k]
    solve_dense_transposed(borders.schur, prices)
    for k in range(borders.schur.size):
        (field, element), of_a_valve = border_equation(it, k), k >= len(borders.value)
        if field != DEMAND:
            add_input(it.inputs, field, element, -prices[k])
            continue
        it.inputs.demand[element] += prices[k] * of_a_valve
        for branch in layout.branches[layout.first_branch[element] : layout.first_branch[element + 1]]:
            if of_a_valve or branch < layout.link_count:
                it.inputs.flow[branch] += prices[k] if layout.start[branch] == element else -prices[k]


@kernel
def solve_adjoint(it: Iterate, by_head: Floats, by_flow: Floats, by_demand: Floats) -> None:
    """Solve for a function with these derivatives by the solution of the case that was linearized."""
    layout, seeds = it.layout, it.inputs
    seeds.head[:] = by_head
    seeds.demand[:] = 0.0
    seeds.flow[layout.link_count :] = 0.0
    for link in range(layout.link_count):
        seeds.flow[link] = by_flow[link] - (by_demand[layout.start[link]] - by_demand[layout.end[link]])
    _respond_transposed(it)
    if it.borders.schur.size:
        _hold_borders(it)
        _respond_transposed(it)


@kernel
def store_adjoint(it: Iterate, by_link: Floats, by_demand: Floats, by_head: Floats) -> None:
    """Give the derivatives by each link's input, each node's demand and each known head."""
    layout = it.layout
    for link in range(layout.link_count):
        by_link[link] = _by_input(it, FLOW, link)
    for valve in each(it.regime.valves):
        by_link[valve] = FIXED * it.correction[regulated_node(layout, valve)]
    for node in range(layout.node_count):
        by_demand[node] = _by_input(it, DEMAND, node)
    for node in layout.outflows.node[: layout.outflows.demands]:
        served = share_served(it, node)
        if served >= 0:
            by_demand[node] = served * _by_input(it, FLOW, layout.outflow_of[node])
    by_head[:] = 0.0
    for node in each(it.regime.known):
        by_head[node] = FIXED * it.correction[node]
