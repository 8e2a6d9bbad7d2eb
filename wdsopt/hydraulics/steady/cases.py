"""Many cases are a loop: each is loaded into the iterate, solved, and stored in its place in a batch."""

from __future__ import annotations

import math

from wdsopt.arrays import Bools, Codes, Floats
from wdsopt.compiled.language import entry, kernel
from wdsopt.hydraulics.steady.curves import curve_number
from wdsopt.hydraulics.steady.iterate import Iterate
from wdsopt.hydraulics.steady.laws import firm_demand, first_flow, set_outflows, update_link
from wdsopt.hydraulics.steady.linear_model import leaving
from wdsopt.hydraulics.steady.newton import balance_valves, newton
from wdsopt.hydraulics.steady.node_iteration import node_iteration
from wdsopt.hydraulics.steady.regime import each, update_regime
from wdsopt.hydraulics.steady.statuses import make_solvable, take_status
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings

_RESTLESS = 3  # a status that changes more often than this is to blame for a failure


@kernel
def floats_of(column: Floats, case: int, width: int) -> Floats:
    """Return one case's part of a column."""
    return column[case * width : (case + 1) * width]


@kernel
def codes_of(column: Codes, case: int, width: int) -> Codes:
    return column[case * width : (case + 1) * width]


@kernel
def bools_of(column: Bools, case: int, width: int) -> Bools:
    return column[case * width : (case + 1) * width]


@kernel
def _load_column(given: Floats, own: Floats, stale: Bools) -> None:
    for link in range(len(own)):
        stale[link] |= own[link] != given[link]
        own[link] = given[link]


@kernel
def load_knowns(it: Iterate, knowns: Knowns, case: int) -> None:
    """Cases mostly differ in their demands, so only the links that have changed are worked out again."""
    nodes, links, regime = it.layout.node_count, it.layout.link_count, it.regime
    it.demand[:] = floats_of(knowns.demand, case, nodes)
    it.given_head[:] = floats_of(knowns.head, case, nodes)
    head_known, moved = bools_of(knowns.head_known, case, nodes), False
    for node in range(nodes):
        moved |= regime.head_known[node] != head_known[node]
    regime.head_known[:] = head_known
    regime.is_current = regime.is_current and not moved
    command = codes_of(knowns.status, case, links)
    for link in range(links):
        it.stale[link] = it.command[link] != command[link]
    it.command[:] = command
    _load_column(floats_of(knowns.diameter, case, links), it.diameter, it.stale)
    _load_column(floats_of(knowns.roughness, case, links), it.roughness, it.stale)
    _load_column(floats_of(knowns.setting, case, links), it.setting, it.stale)
    _load_column(floats_of(knowns.capacity, case, links), it.capacity, it.stale)
    pumps = it.layout.pumps.links
    for k in range(len(pumps)):
        it.pump_curve[pumps[k]] = curve_number(k, int(knowns.model[case * links + pumps[k]]), len(pumps))
    for link in range(links):
        if it.stale[link]:
            update_link(it, link)


@entry
def find_commanded(it: Iterate, knowns: Knowns, commanded: Codes) -> int:
    load_knowns(it, knowns, 0)
    commanded[:] = it.commanded
    return 0


@kernel
def _start_cold(it: Iterate) -> None:
    highest = -math.inf
    for node in range(it.layout.node_count):
        highest = max(highest, it.given_head[node]) if it.regime.head_known[node] else highest
    it.head[: it.layout.node_count] = highest
    it.status[:] = it.commanded
    for link in range(it.layout.link_count):
        it.flow[link] = first_flow(it, link)
    set_outflows(it, False)


@kernel
def start_warm(it: Iterate, head: Floats, flow: Floats, status: Codes, commanded: Codes, setting: Floats) -> None:
    """Start from another solution. A link keeps the status that it had there, unless it has a new command."""
    it.head[: it.layout.node_count] = head
    it.flow[:] = flow
    it.status[:] = status
    for link in range(it.layout.link_count):
        if it.commanded[link] != commanded[link] or it.setting[link] != setting[link]:
            take_status(it, link, status[link], it.commanded[link])
    set_outflows(it, True)


@kernel
def solve_case(it: Iterate, solution: FlowSolution, case: int, settings: NewtonSettings, warm: bool) -> None:
    """Solve a case that is loaded, and if `warm` has been given its start. Where that fails, start cold."""
    swapped, it.exact_tops = len(it.borders.value) > 0, settings.exact_tops
    while True:
        if not warm:
            _start_cold(it)
        it.flips[:] = 0
        it.residual_count = 0
        make_solvable(it, False)
        for node in each(it.regime.known):
            it.head[node] = it.given_head[node]
        solved = node_iteration(it, settings, warm) if settings.paper and not swapped else newton(it, settings, warm)
        if solved or swapped or not warm:
            break
        warm = False
        load_knowns(it, solution.knowns, case)  # a control may have changed them
    solution.solved[case], solution.iterations_of[case] = solved, it.iterations
    _store(it, solution, case)
    _store_knowns(it, solution.knowns, case)


@kernel
def _store(it: Iterate, solution: FlowSolution, case: int) -> None:
    layout, regime, nodes, links = it.layout, it.regime, it.layout.node_count, it.layout.link_count
    head, demand = floats_of(solution.head, case, nodes), floats_of(solution.demand, case, nodes)
    flow, flips = floats_of(solution.flow, case, links), codes_of(solution.flips, case, links)
    balance_valves(it, it.flow)
    floats_of(solution.branch_flow, case, len(it.flow))[:] = it.flow
    codes_of(solution.status, case, links)[:] = it.status
    codes_of(solution.commanded, case, links)[:] = it.commanded
    bools_of(solution.cut_off, case, nodes)[:] = regime.cut_off
    head[:] = it.head[:nodes]
    flow[:] = it.flow[:links]
    for link in each(regime.closed):
        flow[link] = 0.0
    for link in each(regime.dry):
        flow[link] = 0.0
    for node in range(nodes):
        demand[node] = firm_demand(it, node)
    for branch in range(links, len(it.flow)):
        demand[layout.start[branch]] += it.flow[branch]
    for node in each(regime.known):
        head[node], demand[node] = it.given_head[node], -leaving(layout, flow, node, True)
    flips[:] = 0
    for link in range(0 if solution.solved[case] else links):
        flips[link] = min(it.flips[link], 127) if it.flips[link] > _RESTLESS else 0


@kernel
def _store_knowns(it: Iterate, knowns: Knowns, case: int) -> None:
    """Write back what a control on a junction, or a swap, may have changed."""
    for link in it.layout.control_actions.link:
        at = case * it.layout.link_count + link
        knowns.status[at], knowns.setting[at] = it.command[link], it.setting[link]
    if len(it.borders.value):
        knowns.demand[:] = it.demand
        knowns.head[:] = it.given_head
        knowns.diameter[:] = it.diameter
        knowns.roughness[:] = it.roughness
        knowns.setting[:] = it.setting
        knowns.capacity[:] = it.capacity


@kernel
def take_solution(it: Iterate, solution: FlowSolution, case: int) -> None:
    """Put the iterate where a case ended."""
    nodes, links = it.layout.node_count, it.layout.link_count
    load_knowns(it, solution.knowns, case)
    it.head[:nodes] = floats_of(solution.head, case, nodes)
    it.flow[:] = floats_of(solution.branch_flow, case, len(it.flow))
    it.status[:] = codes_of(solution.status, case, links)
    update_regime(it.regime, it.status)


@kernel
def _load_case(it: Iterate, knowns: Knowns, case: int, locked: Bools) -> None:
    load_knowns(it, knowns, case)
    it.locked[:] = bools_of(locked, case, len(it.locked))


@entry
def solve_cold(it: Iterate, solution: FlowSolution, settings: NewtonSettings, locked: Bools) -> int:
    """`locked` has, for each case, a flag for each control that watches a junction."""
    for case in range(len(solution.solved)):
        _load_case(it, solution.knowns, case, locked)
        solve_case(it, solution, case, settings, False)
    return 0


@entry
def solve_warm(
    it: Iterate, solution: FlowSolution, settings: NewtonSettings, locked: Bools, start: FlowSolution
) -> int:
    """If `start` has fewer cases, they are taken in turn."""
    nodes, links = it.layout.node_count, it.layout.link_count
    for case in range(len(solution.solved)):
        _load_case(it, solution.knowns, case, locked)
        k = case % len(start.solved)
        if start.solved[k]:
            head, flow = floats_of(start.head, k, nodes), floats_of(start.branch_flow, k, len(it.flow))
            status, commanded = codes_of(start.status, k, links), codes_of(start.commanded, k, links)
            start_warm(it, head, flow, status, commanded, floats_of(start.knowns.setting, k, links))
        solve_case(it, solution, case, settings, start.solved[k])
    return 0
