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

    def each(self, excess: Floats) -> Floats:
        squared: Floats = np.square(np.maximum(excess + self.shifts, 0)) - np.square(self.shifts)
        return self.multipliers * squared

    def prices(self, excess: Floats) -> Floats:
        """Return dP/d(excess)."""
        return 2 * self.multipliers * np.maximum(excess + self.shifts, 0)

    def updated(self, excess: Floats, settings: Settings) -> Penalties:
        grows, shifts = excess > settings.tolerance, self.shifts
        if settings.limits == "powell":
            grows &= excess > self.last_excess / 4
            shifts = np.maximum(shifts + excess, 0)
        cap = np.maximum(settings.cap or 1e8 * self.first, self.multipliers)
        multipliers = np.where(grows, np.minimum(self.multipliers * settings.growth, cap), self.multipliers)
        shifts = shifts * np.divide(self.multipliers, multipliers, out=np.ones(len(shifts)), where=multipliers > 0)
        return Penalties(
            multipliers, shifts, self.first, np.where(excess > settings.tolerance, excess, self.last_excess)
        )

    def differs(self, other: Penalties, tolerance: float) -> bool:
        return bool(
            (self.multipliers != other.multipliers).any() or (np.abs(self.shifts - other.shifts) > tolerance).any()
        )


def first_penalties(point: Point, settings: Settings) -> Penalties:
    """Unless the multiplier is given, a serious violation of one limit costs a tenth of the objective."""
    scale = point.problem.limits.scale
    size = abs(point.objective) if np.isfinite(point.objective) else 0.0
    if not size:
        decisions = point.problem.decisions
        size = 0.0 if point.problem.feasibility_only else float(decisions.cost(decisions.upper)[0].sum()) / 10
    multipliers = np.full(len(scale), settings.penalty) if settings.penalty else 0.1 * (size or 1e3) / scale**2
    return Penalties(multipliers, np.zeros(len(scale)), multipliers, np.full(len(scale), np.inf))
