"""Piecewise-linear curves, and pump curves."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wdsopt.arrays import Floats, Ints, offsets
from wdsopt.compiled.language import Struct, kernel
from wdsopt.hydraulics.steady.friction import LEAST_SLOPE
from wdsopt.network.elements import Curve, Pump, PumpModel
from wdsopt.network.units import CFS_FEET_PER_HP

CLOSED_SLOPE = 1e8  # a closed link is a linear resistance of this size, as in EPANET


class Curves(Struct):
    """The points of several curves, one after another. An element without a curve has none."""

    first: Ints
    x: Floats
    y: Floats

    def __init__(self, curves: Sequence[Curve | None]) -> None:
        self.first = offsets([len(curve.x) if curve else 0 for curve in curves])
        self.x = np.array([x for curve in curves if curve for x in curve.x])
        self.y = np.array([y for curve in curves if curve for y in curve.y])


@kernel
def has_curve(curves: Curves, curve: int) -> bool:
    return bool(curves.first[curve + 1] > curves.first[curve])


@kernel
def line_at(curves: Curves, curve: int, x: float) -> tuple[float, float]:
    """Return the value and the slope at x, where the end segments go on without limit."""
    k = curves.first[curve]
    while k + 2 < curves.first[curve + 1] and curves.x[k + 1] < x:
        k += 1
    slope = (curves.y[k + 1] - curves.y[k]) / (curves.x[k + 1] - curves.x[k])
    return curves.y[k] + slope * (x - curves.x[k]), slope


@kernel
def interpolated(curves: Curves, curve: int, x: float) -> tuple[float, float]:
    """Return the value and the slope at x, where the curve is level beyond its ends."""
    first, last = curves.first[curve], curves.first[curve + 1] - 1
    if x <= curves.x[first] or first == last:
        return curves.y[first], 0.0
    if x > curves.x[last]:
        return curves.y[last], 0.0
    return line_at(curves, curve, x)


def _power_curve(curve: Curve) -> tuple[float, float, float] | None:
    """Return a, b, n of H = a - b q^n for a curve of one point, or of three from zero flow."""
    flows, heads = curve.x, curve.y
    if len(flows) == 1:
        flows, heads = (0.0, flows[0], 2 * flows[0]), (1.33334 * heads[0], heads[0], 0.0)
    if len(flows) != 3 or flows[0] != 0:
        return None
    n = math.log((heads[0] - heads[2]) / (heads[0] - heads[1])) / math.log(flows[2] / flows[1])
    return (heads[0], (heads[0] - heads[1]) / flows[1] ** n, n) if n <= 20 else None


def is_too_steep(curve: Curve) -> bool:
    """Whether three points from zero flow need an exponent above 20, and so are joined by straight lines instead."""
    return len(curve.x) == 3 and curve.x[0] == 0 and _power_curve(curve) is None


class PumpCurves(Struct):
    """Every pump's gain as H(x) = a - b x^n: constant power has n = -1, and a straight segment n = 1.

    The curves of the network's pumps come first, and then those of the models on offer.
    """

    links: Ints
    a: Floats
    b: Floats
    n: Floats
    segments: Curves
    max_head: Floats
    design_flow: Floats

    def __init__(self, own: Sequence[Pump], models: Sequence[PumpModel] = ()) -> None:
        self.links = np.array([pump.link for pump in own], dtype=np.intp)
        pumps = [*own, *(Pump(-1, model.head_curve) for model in models)]
        self.a, self.b, self.n, self.max_head, self.design_flow, self.max_flow = np.ones((6, len(pumps)))
        piecewise: list[Curve | None] = [None] * len(pumps)
        for k, pump in enumerate(pumps):
            curve = pump.head_curve
            if curve is None:
                self.a[k], self.b[k], self.n[k] = 0.0, -CFS_FEET_PER_HP * pump.power, -1.0
                self.max_head[k] = self.max_flow[k] = np.inf
            elif (fit := _power_curve(curve)) is not None:
                self.a[k], self.b[k], self.n[k] = fit
                self.max_head[k], self.max_flow[k] = fit[0], (fit[0] / fit[1]) ** (1 / fit[2])
                self.design_flow[k] = curve.x[len(curve.x) // 2]
            else:
                piecewise[k] = curve
                self.max_head[k], self.max_flow[k] = curve.y[0], curve.x[-1]
                self.design_flow[k] = (curve.x[0] + curve.x[-1]) / 2
        self.segments = Curves(piecewise)


@kernel
def curve_number(pump: int, model: int, pump_count: int) -> int:
    """Return where a pump's curves stand, given its `Knowns.model`."""
    return pump_count + model - 1 if model else pump


@kernel
def pump_loss(pumps: PumpCurves, pump: int, flow: float, speed: float, capacity: float) -> tuple[float, float]:
    """Return h = -speed^2 H(q / (speed capacity)) and dh/dq."""
    x = flow / (speed * capacity)
    size, n = max(abs(x), 1e-9), pumps.n[pump]
    if has_curve(pumps.segments, pump):
        gain, rate = line_at(pumps.segments, pump, size)
        a, secant = gain - rate * size, -rate
    else:
        a, secant = pumps.a[pump], pumps.b[pump] * size ** (n - 1)
    slope = max(speed * n * secant / capacity, LEAST_SLOPE)
    if n < 0 and slope > CLOSED_SLOPE:  # against a dead end the gain of a constant power has no bound, so it idles
        return -CLOSED_SLOPE * flow, CLOSED_SLOPE
    return speed * speed * (secant * x - a), slope
