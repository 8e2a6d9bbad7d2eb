"""Pump curves and piecewise-linear curves, evaluated for many links at once."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.steady.friction import LEAST_SLOPE
from wdsopt.network.elements import Curve, Pump
from wdsopt.network.units import CFS_FEET_PER_HP

CLOSED_SLOPE = 1e8  # a closed link is a linear resistance of this size, as in EPANET


class Segments:
    """Piecewise-linear curves, one a row, whose end segments go on without limit."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        distinct = {curve: row for row, curve in enumerate(dict.fromkeys(curves))}  # a batch repeats them
        width = max((len(curve.x) for curve in distinct), default=2) - 1
        knots = np.full((len(distinct), width - 1), np.inf)
        self._intercept, self._slope = np.zeros((2, len(distinct), width))
        for curve, row in distinct.items():
            slope = np.diff(curve.y) / np.diff(curve.x)
            knots[row, : len(slope) - 1] = curve.x[1:-1]
            self._slope[row, : len(slope)] = slope
            self._intercept[row, : len(slope)] = curve.y[:-1] - slope * curve.x[:-1]
        self._rows = np.array([distinct[curve] for curve in curves], dtype=np.intp)
        self._knots = np.ascontiguousarray(knots[self._rows].T)

    def line_at(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the intercept and slope of the segment that each x falls on."""
        segment = (self._knots < x).sum(axis=0)
        return self._intercept[self._rows, segment], self._slope[self._rows, segment]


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


class PumpCurves:
    """Every pump's gain as H(x) = a - b x^n: constant power has n = -1, and a straight segment n = 1."""

    def __init__(self, pumps: Sequence[Pump]) -> None:
        self.links = np.array([pump.link for pump in pumps], dtype=np.intp)
        self._a, self._b, self._n, self.max_head, self.design_flow, self.max_flow = np.ones((6, len(pumps)))
        piecewise = {}
        for k, pump in enumerate(pumps):
            curve = pump.head_curve
            if curve is None:
                self._a[k], self._b[k], self._n[k] = 0.0, -CFS_FEET_PER_HP * pump.power, -1.0
                self.max_head[k] = self.max_flow[k] = np.inf
            elif (fit := _power_curve(curve)) is not None:
                self._a[k], self._b[k], self._n[k] = fit
                self.max_head[k], self.max_flow[k] = fit[0], (fit[0] / fit[1]) ** (1 / fit[2])
                self.design_flow[k] = curve.x[len(curve.x) // 2]
            else:
                piecewise[k] = curve
                self.max_head[k], self.max_flow[k] = curve.y[0], curve.x[-1]
                self.design_flow[k] = (curve.x[0] + curve.x[-1]) / 2
        self._n_less_one = self._n - 1
        self.powered = np.flatnonzero(self._n < 0)
        self._piecewise = np.array(list(piecewise), dtype=np.intp)
        self._segments = Segments(list(piecewise.values()))

    def loss(self, flow: Floats, stretch: Floats, squared: Floats) -> tuple[Floats, Floats]:
        """Return h = -speed^2 H(q / (speed capacity)) and dh/dq, given speed x capacity and speed^2."""
        x = flow / stretch
        size = np.maximum(np.abs(x), 1e-9)
        a, b = self._a, self._b
        if self._piecewise.size:
            a, b = a.copy(), b.copy()
            a[self._piecewise], falling = self._segments.line_at(size[self._piecewise])
            b[self._piecewise] = -falling
        secant = b * size**self._n_less_one
        loss = squared * (secant * x - a)
        slope = np.maximum(squared * self._n * secant / stretch, LEAST_SLOPE)
        # Against a dead end the gain of a constant power has no bound; such a pump idles instead.
        if self.powered.size and (idle := self.powered[slope[self.powered] > CLOSED_SLOPE]).size:
            loss[idle], slope[idle] = -CLOSED_SLOPE * flow[idle], CLOSED_SLOPE
        return loss, slope
