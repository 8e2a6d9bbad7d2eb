"""The power that pumps draw, and what it costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats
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
    """`efficiency`, in percent, overrides the network's own figure and curves."""
    links = np.array([pump.link for pump in network.pumps], dtype=np.intp)
    flow = solution.flow[links]
    gain = solution.head[network.links.end[links]] - solution.head[network.links.start[links]]
    percent = np.full(len(links), min(max(efficiency or network.energy.efficiency, 1.0), 100.0))
    by_flow, by_speed, by_capacity = np.zeros((3, len(links)))  # of the efficiency
    for k, pump in enumerate(network.pumps):
        if pump.efficiency_curve and efficiency is None and flow[k] > 0:
            speed = solution.knowns.setting[pump.link]
            capacity = solution.knowns.capacity[pump.link]
            percent[k], by_flow[k], by_speed[k] = _efficiency(pump.efficiency_curve, flow[k] / capacity, speed)
            by_flow[k] /= capacity
            by_capacity[k] = -by_flow[k] * flow[k] / capacity
    scale = 100 * network.units.specific_gravity * KW_PER_HP / CFS_FEET_PER_HP / percent * np.sign(gain * flow)
    kilowatts = scale * gain * flow
    by_percent = -kilowatts / percent
    return Power(
        kilowatts, scale * flow, scale * gain + by_percent * by_flow, by_percent * by_speed, by_percent * by_capacity
    )


def _efficiency(curve: Curve, flow: float, speed: float) -> tuple[float, float, float]:
    """Return the percent and its slopes by flow and speed, with Sarbu and Borza's loss at low speed."""
    x = flow / speed
    k = int(np.searchsorted(curve.x, x))
    slope = (curve.y[k] - curve.y[k - 1]) / (curve.x[k] - curve.x[k - 1]) if 0 < k < len(curve.x) else 0.0
    scale = speed**-0.1
    lost = (100 - float(np.interp(x, curve.x, curve.y))) * scale
    if not 0 <= lost <= 99:
        return min(max(100 - lost, 1.0), 100.0), 0.0, 0.0
    return 100 - lost, slope * scale / speed, (0.1 * lost - slope * scale * x) / speed


def tariffs(network: Network, time: float) -> Floats:
    """Return each pump's price of a kWh at this time."""
    factors, energy = pattern_factors(network, time), network.energy
    patterns = [energy.price_pattern if p.price_pattern == NO_PATTERN else p.price_pattern for p in network.pumps]
    prices: Floats = np.array([pump.price or energy.price for pump in network.pumps]) * factors[patterns]
    return prices
