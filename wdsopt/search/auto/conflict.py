"""A small set of limits that no design meets together.

Limits join the set until the automatic search fails on them, with the objective and all other limits taken away.
Then each leaves it if the search still fails without it (Chinneck's additive and deletion filters). That a set
can be met is shown by a design; that it cannot, only by the search's failure.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdsopt import deadline
from wdsopt.hydraulics.derivatives.quantities import SWITCHING
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point
from wdsopt.search.auto.optimizer import free_of, largest_sizes, start_from
from wdsopt.search.auto.starts import advance, merged, plan
from wdsopt.search.campaign import Campaign
from wdsopt.search.state import SearchState

_STARTS, _STARTS_IF_LARGE = 8, 2  # that must fail
_FEW_LINKS = 200  # summed over the cases


class Conflict(NamedTuple):
    """Without `rows`, `nearest` meets every limit. Otherwise it is the point that came nearest to meeting those."""

    rows: list[int]
    nearest: Point
    smallest: bool = True  # whether a design was found for the set less any one limit


class _Trials:
    """Looks for designs that meet some limits. Those that it has found are tried first."""

    def __init__(self, state: SearchState) -> None:
        self._state, limits = state, state.problem.limits
        self._problem = state.problem.with_spec(objective=[{"term": "feasibility"}])
        self._known = [state.point, state.solve(largest_sizes(state))]
        rules = [np.arange(span.start, span.stop) for group, span in limits.spans() if group.kind in SWITCHING]
        self.rules = np.concatenate([np.zeros(0, dtype=np.intp), *rules])  # of a schedule: they stay with it

    def violation(self, point: Point, rows: Sequence[int]) -> float:
        limits, at = point.problem.limits, np.append(self.rules, np.array(rows, dtype=np.intp))
        broken = at[point.excess[at] > limits.tolerated(self._state.settings.tolerance, at)]
        return float((point.excess / limits.scale)[broken].sum()) + 1e3 * point.unserved

    def nearest(self, rows: Sequence[int]) -> Point:
        def best() -> Point:
            return min(self._known, key=lambda point: self.violation(point, rows))

        if self.violation(best(), rows):
            at = np.append(self.rules, np.array(rows, dtype=np.intp))
            self._search(replace(self._problem, limits=self._problem.limits.only(at)), best())
        return best()

    def _search(self, problem: Problem, point: Point) -> None:
        free, campaign = free_of(self._state), Campaign()
        for number in range(_STARTS if problem.workload.links <= _FEW_LINKS else _STARTS_IF_LARGE):
            trial = (
                plan(problem, free, point.values, campaign, 0, number)
                if number
                else start_from(problem, free, point.values, 0, relaxing=True)
            )
            while trial.stage != "done":
                deadline.check()
                trial = advance(problem, free, trial)
            campaign = merged(problem, campaign, trial)
            if campaign.designs and not campaign.designs[0].violation:
                break
        self._known += [self._state.solve(design.values) for design in campaign.designs[:1]]


def conflict_in(state: SearchState, first: int | None, tell: Callable[[int], None]) -> Conflict:
    """Begin with the limit `first`, or else the worst. If time runs out before a set is found, OutOfTime is raised."""
    trials, limits, tolerance = _Trials(state), state.problem.limits, state.settings.tolerance
    rows, point = [] if first is None else [first], state.point
    while not (rows and trials.violation(point := trials.nearest(rows), rows)):
        broken = np.flatnonzero(point.excess > limits.tolerated(tolerance))
        if not broken.size:
            return Conflict([], point)
        worst = broken[np.argsort(-(point.excess / limits.scale)[broken], kind="stable")]
        rows += [row for row in worst.tolist() if row not in rows][: max(len(rows) // 2, 1)]
        tell(len(rows))
    found = Conflict(rows, point, smallest=False)
    try:
        for row in rows:
            rest = [other for other in found.rows if other != row]
            if rest and trials.violation(point := trials.nearest(rest), rest):
                found = Conflict(rest, point, smallest=False)
                tell(len(rest))
    except deadline.OutOfTime:
        return found
    return found._replace(smallest=True)
