"""Calibration: Levenberg and Marquardt's step on the exact sensitivities."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.errors import InputError
from wdsopt.problem.gradient import (
    row_gradients,
)
from wdsopt.problem.point import Point
from wdsopt.problem.terms.fit import Fit
from wdsopt.search.directions import Memory, projected
from wdsopt.search.line_search import Line, Probe
from wdsopt.search.state import SearchState

_FIRST_DAMPING = 1e-4
_TRIES = 12
_NEGLIGIBLE = 0.01  # of one reading's squared residual: a step that gains less is under a tenth of a standard error
_RESISTANCE = -1.852  # the power of C in a Hazen-Williams loss


def fit_of(state: SearchState) -> Fit:
    if state.problem.fit is None:
        raise InputError("least squares needs an objective of one term, a fit; `measurements FILE.csv` sets that")
    return state.problem.fit


def residuals(point: Point, fit: Fit) -> Floats:
    return np.asarray((fit.computed(point.tally) - fit.measured) / fit.sigma)


def sensitivities(point: Point, fit: Fit) -> Floats:
    gradients = row_gradients(point, point.read(fit.rows), np.arange(len(fit.rows)))
    return np.asarray(gradients / (fit.sigma * fit.signs(point.tally))[:, None])


def damped_step(state: SearchState) -> tuple[Line, Probe, Memory]:
    """Return the first step that lowers F as the damping rises. `Memory.length` carries the damping."""
    fit = fit_of(state)
    point = state.point
    decisions = state.problem.decisions
    matrix = sensitivities(point, fit) * abs(fit.weight) ** 0.5
    if (violated := np.flatnonzero(point.excess + state.penalties.shifts > 0)).size:
        matrix = np.vstack(
            [
                matrix,
                np.sqrt(state.penalties.multipliers[violated, None]) * row_gradients(point, point.readings, violated),
            ]
        )
    gradient, ranges = state.gradient.total / 2, decisions.upper - decisions.lower
    free = projected(-gradient * state.movable, state.values, decisions.lower, decisions.upper) != 0
    scaled = matrix[:, free] * ranges[free]
    normal, damping = scaled.T @ scaled, state.memory.length or _FIRST_DAMPING
    line, spent, (direction, linear) = Line(state, np.zeros(len(free))), 0, np.zeros((2, len(free)))
    for _ in range(_TRIES):
        damped = normal + damping * normal.diagonal().mean() * np.eye(len(normal))
        if fit.loggers:
            direction[free], linear[free] = foresighted(point, free, damped, (gradient * ranges)[free])
            if _promised(gradient, matrix, linear) < _NEGLIGIBLE * state.merit / len(matrix):
                damping *= 10
                continue
        else:
            direction[free] = -ranges[free] * np.linalg.solve(damped, (gradient * ranges)[free])
        line = Line(state, direction.copy())
        line.probe(1.0)
        target = line.at(1.0, state.rounds)
        spent = line.flow_solutions = line.flow_solutions + spent
        if target.merit < state.merit:
            promised = _promised(gradient, matrix, linear if fit.loggers else target.point.values - state.values)
            kept = (state.merit - target.merit) / promised if promised > 0 else 0.0
            damping *= 0.03 if kept > 0.75 else 0.5 if kept > 0.25 else 4
            return line, target, replace(state.memory, length=max(damping, 1e-14))
        damping *= 10
    return line, Probe(0.0, point, state.merit), state.memory


def _promised(gradient: Floats, matrix: Floats, move: Floats) -> float:
    return float(-2 * gradient @ move - np.square(matrix @ move).sum())


def foresighted(point: Point, free: Bools, damped: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """Return a move, and the move that would have the same effect if the sensitivities held all the way.

    Each try through a period is dear, so more is asked of the first. It is made in the resistance where a decision is
    a roughness, as heads are nearly linear in that; and those that reach a bound stay there while the others adapt.
    """
    decisions, now = point.problem.decisions, point.values[free]
    rough = np.array([variable.name.kind == "roughness" for variable in decisions.variables])[free]
    rough &= point.problem.network.options.headloss == "H-W"
    ends, ranges = np.array([decisions.lower[free], decisions.upper[free]]), (decisions.upper - decisions.lower)[free]
    room = ends - now
    room[:, rough] = now[rough] / _RESISTANCE * ((ends[:, rough] / now[rough]) ** _RESISTANCE - 1)
    step, inside = np.zeros(len(now)), np.ones(len(now), dtype=bool)
    while inside.any():
        pull = gradient[inside] + damped[np.ix_(inside, ~inside)] @ step[~inside]
        step[inside] = -np.linalg.solve(damped[np.ix_(inside, inside)], pull)
        beyond = (
            np.maximum(step / np.minimum(room[0] / ranges, -1e-12), step / np.maximum(room[1] / ranges, 1e-12)) * inside
        )
        step = step.clip(*(room / ranges))
        if beyond.max() <= 1:
            break
        inside[beyond.argmax()] = False
    linear, target = step * ranges, now + step * ranges
    target[rough] = now[rough] * np.maximum(1 + _RESISTANCE * linear[rough] / now[rough], 1e-300) ** (1 / _RESISTANCE)
    return np.where(inside, target - now, np.where(step > 0, ranges, -ranges) * (step != 0)), linear
