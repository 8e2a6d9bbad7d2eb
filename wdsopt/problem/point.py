"""A point of the decision space with its flow solutions, and every derivative there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.jacobian import Jacobian, jacobian_at
from wdsopt.hydraulics.derivatives.quantities import KINDS, Partial, Reading, Seeds
from wdsopt.hydraulics.steady.linear_model import Inputs
from wdsopt.hydraulics.steady.variables import FlowSolution, KnownField, Knowns, NewtonSettings, SolvedColumns
from wdsopt.problem.decisions.base import Effect
from wdsopt.problem.decisions.vector import applied, push_forward
from wdsopt.problem.limits import COST, Rows
from wdsopt.problem.model import Problem
from wdsopt.problem.terms.base import Case

_DEFAULTS = NewtonSettings()
_ENTRIES_AT_ONCE = 250_000  # of a block of adjoint rows, so that no node-by-node matrix is ever formed


class Gradient(NamedTuple):
    """Equations 29 to 32: the direct part, each loading's part through its network, and its multipliers."""

    direct: Floats
    through: list[Floats]
    multipliers: list[Floats]
    seeds: list[SolvedColumns]  # the dF/dx of equation 29

    @property
    def total(self) -> Floats:
        return sum(self.through, self.direct)


class Prediction(NamedTuple):
    """Equation 35: the first-order change in each loading's solution, and in the excess of each limit."""

    solutions: list[SolvedColumns]
    excess: Floats


class AdjointRows(NamedTuple):
    """Some rows that read one loading: their places among those asked for, and their derivatives."""

    places: Ints
    loading: int
    by_input: Inputs
    direct: list[Partial]  # by a link's own diameter


@dataclass(frozen=True, eq=False)
class Point:
    problem: Problem
    values: Floats
    effects: list[list[Effect]]
    solutions: list[FlowSolution]
    case: Case
    parts: dict[str, float]  # each term before its weight
    objective: float  # infinite without a flow solution

    @property
    def converged(self) -> bool:
        return all(solution.converged for solution in self.solutions)

    @property
    def capital_cost(self) -> float:
        return float(self.case.capital[0].sum())

    @property
    def operating_cost(self) -> float:
        return sum(term.weight * self.parts.get(term.name, np.nan) for term in self.problem.terms if term.operating)

    @cached_property
    def without_corners(self) -> Point:
        """This point with the lowest pressure left out of its objective, for a search that treats that apart."""
        problem = self.problem
        if problem.lowest_pressure is None or not self.converged:
            return self
        case = Case(problem.network, self.values, self.solutions, self.case.capital, 0.0)
        objective = sum(
            term.weight * term.evaluate(case) for term in problem.terms if term is not problem.lowest_pressure
        )
        return replace(self, case=case, objective=objective)

    def _readings(self, rows: Rows) -> list[Reading]:
        network = self.problem.network
        return [
            (np.array([self.capital_cost]), [])
            if kind == COST
            else KINDS[kind].read(network, self.solutions[loading], at)
            for kind, loading, at, _ in rows.groups
        ]

    def read(self, rows: Rows) -> Floats:
        return np.concatenate([np.zeros(0), *(values for values, _ in self._readings(rows))])

    @cached_property
    def _limited(self) -> list[Reading]:
        return self._readings(self.problem.limits)

    @cached_property
    def limited(self) -> Floats:
        """The value of each limited quantity."""
        return np.concatenate([np.zeros(0), *(values for values, _ in self._limited)])

    @cached_property
    def excess(self) -> Floats:
        """How far each limit is broken; negative where it has slack."""
        limits = self.problem.limits
        return limits.sign * (self.limited - limits.bound) if self.converged else np.full(len(limits), np.inf)

    @cached_property
    def unserved(self) -> bool:
        """Whether a node with a demand is cut off, which no design may do."""
        return any(each.cut_off.any() and (each.knowns.demand[each.cut_off] > 0).any() for each in self.solutions)

    def meets_limits(self, tolerance: float) -> bool:
        return self.converged and not (self.excess > tolerance).any() and not self.unserved

    @cached_property
    def jacobians(self) -> list[Jacobian]:
        return [jacobian_at(self.problem.solver, solution) for solution in self.solutions]

    def gradient(self, prices: Floats | None = None) -> Gradient:
        """Return the reduced gradient of objective + prices . excess."""
        decisions, limits = self.problem.decisions, self.problem.limits
        direct, seeds = self.case.direct.copy(), [each.copy() for each in self.case.seeds]
        if prices is not None:
            weights = prices * limits.sign
            for group, (_, partials) in zip(limits.groups, self._limited, strict=True):
                if group.kind == COST:
                    direct += weights[group.span] * self.case.capital[1]
                elif weights[group.span].any():
                    seeds[group.loading].add(partials, weights[group.span])
        through, multipliers = [], []
        for loading, seed in enumerate(seeds):
            if "head" in seed.solved:  # a head that is given is no unknown: F depends on it directly
                given = np.flatnonzero(self.solutions[loading].knowns.head_known)
                seed.add_known("head", given, seed.solved["head"][given])
                seed.solved["head"][given] = 0
            if seed.known:
                direct += decisions.pull_back(self.effects[loading], seed.known.get)
            part, by_demand = self._through(loading, seed)
            through.append(part)
            multipliers.append(seed.solved.get("demand", 0.0) - by_demand)
        return Gradient(direct, through, multipliers, [seed.solved for seed in seeds])

    def _through(self, loading: int, seed: Seeds) -> tuple[Floats, Floats]:
        if not seed.solved:
            return np.zeros(len(self.values)), np.zeros(len(self.problem.network.nodes))
        found = self.jacobians[loading].adjoint(seed.solved)
        return self.by_decision(loading, found), found.demand

    def by_decision(self, loading: int, by_input: Inputs) -> Floats:
        def by_known(field: KnownField) -> Floats:
            return self.jacobians[loading].by_known(by_input, field)

        return self.problem.decisions.pull_back(self.effects[loading], by_known, by_input.demand.shape[:-1])

    def adjoint_rows(self, rows: Rows, chosen: Ints) -> Iterator[AdjointRows]:
        """Solve equation 29 for each chosen row that reads a flow solution, a block at a time."""
        network = self.problem.network
        at_once = max(_ENTRIES_AT_ONCE // len(network.links), 1)
        for number in np.unique(rows.group_of[chosen]):
            kind, loading, elements, span = rows.groups[number]
            members = np.flatnonzero(rows.group_of[chosen] == number) if kind != COST else chosen[:0]
            for first in range(0, len(members), at_once):
                places = members[first : first + at_once]
                partials = KINDS[kind].read(network, self.solutions[loading], elements[chosen[places] - span.start])[1]
                seed: SolvedColumns = {}
                for field, index, slope in partials:
                    if field != "diameter":
                        width = len(network.links if field == "flow" else network.nodes)
                        seed.setdefault(field, np.zeros((len(places), width)))[np.arange(len(places)), index] += slope
                direct = [partial for partial in partials if partial.field == "diameter"]
                yield AdjointRows(places, loading, self.jacobians[loading].adjoint(seed), direct)

    def row_gradients(self, rows: Rows, chosen: Ints) -> Floats:
        """Return the reduced gradient of each chosen row's value."""
        gradients = np.zeros((len(chosen), len(self.values)))
        gradients[[rows.groups[number].kind == COST for number in rows.group_of[chosen]]] = self.case.capital[1]
        for block in self.adjoint_rows(rows, chosen):
            gradients[block.places] = self.block_gradients(block)
        return gradients

    def block_gradients(self, block: AdjointRows) -> Floats:
        gradients = self.by_decision(block.loading, block.by_input)
        count = len(block.places)
        for _, links, slope in block.direct:
            by_diameter = np.zeros((count, len(self.problem.network.links)))
            by_diameter[np.arange(count), links] = slope
            columns: dict[KnownField, Floats] = {"diameter": by_diameter}
            gradients += self.problem.decisions.pull_back(self.effects[block.loading], columns.get, (count,))
        return gradients

    def predict(self, move: Floats) -> Prediction:
        changes = [
            push_forward(each.knowns, effects, move) for each, effects in zip(self.solutions, self.effects, strict=True)
        ]
        solved = [jacobian.tangent(change) for jacobian, change in zip(self.jacobians, changes, strict=True)]
        limits, excess = self.problem.limits, np.zeros(len(self.problem.limits))
        for (kind, loading, _, span), (_, partials) in zip(limits.groups, self._limited, strict=True):
            if kind == COST:
                excess[span] = self.case.capital[1] @ move
            for field, index, slope in partials:
                column = changes[loading].get(field) if field == "diameter" else solved[loading][field]
                excess[span] += 0.0 if column is None else slope * column[index]
        return Prediction(solved, limits.sign * excess)


def evaluate(
    problem: Problem,
    values: Floats,
    near: Point | None = None,
    newton: NewtonSettings = _DEFAULTS,
    capital: tuple[Floats, Floats] | None = None,
    softness: float = 0.0,
    solved: Mapping[Knowns, FlowSolution] | None = None,
) -> Point:
    """Solve every loading at these decisions, from the solutions of `near` if given.

    A relaxation may bring its own `capital` costs and slopes, and a `softness` in feet for terms with corners.
    `solved` are cold solutions that the problem's solver has given already.
    """
    effects, solutions = [], []
    for k, loading in enumerate(problem.loadings):
        effects.append(problem.decisions.effects(values, k, loading.knowns))
        knowns = applied(loading.knowns, effects[k])
        start = near.solutions[k] if near else None
        solution = solved[knowns] if solved and knowns in solved else problem.solver.solve(knowns, start, newton)
        solutions.append(solution if solution.converged or not near else problem.solver.solve(knowns, None, newton))
    case = Case(problem.network, values, solutions, capital or problem.decisions.cost(values), softness)
    if not all(solution.converged for solution in solutions):
        return Point(problem, values, effects, solutions, case, {}, np.inf)
    parts = {term.name: term.evaluate(case) for term in problem.terms}
    objective = sum(term.weight * parts[term.name] for term in problem.terms)
    return Point(problem, values, effects, solutions, case, parts, objective)
