"""The continuous relaxation, by the augmented Lagrangian method (Hestenes 1969, Powell 1969).

Sizes may lie between those of the catalog. With c the limits' scaled excesses, each round minimizes

    L(x) = f(x) + sum of rho / 2 (max(0, c(x) + lambda / rho)^2 - (lambda / rho)^2)        (search/penalties.py)

by L-BFGS-B on the reduced gradient, and then sets lambda <- max(0, lambda + rho c) and raises the penalty rho.

The first penalty is very small. The limits then act almost as prices alone, each loop chooses its small pipe while
that is still cheap to change, and far more starts end at the same, best local optimum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.optimize import Bounds, minimize

from wdsopt.arrays import Bools, Floats
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.network.elements import LinkKind, Status
from wdsopt.problem.cases import Cases
from wdsopt.problem.gradient import reduced_gradient
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point, evaluate
from wdsopt.search.auto.coordinates import coordinates_of
from wdsopt.search.auto.working_set import WorkingSet, first_set
from wdsopt.search.penalties import augmented_lagrangian
from wdsopt.search.starts import Design, Start

_GROWTH, _LARGEST_PENALTY, _PENALTY_PER_MULTIPLIER = 4.0, 1.0, 100.0
_LEAST_ROUNDS, _MOST_ROUNDS = 4, 10
_MET, _NEARLY_MET = 2e-3, 0.02  # of a limit's scale: where the rounds end, and what still counts as feasible
# Where so many cases bind that a round would solve more links than this, most are fires at dead ends, which the local
# search puts right far sooner. So the rounds are then short, and the last ones left out.
_LINKS_A_ROUND, SHORT_ROUND = 14_000_000, 25  # the second in evaluations
_ROUNDS_DROPPING = 3  # later, a slack case stays in the working set: it may be all that stops its pipe from shrinking
# A point is solved from the one before, and Newton's last step leaves about the square of the change that it makes.
_ROUGH, _ROUGH_WITH_CASES = NewtonSettings(accuracy=1e-4), NewtonSettings(accuracy=1e-3, whole_seconds=False)


@dataclass(frozen=True, eq=False)
class Relaxation:
    name: ClassVar[str] = "relaxation"
    did: ClassVar[str] = "relaxed the sizes"

    penalty: float = 0.005  # rho in the first round
    valves_as_at: Floats | None = None  # a design whose shut check valves stay shut
    evaluations: int | None = None  # the most in a round, if the strategy limits them
    rounds: int = 0
    multipliers: Floats | None = None  # lambda, in the user's units and the rows of the working set

    def step(self, problem: Problem, free: Bools, start: Start) -> Start:
        """Minimize with the multipliers as they stand, then update them and the working set."""
        free = free & problem.decisions.smooth & ~problem.decisions.triggered
        working = first_set(problem, start.values, start.cases, start.bottomless)
        lagrangian = _Lagrangian(self, working, free, start.values)
        evaluations, most_rounds = self._effort(working, free)
        point = lagrangian.minimized(evaluations)
        spent = lagrangian.evaluations * working.problem.case_count + problem.case_count * bool(working.cases)
        start = replace(start, flow_solutions=start.flow_solutions + spent)
        if not point.converged:
            return start.finished()

        multipliers = lagrangian.multipliers_at(point)
        whole = working.widened(point)
        worst = float((whole.excess / problem.limits.scale).max(initial=0))
        revised = working.revised(point, multipliers, whole, dropping=self.rounds < _ROUNDS_DROPPING)
        start, rounds = replace(start, values=point.values, cases=revised.cases), self.rounds + 1
        if rounds < most_rounds and (worst > _MET or rounds < _LEAST_ROUNDS):
            return start.continued(replace(self, rounds=rounds, multipliers=revised.carried(multipliers, working)))
        objective = point.objective + float(multipliers @ point.excess)  # with the limits just met, to first order
        violation, binding = worst if worst > _NEARLY_MET else 0.0, tuple(working.binding(point, multipliers))
        relaxed = Design(point.values, objective, violation, working.summed(multipliers), cases=binding)
        return start.finished(relaxed=relaxed)

    def _effort(self, working: WorkingSet, free: Bools) -> tuple[int, int]:
        """Return the most evaluations in a round, and the most rounds."""
        wanted = round(30 + 3 * free.sum() ** 0.5)
        affordable = self.evaluations or max(_LINKS_A_ROUND // working.problem.workload.links, SHORT_ROUND)
        return (wanted, _MOST_ROUNDS) if wanted <= affordable else (affordable, _LEAST_ROUNDS - 1)


def _with_valves_as_at(problem: Problem, values: Floats) -> Problem:
    """Keep shut the check valves that are shut at this point.

    An open one ties the heads behind it to its source, so no small move raises them: a plateau that the
    relaxation could not leave if the limits lie above it.
    """
    checks = problem.network.links.of_kind(LinkKind.CHECK_VALVE)
    if not (checks.size and problem.workload.steady.size):
        return problem
    solutions = evaluate(problem, values).solutions
    shut: dict[int, Bools] = {}  # by loading: in all its cases
    for case in problem.workload.steady.tolist():
        solution, k = solutions[case], problem.cases.loading_of(case)
        here = (solution.status[checks] == Status.CLOSED) & (solution.commanded[checks] != Status.CLOSED)
        shut[k] = shut.get(k, True) & here
    loadings = list(problem.loadings)
    for k, valves in shut.items():
        status = loadings[k].knowns.status.copy()
        status[checks[valves]] = Status.CLOSED
        loadings[k] = replace(loadings[k], knowns=replace(loadings[k].knowns, status=status))
    return replace(problem, cases=Cases(loadings, problem.cases.period_solver))


class _Lagrangian:
    """L of one round, as a function of z: the free decisions' coordinates, each weighted by the root of its effect.

    The objective is divided by `size`, its change when all those coordinates change by about one.
    """

    def __init__(self, state: Relaxation, working: WorkingSet, free: Bools, values: Floats) -> None:
        self._free, self._count, self._fixed = free, int(free.sum()), values
        self._map, self._problem = coordinates_of(working.whole), working.problem
        if state.valves_as_at is not None:
            self._problem = _with_valves_as_at(self._problem, state.valves_as_at)
        self._newton = _ROUGH_WITH_CASES if working.cases else _ROUGH
        self._softness = 0.5**state.rounds  # in feet, of the corners of the objective
        self._u = np.clip(self._map.of(np.maximum(values, self._map.floor)), self._map.lower, self._map.upper)
        self._last: Point | None = None
        self._weights, self._scale, self.evaluations = np.ones(len(free)), self._problem.limits.scale, 0

        point, slope = self._solve(self._u[free])
        effect = np.abs(reduced_gradient(point).total * slope) * free if point.converged else np.ones(len(free))
        self.size = float(effect.sum()) / 1.5 or 1.0
        if effect.any():
            self._weights = np.sqrt(np.maximum(effect * self._count / self.size, 0.01))
        known = np.zeros(len(self._scale)) if state.multipliers is None else state.multipliers * self._scale / self.size
        rho = np.maximum(min(state.penalty * _GROWTH**state.rounds, _LARGEST_PENALTY), _PENALTY_PER_MULTIPLIER * known)
        self._penalties = augmented_lagrangian(known, rho)

    def minimized(self, evaluations: int) -> Point:
        first, lower, upper = ((u * self._weights)[self._free] for u in (self._u, self._map.lower, self._map.upper))
        options = {"maxfun": evaluations, "maxiter": evaluations, "ftol": 1e-7, "gtol": 1e-5, "maxcor": 12}
        found = minimize(self, first, jac=True, method="L-BFGS-B", bounds=Bounds(lower, upper), options=options)
        return self._solve(found.x)[0]

    def multipliers_at(self, point: Point) -> Floats:
        """Return the next lambda, in the user's units."""
        return self._penalties.prices(self._scaled(point)[0]) * self.size / self._scale

    def _solve(self, z: Floats) -> tuple[Point, Floats]:
        """Return the point, and the derivatives of its decisions by their coordinates."""
        self._u[self._free] = z / self._weights[self._free]
        values, slope = self._map.values(self._u)
        values = np.where(self._free, values, self._fixed)
        capital = self._map.capital(self._u, values, slope)
        point = evaluate(self._problem, values, self._last, self._newton, capital, self._softness)
        self.evaluations += 1
        self._last = point if point.converged else self._last
        return point, slope

    def _scaled(self, point: Point) -> tuple[Floats, Floats]:
        """Return c, and its derivative by the excess. Above 0 it is a logarithm, which tames a start far outside."""
        scaled = point.excess / self._scale
        over = np.maximum(scaled, 0)
        return scaled - over + np.log1p(over), 1 / ((1 + over) * self._scale)

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        point, slope = self._solve(z)
        if not point.converged:
            return 1e6 * self._count, np.zeros(len(z))
        c, by_excess = self._scaled(point)
        value = point.objective / self.size + self._penalties.each(c).sum()
        prices = self.size * self._penalties.prices(c) * by_excess
        gradient = reduced_gradient(point, prices).total * slope / (self.size * self._weights)
        return float(self._count * value), self._count * gradient[self._free]
