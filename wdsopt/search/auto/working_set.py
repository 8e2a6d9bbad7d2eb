"""Constraint generation: the search works on a set of the cases, while "feasible" goes on meaning all of them.

Of hundreds of fires or outages, a few dozen shape the design. The search solves only those, each with limits of its
own, so that two cases that are nearly as bad for one node make no corner. After each stage every case is solved:
those that fail join the set, and those that have slack and no price leave it.

A period is always in the set, and solved whole. Each of its slots of time has limits of its own. A branch of one
counts as one case.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point, evaluate
from wdsopt.problem.rows import Group
from wdsopt.problem.variations import Fires
from wdsopt.search.auto.bottomless_tanks import BottomlessTanks, bottomless_tanks

_FEW = 20  # loadings of one case each, which are cheaper to solve than to choose among
_JOINING = 40  # cases at a time, or as many as are kept: neighbours fail together, and mending the worst mends the rest
_NEAR, _SLACK = 0.01, 0.1  # of a limit's scale: a case joins within the first, and may leave beyond the second
_MOST_LINKS = 800_000  # summed over the cases
_LINKS_PREDICTED, _LEAST_CASES, _MOST_CASES = 80_000, 12, 80  # bound the cases in which moves are predicted
_TANKS = 2
_LOWEST = 20  # nodes whose worst cases are watched when the lowest pressure is to be raised


def watches(problem: Problem) -> bool:
    """Whether the search on this problem keeps a working set."""
    if len(problem.cases) > len(problem.loadings):
        return True
    return len(problem.cases) > _FEW and len(problem.cases_read) < len(problem.cases)


def _links_of_a_case(problem: Problem) -> int:
    return len(problem.network.links) * max(map(problem.cases.steps, problem.cases.branching), default=1)


def keys_at(point: Point, rows: Ints) -> Ints:
    """Return the key of each limit in its worst case: a number that means the same in every working set."""
    limits = point.problem.limits
    cases = np.array([limits.cases.slot(case).start for case in point.readings.cases(rows).tolist()], dtype=np.intp)
    return np.asarray(rows + len(limits) * np.maximum(cases - limits.first_cases(rows), 0))


def cases_of_keys(problem: Problem, keys: Sequence[int]) -> list[int]:
    offset, rows = np.divmod(np.array(keys, dtype=np.intp), max(len(problem.limits), 1))
    cases: list[int] = (problem.limits.first_cases(rows) + offset).tolist()
    return cases


def tightest_of_each_case(point: Point, slack: float = np.inf) -> Ints:
    """Return the tightest limit of each case that is some limit's worst, the tightest first."""
    limits = point.problem.limits
    rows = np.flatnonzero(point.excess > -slack * limits.scale)
    rows = rows[np.argsort(-point.excess[rows] / limits.scale[rows], kind="stable")]
    return np.asarray(rows[np.sort(np.unique(point.readings.cases(rows), return_index=True)[1])])


def tightest_cases(point: Point, count: int, slack: float = np.inf, besides: Iterable[int] = ()) -> list[int]:
    """Return the worst cases of the tightest limits, among those with less than this share of their scale to spare."""
    problem, cases = point.problem, [*point.unsolved[:count].tolist(), *point.cut_off[:count].tolist()]
    if point.converged:
        if term := problem.lowest_pressure:
            lowest = point.read(term.rows)
            cases += lowest.cases(np.argsort(lowest.values, kind="stable")[:_LOWEST]).tolist()
        cases += point.readings.cases(tightest_of_each_case(point, slack)).tolist()
    known = set(besides)
    cases = [problem.cases.run(case).start if case >= problem.cases.first_branch else case for case in cases]
    return [case for case in dict.fromkeys(cases) if case not in known][:count]


def with_failing(cases: tuple[int, ...], point: Point) -> tuple[int, ...]:
    """Add the cases that fail at a point. If there are then too many, those that came first go."""
    if not watches(point.problem):
        return ()
    most = max(_MOST_LINKS // _links_of_a_case(point.problem), _JOINING)
    return (*cases, *tightest_cases(point, most // 2, 0.0, cases))[-most:]


class WorkingSet:
    """`problem` is the `whole` one cut down to some `cases`. With none named, it is the whole problem itself.

    Unless told otherwise it has `bottomless` tanks, whose limits come after the others.
    """

    def __init__(self, whole: Problem, cases: Sequence[int], bottomless: bool = True) -> None:
        self.whole, self.problem, self._bottomless = whole, whole, bottomless
        periods = [whole.cases.of(k).start for k in whole.cases.periods]
        self.cases = tuple(whole.cases.whole([*cases, *whole.cases_read, *periods])) if cases else ()
        self._origin = self._keys = np.arange(0 if self.cases else len(whole.limits))
        if self.cases:
            watched = np.array(self.cases)
            limits, self._origin = whole.limits.in_cases(list(map(whole.cases.slot, self.cases)))
            self.problem = replace(whole, limits=limits, watched=watched)
            self._case = limits.first_cases(np.arange(len(limits)))
            self._keys = self._origin + len(whole.limits) * (self._case - whole.limits.first_cases(self._origin))
            self._keys[limits.direct_rows] = whole.limits.direct_rows
            if periods and bottomless and whole.network.tanks:
                self._use(bottomless_tanks(whole))

    def _use(self, tanks: BottomlessTanks) -> None:
        slots = [self.whole.cases.slot(case) for case in self.cases if case >= self.whole.cases.steady]
        groups = [Group("level", slot, tanks.nodes, -1.0) for slot in slots if tanks.nodes.size]
        limits = self.problem.limits.joined_by(groups, [tanks.least] * len(groups))
        self.problem = replace(self.problem, cases=tanks.cases, limits=limits)
        self._case = limits.first_cases(np.arange(len(limits)))
        self._keys = np.append(self._keys, -1 - np.arange(len(limits) - len(self._keys)))

    def rows_of(self, keys: Sequence[int] | Ints) -> Ints:
        """Return the rows here that have these keys."""
        return np.flatnonzero(np.isin(self._keys, keys))

    def rows_of_branches(self, point: Point) -> Ints:
        """Return each branch's lowest tanks and the pressure at its hydrant: however slack, they miss a pipe first."""
        limits, cases, rows = self.problem.limits, self.whole.cases, list[int]()
        for group, span in limits.spans() if self.cases and cases.branching else ():
            if group.cases.start < cases.first_branch or group.sign > 0:
                continue
            if group.kind == "level":
                rows += (span.start + np.argsort(-point.excess[span], kind="stable")[:_TANKS]).tolist()
            elif group.kind == "pressure" and isinstance(cases.loadings[limits.loading_of(group)].variation, Fires):
                rows += (span.start + np.flatnonzero(group.elements == cases.member_of(group.cases.start))).tolist()
        return np.array(rows, dtype=np.intp)

    def narrowed(self, point: Point) -> Point:
        """Return a point of the whole problem as one of this."""
        return evaluate(self.problem, point.values) if self.cases else point

    def widened(self, point: Point) -> Point:
        return evaluate(self.whole, point.values) if self.cases else point

    def binding(self, point: Point, multipliers: Floats) -> list[int]:
        """Return the cases that have a price or little slack."""
        tight = (multipliers > 0) | (point.excess > -_SLACK * self.problem.limits.scale)
        cases: list[int] = np.unique(self._case[tight]).tolist() if self.cases else []
        return cases

    def revised(self, point: Point, multipliers: Floats, whole: Point, dropping: bool) -> WorkingSet:
        """Return the set with the worst of the other cases, and if `dropping`, without those that are slack here."""
        if not self.cases:
            return self
        kept = self.binding(point, multipliers) if dropping else list(self.cases)
        return WorkingSet(
            self.whole,
            kept + tightest_cases(whole, max(_JOINING, len(kept)), _NEAR, kept) or self.cases,
            self._bottomless,
        )

    def carried(self, multipliers: Floats, earlier: WorkingSet) -> Floats:
        """Return the multipliers of an earlier set in the rows of this; new rows have none."""
        if earlier is self:
            return multipliers
        priced, rows = multipliers.nonzero()[0], np.zeros(len(self._keys))
        here = self.rows_of(earlier._keys[priced])
        _, mine, theirs = np.intersect1d(self._keys[here], earlier._keys[priced], return_indices=True)
        rows[here[mine]] = multipliers[priced[theirs]]
        return rows

    def summed(self, multipliers: Floats) -> Floats:
        """Return the multiplier of each of the whole problem's limits: the sum over its cases."""
        if not self.cases:
            return multipliers
        return np.bincount(self._origin, multipliers[: len(self._origin)], len(self.whole.limits)).astype(float)


def first_set(problem: Problem, values: Floats, cases: Sequence[int], bottomless: bool) -> WorkingSet:
    """Return the set for a start that has these `cases` so far, which may be none."""
    if cases or not watches(problem):
        return WorkingSet(problem, cases, bottomless)
    plain = [problem.cases.of(k).start for k, each in enumerate(problem.loadings) if each.variation is None]
    return WorkingSet(problem, plain[:_FEW] + tightest_cases(evaluate(problem, values), _JOINING) or [0], bottomless)


def set_around(point: Point, watched: Sequence[int], cases: Sequence[int], bottomless: bool) -> WorkingSet:
    """Return the set in which to predict moves: a start's `cases`, those of the `watched` limits, and the tightest."""
    problem = point.problem
    if not watches(problem):
        return WorkingSet(problem, ())
    most = min(max(_LINKS_PREDICTED // _links_of_a_case(problem), _LEAST_CASES), _MOST_CASES)
    return WorkingSet(
        problem, [*cases_of_keys(problem, watched), *cases, *tightest_cases(point, most)] or [0], bottomless
    )
