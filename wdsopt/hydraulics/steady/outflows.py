"""Outflows that depend on pressure: emitters, leaks and pressure-driven demands.

Each is a branch from its node to the ground, with the law q = c ((p - floor) / span)^exponent.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.steady.friction import LEAST_SLOPE
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.network.units import METRES_PER_FOOT

_ORIFICE = 0.6 * 64.4**0.5 * 1e-6 / METRES_PER_FOOT**2  # cfs through 1 mm2 under 1 ft


def _leaks(network: Network, per_length: Floats) -> Floats:
    """Share each pipe's leak among the junctions at its ends."""
    links, junction = network.links, network.nodes.kind == NodeKind.JUNCTION
    if not per_length.any():
        return np.zeros(len(junction))
    ends = np.maximum(junction[links.start].astype(float) + junction[links.end], 1)
    share = _ORIFICE * per_length * links.length * network.units.length.factor / 100 / ends
    shared = np.bincount(links.start, share, len(junction)) + np.bincount(links.end, share, len(junction))
    return np.where(junction, shared, 0.0)


class Outflows:
    """The branches of each of a batch's `cases` lie together; `demands` are those that are pressure-driven demands."""

    def __init__(self, network: Network, cases: int) -> None:
        options, nodes = network.options, network.nodes
        driven = (nodes.kind == NodeKind.JUNCTION) * float(options.pressure_driven)
        expansion = network.links.leak_expansion * METRES_PER_FOOT
        kinds = (
            (driven, options.pressure_exponent, 0.0),
            (nodes.emitter, options.emitter_exponent, -np.inf if options.emitter_backflow else 0.0),
            (_leaks(network, network.links.leak_area), 0.5, 0.0),
            (_leaks(network, expansion), 1.5, 0.0),
        )
        columns, exponents, leasts = (np.array(part) for part in zip(*kinds, strict=True))
        by_case = columns.reshape(len(kinds), cases, -1).swapaxes(0, 1)
        case, kind, node = np.nonzero(by_case)
        self.node: Ints = case * by_case.shape[2] + node
        self.demands = np.flatnonzero(kind == 0)
        self._coefficient, self._exponent, self._least = by_case[case, kind, node], exponents[kind], leasts[kind]
        self._floor, self._span = nodes.elevation[self.node], np.ones(len(self.node))
        self._floor[self.demands] += options.minimum_pressure
        self._span[self.demands] = options.required_pressure - options.minimum_pressure

    def __len__(self) -> int:
        return len(self.node)

    def sizes(self, demand: Floats) -> tuple[Floats, Floats]:
        """Return each branch's c, and the most that it can draw."""
        size, most = self._coefficient.copy(), np.full(len(self), np.inf)
        size[self.demands] = most[self.demands] = np.maximum(demand[self.node[self.demands]], 0)
        return np.maximum(size, 1e-30), most

    def flow_at(self, head: Floats, size: Floats, most: Floats) -> Floats:
        pressure = (head[self.node] - self._floor) / self._span
        flow: Floats = np.clip(size * np.sign(pressure) * np.abs(pressure) ** self._exponent, self._least, most)
        return flow

    def bounded(self, flow: Floats, head: Floats, size: Floats, most: Floats) -> Floats:
        """Bring Newton's flows back into range; one that has pressure again restarts from its law."""
        return np.where(flow <= self._least, self.flow_at(head, size, most), np.minimum(flow, most))

    def pinned(self, flow: Floats, head: Floats, most: Floats) -> Bools:
        """Which branches sit at a bound, where pressure has no effect on them."""
        pressure = head[self.node] - self._floor
        dry: Bools = (flow <= self._least) & (pressure <= 0) | (most == 0)
        return dry | (flow >= most) & (pressure >= self._span)

    def loss(self, flow: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return the head that each flow needs, and its slope."""
        fraction = np.clip(np.abs(flow) / size, 1e-12, 1e12)
        secant = self._span * fraction ** (1 / self._exponent - 1) / size
        return self._floor + secant * flow, np.maximum(secant / self._exponent, LEAST_SLOPE)
