"""Calibration: Levenberg and Marquardt's step on the exact sensitivities."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Floats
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


def fit_of(state: SearchState) -> Fit:
    if state.problem.fit is None:
        raise InputError("least squares needs an objective of one term, a fit; `measurements FILE.csv` sets that")
    return state.problem.fit


def residuals(point: Point, fit: Fit) -> Floats:
    return np.asarray((point.read(fit.rows).values - fit.measured) / fit.sigma)


def sensitivities(point: Point, fit: Fit) -> Floats:
    return np.asarray(row_gradients(point, point.read(fit.rows), np.arange(len(fit.rows))) / fit.sigma[:, None])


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
    spent, direction = 0, np.zeros(len(free))
    for _ in range(_TRIES):
        damped = normal + damping * normal.diagonal().mean() * np.eye(len(normal))
        direction[free] = -ranges[free] * np.linalg.solve(damped, (gradient * ranges)[free])
        line = Line(state, direction.copy())
        line.probe(1.0)
        target = line.at(1.0, state.rounds)
        spent = line.flow_solutions = line.flow_solutions + spent
        if target.merit < state.merit:
            move = target.point.values - state.values
            promised = -2 * gradient @ move - np.square(matrix @ move).sum()
            kept = (state.merit - target.merit) / promised if promised > 0 else 0.0
            damping *= 0.03 if kept > 0.75 else 0.5 if kept > 0.25 else 4
            return line, target, replace(state.memory, length=max(damping, 1e-14))
        damping *= 10
    return line, Probe(0.0, point, state.merit), state.memory
