"""Adaptive penalties (Hadj-Alouane and Bean 1997) for the limits of a schedule.

After each walk, a limit's weight is multiplied by exp(rate * (broken - share)), where `broken` is 1 or 0. So it settles
where that share of the walks end with the limit broken, and the search keeps crossing the boundary on which the optimum
lies. A tank's weight is then about its multiplier: the price at which the stations trade its water.

A pump that runs against a full tank can raise the pressures in ways that the surrogate does not foresee, or make the
tank's inlet chatter. So filling a tank to its top has a weight too. That is 0 until a simulation shows either.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Floats

_RATE = 0.03
_FIRST, _LEAST, _MOST = 3.0, 0.3, 30.0  # times the usual weight
_FIRST_WHEN_RENEWING = 10.0  # a new plan from now leaves the weights no time to grow
_LEAST_VOLUME, _LAST_VOLUME, _MOST_VOLUME = 20.0, 2.0, 2.0  # usual weights, in times the mean cost of the water
_FLOWS = 10.0  # the usual weight of a whole scale of excess, in slots of pumping
_FEW = 4  # with more binding limits than these, each may be broken less often
_BLAMED, _FIRST_BLAME, _FORGIVEN = 1.5, 0.1, 0.98  # the factor and the addend for a full tank; the factor otherwise


class Weights:
    """Those of `metropolis.MarkovChain`, as `factors` on their usual sizes."""

    def __init__(
        self, water: Floats, slot_cost: float, limits: int, limited: Bools, factors: Floats | None, renewing: bool
    ) -> None:
        """`water` is what it costs to fill each tank, and `limited` are the tanks with a limit below their top."""
        of_tanks = np.outer([_LEAST_VOLUME, _LAST_VOLUME, _MOST_VOLUME], water)
        self._usual = np.append(of_tanks, np.full(limits, _FLOWS * slot_cost))
        self._of_tops, self._limited = slice(2 * len(water), 3 * len(water)), limited
        self._of_limits = np.ones(len(self._usual), dtype=bool)
        self._of_limits[self._of_tops] = limited
        first = _FIRST_WHEN_RENEWING if renewing else _FIRST
        self.factors = np.where(self._of_limits, first, 0.0) if factors is None else factors.copy()

    @property
    def values(self) -> Floats:
        return self._usual * self.factors

    def adapt(self, broken: Bools, share: float) -> None:
        binding = (self._of_limits & (self.factors > 2 * _LEAST)).sum()
        adapted = self.factors * np.exp(_RATE * (broken - share / max(binding / _FEW, 1)))
        self.factors = np.where(self._of_limits, adapted.clip(_LEAST, _MOST), self.factors)

    def blame(self, full: Bools, failed: Bools) -> None:
        """Of the tanks that are full in a slot that has `failed`, blame the one with which that happens most often."""
        both = full & failed[:, None]
        often = both * both.sum(axis=0) / np.maximum(full.sum(axis=0), 1)
        blamed = (both & (often == often.max(axis=1, keepdims=True, initial=0))).any(axis=0)
        own = self.factors[self._of_tops]
        changed = np.where(blamed, np.minimum(_BLAMED * own + _FIRST_BLAME, _MOST), _FORGIVEN * own)
        self.factors[self._of_tops] = np.where(self._limited, own, changed)
