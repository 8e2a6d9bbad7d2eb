"""Implicit enumeration (Balas 1965; for pipe networks, Gessler 1985): a proof that no design is better than the best.

Every combination of the discrete decisions is either tried or excluded by a lower bound on its objective,

    w f(d) + (the other terms, as far as they are solved) + (0 for the rest, if they cannot be negative),

where f(d) is the capital cost of equation 16. Designs are taken in the order of f(d). Their steady cases are solved in
batches, and their on/off schedules by branch and bound. What is left goes to the search's own test of feasibility.

Gessler also skips the designs that are smaller than one that failed. That is not done here: in a loop, or with a
maximum pressure, a smaller pipe can mend a limit.

Effort is counted in links solved, so that a replay takes the same course.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.problem.model import Problem
from wdsopt.problem.rows import COST
from wdsopt.problem.terms.base import Capital
from wdsopt.search.auto.evaluator import Evaluator
from wdsopt.search.exact.choices import Choices, combinations_within
from wdsopt.search.exact.schedules import ScheduleTree
from wdsopt.search.exact.steady import CLEARLY, SteadyCases
from wdsopt.search.schedules.tree import suits_a_tree
from wdsopt.search.starts import NONE_FEASIBLE, PROVEN, Design, Start

_TIE = 1e-9  # relative: objectives that differ by less are the same
# Python's own work, as the links that could be solved meanwhile: for a point or a tree's level, and for a term.
_POINT, _TERM = 2_500, 100
_CASES_TO_FAIL = 3  # about how many steady cases a design is solved in before one rules it out
_OVERRUN = 2  # times the effort allowed, at which an enumeration that was expected to fit is given up


@dataclass(frozen=True, eq=False)
class Enumeration:
    """It begins only if it expects to end within its `effort`. The best design known is its first upper bound."""

    name: ClassVar[str] = "enumeration"
    did: ClassVar[str] = "looked for a proof by enumeration"

    effort: float  # in links solved
    incumbent: Design | None = None  # from earlier starts

    @staticmethod
    def applies(problem: Problem, free: Bools) -> bool:
        decisions = problem.decisions
        has_a_tree = not decisions.switches[free].any() or suits_a_tree(problem)
        return bool((decisions.discrete & ~decisions.triggered)[free].all()) and has_a_tree

    def step(self, problem: Problem, free: Bools, start: Start) -> Start:
        if not self.applies(problem, free):  # the analyst may have freed a decision since the start began
            return start.finished()
        known = [each for each in (start.best, self.incumbent) if each and not each.violation]
        incumbent = min(known, key=lambda each: each.objective, default=None)
        search, proof = _BranchAndBound(problem, free, start.values, incumbent, self.effort), ""
        with suppress(_TooLarge):
            search.run()
            if not search.best:
                proof = NONE_FEASIBLE
            elif search.best is not self.incumbent or not search.judged(search.best.values).violation:
                proof = PROVEN  # the incumbent may be the analyst's own point, which was not tried at fine steps
        start = replace(start, proof=proof, flow_solutions=start.flow_solutions + search.flow_solutions)
        if search.best and (proof or search.best is not incumbent):
            return start.finished(best=search.best, values=search.best.values)
        return start.finished()


class _TooLarge(Exception):
    pass


class _BranchAndBound:
    def __init__(self, problem: Problem, free: Bools, values: Floats, best: Design | None, effort: float) -> None:
        self.problem, self.best, self._effort = problem, best, effort
        decisions = problem.decisions
        self._choices = Choices(decisions, free & ~decisions.switches, values)
        self._steady = SteadyCases(problem, self._choices)
        self._trees = [ScheduleTree(problem, k, free) for k in decisions.periods_of(free & decisions.switches)]
        self._weight = sum(term.weight for term in problem.terms if isinstance(term, Capital))
        signed = [term for term in problem.terms if not (isinstance(term, Capital) or term.never_negative)]
        self._unsolved_floor = -np.inf if signed else 0.0  # of the other terms, before anything is solved
        self._simulated_floor = 0.0 if all(term in self._steady.in_full for term in signed) else -np.inf
        self._evaluator, self._overhead = Evaluator(problem, Start((), values)), 0

    @property
    def flow_solutions(self) -> int:
        return sum(
            (each.flow_solutions for each in self._trees), self._evaluator.flow_solutions + self._steady.flow_solutions
        )

    @property
    def _ceiling(self) -> float:
        """The objective that a design must be below."""
        return self.best.objective - _TIE * abs(self.best.objective) if self.best else np.inf

    def run(self) -> None:
        designs, capital = self._designs()
        for rows in self.problem.solver.batches(np.arange(len(designs))):
            rows = rows[self._weight * capital[rows] + self._unsolved_floor < self._ceiling]
            rows = rows[self._steady.passed(designs[rows])]
            bounds = self._weight * capital[rows] + self._steady.objective(designs[rows]) + self._simulated_floor
            self._spend(0)
            for k in np.argsort(bounds, kind="stable").tolist():
                if bounds[k] < self._ceiling:
                    for values in self._with_schedules(self._choices.values_of(designs[rows[k]]), bounds[k]):
                        self._try(values)

    def _designs(self) -> tuple[Ints, Floats]:
        """Return the designs that their capital cost does not exclude, with that cost, if there is time for them."""
        limits = self.problem.limits
        budgets = [row for row in limits.direct_rows if limits.sign[row] > 0 and limits.locate(row)[0].kind == COST]
        ceiling = min((limits.bound[row] + CLEARLY * limits.scale[row] for row in budgets), default=np.inf)
        if self._weight > 0:
            ceiling = min(ceiling, (self._ceiling - self._unsolved_floor) / self._weight)
        most = self._effort / self._effort_of_a_design()
        found = combinations_within(self._choices.costs, ceiling - self._choices.fixed_cost, most)
        if found is None or len(found[0]) > most:
            raise _TooLarge
        if self.problem.decisions.separable:
            return found[0], found[1] + self._choices.fixed_cost
        return self._truly_priced(found[0])

    def _truly_priced(self, designs: Ints) -> tuple[Ints, Floats]:
        """Return designs by their true cost. Of those that differ only in what has no effect, one is kept."""
        decisions, capital = self.problem.decisions, np.full(len(designs), np.inf)
        for k, design in enumerate(designs):
            deadline.check()
            if not design[decisions.idle(values := self._choices.values_of(design))[self._choices.variables]].any():
                capital[k] = decisions.cost(values)[0].sum()
        order = np.argsort(capital, kind="stable")[: np.isfinite(capital).sum()]
        return designs[order], capital[order]

    def _effort_of_a_design(self) -> float:
        problem, links, steady = self.problem, len(self.problem.network.links), self._steady.cases
        effort = links * min(max(len(steady), 1), _CASES_TO_FAIL)
        effort += _TERM * sum(term.adds_up for term in problem.terms) * len(problem.cases_read.intersection(steady))
        if self._trees:
            return effort + sum(links * tree.size(self._effort) + _POINT * len(tree.variables) for tree in self._trees)
        decided = len(steady) == len(problem.cases) and not (problem.has_custom_terms or problem.fit)
        return effort if decided else effort + _POINT + links * problem.case_count

    def _with_schedules(self, values: Floats, bound: float) -> Iterator[Floats]:
        """Yield a design with each set of schedules that might make it the best, the cheapest first.

        Given the design, each period's schedule acts on that period alone.
        """
        found = []
        for tree in self._trees:
            found.append(tree.schedules(values, self._ceiling - bound))
            self._spend(_POINT * len(tree.variables))
            if not len(found[-1][1]):
                return
        together = combinations_within([costs for _, costs in found], self._ceiling - bound, self._effort)
        if together is None:
            raise _TooLarge
        for taken, cost in zip(*together, strict=True):
            if bound + cost >= self._ceiling:
                return
            values = values.copy()
            for tree, (schedules, _), k in zip(self._trees, found, taken, strict=True):
                values[tree.variables] = schedules[k]
            yield values

    def judged(self, values: Floats, rival: Design | None = None) -> Design:
        self._evaluator.loosen()  # another design's failure at fine steps must not tighten the limits for this one
        return self._evaluator.judged(self._evaluator.solve(values), rival)

    def _try(self, values: Floats) -> None:
        design = self.judged(values, self.best)
        if not design.violation and design.beats(self.best, _TIE):
            self.best = design
        self._spend(_POINT)

    def _spend(self, overhead: int) -> None:
        self._overhead += overhead
        if self._overhead + self.flow_solutions * len(self.problem.network.links) > _OVERRUN * self._effort:
            raise _TooLarge
