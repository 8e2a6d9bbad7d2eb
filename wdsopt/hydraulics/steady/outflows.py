"""Outflows that depend on pressure: emitters, leaks and pressure-driven demands.

Each is a branch from its node to the ground, with the law q = c ((p - floor) / span)^exponent.
"""

from __future__ import annotations

import math

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.compiled.language import Struct, kernel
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


class Outflows(Struct):
    """The first `demands` of them are pressure-driven demands, whose c is the demand and the most that they draw."""

    demands: int
    node: Ints
    coefficient: Floats
    exponent: Floats
    least: Floats
    floor: Floats
    span: Floats

    def __init__(self, network: Network) -> None:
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
        kind, self.node = np.nonzero(columns)
        self.demands = int(np.count_nonzero(driven))
        self.coefficient, self.exponent, self.least = columns[kind, self.node], exponents[kind], leasts[kind]
        self.floor = nodes.elevation[self.node] + (kind == 0) * options.minimum_pressure
        self.span = np.where(kind == 0, options.required_pressure - options.minimum_pressure, 1.0)


@kernel
def size_of(outflows: Outflows, k: int, demand: Floats) -> tuple[float, float]:
    """Return an outflow's c, and the most that it can draw."""
    if k >= outflows.demands:
        return max(outflows.coefficient[k], 1e-30), math.inf
    wanted = max(demand[outflows.node[k]], 0.0)
    return max(wanted, 1e-30), wanted


@kernel
def outflow_at(outflows: Outflows, k: int, demand: Floats, head: float) -> float:
    size, most = size_of(outflows, k, demand)
    pressure = (head - outflows.floor[k]) / outflows.span[k]
    flow: float = math.copysign(size * abs(pressure) ** outflows.exponent[k], pressure)
    return min(max(flow, float(outflows.least[k])), most)


@kernel
def is_pinned(outflows: Outflows, k: int, demand: Floats, flow: float, head: float) -> bool:
    """Whether an outflow sits at a bound, where pressure has no effect on it."""
    most, pressure = size_of(outflows, k, demand)[1], head - outflows.floor[k]
    dry = most == 0 or (flow <= outflows.least[k] and pressure <= 0)
    return bool(dry or (flow >= most and pressure >= outflows.span[k]))


@kernel
def outflow_loss(outflows: Outflows, k: int, demand: Floats, flow: float) -> tuple[float, float]:
    """Return the head that a flow needs, and its slope."""
    size, exponent = size_of(outflows, k, demand)[0], outflows.exponent[k]
    fraction = min(max(abs(flow) / size, 1e-12), 1e12)
    secant = outflows.span[k] * (fraction if exponent == 0.5 else fraction ** (1 / exponent - 1)) / size
    return outflows.floor[k] + secant * flow, max(secant / exponent, LEAST_SLOPE)
