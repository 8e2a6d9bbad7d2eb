"""How the single cases of a point stand against the limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.problem.point import Point


class Standings(NamedTuple):
    """For each case: its tightest limit, or -1 if it has none; that limit's value there; and how many it breaks."""

    row: Ints
    value: Floats
    nearness: Floats  # the tightest limit's excess over its scale
    broken: Ints


def standings(point: Point, tolerance: float) -> Standings:
    limits, count = point.problem.limits, len(point.problem.cases)
    found = Standings(np.full(count, -1), np.full(count, np.nan), np.full(count, -np.inf), np.zeros(count, np.intp))
    for batch in point.solutions.batches() if limits.panels else ():
        for panel in limits.panels:
            cases, first_rows, values = panel.read(batch)
            rows = np.add.outer(first_rows, np.arange(len(panel.elements)))
            excess = panel.sign * (values - limits.bound[rows])
            found.broken[cases] += (excess > tolerance).sum(axis=1)
            nearness = excess / limits.scale[rows]
            tighter = np.flatnonzero(nearness.max(axis=1) > found.nearness[cases])
            at = tighter, nearness[tighter].argmax(axis=1)
            found.row[cases[tighter]], found.value[cases[tighter]] = rows[at], values[at]
            found.nearness[cases[tighter]] = nearness[at]
    return found


def worst_case(point: Point, cases: range) -> int:
    """Return the one of some cases to look at: one that fails outright, or has the tightest limit or least pressure."""
    if len(cases) == 1:
        return cases[0]
    for failed in (point.unsolved, point.cut_off):
        if (among := failed[(failed >= cases.start) & (failed < cases.stop)]).size:
            return int(among[0])
    limits = point.problem.limits
    if (rows := np.setdiff1d(limits.rows_of(cases), limits.cost_rows)).size:
        nearness = limits.sign[rows] * (point.limited[rows] - limits.bound[rows]) / limits.scale[rows]
        return int(point.readings.cases(rows[[nearness.argmax()]])[0])
    return cases[int(point.solutions.lowest_pressures[cases.start : cases.stop].argmin())]


def limited_in(point: Point, case: int) -> tuple[Ints, Floats]:
    """Return the limits that apply in one case, and their values there."""
    limits, rows = point.problem.limits.in_cases(np.array([case]))
    own = np.setdiff1d(np.arange(len(rows)), limits.cost_rows)
    return rows[own], point.read(limits).values[own]
