"""The power that pumps draw, and what it costs."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats, in_each
from wdsopt.hydraulics.period.schedule import pattern_factors
from wdsopt.hydraulics.steady.variables import FlowSolution
from wdsopt.network.elements import NO_PATTERN, Curve
from wdsopt.network.model import Network
from wdsopt.network.units import CFS_FEET_PER_HP, KW_PER_HP


class Power(NamedTuple):
    """Kilowatts of each pump, and their derivatives."""

    kilowatts: Floats
    by_gain: Floats
    by_flow: Floats
    by_speed: Floats
    by_capacity: Floats


def pump_power(network: Network, solution: FlowSolution, efficiency: float | None = None) -> Power:
    """`efficiency`, in percent, overrides the network's own figure and curves. The solution may be of a batch."""
    own = np.array([pump.link for pump in network.pumps], dtype=np.intp)
    cases = len(solution.flow) // len(network.links)
    links = in_each(own, len(network.links), cases)
    start, end = (in_each(ends[own], len(network.nodes), cases) for ends in (network.links.start, network.links.end))
    flow, gain = solution.flow[links], solution.head[end] - solution.head[start]
    percent = np.full(len(links), min(max(efficiency or network.energy.efficiency, 1.0), 100.0))
    by_flow, by_speed, by_capacity = np.zeros((3, len(links)))  # of the efficiency
    for k, pump in enumerate(network.pumps):
        if pump.efficiency_curve and efficiency is None:
            at = k + len(own) * np.flatnonzero(flow[k :: len(own)] > 0)  # this pump, in the cases in which it runs
            speed, capacity = solution.knowns.setting[links[at]], solution.knowns.capacity[links[at]]
            percent[at], by_flow[at], by_speed[at] = _efficiency(pump.efficiency_curve, flow[at] / capacity, speed)
            by_flow[at] /= capacity
            by_capacity[at] = -by_flow[at] * flow[at] / capacity
    scale = 100 * network.units.specific_gravity * KW_PER_HP / CFS_FEET_PER_HP / percent * np.sign(gain * flow)
    kilowatts = scale * gain * flow
    by_percent = -kilowatts / percent
    return Power(
        kilowatts, scale * flow, scale * gain + by_percent * by_flow, by_percent * by_speed, by_percent * by_capacity
    )


def _efficiency(curve: Curve, flow: Floats, speed: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the percent and its slopes by flow and speed, with Sarbu and Borza's loss at low speed."""
    x, scale = flow / speed, speed**-0.1
    slope = _slopes(curve)[np.searchsorted(curve.x, x)]
    lost = (100 - np.interp(x, curve.x, curve.y)) * scale
    inside = (lost >= 0) & (lost <= 99)
    return 100 - lost.clip(0, 99), inside * slope * scale / speed, inside * (0.1 * lost - slope * scale * x) / speed


@lru_cache(maxsize=256)
def _slopes(curve: Curve) -> Floats:
    """Beyond its ends the curve is level."""
    return np.concatenate([[0.0], np.diff(curve.y) / np.diff(curve.x), [0.0]])


def tariffs(network: Network, time: float) -> Floats:
    """Return each pump's price of a kWh at this time."""
    factors, energy = pattern_factors(network, time), network.energy
    patterns = [energy.price_pattern if p.price_pattern == NO_PATTERN else p.price_pattern for p in network.pumps]
    prices: Floats = np.array([pump.price or energy.price for pump in network.pumps]) * factors[patterns]
    return prices
