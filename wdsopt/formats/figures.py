"""A picture as data, from which the terminal, SVG and matplotlib each draw their own."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wdsopt.arrays import Floats

GREY, RED, INK = "#8a8f98", "#e5383b", "#1f6fd0"
RAMP = ("#7b52c7", "#2f7fd6", "#1fa58a", "#8fb81f", "#f0a500")  # low to high; clear on light and dark
RAMP_GLYPHS = ".:+#@"
SERIES = (INK, "#e07b00", "#1fa58a", "#b04fc4", "#a68a00", "#d1477a", "#00a0b8", GREY)
SERIES_GLYPHS = "*o+x#%=~"


@dataclass(frozen=True, eq=False)
class Layer:
    """Marks (n x 2) or line segments (n x 2 x 2). `glyph` tells it apart where there is no colour."""

    points: Floats
    colour: str = GREY
    glyph: str = ""
    label: str = ""
    names: tuple[str, ...] = ()  # written beside marks
    faint: bool = False  # small marks, which may be drawn as dots

    @property
    def is_lines(self) -> bool:
        return self.points.ndim == 3


def curve(x: Floats | list[float], y: Floats | list[float], colour: str, glyph: str = "", label: str = "") -> Layer:
    points = np.column_stack([x, y]).astype(float)
    points = np.vstack([points, points]) if len(points) == 1 else points
    segments = np.stack([points[:-1], points[1:]], axis=1)
    return Layer(segments[np.isfinite(segments).all(axis=(1, 2))], colour, glyph, label)


def marks(x: Floats | list[float], y: Floats | list[float], colour: str, glyph: str, label: str = "") -> Layer:
    points = np.column_stack([x, y]).astype(float)
    return Layer(points[np.isfinite(points).all(axis=1)], colour, glyph, label)


@dataclass(frozen=True, eq=False)
class Bands:
    """Values on a grid that fills the window, a row for each y, shaded between `levels`."""

    values: Floats
    levels: Floats

    def sampled(self, columns: int, rows: int) -> Floats:
        """Return the band of each cell of a finer or coarser grid, the bottom row first."""
        values = np.nan_to_num(self.values, nan=1e300, posinf=1e300)
        for count in (columns, rows):
            old = np.arange(values.shape[1])
            values = np.array([np.interp(np.linspace(0, old[-1], count), old, row) for row in values]).T
        return np.searchsorted(self.levels, values).astype(float)


@dataclass(frozen=True, eq=False)
class Figure:
    """A map has no axes and keeps its shape."""

    title: str
    layers: list[Layer]
    x_label: str = ""
    y_label: str = ""
    is_map: bool = False
    bands: Bands | None = None
    limits: tuple[float, float, float, float] | None = field(default=None)  # left, right, bottom, top
    note: str = ""

    @cached_property
    def window(self) -> tuple[float, float, float, float]:
        points = np.vstack([np.zeros((0, 2)), *(layer.points.reshape(-1, 2) for layer in self.layers)])
        points = points if len(points) else np.zeros((1, 2))
        (left, bottom) = points.min(axis=0).tolist()
        (right, top) = points.max(axis=0).tolist()
        left, right, bottom, top = self.limits or (left, right, bottom, top)
        return (*_opened(left, right), *_opened(bottom, top))

    def fitted(self, width: float, height: float) -> tuple[float, float, float, float]:
        """Return the window, widened if it is a map's to have the shape of this area."""
        left, right, bottom, top = self.window
        if not self.is_map:
            return self.window
        scale = max((right - left) / width, (top - bottom) / height) / 2
        x, y = (left + right) / 2, (bottom + top) / 2
        return x - scale * width, x + scale * width, y - scale * height, y + scale * height


def _opened(low: float, high: float) -> tuple[float, float]:
    margin = 0.0 if high - low > 1e-9 * abs(high) else max(abs(high) * 0.01, 0.5)
    return low - margin, high + margin


def ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Return round values between two, each with its text."""
    rough = (high - low) / max(most, 1)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * k for k in (1, 2, 5, 10) if power * k >= rough * (1 - 1e-9))
    values = [k * step for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
    if len(values) < 2 and most < 20:
        return ticks(low, high, most + 2)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    plain = decimals < 7 and max(abs(low), abs(high)) < 1e9
    return [(value, f"{value:,.{decimals}f}" if plain else f"{value:.6g}") for value in values]
