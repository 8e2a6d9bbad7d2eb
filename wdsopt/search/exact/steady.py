"""Steady cases solved for a whole batch of designs at once, to rule designs out and to bound their objective.

Each case starts cold, as a point's does, so its flow solution is the very one that `evaluate` would find.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.derivatives.quantities import KINDS, Seeds
from wdsopt.hydraulics.steady.batches import repeated
from wdsopt.hydraulics.steady.variables import IN_TIME, FlowSolution, Knowns
from wdsopt.problem.batch import Batch
from wdsopt.problem.model import Problem
from wdsopt.problem.terms.base import Capital, Term
from wdsopt.search.exact.choices import Choices

CLEARLY = 1e-5  # of a limit's scale: a design that misses by less is left to the test of feasibility


class SteadyCases:
    """`cases` are those that need no simulation. `in_full` are the terms that these cases alone determine."""

    def __init__(self, problem: Problem, choices: Choices) -> None:
        self.problem, self.choices, self.flow_solutions = problem, choices, 0
        loadings = [
            k for k, each in enumerate(problem.loadings) if not (each.period or each.from_the_day or each.during)
        ]
        loadings = loadings if problem.decisions.separable else []  # the tables take each variable by itself
        self.cases = [case for k in loadings for case in problem.cases.of(k)]
        self._terms = [term for term in problem.terms if not isinstance(term, Capital)]
        self.in_full = [term for term in self._terms if self._determines(term, loadings)]
        self._failures = Counter[int]()
        self._tables: dict[int, tuple[Knowns, list[tuple[str, Ints, Ints, Floats]]]] = {}

    def _determines(self, term: Term, loadings: list[int]) -> bool:
        by_case = term.adds_up or term is self.problem.lowest_pressure
        return by_case and all(k in loadings for k in term.shares)

    def passed(self, designs: Ints) -> Ints:
        """Return the rows of the designs that no case rules out. The cases that have ruled out most go first."""
        rows = np.arange(len(designs))
        for case in sorted(self.cases, key=lambda case: -self._failures[case]):
            if rows.size:
                failed = self._fails(case, self._solved(case, designs[rows]))
                self._failures[case] += int(failed.sum())
                rows = rows[~failed]
        return rows

    def objective(self, designs: Ints) -> Floats:
        """Return what these cases add to the objective of each design."""
        cases, total, lowest = self.problem.cases, np.zeros(len(designs)), []
        for case in self.cases if len(designs) else ():
            k = cases.loading_of(case)
            adding = [term for term in self._terms if term.adds_up and term.shares.get(k)]
            peaking = [term for term in self.in_full if term is self.problem.lowest_pressure and k in term.shares]
            if not (adding or peaking):
                continue
            solution = self._solved(case, designs)
            for term in adding:
                weight = term.weight * term.shares[k] / len(cases.of(k))
                total += weight * term.in_cases(np.full(len(designs), case), solution, Seeds())
            lowest += [term.peaks(k, solution) for term in peaking]
        return total + np.array(lowest).max(axis=0) if lowest else total

    def _fails(self, case: int, solution: FlowSolution) -> Bools:
        problem, limits, failed = self.problem, self.problem.limits, ~solution.solved
        batch = Batch(problem.solver, np.arange(len(failed)), solution, list)
        failed[batch.unserved()] = True
        failed[[row for row, _ in batch.outside_tanks()]] = True
        for group, rows in limits.spans():
            if group.reads_flows and case in group.cases:
                values = KINDS[group.kind].read_limited(problem.network, solution, group.elements, group.sign)
                failed |= (group.sign * (values - limits.bound[rows]) > CLEARLY * limits.scale[rows]).any(axis=1)
        return failed

    def _solved(self, case: int, designs: Ints) -> FlowSolution:
        if case not in self._tables:
            self._tables[case] = self._table(case)
        first, changes = self._tables[case]
        knowns = repeated(first, len(designs))
        for field, elements, columns, by_option in changes:
            values = np.take_along_axis(by_option, designs[:, columns], axis=0)
            getattr(knowns, field).reshape(len(designs), -1)[:, elements] = values
        self.flow_solutions += len(designs)
        return self.problem.solver.solve(knowns)

    def _table(self, case: int) -> tuple[Knowns, list[tuple[str, Ints, Ints, Floats]]]:
        """Return a case's knowns, and for each effect: its field, elements, their variables and values by option."""
        workload, variables = replace(self.problem, watched=np.array([case])).workload, self.choices.variables
        by_option, acting = zip(*(workload.flow_problem(0, point, {}) for point in self.choices.points), strict=True)
        changes = []
        for effect in (effect for part in acting[0] for effect in part.effects if effect.field not in IN_TIME):
            chosen = np.isin(effect.owner, variables)
            values = np.array([getattr(knowns, effect.field)[effect.elements[chosen]] for knowns in by_option])
            changes.append(
                (effect.field, effect.elements[chosen], variables.searchsorted(effect.owner[chosen]), values)
            )
        return by_option[0], changes
