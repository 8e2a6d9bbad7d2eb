"""The water in the tanks, which links one steady state to the next by Euler's method."""

from __future__ import annotations

import math

import numpy as np

from wdsopt.arrays import Bools, FloatRows, Floats, Ints, kept_for_each
from wdsopt.compiled.language import Struct, entry, kernel
from wdsopt.hydraulics.steady.curves import Curves, has_curve, interpolated, line_at
from wdsopt.hydraulics.steady.variables import HEAD_TOLERANCE
from wdsopt.network.elements import Curve, Tank

STILL = 1e-6  # a tank with less flow than this is neither filling nor draining
TRIFLE = 1e-3  # of a tank's working volume


class Tanks(Struct):
    """Their shapes. Here and wherever there is a value for each tank, the order is the network's."""

    node: Ints
    area: Floats  # of a cylinder
    level_curves: Curves  # of the others, against the volume
    bottom: Floats  # levels
    top: Floats
    least: Floats  # volumes
    most: Floats

    def __init__(self, tanks: tuple[Tank, ...]) -> None:
        self._tanks, self.node = tanks, np.array([tank.node for tank in tanks], dtype=np.intp)
        self.area = np.array([math.pi / 4 * tank.diameter**2 for tank in tanks])
        self.level_curves = Curves([(own := tank.volume_curve) and Curve(own.id, own.y, own.x) for tank in tanks])
        self.bottom, self.top = np.array([(tank.min_level, tank.max_level) for tank in tanks]).reshape(-1, 2).T
        self.least, self.most = self.volumes(self.bottom), self.volumes(self.top)
        self.working = np.maximum(self.most - self.least, 1e-6)
        self.range = np.maximum(self.top - self.bottom, HEAD_TOLERANCE)
        self._nearly = self.volumes(self.bottom + HEAD_TOLERANCE), self.volumes(self.top - HEAD_TOLERANCE)

    def __len__(self) -> int:
        return len(self.node)

    def volumes(self, levels: Floats) -> Floats:
        return np.array([tank.volume(level) for tank, level in zip(self._tanks, levels.tolist(), strict=True)])

    def levels_and_areas(self, volumes: Floats) -> tuple[Floats, Floats]:
        """Return those of the water's surface, for any number of rows of volumes."""
        shape = math.prod(volumes.shape[:-1]), len(self.node)
        levels, areas = np.empty((2, *shape))
        _find_levels(self, volumes.reshape(shape), levels, areas)
        return levels.reshape(volumes.shape), areas.reshape(volumes.shape)

    def levels(self, volumes: Floats) -> Floats:
        return self.levels_and_areas(volumes)[0]

    def shares(self, volumes: Floats) -> Floats:
        """Return how full the tanks are, from 0 at the bottom to 1 at the top."""
        return np.asarray((volumes - self.least) / self.working)

    def are_empty(self, volumes: Floats) -> Bools:
        return volumes <= self._nearly[0]

    def are_full(self, volumes: Floats) -> Bools:
        return volumes >= self._nearly[1]


tanks_of = kept_for_each(Tanks)


@kernel
def level_at(tanks: Tanks, tank: int, volume: float) -> float:
    if has_curve(tanks.level_curves, tank):
        return interpolated(tanks.level_curves, tank, volume)[0]
    return float(volume / tanks.area[tank])


@entry
def _find_levels(tanks: Tanks, volumes: FloatRows, levels: FloatRows, areas: FloatRows) -> int:
    for row in range(len(volumes)):
        for tank in range(len(tanks.node)):
            levels[row][tank], areas[row][tank] = level_at(tanks, tank, volumes[row][tank]), tanks.area[tank]
            if has_curve(tanks.level_curves, tank):
                areas[row][tank] = 1 / line_at(tanks.level_curves, tank, volumes[row][tank])[1]
    return 0


@kernel
def seconds_to(volume: float, target: float, inflow: float, rising: bool) -> float:
    """Return how long a tank takes to reach a volume, or nan if it is not going that way."""
    return (target - volume) / inflow if (inflow if rising else -inflow) > STILL else math.nan


@kernel
def fill(tanks: Tanks, inflow: Floats, seconds: float, volume: Floats, made: Floats) -> None:
    """As in EPANET, a tank that is a hair above its bottom supplies for a whole step. `made` is what it lacked."""
    for tank in range(len(volume)):
        least, most, rate = tanks.least[tank], tanks.most[tank], inflow[tank]
        reached = volume[tank] + rate * seconds
        if rate < 0 and reached - 2 * rate < least:
            made[tank] += least - reached
        # Steps end on whole seconds, so a tank within one second of a limit has reached it.
        volume[tank] = most if reached + rate >= most else least if reached - rate <= least else reached
