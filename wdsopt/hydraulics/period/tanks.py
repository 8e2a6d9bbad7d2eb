"""The water in the tanks, which links one steady state to the next by Euler's method."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.period.schedule import STILL, rounded_wait
from wdsopt.hydraulics.steady.statuses import HEAD_TOLERANCE
from wdsopt.network.model import Network

TRIFLE = 1e-3  # of a tank's working volume


class Tanks:
    """Volumes and inflows, by node.

    As in EPANET, a tank that is a hair above its bottom supplies for a whole step. `made` is the water that it lacked.
    """

    def __init__(self, network: Network) -> None:
        self._tanks = {tank.node: tank for tank in network.tanks}
        self._floors = {node: float(network.nodes.elevation[node]) for node in self._tanks}
        self._ranges = {tank.node: (tank.volume(tank.min_level), tank.volume(tank.max_level)) for tank in network.tanks}
        self._nearly = {
            node: (tank.volume(tank.min_level + HEAD_TOLERANCE), tank.volume(tank.max_level - HEAD_TOLERANCE))
            for node, tank in self._tanks.items()
        }
        self.volumes = {
            node: tank.volume(float(network.nodes.head[node]) - self._floors[node])
            for node, tank in self._tanks.items()
        }
        self.inflows = dict.fromkeys(self._tanks, 0.0)
        self.made: dict[int, float] = {}

    def copy(self) -> Tanks:
        twin = copy.copy(self)
        twin.volumes = dict(self.volumes)
        return twin

    def take_inflows(self, demand: Floats) -> None:
        self.inflows = {node: float(demand[node]) for node in self._tanks}

    def head(self, node: int, later: float = 0) -> float:
        """Return a tank's head, `later` seconds on at the present inflow."""
        return self._floors[node] + self._tanks[node].level(self.volumes[node] + later * self.inflows[node])

    def seconds_to(self, node: int, full: bool) -> float | None:
        """Return how long a tank takes to fill or to drain, if that is where it is going."""
        inflow = self.inflows.get(node, 0.0)
        if (inflow if full else -inflow) <= STILL:
            return None
        return (self._ranges[node][full] - self.volumes[node]) / inflow

    def is_full(self, node: int) -> bool:
        return self.volumes[node] >= self._nearly[node][1]

    def is_empty(self, node: int) -> bool:
        return self.volumes[node] <= self._nearly[node][0]

    def is_stopped(self, node: int) -> bool:
        """Whether the last advance took a tank to its top or its bottom, and left it there."""
        inflow = self.inflows[node]
        return inflow != 0 and self.volumes[node] == self._ranges[node][inflow > 0]

    def overdrawn(self, share: float = TRIFLE) -> list[int]:
        """Return the tanks that have supplied more than this share of their volume without holding it."""
        return [node for node, made in self.made.items() if made > share * np.ptp(self._ranges[node])]

    def events(self, tick: float) -> Iterator[tuple[float, int]]:
        """Yield how long each tank takes to be full or empty, with its node."""
        for node, inflow in self.inflows.items():
            yield rounded_wait(self.seconds_to(node, inflow > 0) or 0, tick), node

    def advance(self, seconds: float) -> None:
        for node, inflow in self.inflows.items():
            least, most = self._ranges[node]
            volume = self.volumes[node] + inflow * seconds
            if inflow < 0 and volume - 2 * inflow < least:
                self.made = {**self.made, node: self.made.get(node, 0.0) + least - volume}
            # Steps end on whole seconds, so a tank within one second of a limit has reached it.
            self.volumes[node] = most if volume + inflow >= most else least if volume - inflow <= least else volume
