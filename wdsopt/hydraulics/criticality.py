"""What the loss of each link does to the customers: who is cut off, and who is left short of pressure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.steady.batches import repeated
from wdsopt.hydraulics.steady.layout import CLOSED
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings
from wdsopt.hydraulics.supply import Supply
from wdsopt.network.elements import NodeKind


class Service(NamedTuple):
    """How the customers fare, in each of some cases. Where there is no flow solution, only the first two mean much."""

    cut_off: Ints
    demand_cut_off: Floats
    short: Ints  # supplied, but below the required head
    demand_short: Floats
    lowest: Floats  # pressure among those supplied, in feet; nan if there are none
    lowest_at: Ints
    solved: Ints


def service(solver: FlowSolver, solution: FlowSolution, wanted: Knowns, required: Floats) -> Service:
    """The customers are the junctions that draw water in `wanted`, and each should have its `required` head."""
    nodes, shape = solver.network.nodes, (solution.knowns.cases, len(required))
    demand = np.where((nodes.kind == NodeKind.JUNCTION) & ~wanted.head_known, wanted.demand.clip(min=0), 0.0)
    head, customer = solution.head.reshape(shape), demand > 0
    cut_off = customer & (solution.cut_off.reshape(shape) | (solution.knowns.demand.reshape(shape) == 0))
    supplied = customer & ~cut_off & solution.solved[:, None]
    short, pressure = supplied & (head < required), np.where(supplied, head - nodes.elevation, np.inf)
    lowest = np.where(supplied.any(axis=1), pressure.min(axis=1), np.nan)
    counts = cut_off.sum(axis=1), cut_off @ demand, short.sum(axis=1), short @ demand
    return Service(*counts, lowest, pressure.argmin(axis=1), 1 * solution.solved)


def outages(
    solver: FlowSolver,
    knowns: Knowns,
    links: Ints,
    required: Floats,
    settings: NewtonSettings,
    tell: Callable[[float], None],
) -> Service:
    """Close each link in turn. Customers that are cut off draw nothing, so they do not load the rest."""
    supply, parts = Supply(solver, knowns), []
    for places in solver.batches(np.arange(len(links))):
        tell(places[0] / len(links))
        batch, closed = repeated(knowns, len(places)), np.arange(len(places)) * len(knowns.status) + links[places]
        batch.status[closed] = CLOSED
        batch.demand[(supply.lost_with(links[places]) | ~supply.reached).ravel()] = 0
        solution = solver.solve(replace(batch, locked=batch.locked.union(closed.tolist())), None, settings)
        parts.append(service(solver, solution, knowns, required))
    return Service(*map(np.concatenate, zip(*parts, strict=True)))
