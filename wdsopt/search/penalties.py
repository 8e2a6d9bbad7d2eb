"""Penalties on violated limits: the paper's (equation 38), and Powell's shifted form of it.

P = p (max(0, excess + shift)^2 - shift^2). The paper has no shift and lets p grow. Powell moves the shift,
so that the limit is met with a moderate p, and the valley along it stays wide.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.problem.point import Point
from wdsopt.search.settings import Settings


@dataclass(frozen=True, eq=False)
class Penalties:
    multipliers: Floats
    shifts: Floats
    first: Floats  # the multipliers as they began
    last_excess: Floats  # at the last update that found the limit violated

    def of(self, rows: Ints) -> Penalties:
        return Penalties(self.multipliers[rows], self.shifts[rows], self.first[rows], self.last_excess[rows])

    def _over(self, excess: Floats) -> Floats:
        """Return max(0, excess + shift) in a new array. There may be millions of limits, so the rest is in place."""
        over = excess + self.shifts
        return np.maximum(over, 0, out=over)

    def each(self, excess: Floats) -> Floats:
        penalty, shifted = self._over(excess), self.shifts.nonzero()
        penalty *= penalty
        penalty[shifted] -= np.square(self.shifts[shifted])
        penalty *= self.multipliers
        return penalty

    def prices(self, excess: Floats) -> Floats:
        """Return dP/d(excess)."""
        prices = self._over(excess)
        prices *= self.multipliers
        prices *= 2
        return prices

    def updated(self, excess: Floats, settings: Settings) -> Penalties:
        violated = grown = np.flatnonzero(excess > settings.tolerance)
        shifts = self.shifts
        if settings.limits == "powell":
            grown, shifts = violated[excess[violated] > self.last_excess[violated] / 4], self._over(excess)
        old = self.multipliers[grown]
        new = np.minimum(old * settings.growth, np.maximum(settings.cap or 1e8 * self.first[grown], old))
        shrunk = shifts[grown] * np.divide(old, new, out=np.ones(len(old)), where=new > 0)
        return Penalties(
            _with(self.multipliers, grown, new),
            _with(shifts, grown, shrunk),
            self.first,
            _with(self.last_excess, violated, excess[violated]),
        )

    def differs(self, other: Penalties, tolerance: float) -> bool:
        shifted = self.shifts is not other.shifts and (np.abs(self.shifts - other.shifts) > tolerance).any()
        return bool(shifted or (self.multipliers != other.multipliers).any())


def _with(column: Floats, rows: Ints, values: Floats) -> Floats:
    """States share a column for as long as it does not change."""
    if (column[rows] != values).any():
        column = column.copy()
        column[rows] = values
    return column


def first_penalties(point: Point, settings: Settings) -> Penalties:
    """Unless the multiplier is given, a serious violation of one limit costs a tenth of the objective."""
    scale = point.problem.limits.scale
    size = abs(point.objective) if np.isfinite(point.objective) else 0.0
    if not size:
        decisions = point.problem.decisions
        size = 0.0 if point.problem.feasibility_only else float(decisions.cost(decisions.upper)[0].sum()) / 10
    multipliers = np.full(len(scale), settings.penalty) if settings.penalty else 0.1 * (size or 1e3) / scale**2
    return Penalties(multipliers, np.zeros(len(scale)), multipliers, np.broadcast_to(np.inf, len(scale)))
