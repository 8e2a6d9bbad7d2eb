"""What is wrong with a flow solution, by ID and with the likely cause."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wdsopt.arrays import Ints
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.statuses import CLOSED, FLOW_TOLERANCE
from wdsopt.hydraulics.steady.variables import FlowSolution
from wdsopt.network.elements import Elements, NodeKind
from wdsopt.network.model import Network

_ABSURD_LIFT = 1500.0  # feet: about 45 bar, past the rating of ordinary mains
_diagnosed: WeakKeyDictionary[FlowSolution, list[Finding]] = WeakKeyDictionary()


class Finding(NamedTuple):
    kind: str
    ids: tuple[str, ...]
    message: str


def listed(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _ids(elements: Elements, indices: Ints | Sequence[int]) -> tuple[str, ...]:
    return tuple(elements.ids[k] for k in indices)


def diagnose(solver: FlowSolver, solution: FlowSolution) -> list[Finding]:
    if solution not in _diagnosed:  # a solution outlives many screens
        _diagnosed[solution] = _findings(solver, solution)
    return _diagnosed[solution]


def _findings(solver: FlowSolver, solution: FlowSolution) -> list[Finding]:
    network = solver.network
    if not solution.converged:
        return [_failure(network, solution)]
    return [
        *_absurd_heads(solver, solution),
        *_cut_off(network, solution),
        *_negative_pressures(network, solution),
        *_pumps(solver, network, solution),
    ]


def _failure(network: Network, solution: FlowSolution) -> Finding:
    if solution.unsettled:
        ids = _ids(network.links, solution.unsettled)
        cause = "their settings or controls work against one another, or a pump sits at the top of its curve"
        return Finding("unsettled", ids, f"no flow solution: the status of {listed(ids)} keeps changing; {cause}")
    if solution.knowns.swaps:
        return Finding("unconverged", (), "no value of the unknowns was found that gives what was asked")
    cause = "look for extreme diameters, lengths or curves, or allow more iterations"
    return Finding("unconverged", (), f"no flow solution in {solution.iterations} iterations; {cause}")


def _absurd_heads(solver: FlowSolver, solution: FlowSolution) -> Iterator[Finding]:
    """The equations can balance at heads that no real system has."""
    network, curves, head = solver.network, solver.layout.pumps, solution.head
    links, length, flow = network.links, network.units.length, network.units.flow
    pumps = curves.links
    lift = head[links.end[pumps]] - head[links.start[pumps]]
    running = (solution.status[pumps] != CLOSED) & ~solution.cut_off[links.start[pumps]]
    powered = curves.powered[(running & (lift > _ABSURD_LIFT))[curves.powered]]
    if powered.size:
        powered = powered[np.argsort(-lift[powered])]
        ids, worst = _ids(links, pumps[powered]), powered[0]
        yield Finding(
            "absurd-head",
            ids,
            f"absurd heads: pump {listed(ids)} lifts {lift[worst] * length.factor:,.0f} {length.label} at "
            f"{solution.flow[pumps[worst]] * flow.factor:,.3g} {flow.label}, as a constant power has no top to its "
            "head; give it a curve, or open its way out",
        )
        return
    within_reach = head[solution.knowns.head_known].max() + lift[running].clip(min=0).sum()
    high = np.flatnonzero((head > within_reach + _ABSURD_LIFT) & ~solution.cut_off)
    if high.size:
        ids = _ids(network.nodes, high[np.argsort(-head[high])])
        yield Finding(
            "absurd-head",
            ids,
            f"absurd heads at {listed(ids)}, up to {head[high].max() * length.factor:,.0f} {length.label}: "
            "an inflow is forced through links that cannot carry it",
        )


def _cut_off(network: Network, solution: FlowSolution) -> Iterator[Finding]:
    cut_off, links = solution.cut_off, network.links
    if not cut_off.any():
        return
    barriers = np.flatnonzero(cut_off[links.start] != cut_off[links.end])
    if not barriers.size:
        cause = "no link joins them to a reservoir or tank"
    elif (network.placeholders & (solution.knowns.diameter == links.diameter))[barriers].all():
        cause = f"the pipes to them have a placeholder diameter ({listed(_ids(links, barriers))})"
    else:
        cause = f"the links to them are closed ({listed(_ids(links, barriers))})"
    thirsty = cut_off & (solution.knowns.demand != 0)
    if thirsty.any():
        ids, unit = _ids(network.nodes, np.flatnonzero(thirsty)), network.units.flow
        unserved = f"{solution.knowns.demand[thirsty].sum() * unit.factor:,.4g} {unit.label}"
        message = f"cut off with {unserved} of demand unserved: {listed(ids)}; {cause}"
        if barriers.size and not network.options.pressure_driven:
            message += ". As in EPANET, the other heads are those with this demand still drawn"
        yield Finding("cut-off-demand", ids, message)
    if (cut_off & ~thirsty).any():
        ids = _ids(network.nodes, np.flatnonzero(cut_off & ~thirsty))
        yield Finding("cut-off", ids, f"cut off, without demand: {listed(ids)}; {cause}")


def _negative_pressures(network: Network, solution: FlowSolution) -> Iterator[Finding]:
    nodes, links = network.nodes, network.links
    pressure = solution.head - nodes.elevation
    low = np.flatnonzero(
        (pressure < -1e-3) & (solution.demand > 0) & (nodes.kind == NodeKind.JUNCTION) & ~solution.cut_off
    )
    if not low.size:
        return
    low = low[np.argsort(pressure[low])]
    ids, unit = _ids(nodes, low), network.units.pressure
    if not network.pumps and nodes.elevation[low[0]] > solution.head[solution.knowns.head_known].max():
        cause = "it lies above every source"
    else:
        worst = int(np.argmax((solution.head[links.start] - solution.head[links.end]) * np.sign(solution.flow)))
        cause = f"more is drawn than the links can carry; the largest head loss is in {links.ids[worst]}"
    lowest = f"{pressure[low[0]] * unit.factor:,.4g} {unit.label} at {ids[0]}"
    yield Finding("negative-pressure", ids, f"negative pressure at {listed(ids)}, down to {lowest}: {cause}")


def _pumps(solver: FlowSolver, network: Network, solution: FlowSolution) -> Iterator[Finding]:
    curves, knowns, links = solver.layout.pumps, solution.knowns, network.links
    pumps = curves.links
    running = solution.commanded[pumps] != CLOSED
    flow = solution.flow[pumps]
    speed = knowns.setting[pumps]
    if not running.any():
        return
    lift = solution.head[links.end[pumps]] - solution.head[links.start[pumps]]
    closed, speed = solution.status[pumps] == CLOSED, np.maximum(speed, 1e-6)
    beyond = flow > curves.max_flow * speed * np.maximum(knowns.capacity[pumps], 1e-6) + FLOW_TOLERANCE
    for kind, affected, cause in (
        ("pump-head", closed & (lift > curves.max_head * speed**2), "shut: the lift is above the top of its curve"),
        ("pump-flow", beyond, "past the end of its curve: too little head stands against it"),
        ("pump-idle", ~closed & (flow < FLOW_TOLERANCE), "on but delivering nothing: its way out is closed"),
    ):
        if (affected & running).any():
            ids = _ids(links, pumps[affected & running])
            yield Finding(kind, ids, f"pump {listed(ids)} is {cause}")
