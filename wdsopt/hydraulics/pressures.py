"""The lowest and the highest pressure over many flow solutions: a day's steps, or a loading's cases."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.steady.variables import FlowSolution
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.network.selection import base_demands


class Extreme(NamedTuple):
    pressure: float  # in the user's unit
    node: int
    when: int  # a case or a time, as `take` was given it


class PressureRange:
    """A junction counts while it has a source. A customer is one with a demand, even in the hours when that is 0."""

    def __init__(self, network: Network) -> None:
        count = len(network.nodes)
        self._network, self._junctions = network, network.nodes.kind == NodeKind.JUNCTION
        self._customers: Bools = base_demands(network) > 0
        self._lowest: Floats = np.full(count, np.inf)
        self._highest: Floats = np.full(count, -np.inf)
        self._lowest_at, self._highest_at = np.zeros((2, count), dtype=np.intp)
        self.demand = 0.0  # the greatest total, in the user's unit

    def take(self, solution: FlowSolution, when: Sequence[int] | Ints, among: Bools | bool = True) -> None:
        """`solution` may be a batch, with an entry of `when` for each case. Only those `among` them count."""
        shape, labels = (len(when), -1), np.asarray(when)
        counts = (solution.solved & among)[:, None] & self._junctions & ~solution.cut_off.reshape(shape)
        pressure = solution.head.reshape(shape) - self._network.nodes.elevation
        low, high = np.where(counts, pressure, np.inf), np.where(counts, pressure, -np.inf)
        lower, higher = low.min(axis=0) < self._lowest, high.max(axis=0) > self._highest
        self._lowest[lower], self._lowest_at[lower] = low.min(axis=0)[lower], labels[low.argmin(axis=0)][lower]
        self._highest[higher], self._highest_at[higher] = high.max(axis=0)[higher], labels[high.argmax(axis=0)][higher]
        self._customers |= (counts & (solution.knowns.demand.reshape(shape) > 0)).any(axis=0)
        drawn = (solution.demand.reshape(shape).clip(min=0) * counts).sum(axis=1)
        self.demand = max(self.demand, float(drawn.max()) * self._network.units.flow.factor)

    def of_each(self, highest: bool) -> Floats:
        """Return each junction's highest pressure, or each customer's lowest, in feet; nan at other nodes."""
        found = self._highest if highest else np.where(self._customers, self._lowest, np.nan)
        return np.where(np.isfinite(found), found, np.nan)

    def extremes(self, customers: bool) -> tuple[Extreme, Extreme] | None:
        """Return the lowest and the highest, of the customers or of all junctions."""
        nodes = np.flatnonzero(np.isfinite(self._lowest) & (self._customers | (not customers)))
        if not nodes.size:
            return None
        low, high = int(nodes[self._lowest[nodes].argmin()]), int(nodes[self._highest[nodes].argmax()])
        factor = self._network.units.pressure.factor
        return (
            Extreme(float(self._lowest[low]) * factor, low, int(self._lowest_at[low])),
            Extreme(float(self._highest[high]) * factor, high, int(self._highest_at[high])),
        )
