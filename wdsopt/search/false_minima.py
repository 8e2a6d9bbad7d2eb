"""Out of the false minima of a fit through a period.

Where a pump switches before a reading in the model and after it in the field, the residual is large, and its
sensitivities say nothing of the cure. Least squares stops there. But the first hours, and the readings that do fit,
still point to the truth. So the fit is made again over a growing part of the period, with little weight on wild
residuals, and the best point on the way is kept if it is better.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.terms.fit import Fit
from wdsopt.search.directions import Memory, projected
from wdsopt.search.least_squares import fit_of, foresighted, residuals, sensitivities
from wdsopt.search.line_search import Line, Probe

_STUCK = 0.01  # of F: a step that gains less
_WILD, _WILD_SHARE = 5, 0.1  # times the usual residual; and the share of F in such residuals that is suspicious
_LASTING = 0.3  # the correlation of successive residuals that is
_HORIZONS = {0.125: 4, 0.25: 4, 0.5: 6, 1.0: 15}  # shares of the period, and the most steps over each
_DAMPINGS = (1e-5, 1e-2, 1.0)
_WORTH_A_STEP = 0.5  # in the sum of logarithms


def beyond(line: Line, target: Probe, memory: Memory) -> tuple[Probe, Memory]:
    """Return the least-squares `target`, or a better point if that is stuck. One attempt that fails is the last."""
    state, fit = line.state, fit_of(line.state)
    stuck = state.merit - target.merit < _STUCK * state.merit
    if not (stuck and fit.loggers and state.problem.network.tanks) or memory.refitted:
        return target, memory
    if _is_noise(fit, residuals(state.point, fit)):
        return target, memory
    best = min([target, *_refitted(line, fit)], key=lambda probe: probe.merit)
    gained = target.merit - best.merit > _STUCK * target.merit
    return best, Memory() if gained else replace(memory, refitted=True)


def _usual_size(misfit: Floats) -> float:
    """Return the standard deviation, as the median shows it."""
    return 1.4826 * float(np.median(np.abs(misfit))) + 1e-9


def _is_noise(fit: Fit, misfit: Floats) -> bool:
    wild, total = misfit[np.abs(misfit) > _WILD * _usual_size(misfit)], float(misfit @ misfit)
    lasting = sum(float(misfit[each.rows[1:]] @ misfit[each.rows[:-1]]) for each in fit.loggers)
    return float(wild @ wild) <= _WILD_SHARE * total and lasting <= _LASTING * total


def _refitted(line: Line, fit: Fit) -> Iterator[Probe]:
    times = np.zeros(len(fit.rows))
    for logger in fit.loggers:
        times[logger.rows] = logger.times - logger.times[0]
    here = Probe(1.0, line.state.point, line.state.merit)
    for share, most in _HORIZONS.items():
        for _ in range(most):
            if (there := _robust_step(line, fit, here, times <= share * times.max())) is None:
                break
            yield (here := there)


def _robust_step(line: Line, fit: Fit, here: Probe, counted: Bools) -> Probe | None:
    """A damped step on Cauchy's loss, the sum of log(1 + (residual / width)^2), by reweighted least squares."""
    state, decisions, values = line.state, line.state.problem.decisions, here.point.values
    misfit = residuals(here.point, fit)[counted]
    width = _usual_size(misfit)

    def loss(misfit: Floats) -> float:
        return float(np.log1p((misfit / width) ** 2).sum())

    weights = 1 / (1 + (misfit / width) ** 2)
    matrix = sensitivities(here.point, fit)[counted] * (decisions.upper - decisions.lower)
    gradient = matrix.T @ (weights * misfit)
    free = projected(-gradient * state.movable, values, decisions.lower, decisions.upper) != 0
    normal, move = matrix[:, free].T @ (weights[:, None] * matrix[:, free]), np.zeros(len(free))
    for damping in _DAMPINGS if free.any() else ():
        damped = normal + damping * normal.diagonal().mean() * np.eye(len(normal))
        move[free] = foresighted(here.point, free, damped, gradient[free])[0]
        there = line.reach(values + move, 1.0, state.rounds)
        if there.point.converged and loss(residuals(there.point, fit)[counted]) < loss(misfit) - _WORTH_A_STEP:
            return there
    return None
