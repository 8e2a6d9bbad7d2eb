"""The water in the tanks, which links one steady state to the next by Euler's method."""

from __future__ import annotations

import copy

from wdsopt.arrays import Floats
from wdsopt.hydraulics.period.schedule import STILL
from wdsopt.network.model import Network


class Tanks:
    """Volumes and inflows, by node."""

    def __init__(self, network: Network) -> None:
        self._tanks = {tank.node: tank for tank in network.tanks}
        self._floors = {node: float(network.nodes.elevation[node]) for node in self._tanks}
        self._ranges = {tank.node: (tank.volume(tank.min_level), tank.volume(tank.max_level)) for tank in network.tanks}
        self.volumes = {
            node: tank.volume(float(network.nodes.head[node]) - self._floors[node])
            for node, tank in self._tanks.items()
        }
        self.inflows = dict.fromkeys(self._tanks, 0.0)

    def copy(self) -> Tanks:
        twin = copy.copy(self)
        twin.volumes = dict(self.volumes)
        return twin

    def take_inflows(self, demand: Floats) -> None:
        self.inflows = {node: float(demand[node]) for node in self._tanks}

    def head(self, node: int, later: int = 0) -> float:
        """Return a tank's head, `later` seconds on at the present inflow."""
        return self._floors[node] + self._tanks[node].level(self.volumes[node] + later * self.inflows[node])

    def seconds_to(self, node: int, full: bool) -> float | None:
        """Return how long a tank takes to fill or to drain, if that is where it is going."""
        inflow = self.inflows.get(node, 0.0)
        if (inflow if full else -inflow) <= STILL:
            return None
        return (self._ranges[node][full] - self.volumes[node]) / inflow

    def until_full_or_empty(self, step: int) -> int:
        for node, inflow in self.inflows.items():
            wait = int((self.seconds_to(node, inflow > 0) or 0) + 0.5)
            if 0 < wait < step:
                step = wait
        return step

    def advance(self, seconds: int) -> None:
        for node, inflow in self.inflows.items():
            least, most = self._ranges[node]
            volume = self.volumes[node] + inflow * seconds
            # Steps end on whole seconds, so a tank within one second of a limit has reached it.
            self.volumes[node] = most if volume + inflow >= most else least if volume - inflow <= least else volume
