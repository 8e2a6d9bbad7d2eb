"""Figures as SVG for the report, which must not need the `plot` extra."""

from __future__ import annotations

import html
from itertools import groupby

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.formats.figures import GREEN, INK, Figure, Layer, ticks
from wdsopt.text import printable

_WIDTH, _TOP, _RIGHT = 760, 24, 24


def escaped(text: str) -> str:
    return html.escape(printable(text))


def _text(x: float, y: float, text: str, anchor: str = "middle", size: int = 12) -> str:
    style = f'text-anchor="{anchor}" font-size="{size}" fill="currentColor"'
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escaped(text)}</text>'


def svg_text(figure: Figure) -> str:
    margin = 24 if figure.is_map else 84
    width = _WIDTH - margin - _RIGHT
    left, right, bottom, top = figure.window
    height = round(min(max(width * (top - bottom) / (right - left), 120), 440)) if figure.is_map else 300
    left, right, bottom, top = figure.fitted(width, height)

    def placed(points: Floats) -> Floats:
        return np.asarray((points - (left, top)) / (right - left, bottom - top) * (width, height) + (margin, _TOP))

    parts = []
    if figure.bands:
        bands, met = (each(width // 4, height // 4)[::-1] for each in (figure.bands.sampled, figure.bands.feasible))
        for row in range(len(bands)):
            column = 0
            for (band, feasible), cells in groupby(zip(bands[row], met[row], strict=True)):
                count, shade = len(list(cells)), 0.1 + 0.5 * band / len(figure.bands.levels)
                colour = GREEN if feasible else INK
                box = f'x="{margin + 4 * column}" y="{_TOP + 4 * row}" width="{4 * count}" height="4"'
                parts.append(f'<rect {box} fill="{colour}" opacity="{shade:.2f}" shape-rendering="crispEdges"/>')
                column += count
    if not figure.is_map:
        for value, text in ticks(left, right, 7):
            x = placed(np.array([value, bottom]))[0]
            parts += [f'<path d="M{x:.1f} {_TOP}v{height}" stroke="#8883"/>', _text(x, _TOP + height + 16, text)]
        for value, text in ticks(bottom, top, 6):
            y = placed(np.array([left, value]))[1]
            parts += [f'<path d="M{margin} {y:.1f}h{width}" stroke="#8883"/>', _text(margin - 6, y + 4, text, "end")]
        parts += [_text(margin + width / 2, _TOP + height + 34, figure.x_label), _text(4, 12, figure.y_label, "start")]
    area = f"{margin - 20} {_TOP - 14} {width + 44} {height + 22}"
    frame = 'x="{}" y="{}" width="{}" height="{}"'.format(*area.split())
    layers = "".join(_layer(layer, placed(layer.points), figure.specks) for layer in figure.layers)
    parts.append(f'<svg {frame} viewBox="{area}">{layers}</svg>')
    box = f"0 0 {_WIDTH} {_TOP + height + (14 if figure.is_map else 42)}"
    return f'<svg viewBox="{box}" role="img" aria-label="{escaped(figure.title)}">{"".join(parts)}</svg>'


def _layer(layer: Layer, points: Floats, specks: int) -> str:
    if layer.is_lines:
        path = "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*segment) for segment in points.reshape(-1, 4).tolist())
        return f'<path d="{path}" stroke="{layer.colour}" stroke-width="{2 if len(points) < 1500 else 1}" fill="none"/>'
    size = 0 if layer.glyph == " " else 10 if not layer.faint else 7 if specks < 500 else 4 if specks < 3000 else 2.5
    path = "".join("M{:.1f} {:.1f}h0".format(*point) for point in points.tolist())
    shape = "square" if layer.glyph in ("R", "T") else "round"
    names = "".join(_text(x + 6, y - 5, name, "start", 11) for name, (x, y) in zip(layer.names, points, strict=False))
    return f'<path d="{path}" stroke="{layer.colour}" stroke-width="{size}" stroke-linecap="{shape}"/>{names}'
