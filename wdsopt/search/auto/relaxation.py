"""The continuous relaxation: Powell's multipliers for the limits, and L-BFGS-B on the reduced gradient.

The search runs in coordinates in which the problem is nearly round. A diameter is taken by its logarithm,
weighted by the root of the pipe's cost. An optional pipe is taken by log(1 + conveyance), whose gradient
does not vanish as the pipe does. The catalog's prices are smoothed, so that its kinks make no false minima.

The penalty starts very soft. The limits then act almost as prices alone, the loops settle which of their pipes
go small while that is still cheap to change, and far more starts end in the same, best valley.
"""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import Bounds, minimize

from wdsopt.arrays import Bools, Floats
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.network.elements import LinkKind, Status
from wdsopt.problem.cases import Cases
from wdsopt.problem.catalogs import Formula, Interpolant
from wdsopt.problem.decisions.diameter import Diameter
from wdsopt.problem.gradient import (
    reduced_gradient,
)
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point, evaluate
from wdsopt.search.auto.working_set import WorkingSet, first_set
from wdsopt.search.campaign import Design, Trial

CONVEYANCE = 2.63  # the flow under a given head grows as this power of the diameter
_FLOOR = 0.2  # of the smallest size: an optional pipe thinner than this would turn laminar and lose its gradient
_GROWTH, _STIFFEST, _STIFFNESS_PER_MULTIPLIER = 4.0, 1.0, 100.0
_LEAST_ROUNDS, _MOST_ROUNDS = 4, 10
_MET, _NEARLY_MET = 2e-3, 0.02  # of a limit's scale: where the rounds end, and what still counts as feasible
_HOPELESS = 0.005  # of the objective's size: further above its worth, a start will not come down to it
# Where so many cases bind that a round would solve more links than this, most are of dead ends, which the moves on
# the catalog put right far sooner. So rounds are cut short, and the stiff ones left out. Likewise in a period, whose
# limits jump where a pump's switch passes an hour of high demand: longer rounds only stall at such an edge.
_LINKS_A_ROUND, _LEAST_EFFORT = 14_000_000, 25
_ROUNDS_DROPPING = 3  # later, a slack case is kept: it may be all that stops its own pipe from shrinking
# A point is solved from the one before, and Newton's last step leaves about the square of the change that it makes.
_ROUGH, _ROUGH_WITH_CASES = NewtonSettings(accuracy=1e-4), NewtonSettings(accuracy=1e-3, whole_seconds=False)


class Coordinates:
    """The map between decisions and the relaxation's unweighted coordinates u, with the smoothed costs."""

    def __init__(self, problem: Problem) -> None:
        decisions = self._decisions = problem.decisions
        self.is_pipe = np.zeros(len(decisions), dtype=bool)
        self._smallest, self._optional = np.ones(len(decisions)), np.zeros(len(decisions))
        self._prices = []
        for block, span, _ in decisions.blocks:
            if isinstance(block, Diameter):
                sizes = block.variables[0].choices if isinstance(block.price, Formula) else block.variables[0].offered
                self.is_pipe[span], self._optional[span] = True, block.optional
                self._smallest[span] = block.variables[0].lower if sizes is None else sizes[int(block.optional)]
                if sizes is not None and (block.optional or not isinstance(block.price, Formula)):
                    at = (
                        np.log(self._optional[span.start] + (sizes / self._smallest[span.start]) ** CONVEYANCE)
                        / CONVEYANCE
                    )
                    self._prices.append((span, block.length, _smoothed(at, block.price(sizes)[0])))
        self._range = np.maximum(decisions.upper - decisions.lower, 1e-300)
        self.floor = np.where(self.is_pipe, np.maximum(decisions.lower, _FLOOR * self._smallest), decisions.lower)
        self.floor = np.minimum(self.floor, decisions.upper)
        self.lower, self.upper = self.of(self.floor), self.of(decisions.upper)

    def of(self, values: Floats) -> Floats:
        conveyance = (np.where(self.is_pipe, values, 1.0) / self._smallest) ** CONVEYANCE
        return np.where(
            self.is_pipe,
            np.log(self._optional + conveyance) / CONVEYANCE,
            (values - self._decisions.lower) / self._range,
        )

    def values(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the decisions, and their derivatives by u."""
        grown = np.exp(CONVEYANCE * u)
        conveyance = np.maximum(grown - self._optional, 1e-30)
        diameter = self._smallest * conveyance ** (1 / CONVEYANCE)
        values = np.where(self.is_pipe, diameter, self._decisions.lower + u * self._range)
        return np.clip(values, self.floor, self._decisions.upper), np.where(
            self.is_pipe, diameter * grown / conveyance, self._range
        )

    def capital(self, u: Floats, values: Floats, slope: Floats) -> tuple[Floats, Floats]:
        cost, by_value = self._decisions.smooth_cost(values)
        for span, length, price in self._prices:
            per_length, by_u = price(u[span])
            cost[span], by_value[span] = length * per_length, length * by_u / slope[span]
        return cost, by_value


def _smoothed(at: Floats, prices: Floats) -> Interpolant:
    """Return a curve through the catalog's prices after each is drawn toward a local fit of its neighbours."""
    paid = prices > 0
    if paid.sum() < 4:
        return Interpolant(at, prices)
    u, logs, smooth = at[paid], np.log(prices[paid]), prices.copy()
    width = 0.3 * (u[-1] - u[0])
    smooth[paid] = [np.exp(np.polyfit(u - x, logs, 2, w=np.exp(-0.25 * ((u - x) / width) ** 2))[-1]) for x in u]
    return Interpolant(at, smooth)


_coordinates: WeakKeyDictionary[Problem, Coordinates] = WeakKeyDictionary()


def coordinates_of(problem: Problem) -> Coordinates:
    if problem not in _coordinates:
        _coordinates[problem] = Coordinates(problem)
    return _coordinates[problem]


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
    """objective / size + stiffness / 2 * sum(max(0, c + multiplier / stiffness)^2), for scaled excesses c."""

    def __init__(self, working: WorkingSet, free: Bools, trial: Trial) -> None:
        self.free, self.map, problem = free, coordinates_of(working.whole), working.problem
        self.problem = problem if trial.model is None else _with_valves_as_at(problem, trial.model)
        self._newton = _ROUGH_WITH_CASES if working.cases else _ROUGH
        self._fixed = trial.values
        self._u = np.clip(self.map.of(np.maximum(trial.values, self.map.floor)), self.map.lower, self.map.upper)
        self.point: Point | None = None
        self.evaluations, self._softness = 0, 0.5**trial.rounds
        self.weights = np.ones(len(free))
        point, slope = self.solve(self._u[free])
        effect = np.abs(reduced_gradient(point).total * slope) * free if point.converged else np.ones(len(free))
        self.size = float(effect.sum()) / 1.5 or 1.0
        self.multipliers = (
            np.zeros(len(problem.limits))
            if trial.multipliers is None
            else trial.multipliers * problem.limits.scale / self.size
        )
        self.stiffness = np.maximum(
            min(trial.stiffness * _GROWTH**trial.rounds, _STIFFEST), _STIFFNESS_PER_MULTIPLIER * self.multipliers
        )
        self._count = int(free.sum())
        self.weights = np.sqrt(np.maximum(effect * self._count / self.size, 0.01)) if effect.any() else self.weights
        self.start = (self._u * self.weights)[free]
        self.bounds = Bounds((self.map.lower * self.weights)[free], (self.map.upper * self.weights)[free])

    def solve(self, z: Floats) -> tuple[Point, Floats]:
        self._u[self.free] = z / self.weights[self.free]
        values, slope = self.map.values(self._u)
        values = np.where(self.free, values, self._fixed)
        point = evaluate(
            self.problem, values, self.point, self._newton, self.map.capital(self._u, values, slope), self._softness
        )
        self.evaluations += 1
        self.point = point if point.converged else self.point
        return point, slope

    def pull(self, point: Point) -> tuple[Floats, Floats]:
        """Return the multipliers that this point implies, and dc/d(excess); the logarithm tames wild starts."""
        scaled = point.excess / self.problem.limits.scale
        over = np.maximum(scaled, 0)
        pull = np.maximum(self.multipliers + self.stiffness * (scaled - over + np.log1p(over)), 0)
        return pull, 1 / ((1 + over) * self.problem.limits.scale)

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        point, slope = self.solve(z)
        if not point.converged:
            return 1e6 * self._count, np.zeros(len(z))
        pull, by_excess = self.pull(point)
        value = point.objective / self.size + pull @ (pull / self.stiffness) / 2
        gradient = reduced_gradient(point, self.size * pull * by_excess).total * slope / (self.size * self.weights)
        return float(self._count * value), self._count * gradient[self.free]


def relax(problem: Problem, free: Bools, trial: Trial) -> Trial:
    """Minimize with the multipliers as they stand, then update them and the working set."""
    working = first_set(problem, trial.values, trial.cases, trial.keeps_water)
    if trial.multipliers is not None and working.cases != trial.cases:  # stored before there were working sets
        trial = replace(trial, multipliers=working.carried(trial.multipliers, WorkingSet(problem, trial.cases)))
    lagrangian = _Lagrangian(working, free, trial)
    effort = round(30 + 3 * free.sum() ** 0.5)
    affordable = max(_LINKS_A_ROUND // working.problem.workload.links, _LEAST_EFFORT) if working.cases else effort
    if problem.cases.periods or problem.workload.times:
        affordable = _LEAST_EFFORT * (1 + trial.seed % 2)
    effort, most_rounds = (effort, _MOST_ROUNDS) if effort <= affordable else (affordable, _LEAST_ROUNDS - 1)
    options = {"maxfun": effort, "maxiter": effort, "ftol": 1e-7, "gtol": 1e-5, "maxcor": 12}
    found = minimize(
        lagrangian, lagrangian.start, jac=True, method="L-BFGS-B", bounds=lagrangian.bounds, options=options
    )
    point, _ = lagrangian.solve(found.x)
    spent = lagrangian.evaluations * working.problem.case_count + problem.case_count * bool(working.cases)
    trial = replace(trial, flow_solutions=trial.flow_solutions + spent)
    if not point.converged:
        return replace(trial, stage="round", rounds=0)
    multipliers = lagrangian.pull(point)[0] * lagrangian.size / working.problem.limits.scale
    # What the objective would be with the limits just met, to first order.
    objective = point.objective + float(multipliers @ point.excess)
    whole = working.widened(point)
    worst = float((whole.excess / problem.limits.scale).max(initial=0))
    relaxed = Design(
        point.values,
        objective,
        worst if worst > _NEARLY_MET else 0.0,
        working.summed(multipliers),
        cases=tuple(working.binding(point, multipliers)),
    )
    revised = working.revised(point, multipliers, whole, dropping=trial.rounds < _ROUNDS_DROPPING)
    multipliers = revised.carried(multipliers, working)
    trial = replace(trial, values=point.values, multipliers=multipliers, cases=revised.cases, rounds=trial.rounds + 1)
    if trial.rounds >= _LEAST_ROUNDS and objective > trial.worth + _HOPELESS * lagrangian.size:
        return replace(trial, stage="done")
    if trial.rounds < most_rounds and (worst > _MET or trial.rounds < _LEAST_ROUNDS):
        return trial
    return replace(trial, stage="round" if objective <= trial.worth else "done", relaxed=relaxed, rounds=0)
