"""What is wrong with a flow solution, by ID and with the likely cause."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.steady.layout import CLOSED
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FLOW_TOLERANCE, FlowSolution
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


class Symptoms(NamedTuple):
    """What is amiss in the cases of a batch, with a row of pumps or of nodes for each."""

    lift: Floats
    absurd_pumps: Bools
    absurd_nodes: Bools
    thirsty: Bools  # cut off with a demand
    negative: Bools
    pumps: dict[str, Bools]  # by the kind of finding


def symptoms(solver: FlowSolver, solution: FlowSolution) -> Symptoms:
    network, curves, knowns, by_case = solver.network, solver.layout.pumps, solution.knowns, solution.by_case
    head, cut_off, pumps = by_case(solution.head), by_case(solution.cut_off), curves.links
    inlets, outlets = network.links.start[pumps], network.links.end[pumps]
    of_pumps = solution.flow, solution.status, solution.commanded, knowns.setting, knowns.capacity
    flow, status, commanded, speed, capacity = (by_case(column).take(pumps, axis=1) for column in of_pumps)
    model = by_case(knowns.model).take(pumps, axis=1).astype(np.intp)
    curve = np.where(model > 0, len(pumps) + model - 1, np.arange(len(pumps)))
    lift, closed, on, speed = (
        head[:, outlets] - head[:, inlets],
        status == CLOSED,
        commanded != CLOSED,
        speed.clip(1e-6),
    )
    lifting = np.where(closed | cut_off[:, inlets], 0.0, lift)
    within_reach = head.max(axis=1, where=by_case(knowns.head_known), initial=-np.inf) + lifting.clip(0).sum(axis=1)
    floor = np.where(network.nodes.kind == NodeKind.JUNCTION, network.nodes.elevation - 1e-3, -np.inf)
    return Symptoms(
        lift,
        (curves.n[curve] < 0) & (lifting > _ABSURD_LIFT),
        (head > within_reach[:, None] + _ABSURD_LIFT) & ~cut_off,
        cut_off & (by_case(knowns.demand) != 0),
        (head < floor) & (by_case(solution.demand) > 0) & ~cut_off,
        {
            "pump-head": on & closed & (lift > curves.max_head[curve] * speed**2),
            "pump-flow": on & (flow > curves.max_flow[curve] * speed * capacity.clip(1e-6) + FLOW_TOLERANCE),
            "pump-idle": on & ~closed & (flow < FLOW_TOLERANCE),
        },
    )


def kinds_of_trouble(solver: FlowSolver, solution: FlowSolution) -> Bools:
    """Return a row for each case of a batch. Cases with equal rows have findings of the same kinds and pumps."""
    found, by_case = symptoms(solver, solution), solution.by_case
    anywhere = *found[1:5], by_case(solution.cut_off) & ~found.thirsty, by_case(solution.flips)
    return np.column_stack([~solution.solved, *(each.any(axis=1) for each in anywhere), *found.pumps.values()])


def diagnose(solver: FlowSolver, solution: FlowSolution) -> list[Finding]:
    if solution not in _diagnosed:  # a solution outlives many screens
        _diagnosed[solution] = _findings(solver, solution)
    return _diagnosed[solution]


def _findings(solver: FlowSolver, solution: FlowSolution) -> list[Finding]:
    network = solver.network
    if not solution.converged:
        return [_failure(network, solution)]
    found = symptoms(solver, solution)
    return [
        *_absurd_heads(solver, solution, found),
        *_cut_off(network, solution, found.thirsty[0]),
        *_negative_pressures(network, solution, np.flatnonzero(found.negative)),
        *_pumps(solver, found),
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


def _absurd_heads(solver: FlowSolver, solution: FlowSolution, found: Symptoms) -> Iterator[Finding]:
    """The equations can balance at heads that no real system has."""
    network, pumps, head, lift = solver.network, solver.layout.pumps.links, solution.head, found.lift[0]
    links, length, flow = network.links, network.units.length, network.units.flow
    if (powered := np.flatnonzero(found.absurd_pumps)).size:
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
    if (high := np.flatnonzero(found.absurd_nodes)).size:
        ids = _ids(network.nodes, high[np.argsort(-head[high])])
        yield Finding(
            "absurd-head",
            ids,
            f"absurd heads at {listed(ids)}, up to {head[high].max() * length.factor:,.0f} {length.label}: "
            "an inflow is forced through links that cannot carry it",
        )


def _cut_off(network: Network, solution: FlowSolution, thirsty: Bools) -> Iterator[Finding]:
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


def _negative_pressures(network: Network, solution: FlowSolution, low: Ints) -> Iterator[Finding]:
    nodes, links = network.nodes, network.links
    pressure = solution.head - nodes.elevation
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


def _pumps(solver: FlowSolver, found: Symptoms) -> Iterator[Finding]:
    causes = {
        "pump-head": "shut: the lift is above the top of its curve",
        "pump-flow": "past the end of its curve: too little head stands against it",
        "pump-idle": "on but delivering nothing: its way out is closed",
    }
    for kind, affected in found.pumps.items():
        if ids := _ids(solver.network.links, solver.layout.pumps.links[affected[0]]):
            yield Finding(kind, ids, f"pump {listed(ids)} is {causes[kind]}")
