"""The objective and the violation of many discrete designs, without derivatives.

On a hundred pipes a `Point` costs thirty times its flow solution, all of it Python's overhead. So where designs differ
only in their pipes and the cases are steady, hundreds are solved and read as one batch. Any others get a `Point` each.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.derivatives.quantities import KINDS, Seeds
from wdsopt.hydraulics.steady.batches import joined_knowns
from wdsopt.hydraulics.steady.variables import FlowSolution
from wdsopt.problem.model import Problem
from wdsopt.problem.point import UNSERVED, Point, evaluate_each
from wdsopt.problem.rows import COST, Group
from wdsopt.problem.terms.base import Term
from wdsopt.problem.terms.measures import LowestPressure

OF_PIPES = ("diameter", "rehabilitation")  # the kinds of decision that change only diameters and roughness
_OVERHEAD = 2000  # links that take as long to solve as Python takes for a `Point`, or for a step of a period


class Population(NamedTuple):
    """Each array has a row for each design. One without a flow solution has an infinite objective and violation."""

    choices: Ints  # for each variable, the number of its option
    cost: Floats
    objective: Floats
    parts: Floats  # each term before its weight
    violation: Floats

    def only(self, rows: Ints | Bools) -> Population:
        return Population._make(column[rows] for column in self)

    def joined_by(self, other: Population) -> Population:
        return Population._make(map(np.concatenate, zip(self, other, strict=True)))


def is_batched(problem: Problem, free: Bools) -> bool:
    workload, moving = problem.workload, free & problem.decisions.discrete
    return (
        len(workload.batches) == 1
        and not (workload.periods or workload.times)
        and problem.decisions.separable
        and all(group.kind == COST or group.reads_flows for group in problem.limits.groups)
        and all(type(term).evaluate in (Term.evaluate, LowestPressure.evaluate) for term in problem.terms)
        and all(b.kind in OF_PIPES and k is None for b, span, k in problem.decisions.blocks if moving[span].any())
    )


def effort_of(problem: Problem, free: Bools) -> int:
    """Return the work of solving one design of a population, in links."""
    workload = problem.workload
    return workload.links + _OVERHEAD * (workload.count - len(workload.steady) + (not is_batched(problem, free)))


class PopulationSolver:
    """Solves designs that differ from a point in its `free` discrete variables, starting from that point's flows.

    A limit is met if it is broken by no more than the share `tolerance` of its scale.
    """

    def __init__(self, near: Point, free: Bools, tolerance: float) -> None:
        self.near, self.problem, self._tolerance = near, near.problem, tolerance
        decisions = self.problem.decisions
        self.free, self.counts = free & decisions.discrete, np.ones(len(free), dtype=np.intp)
        self._families = [(offered, members[self.free[members]]) for offered, members in decisions.families]
        for offered, members in self._families:
            self.counts[members] = len(offered)
        self._options = np.tile(near.values, (self.counts.max(initial=1), 1))  # a row for each option
        for offered, members in self._families:
            self._options[:, members] = offered.take(np.arange(len(self._options)), mode="clip")[:, None]
        self._costs = np.array([decisions.cost(values)[0] for values in self._options])
        self._tables = self._pipe_tables() if is_batched(self.problem, free) else None
        self.flow_solutions = 0

    def values(self, choices: Ints) -> Floats:
        return self._options[choices, np.arange(len(self.free))]

    def choices(self, values: Floats) -> Ints:
        """Return the nearest options, for one design or for a row of each."""
        choices = np.zeros(values.shape, dtype=np.intp)
        for offered, members in self._families:
            choices[..., members] = np.searchsorted((offered[1:] + offered[:-1]) / 2, values[..., members])
        return choices

    def solve(self, choices: Ints) -> Population:
        problem, terms = self.problem, self.problem.terms
        cost = self._costs[choices, np.arange(len(self.free))].sum(axis=1)
        parts, violation = np.zeros((len(choices), len(terms))), np.zeros(len(choices))
        self.flow_solutions += len(choices) * problem.case_count
        if self._tables is None:
            for k, point in enumerate(evaluate_each(self.near, list(self.values(choices)))):
                cost[k] = point.capital_cost
                parts[k] = [point.parts.get(term.name, 0.0) for term in terms]
                violation[k] = point.violation(self._tolerance * problem.limits.scale)
        else:
            together = max(problem.solver.batch_size // len(problem.workload.steady), 1)
            for rows in (slice(first, first + together) for first in range(0, len(choices), together)):
                solution = self._flow_solutions(choices[rows], self._tables)
                parts[rows] = np.column_stack([self._term(term, solution) for term in terms])
                violation[rows] = self._violation(solution, cost[rows])
        objective = np.where(np.isfinite(violation), (parts * [term.weight for term in terms]).sum(axis=1), np.inf)
        return Population(choices, cost, objective, parts, violation)

    def _pipe_tables(self) -> dict[str, tuple[Floats, Ints]]:
        """Return each link's diameter and roughness under each option, and the variable that chooses among them."""
        workload, links = self.problem.workload, len(self.problem.network.links)
        owners: dict[str, Ints] = {}
        for field, elements, owner, _, _ in self.near.solutions.batch(0).acting[0].effects:
            if (moving := self.free[owner]).any():
                owners.setdefault(field, np.zeros(links, dtype=np.intp))[elements[moving]] = owner[moving]
        knowns = [workload.flow_problem(0, values, {})[0] for values in self._options]
        self._knowns = knowns[0]
        return {
            field: (np.array([getattr(each, field) for each in knowns]), np.tile(owner, len(workload.steady)))
            for field, owner in owners.items()
        }

    def _flow_solutions(self, choices: Ints, tables: dict[str, tuple[Floats, Ints]]) -> FlowSolution:
        """The batch has all the cases of one design, then those of the next."""
        columns: dict[str, Any] = {
            field: table[choices[:, owner], np.arange(len(owner))].ravel() for field, (table, owner) in tables.items()
        }
        knowns = replace(joined_knowns([self._knowns] * len(choices)), **columns)
        return self.problem.solver.solve(knowns, self.near.solutions.batch(0).solution)

    def _worst(self, group: Group, solution: FlowSolution) -> Floats:
        """Return sign * value of a group's rows in their worst cases, for each design."""
        cases = len(self.problem.workload.steady)
        places = np.arange(solution.knowns.cases).reshape(-1, cases)[:, self.near.solutions.among(group.cases)]
        values = KINDS[group.kind].read_limited(
            self.problem.network, solution, group.elements, group.sign, places.ravel()
        )
        return np.asarray(
            (group.sign * values).reshape(*places.shape, len(group.elements)).max(axis=1, initial=-np.inf)
        )

    def _term(self, term: Term, solution: FlowSolution) -> Floats:
        """As `Term.evaluate`: a loading's share is spread evenly over its cases."""
        if isinstance(term, LowestPressure):
            return np.asarray(-np.max([self._worst(group, solution).max(axis=1) for group in term.rows.groups], axis=0))
        cases, steady = self.problem.cases, self.problem.workload.steady
        shares = np.array([term.shares.get(k, 0.0) / len(cases.of(k)) for k in cases.loadings_of(steady).tolist()])
        values = term.in_cases(np.resize(steady, solution.knowns.cases), solution, Seeds())
        return np.asarray((values.reshape(-1, len(steady)) * shares).sum(axis=1, where=shares != 0))

    def _violation(self, solution: FlowSolution, cost: Floats) -> Floats:
        """As `Point.violation`. No pipe changes whether a steady case has a tank outside its range."""
        limits, cut_off = self.problem.limits, (solution.cut_off & (solution.knowns.demand > 0)).reshape(len(cost), -1)
        violation = UNSERVED * (cut_off.any(axis=1) | bool(self.near.outside))
        for group, span in limits.spans():
            worst = group.sign * cost[:, None] if group.kind == COST else self._worst(group, solution)
            over = (worst - group.sign * limits.bound[span]) / limits.scale[span]
            violation += np.where(over > self._tolerance, over, 0.0).sum(axis=1)
        return np.where(solution.solved.reshape(len(cost), -1).all(axis=1), violation, np.inf)
