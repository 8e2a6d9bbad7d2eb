"""A start of a sweep, and the archive of undominated designs that its methods add to."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.problem.model import Problem
from wdsopt.problem.point import evaluate
from wdsopt.problem.population import Population, PopulationSolver
from wdsopt.search.auto.fine_steps import at_fine_steps, missed
from wdsopt.search.front.objectives import with_objective
from wdsopt.search.front.pareto import Member, Staircase, undominated
from wdsopt.search.starts import MET, Start


class FrontMethod(Protocol):
    name: ClassVar[str]

    def step(self, problem: Problem, free: Bools, start: FrontStart) -> FrontStart: ...


@dataclass(frozen=True, eq=False)
class FrontStart:
    """One start, between two steps. A front can fill many megabytes, so a start gets only some of its designs."""

    methods: tuple[FrontMethod, ...]  # still to run; the first is under way
    values: Floats  # where the next method begins
    seed: int
    staircase: Staircase = field(default_factory=Staircase)  # of the whole front
    parents: tuple[Member, ...] = ()
    found: tuple[Member, ...] = ()
    slope: float = 0.0  # the gain in the objective for one more unit of cost, at `values`
    cases: tuple[int, ...] = ()  # the working set, if there is one
    cheapest: Start | None = None  # the search for the least cost, if it has made one
    flow_solutions: int = 0

    @property
    def done(self) -> bool:
        return not self.methods

    def finished(self, spent: int, **changes: Any) -> FrontStart:
        """Return the start with the method under way ended, after so many flow solutions."""
        return replace(self, methods=self.methods[1:], flow_solutions=self.flow_solutions + spent, **changes)


def advance(problem: Problem, free: Bools, start: FrontStart) -> FrontStart:
    return start.methods[0].step(problem, free, start)


class Archive:
    """`designs` are feasible and undominated, in the order of cost. `first` is the start's own design, whatever it is.

    Only discrete decisions other than schedules move, so the archive takes the parents that agree with it in the rest.
    """

    def __init__(self, problem: Problem, free: Bools, start: FrontStart) -> None:
        self.problem, self._start = with_objective(problem, "performance"), start
        self.random = np.random.default_rng([start.seed, len(start.methods)])
        solver = PopulationSolver(evaluate(self.problem, start.values), free & ~problem.decisions.switching, MET)
        self.solver, self.staircase, fixed = solver, start.staircase, ~solver.free
        self.first = solver.solve(solver.choices(start.values[None]))
        self.designs = self.first.only(np.array([False]))
        if known := [m for m in (*start.parents, *start.found) if (m.values[fixed] == start.values[fixed]).all()]:
            values, cost, objective, parts = map(np.array, zip(*known, strict=True))
            self._keep(Population(solver.choices(values), cost, objective, parts, np.zeros(len(cost))))
        self._hash = self.random.integers(2**62, size=len(free))  # a design's key is its product with this
        self._seen = set((self.designs.joined_by(self.first).choices @ self._hash).tolist())
        self._keep(self._confirmed(self.first))

    @property
    def own(self) -> Staircase:
        """That of the archive alone; `staircase` is that of the whole front with it."""
        return Staircase(self.designs.cost, self.designs.objective)

    def solve(self, choices: Ints, most: int | None = None) -> Population:
        """Solve the designs that this archive has not seen, or the first few of them, and keep the undominated."""
        deadline.check()
        choices = choices.clip(0, self.solver.counts - 1)
        rows = {key: row for row, key in enumerate((choices @ self._hash).tolist()) if key not in self._seen}
        keys = list(rows)[:most]
        self._seen.update(keys)
        solved = self.solver.solve(choices[[rows[key] for key in keys]])
        self._keep(self._confirmed(solved))
        return solved

    def _confirmed(self, solved: Population) -> Population:
        """Return those that are feasible. In a period, one that would be kept must hold at fine steps too."""
        feasible = solved.only(solved.violation == 0)
        if (fine := at_fine_steps(self.problem)) is None:
            return feasible
        feasible = feasible.only(self.staircase.lead(feasible.cost, feasible.objective) > 0)
        points = (evaluate(self.problem, values) for values in self.solver.values(feasible.choices))
        return feasible.only(np.array([not missed(fine, point)[0] for point in points], dtype=bool))

    def _keep(self, feasible: Population) -> None:
        both = self.designs.joined_by(feasible)
        self.designs = both.only(undominated(both.cost, both.objective))
        self.staircase = self.staircase.joined_by(*self.own)

    def finished(self, spent: int = 0, **changes: Any) -> FrontStart:
        """End the method. The start keeps the designs that lie beyond the front as it was when it was planned."""
        before = self._start.staircase
        new = self.designs.only(before.lead(*self.own) > 0)
        values = map(self.solver.values, new.choices)
        found = map(Member, values, new.cost.tolist(), new.objective.tolist(), map(tuple, new.parts.tolist()))
        return self._start.finished(self.solver.flow_solutions + spent, found=tuple(found), **changes)
