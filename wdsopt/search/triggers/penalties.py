"""Adaptive penalties (Hadj-Alouane and Bean 1997) for trigger levels.

    E = objective + sum over the broken limits of factor * (usual weight * excess + usual charge)

After each trial a factor is multiplied by exp(rate * (broken - share)), where `broken` is 1 or 0. So it settles where
its limit is broken for that share of the time. The charge keeps a limit from staying broken by a hair.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.derivatives.quantities import SWITCHING
from wdsopt.problem.model import Problem
from wdsopt.search.triggers.trials import Trial
from wdsopt.search.triggers.zones import Zones

_RATE, _LEAST, _MOST = 0.03, 0.3, 100.0
_WATER = 2.0  # the usual weight of a tank's level, in times the mean cost of pumping that water
# In shares of what a zone costs: the usual weight of a start or an hour, and the usual charge.
_SWITCHING, _CHARGE = 0.03, 0.002
_LEAST_ZONE = 0.2  # of the mean cost of a zone


class TriggerPenalties:
    """`size` is about what each zone costs: the scale of its temperature and its weights."""

    def __init__(self, problem: Problem, zones: Zones, first: Trial, factors: Floats | None) -> None:
        network, limits, pumps = (
            problem.network,
            problem.limits,
            np.array([each.link for each in problem.network.pumps], dtype=np.intp),
        )
        self._zones, self._of_pump = zones, zones.of_link[pumps]
        cost = np.abs(np.bincount(self._of_pump, first.cost, len(zones)))
        if not cost.any():
            cost = np.full(
                len(zones), (abs(first.objective) if 0 < abs(first.objective) < np.inf else 1.0) / len(zones)
            )
        self.size = np.maximum(cost, _LEAST_ZONE * cost.mean())
        self._weights = np.append(self.size[zones.of_row], self.size.sum())
        self._charges = _CHARGE * self._weights

        areas = np.zeros(len(network.nodes))
        areas[[tank.node for tank in network.tanks]] = [
            tank.area(tank.volume(tank.max_level)) for tank in network.tanks
        ]
        steps = first.simulations[0].steps
        pumped = steps.length @ first.simulations[0].read("flow", pumps).sum(axis=1) / network.units.flow.factor
        water = self.size.sum() / max(pumped, 0.1 * steps.tanks.working.sum()) / network.units.length.factor
        for group, rows in limits.spans():
            if group.kind in ("level", "refill") and areas[group.elements].all():
                self._weights[rows] = _WATER * water * areas[group.elements] * limits.scale[rows]
            elif group.kind in SWITCHING:
                self._weights[rows] *= _SWITCHING
        self.factors = np.ones(len(self._weights)) if factors is None else factors.copy()

    @property
    def slopes(self) -> Floats:
        """Of each limit's penalty, by its excess over its scale."""
        return np.asarray(self.factors * self._weights)[:-1]

    def _each(self, trial: Trial) -> Floats:
        return np.asarray(self.factors * (self._weights * trial.excess + self._charges * (trial.excess > 0)))

    def energy(self, trial: Trial) -> float:
        return trial.objective + float(self._each(trial).sum())

    def of_zones(self, trial: Trial) -> Floats:
        return np.bincount(self._zones.of_row, self._each(trial)[:-1], len(self._zones)).astype(float)

    def energies(self, trial: Trial) -> Floats:
        """Return each zone's part of the energy."""
        return np.bincount(self._of_pump, trial.cost, len(self._zones)) + self.of_zones(trial)

    def adapt(self, trial: Trial, share: float) -> None:
        self.factors = (self.factors * np.exp(_RATE * ((trial.excess > 0) - share))).clip(_LEAST, _MOST)
