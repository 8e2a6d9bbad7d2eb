"""How the single cases of a point stand against the limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.problem.point import Point


class TightestLimits(NamedTuple):
    """For each case that is solved: its tightest limit, or -1; that limit's value there; and how many it breaks."""

    row: Ints
    value: Floats
    nearness: Floats  # the tightest limit's excess over its scale
    broken: Ints


def tightest_limits(point: Point, tolerance: float) -> TightestLimits:
    limits, count = point.problem.limits, len(point.solutions.cases)
    found = TightestLimits(
        np.full(count, -1), np.full(count, np.nan), np.full(count, -np.inf), np.zeros(count, np.intp)
    )
    for batch in point.solutions.batches() if len(limits) > len(limits.direct_rows) else ():
        for panel in limits.panels(batch):
            cases, first_rows, values = panel.read(batch)
            places = point.solutions.cases.searchsorted(cases)
            rows = np.add.outer(first_rows, np.arange(len(panel.elements)))
            excess = panel.sign * (values - limits.bound[rows])
            found.broken[places] += (excess > limits.tolerated(tolerance, rows)).sum(axis=1)
            nearness = excess / limits.scale[rows]
            tighter = np.flatnonzero(nearness.max(axis=1) > found.nearness[places])
            at = tighter, nearness[tighter].argmax(axis=1)
            found.row[places[tighter]], found.value[places[tighter]] = rows[at], values[at]
            found.nearness[places[tighter]] = nearness[at]
    return found


def worst_case(point: Point, cases: range) -> int:
    """Return the one of some cases to look at: one that fails outright, or has the tightest limit or least pressure."""
    if len(cases) == 1:
        return cases[0]
    for failed in (point.unsolved, point.cut_off):
        if (inside := failed[(failed >= cases.start) & (failed < cases.stop)]).size:
            return int(inside[0])
    limits = point.problem.limits
    rows = np.setdiff1d(limits.rows_of(cases), limits.direct_rows)
    whole = cases == point.problem.cases.of(point.problem.cases.loading_of(cases.start))
    if (
        whole and (rows := rows[limits.first_cases(rows) == cases.start]).size
    ):  # not refills, which belong to no one case
        nearness = limits.sign[rows] * (point.limited[rows] - limits.bound[rows]) / limits.scale[rows]
        return int(point.readings.cases(rows[[nearness.argmax()]])[0])
    among = point.solutions.among(cases)
    return int(point.solutions.cases[among][point.solutions.lowest_pressures[among].argmin()])


def limited_in(point: Point, case: int) -> tuple[Ints, Floats]:
    """Return the limits that apply in one case, and their values there."""
    solved = int(point.solutions.cases[point.solutions.among(range(case, case + 1))][0])
    limits, rows = point.problem.limits.in_cases([range(solved, solved + 1)])
    own = np.setdiff1d(np.arange(len(rows)), limits.direct_rows)
    return rows[own], point.read(limits).values[own]
