"""Tanks that EPANET 2.3 would never close when they are full.

It shuts a tank's inlet once the head has reached the top, with no tolerance, and it works that head out from the
volume. For some tanks, rounding leaves the full tank's head short in its last bit. The tank then takes in water for
ever, without a warning. So that arithmetic is repeated here, and such a tank's size is changed by a few billionths.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from wdsopt.inp.editor import Editor
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_number

_PI = math.pi, 3.141592654  # which of these EPANET has depends on its compiler
_NUDGES = [k * 1e-9 for k in range(30)]  # in the file's unit of length


class _Line(NamedTuple):
    """The numbers of a tank's line, in their order and in the file's units."""

    floor: float
    level: float
    bottom: float
    top: float
    diameter: float
    least_volume: float = 0.0


def _interpolated(x: Sequence[float], y: Sequence[float], at: float) -> float:
    if (k := bisect_left(x, at)) in (0, len(x)):
        return y[min(k, len(x) - 1)]
    return y[k] - (x[k] - at) * (y[k] - y[k - 1]) / (x[k] - x[k - 1])


def _heads_when_full(tank: _Line, curve: Sequence[tuple[float, float]], foot: float) -> Iterator[float]:
    """Yield the head in feet as each build of EPANET rounds it. `foot` is a foot in the file's unit."""
    cubic_foot = foot * foot * foot
    if curve:
        levels, volumes = zip(*curve, strict=True)
        full = _interpolated(levels, volumes, tank.top) / cubic_foot
        yield tank.floor / foot + _interpolated(volumes, levels, full * cubic_foot) / foot
        return
    for pi in _PI:
        area, depth = pi * (tank.diameter * tank.diameter) / 4, tank.top - tank.bottom
        empty = tank.least_volume if tank.least_volume > 0 else area * tank.bottom
        fused = float(Fraction(area) * Fraction(depth) + Fraction(empty))  # some processors round a b + c only once
        for full in (area * depth + empty, fused):
            feet = (full / cubic_foot - empty / cubic_foot) / (pi * (tank.diameter / foot) ** 2 / 4)
            yield tank.floor / foot + tank.bottom / foot + feet


def _near(tank: _Line, curve: Sequence[tuple[float, float]]) -> Iterator[_Line]:
    """Yield the tank, and then others like it. The top rises, unless its volume curve ends there."""
    way = -1 if curve and curve[-1][0] < tank.top + _NUDGES[-1] else 1
    for wider, higher in product(_NUDGES, _NUDGES):
        top = round(tank.top + way * higher, 12) if higher else tank.top
        diameter = round(tank.diameter + wider, 12) if wider else tank.diameter
        yield tank._replace(level=min(tank.level, top), top=top, diameter=diameter)


def mend_full_tanks(editor: Editor, network: Network) -> list[str]:
    """Return the tanks that were changed. In a model without a duration, none fills."""
    tanks, foot = {network.nodes.ids[tank.node]: tank for tank in network.tanks}, network.units.length.factor
    mended = []
    for row in editor.document["TANKS"] if network.times.duration else ():
        name, *words = row[1]
        if name not in tanks or tanks[name].overflow or tanks[name].min_level == tanks[name].max_level:
            continue
        tank, own = _Line(*(parse_number(word, f"tank {name}") for word in words[:6])), tanks[name].volume_curve
        points = [tokens for _, tokens in editor.document["CURVES"] if own and tokens[0] == own.id]
        curve = sorted((parse_number(tokens[1], "x"), parse_number(tokens[2], "y")) for tokens in points)
        closing = (
            each
            for each in _near(tank, curve)
            if min(_heads_when_full(each, curve, foot)) >= each.floor / foot + each.top / foot
        )
        if (better := next(closing, tank)) != tank:
            mended.append(name)
        for field, (old, new) in enumerate(zip(tank, better, strict=True), 1):
            if new != old:
                editor.set(row, field, repr(new))
    return mended
