"""Limits that keep a PRV active, since a prediction holds every status as it is.

Behind an active PRV, the linear model sees no harm in any loss of head before the valve. So the subproblem gets a row
for the head at each such valve's inlet.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from wdsopt.arrays import Floats, ranks
from wdsopt.network.elements import LinkKind, Status
from wdsopt.problem.limits import SERIOUS_HEAD
from wdsopt.problem.point import Point
from wdsopt.problem.rows import Group, Rows
from wdsopt.problem.worst_cases import tightest_limits

_INLETS = 60  # of valves in cases, shared evenly among the valves
_found: WeakKeyDictionary[Point, tuple[Rows, Floats]] = WeakKeyDictionary()


def valve_inlets(point: Point) -> tuple[Rows, Floats]:
    """Return the heads before active PRVs that have least to spare, with how far each may fall, in the user's unit.

    Such a head may fall to the valve's setting, and then by the slack that its case has.
    """
    if point not in _found:
        _found[point] = _tightest_inlets(point)
    return _found[point]


def _tightest_inlets(point: Point) -> tuple[Rows, Floats]:
    problem, found = point.problem, list[tuple[float, int, int]]()
    network, valves = problem.network, problem.network.links.of_kind(LinkKind.PRV)
    if valves.size:
        slack = np.maximum(-tightest_limits(point, 0.0).nearness, 0) * SERIOUS_HEAD
        inlet, outlet = network.links.start[valves], network.links.end[valves]
        for batch in point.solutions.batches():
            head, status = (each.reshape(len(batch.cases), -1) for each in (batch.solution.head, batch.solution.status))
            room = head[:, inlet] - head[:, outlet] + slack[point.solutions.cases.searchsorted(batch.cases), None]
            place, valve = np.nonzero((status[:, valves] == Status.ACTIVE) & np.isfinite(room))
            found += zip(
                room[place, valve].clip(min=0).tolist(), batch.cases[place].tolist(), inlet[valve].tolist(), strict=True
            )
    turn = ranks(np.array([node for _, _, node in sorted(found)], dtype=np.intp))
    found = [each for _, each in sorted(zip(turn.tolist(), sorted(found), strict=True))[:_INLETS]]
    groups = [Group("head", range(case, case + 1), np.array([node]), -1.0) for _, case, node in found]
    return Rows(network, problem.cases, groups), np.array([room for room, _, _ in found]) * network.units.length.factor
