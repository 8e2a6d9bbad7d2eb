"""Calibration: Levenberg and Marquardt's step on the exact sensitivities, and what the data say about the fit."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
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
SUSPECT = 3.5  # standard deviations


def fit_of(state: SearchState) -> Fit:
    if state.problem.fit is None:
        raise InputError("least squares needs an objective of one term, a fit; `measurements FILE.csv` sets that")
    return state.problem.fit


def residuals(point: Point, fit: Fit) -> Floats:
    return np.asarray((point.read(fit.rows).values - fit.measured) / fit.sigma)


def _sensitivities(point: Point, fit: Fit) -> Floats:
    return np.asarray(row_gradients(point, point.read(fit.rows), np.arange(len(fit.rows))) / fit.sigma[:, None])


def damped_step(state: SearchState) -> tuple[Line, Probe, Memory]:
    """Return the first step that lowers F as the damping rises. `Memory.length` carries the damping."""
    fit = fit_of(state)
    point = state.point
    decisions = state.problem.decisions
    matrix = _sensitivities(point, fit) * abs(fit.weight) ** 0.5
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


class Uncertainty(NamedTuple):
    """For each decision, and for each measurement, at a fitted point."""

    errors: Floats  # standard errors; infinite where the data do not determine it, nan where it is held
    unseen: Ints  # decisions that no measurement responds to
    confounded: list[Ints]  # sets of decisions that the data cannot tell apart
    studentized: Floats  # residuals over their own standard deviations
    suspects: Ints  # measurements, the worst first
    scatter: float  # the root of the sum of squares over its degrees of freedom; 1 if the sigmas are right


def uncertainty(state: SearchState) -> Uncertainty:
    """From the singular values of the sensitivities. Without sigmas, the scatter of the residuals stands in."""
    fit, decisions = fit_of(state), state.problem.decisions
    free = np.flatnonzero(state.movable)
    ranges = (decisions.upper - decisions.lower)[free]
    matrix = _sensitivities(state.point, fit)[:, free] * ranges
    misfit = residuals(state.point, fit)
    padded = np.vstack([matrix, np.zeros((max(len(free) - len(matrix), 0), len(free)))])
    left, sizes, right = np.linalg.svd(padded, full_matrices=False)
    least = max(1e-7 * sizes.max(initial=0), 1e-5)
    seen = sizes > least
    scatter = float(np.sqrt(misfit @ misfit / max(len(misfit) - seen.sum(), 1)))
    noise = 1.0 if fit.sigma_given else scatter
    covariance = (right.T / np.maximum(sizes, least) ** 2) @ right
    spread = np.sqrt(covariance.diagonal())
    undetermined = np.square(right[~seen]).sum(axis=0) > 1e-6
    errors = np.full(len(decisions), np.nan)
    errors[free] = np.where(undetermined, np.inf, noise * spread * ranges)

    unseen = np.linalg.norm(matrix, axis=0) <= least
    alike = (np.abs(covariance / np.outer(spread, spread)) > 0.98) & ~unseen & ~unseen[:, None]
    alike |= np.abs(right[~seen].T @ right[~seen]) > 1e-3
    studentized, suspects = _suspects(left[: len(matrix), seen], misfit, fit.sigma_given)
    return Uncertainty(errors, free[unseen], [free[group] for group in _groups(alike)], studentized, suspects, scatter)


def _groups(linked: Bools) -> list[Ints]:
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(linked, directed=False)
    return [group for label in range(count) if len(group := np.flatnonzero(labels == label)) > 1]


def _suspects(basis: Floats, misfit: Floats, sigma_given: bool) -> tuple[Floats, Ints]:
    """Set the worst residual aside and refit to first order, until none stands out: one bad value taints others."""
    kept, suspects, first = np.ones(len(misfit), dtype=bool), list[int](), None
    while True:
        orthogonal = np.linalg.qr(basis * kept[:, None])[0]
        left = misfit * kept - orthogonal @ (orthogonal.T @ (misfit * kept))
        scores = left / np.sqrt(np.maximum(1 - np.square(orthogonal).sum(axis=1), 1e-6))
        typical = 1.4826 * float(np.median(np.abs(scores[kept])))
        scores /= max(typical, 1.0 if sigma_given else 1e-3)
        first = scores if first is None else first
        worst = int(np.argmax(np.abs(scores)))
        if abs(scores[worst]) <= SUSPECT or len(suspects) >= (len(misfit) - basis.shape[1]) // 2:
            return first, np.array(suspects, dtype=np.intp)
        kept[worst] = False
        suspects.append(worst)
