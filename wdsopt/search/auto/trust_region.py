"""Successive linear programming in a trust region (Griffith and Stewart 1961), for the continuous decisions.

With exact gradients of the objective f and of the limits' excesses c, a step d solves

    minimize f' d   subject to   c + c' d <= 0,   |d_k| <= radius_k

and is kept if a true flow solution finds it better. Valves that feed one zone would swing about their optimum and hold
back the others, so each decision has its own radius, which shrinks when it turns back and grows while it goes on.
A curved limit leaves the step a little outside, and a second-order correction leads it back by the shortest way.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point
from wdsopt.search.auto.predictor import Predictor
from wdsopt.search.starts import Start, design_at

_FIRST_RADIUS = 0.25  # as a share of each decision's range; also the largest
_TURNED, _GOING_ON, _FAILED = 0.3, 2.0, 0.25  # factors on the radius
_MOST_STEPS, _MOST_CORRECTIONS = 40, 3
_TOLERANCE = 1e-5  # the least gain and the least move, as shares of the objective and of a decision's range
_TO_MEND = 1e-7  # the least move while a limit is broken


@dataclass(frozen=True, eq=False)
class TrustRegion:
    """Each step is a stage of its own, so that its gain is kept if the time runs out."""

    name: ClassVar[str] = "trust region"
    did: ClassVar[str] = "moved the continuous decisions"

    steps: int = 0
    radius: Floats | None = None  # with the sign of each decision's last move

    def step(self, problem: Problem, free: Bools, start: Start) -> Start:
        predictor = Predictor(problem, free, start, self.steps)
        point, radius, multipliers, converged = _step(predictor, predictor.solve(start.values), self.radius)
        design = replace(predictor.judged(point, start.best), multipliers=multipliers)
        if predictor.margins != start.margins:  # the limits have been tightened
            converged, radius = False, None
        start = replace(predictor.updated_start(), values=point.values, best=design)
        if converged or self.steps >= _MOST_STEPS or (problem.feasibility_only and not design.violation):
            return start.finished()
        return start.continued(replace(self, steps=self.steps + 1, radius=radius))


def with_best_continuous(predictor: Predictor, point: Point) -> Point:
    """Run the method to its end, with the discrete decisions as they are."""
    radius = None
    for _ in range(_MOST_STEPS):
        point, radius, _, converged = _step(predictor, point, radius)
        if converged:
            break
    return point


class _Step(NamedTuple):
    point: Point
    radius: Floats | None
    multipliers: Floats | None
    converged: bool


def _step(predictor: Predictor, point: Point, radius: Floats | None) -> _Step:
    if not (point.converged and (predictor.continuous & ~predictor.problem.decisions.idle(point.values)).any()):
        return _Step(point, radius, None, True)
    decisions = predictor.problem.decisions
    size = np.full(len(decisions), _FIRST_RADIUS) if radius is None else np.abs(radius)
    subproblem, working = predictor.subproblem(point, np.zeros_like(predictor.free), size)
    values, multipliers = subproblem.solve_continuous()
    move = (values - point.values) / np.maximum(decisions.upper - decisions.lower, 1e-300)
    before, length = design_at(point), float(np.abs(move).max())
    if length <= (_TO_MEND if before.violation else _TOLERANCE):
        return _Step(point, radius, working.summed(multipliers), True)

    there, signs = _corrected(predictor, point, values, length), move if radius is None else radius
    after = design_at(there)
    if gained := after.beats(before):
        size = np.minimum(size * np.where(move * signs < 0, _TURNED, _GOING_ON), _FIRST_RADIUS)
    else:
        size = _FAILED * np.minimum(size, length)
    radius, converged = np.copysign(size, np.where(move, move, signs)), gained and not after.beats(before, _TOLERANCE)
    return _Step(there if gained else point, radius, working.summed(multipliers), converged)


def _corrected(predictor: Predictor, point: Point, values: Floats, length: float) -> Point:
    """Solve the step's end. If the step has left the feasible region, lead it back."""
    there = predictor.solve(values)
    for _ in range(_MOST_CORRECTIONS):
        if not there.converged or design_at(point).violation or not design_at(there).violation:
            break
        there = predictor.solve(predictor.subproblem(there, np.zeros_like(predictor.free), length)[0].restored())
    return there
