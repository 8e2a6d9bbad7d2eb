"""A design must not owe its feasibility to the length of the period's steps.

Between two steps the tanks go on falling, and a search would find the designs that hold only at the instants looked
at. So one that is to be kept is simulated at five-minute steps too, where it must nearly keep its limits. If it does
not, the start goes on with those limits a little tighter.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.derivatives.quantities import SWITCHING
from wdsopt.problem.cases import Cases
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point, evaluate

Margins: TypeAlias = tuple[tuple[int, float], ...]  # rows, and how much tighter each is
FINE_STEP = 300  # seconds
_NEARLY = {"ft": 0.07, "m": 0.1}  # of a limit's scale: just under a psi, or a metre
NEARLY_OF_A_TANK = 0.045  # of its range: for its level, and for the water that it gives in the step in which it empties
_MORE, _MOST = 1.2, 0.05  # than what was missed, a limit is tightened; but by at most this share of its scale
_LINKS_AT_ONCE = 1_000_000  # times the steps
_fine: WeakKeyDictionary[Problem, Problem | None] = WeakKeyDictionary()


def at_fine_steps(problem: Problem) -> Problem | None:
    """Return the problem's periods alone, at short steps; None if that could change nothing."""
    if problem not in _fine:
        cases, loadings = problem.cases, list(problem.loadings)
        coarse = [k for k in cases.periods if cases.period(k).network.times.hydraulic_step > FINE_STEP]
        coarse = [k for k in coarse if problem.network.tanks and problem.limits.reads_any(cases.of(k))]
        for k in coarse:
            loadings[k] = replace(loadings[k], period=cases.period(k).timed(hydraulic_step=FINE_STEP))
        watched = np.array([cases.of(k).start for k in coarse], dtype=np.intp)
        _fine[problem] = replace(problem, cases=Cases(loadings), terms=(), watched=watched) if coarse else None
    return _fine[problem]


def allowances(problem: Problem) -> Floats:
    """Return how far each limit may be broken at fine steps."""
    network = problem.network
    allowed = _NEARLY[network.units.length.label] * problem.limits.scale
    ranges = np.zeros(len(network.nodes))
    ranges[[tank.node for tank in network.tanks]] = [tank.max_level - tank.min_level for tank in network.tanks]
    for group, span in problem.limits.spans():
        if group.kind in ("level", "refill"):
            own = ranges[group.elements] * network.units.length.factor
            allowed[span] = np.where(own > 0, NEARLY_OF_A_TANK * own, allowed[span])
    return allowed


def _in_parts(fine: Problem) -> Iterator[Problem]:
    """A town's periods are taken one at a time, as together their steps would fill the memory."""
    if fine.workload.links < _LINKS_AT_ONCE:
        yield fine
    else:
        yield from (replace(fine, watched=np.array([fine.cases.of(k).start])) for k in fine.workload.periods)


def missed(fine: Problem, point: Point) -> tuple[float, Margins]:
    """Return a feasible point's violation at fine steps, and the margins that would show it at the usual ones."""
    scale, excess, unserved = fine.limits.scale, np.full(len(fine.limits), -np.inf), False
    for part in _in_parts(fine):
        if not (there := evaluate(part, point.values)).converged:
            return 1e3, ()
        overdrawn = any(each.steps.overdrawn(NEARLY_OF_A_TANK) for each in there.solutions.simulations())
        excess, unserved = np.maximum(excess, there.excess), unserved or overdrawn or bool(there.cut_off.size)
        there.let_go()
    over = excess - allowances(fine)
    for group, span in fine.limits.spans() if fine.decisions.triggers else ():
        if group.kind in ("refill", *SWITCHING):  # under triggers these only tell where in its cycle a day ends
            over[span] = 0
    rows = np.flatnonzero(over > 0)
    margins = np.minimum(_MORE * over, _MOST * scale)[rows] - point.excess[rows]
    return float((over / scale)[rows].sum()) + unserved, tuple(zip(rows.tolist(), margins.tolist(), strict=True))


def tightened(problem: Problem, margins: Margins) -> Problem:
    if not margins:
        return problem
    amounts = np.zeros(len(problem.limits))
    for row, amount in margins:
        amounts[row] += amount
    return replace(problem, limits=problem.limits.tighter(amounts))
