"""Head loss in pipes: h = t(q) q, by Hazen-Williams, Manning or Darcy-Weisbach. Feet and cfs.

The first two are h = r |q|^n, with the resistance r = coefficient * length * roughness^a / diameter^b. The third is
h = f r q|q|, where f is 64/Re when laminar, Swamee and Jain's when turbulent, and a cubic between.
"""

from __future__ import annotations

import math

import numpy as np

from wdsopt.arrays import FloatRows, Floats
from wdsopt.compiled.language import Struct, bits_of, entry, float_of, kernel
from wdsopt.network.model import Options

GRAVITY = 32.2
LEAST_SLOPE = 1e-7  # keeps a link without flow from having an infinite conductance
# A short, wide pipe is below that at its working flows, so its law holds further down: to a trickle, in cfs.
_LEAST_PIPE_SLOPE, _TRICKLE = 1e-10, 1e-4
_LAMINAR, _TURBULENT = 2000.0, 4000.0
HAZEN_WILLIAMS, MANNING, DARCY_WEISBACH = 0, 1, 2
_MANNING = (4 / (1.49 * math.pi)) ** 2 * 4**1.333
_SWAMEE_JAIN = math.log(10) ** 2 / 4

_P, _CELLS = 0.852, 512
_CENTRES = [1 + (cell + 0.5) / _CELLS for cell in range(_CELLS)]
_OF_EXPONENT = np.array([0.0, *(math.ldexp(1, e) ** _P for e in range(-1022, 1024)), math.inf])
_OF_CENTRE, _PER_CENTRE = np.array([centre**_P for centre in _CENTRES]), 1 / np.array(_CENTRES)
_SECOND, _THIRD = _P * (_P - 1) / 2, _P * (_P - 1) * (_P - 2) / 6


class Friction(Struct):
    """The laws of some pipes. Pumps and valves have no length, and so no friction."""

    formula: int
    n: float
    viscosity: float
    length: Floats
    diameter: Floats
    roughness: Floats
    resistance: Floats
    least: Floats  # the h/q below which the law turns linear

    def __init__(self, options: Options, length: Floats) -> None:
        self.formula = ("H-W", "C-M", "D-W").index(options.headloss)
        self.n, self.viscosity, self.length = 1.852 if options.headloss == "H-W" else 2.0, options.viscosity, length
        self.diameter, self.roughness, self.resistance, self.least = np.zeros((4, len(length)))

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return h and dh/dq. There may be several rows of flows."""
        loss, slope = np.empty((2, *np.atleast_2d(flow).shape))
        _losses_in_rows(self, np.atleast_2d(flow), loss, slope)
        return loss.reshape(flow.shape), slope.reshape(flow.shape)


def friction_law(options: Options, length: Floats, diameter: Floats, roughness: Floats) -> Friction:
    friction = Friction(options, length)
    _set_pipes(friction, diameter, roughness)
    return friction


@entry
def _set_pipes(friction: Friction, diameter: Floats, roughness: Floats) -> int:
    for pipe in range(len(diameter)):
        set_pipe(friction, pipe, diameter[pipe], roughness[pipe])
    return 0


@entry
def _losses_in_rows(friction: Friction, flow: FloatRows, loss: FloatRows, slope: FloatRows) -> int:
    for row in range(len(flow)):
        friction_losses(friction, flow[row], loss[row], slope[row])
    return 0


@kernel
def set_pipe(friction: Friction, pipe: int, diameter: float, roughness: float) -> None:
    length = friction.length[pipe]
    if friction.formula == DARCY_WEISBACH:
        squared = diameter * diameter
        resistance = length * (8 / (GRAVITY * math.pi * math.pi)) / (squared * squared * diameter)
        at_a_trickle = 16 * math.pi * friction.viscosity * diameter * resistance
    else:
        roughness = max(roughness, 1e-9)
        if friction.formula == HAZEN_WILLIAMS:
            resistance = 4.727 * length * roughness**-1.852 * diameter**-4.871
            at_a_trickle = resistance * _TRICKLE**_P
        else:
            resistance = _MANNING * length * roughness * roughness * diameter**-5.333
            at_a_trickle = resistance * _TRICKLE
    friction.diameter[pipe] = diameter
    friction.roughness[pipe] = roughness
    friction.resistance[pipe] = resistance
    friction.least[pipe] = min(max(at_a_trickle, _LEAST_PIPE_SLOPE), LEAST_SLOPE) if at_a_trickle > 0 else LEAST_SLOPE


@kernel
def hazen_williams_power(x: float) -> float:
    """Return x^0.852 to 14 digits, without a call of the C library's pow.

    Write x = 2^e c (1 + r), where c is the nearest of 512 centres. The powers of 2^e and of c come from tables, and
    that of 1 + r from the binomial series.
    """
    bits = bits_of(x)
    cell = (bits >> 43) & (_CELLS - 1)
    r = float_of(bits & 0x000FFFFFFFFFFFFF | 0x3FF0000000000000) * _PER_CENTRE[cell] - 1
    series = (1 + _P * r) + r * r * (_SECOND + _THIRD * r)
    return _OF_EXPONENT[(bits >> 52) & 2047] * _OF_CENTRE[cell] * series  # type: ignore[no-any-return]


@kernel
def friction_losses(friction: Friction, flow: Floats, loss: Floats, slope: Floats) -> None:
    """Work out each pipe's h and dh/dq."""
    resistance, least = friction.resistance, friction.least
    if friction.formula == HAZEN_WILLIAMS:
        for pipe in range(len(resistance)):
            secant = max(resistance[pipe] * hazen_williams_power(abs(flow[pipe])), least[pipe])
            loss[pipe], slope[pipe] = secant * flow[pipe], 1.852 * secant
    elif friction.formula == MANNING:
        for pipe in range(len(resistance)):
            secant = max(resistance[pipe] * abs(flow[pipe]), least[pipe])
            loss[pipe], slope[pipe] = secant * flow[pipe], 2 * secant
    else:
        for pipe in range(len(resistance)):
            size = max(abs(flow[pipe]), 1e-20)
            factor, by_log_reynolds, _ = _friction_factor(friction, pipe, size)
            size *= resistance[pipe]
            secant = max(factor * size, least[pipe])
            loss[pipe], slope[pipe] = secant * flow[pipe], 2 * secant + by_log_reynolds * size


@kernel
def friction_partials(friction: Friction, pipe: int, flow: float) -> tuple[float, float]:
    """Return dh/d(diameter) and dh/d(roughness)."""
    resistance, diameter, roughness = friction.resistance[pipe], friction.diameter[pipe], friction.roughness[pipe]
    if friction.formula == HAZEN_WILLIAMS:
        loss = resistance * hazen_williams_power(abs(flow)) * flow
        return -4.871 * loss / diameter, -1.852 * loss / roughness
    if friction.formula == MANNING:
        loss = resistance * abs(flow) * flow
        return -5.333 * loss / diameter, 2 * loss / roughness
    size = max(abs(flow), 1e-20)
    factor, by_log_reynolds, by_relative = _friction_factor(friction, pipe, size)
    scale = resistance * size * flow / diameter
    return -scale * (5 * factor + by_log_reynolds + by_relative * min(roughness / diameter, 1.0)), scale * by_relative


@kernel
def _friction_factor(friction: Friction, pipe: int, flow: float) -> tuple[float, float, float]:
    """Return f, Re df/dRe and df/d(relative roughness)."""
    reynolds = flow * 4 / (math.pi * friction.viscosity * friction.diameter[pipe])
    if not _LAMINAR < reynolds < math.inf:
        return 64 / reynolds, -64 / reynolds, 0.0
    # Held where the logarithm keeps its sign; only a placeholder diameter gets there.
    relative = min(max(friction.roughness[pipe] / friction.diameter[pipe], 0.0), 1.0)
    viscous = 5.74 * max(reynolds, _TURBULENT) ** -0.9
    argument = relative / 3.7 + viscous
    log = math.log(argument)
    factor = _SWAMEE_JAIN / (log * log)
    by_argument = -2 * factor / (argument * log)
    by_log_reynolds, by_relative = -0.9 * viscous * by_argument, by_argument / 3.7
    if reynolds >= _TURBULENT:
        return factor, by_log_reynolds, by_relative

    # Hermite's cubic in t, from the laminar value and slope at 0 to the turbulent ones at 1.
    t, start, end_slope = reynolds / _LAMINAR - 1, 64 / _LAMINAR, by_log_reynolds / 2
    rise = factor - start
    c2, c3 = 3 * rise + 2 * start - end_slope, end_slope - start - 2 * rise
    end_slope_by_relative = 0.45 * viscous * by_argument * (log + 3) / (argument * log) / 3.7
    return (
        start + t * (t * (c2 + t * c3) - start),
        (t + 1) * (t * (2 * c2 + 3 * t * c3) - start),
        t * t * ((3 - 2 * t) * by_relative + (t - 1) * end_slope_by_relative),
    )
