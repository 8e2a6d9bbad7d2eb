"""Head loss in pipes: h = t(q) q, by Hazen-Williams, Manning or Darcy-Weisbach. Feet and cfs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.network.model import Options

GRAVITY = 32.2
LEAST_SLOPE = 1e-7  # keeps a link without flow from having an infinite conductance
# A short, wide pipe is below that at its working flows, so its law holds further down: to a trickle, in cfs.
_LEAST_PIPE_SLOPE, _TRICKLE = 1e-10, 1e-4
_LAMINAR, _TURBULENT = 2000.0, 4000.0
PipeLoss: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]


class Friction(Protocol):
    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return h and dh/dq."""

    def partials(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return dh/d(diameter) and dh/d(roughness)."""


def _least_slope(at_a_trickle: Floats) -> Floats:
    """Return the h/q below which each law turns linear. Pumps and valves have no friction, and so a 0 here."""
    return np.where(at_a_trickle > 0, at_a_trickle.clip(_LEAST_PIPE_SLOPE, LEAST_SLOPE), LEAST_SLOPE)


class PowerLaw:
    """h = r |q|^n with the resistance r = coefficient * length * roughness^a / diameter^b."""

    def __init__(self, coefficient: Floats, diameter: Floats, roughness: Floats, n: float, a: float, b: float) -> None:
        self.resistance = coefficient * roughness**a * diameter**-b
        self.n = n
        self._least = _least_slope(self.resistance * _TRICKLE ** (n - 1))
        self._diameter, self._roughness, self._a, self._b = diameter, roughness, a, b

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        secant = np.abs(flow)
        secant += 1e-30  # the power of an exact zero takes a slow path
        secant **= self.n - 1
        secant *= self.resistance
        np.maximum(secant, self._least, out=secant)
        return secant * flow, secant * self.n

    def partials(self, flow: Floats) -> tuple[Floats, Floats]:
        loss = self.resistance * np.abs(flow) ** (self.n - 1) * flow
        return -self._b * loss / self._diameter, self._a * loss / self._roughness


class DarcyWeisbach:
    """h = f r q|q|: f is 64/Re when laminar, Swamee and Jain's when turbulent, and a cubic between."""

    def __init__(self, length: Floats, diameter: Floats, roughness: Floats, viscosity: float) -> None:
        squared = diameter * diameter
        self._resistance = length * (8 / (GRAVITY * math.pi**2)) / (squared * squared * diameter)
        self._reynolds_per_flow = 4 / (math.pi * viscosity) / diameter
        # Held where the logarithm keeps its sign; only a placeholder diameter gets there.
        self._relative = np.minimum(roughness / diameter, 1.0)
        self._diameter = diameter
        self._least = _least_slope(64 * self._resistance / self._reynolds_per_flow)

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        size = np.maximum(np.abs(flow), 1e-20)
        factor, by_log_reynolds, _ = _friction_factor(size * self._reynolds_per_flow, self._relative, False)
        size *= self._resistance
        secant = np.maximum(factor * size, self._least)
        return secant * flow, 2 * secant + by_log_reynolds * size

    def partials(self, flow: Floats) -> tuple[Floats, Floats]:
        size = np.maximum(np.abs(flow), 1e-20)
        factor, by_log_reynolds, by_relative = _friction_factor(size * self._reynolds_per_flow, self._relative, True)
        scale = self._resistance * size * flow / self._diameter
        return -scale * (5 * factor + by_log_reynolds + by_relative * self._relative), scale * by_relative


def _friction_factor(reynolds: Floats, relative: Floats, with_roughness: bool) -> tuple[Floats, Floats, Floats]:
    """Return f, Re df/dRe and, if asked, df/d(relative roughness)."""
    viscous = 5.74 * np.maximum(reynolds, _TURBULENT) ** -0.9
    argument = relative / 3.7 + viscous
    log = np.log(argument)
    factor = (math.log(10) ** 2 / 4) / (log * log)
    by_argument = -2 * factor / (argument * log)
    by_log_reynolds = -0.9 * viscous * by_argument
    by_relative = by_argument / 3.7
    slow = (reynolds < _TURBULENT).nonzero()
    if not slow[0].size:
        return factor, by_log_reynolds, by_relative

    # Hermite's cubic in t, from the laminar value and slope at 0 to the turbulent ones at 1.
    ratio = reynolds[slow] / _LAMINAR
    t = np.maximum(ratio - 1, 0)
    start, end_slope = 64 / _LAMINAR, by_log_reynolds[slow] / 2
    rise = factor[slow] - start
    c2, c3 = 3 * rise + 2 * start - end_slope, end_slope - start - 2 * rise
    if with_roughness:
        curvature = -by_argument[slow] * (log[slow] + 3) / (argument[slow] * log[slow])
        end_slope_by_relative = -0.45 * viscous[slow] * curvature / 3.7
        by_relative[slow] = t * t * ((3 - 2 * t) * by_relative[slow] + (t - 1) * end_slope_by_relative)
    laminar = start / ratio
    factor[slow] = np.where(t > 0, start + t * (t * (c2 + t * c3) - start), laminar)
    by_log_reynolds[slow] = np.where(t > 0, ratio * (t * (2 * c2 + 3 * t * c3) - start), -laminar)
    return factor, by_log_reynolds, by_relative


class _InEachCase:
    """The law of one case's pipes, applied to every case of a batch."""

    def __init__(self, law: Friction, cases: int) -> None:
        self._law, self._cases = law, cases

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        loss, slope = self._law.loss(flow.reshape(self._cases, -1))
        return loss.ravel(), slope.ravel()

    def partials(self, flow: Floats) -> tuple[Floats, Floats]:
        by_diameter, by_roughness = self._law.partials(flow.reshape(self._cases, -1))
        return by_diameter.ravel(), by_roughness.ravel()


def friction_of_cases(options: Options, length: Floats, diameter: Floats, roughness: Floats) -> Friction:
    """`diameter` and `roughness` have a row for each case. Cases mostly share them, and so their resistances."""
    cases = len(diameter)
    if cases == 1:
        return friction_law(options, length, diameter[0], roughness[0])
    if (diameter == diameter[0]).all() and (roughness == roughness[0]).all():
        diameter, roughness = diameter[0], roughness[0]
    return _InEachCase(friction_law(options, length, diameter, roughness), cases)


def friction_law(options: Options, length: Floats, diameter: Floats, roughness: Floats) -> Friction:
    if options.headloss == "D-W":
        return DarcyWeisbach(length, diameter, roughness, options.viscosity)
    roughness = np.maximum(roughness, 1e-9)  # pumps and valves have none
    if options.headloss == "H-W":
        return PowerLaw(4.727 * length, diameter, roughness, 1.852, -1.852, 4.871)
    return PowerLaw((4 / (1.49 * math.pi)) ** 2 * 4**1.333 * length, diameter, roughness, 2.0, 2.0, 5.333)
