"""Quantities through a period as one line each, under a scale of hours."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np
from rich.cells import cell_len, set_cell_size
from rich.text import Text as Styled

from wdsopt.formats.figures import Figure
from wdsopt.network.units import HOUR
from wdsopt.rendering.canvas import Canvas
from wdsopt.rendering.tones import AMBER, BLUE, GREEN, GREY, TONES
from wdsopt.session.results import Strip, Strips
from wdsopt.text import printable

_BARS = {True: "▁▂▃▄▅▆▇█", False: "0123456789"}  # with and without Unicode
_SWITCHES = {True: "·▒▇", False: ".:#"}  # off, partly on, on
_CHANGED, _HELD = "-+", "xH"  # off and on; letters, for screens without colour
_STYLES = {"tariff": AMBER, "switch": GREEN, "setting": "#b04fc4", "level": BLUE}
_LONGEST_LABEL, _LEAST_CELLS = 12, 24
_TICKS = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 720, 8760)  # hours


def strip_lines(block: Strips, width: int, unicode: bool, colour: bool) -> list[Styled]:
    labels = [printable(each) for each in (block.title, *(strip.label for strip in block.strips))]
    indent = min(max(map(cell_len, labels)), _LONGEST_LABEL)
    room = width - indent - 2 - max(cell_len(note) for strip in block.strips for note in strip.note.split("\n"))
    intervals = max((len(strip.shares) for strip in block.strips if strip.changed is not None), default=1)
    room = max(room, _LEAST_CELLS)
    cells = room // intervals * intervals if intervals <= room else intervals // -(-intervals // room)
    lines = [Styled(f"{set_cell_size(labels[0], indent)} {_scale(block, cells)}", "bold underline")]
    for label, strip in zip(labels[1:], block.strips, strict=True):
        if strip.chart:
            drawn = _chart(strip.chart, cells, strip.rows, unicode and colour)
        else:
            drawn = [Styled.assemble(*_cells(strip, cells, unicode))]
        for name, row, note in zip_longest([label], drawn, strip.note.split("\n")[: strip.rows], fillvalue=""):
            lines.append(Styled.assemble(f"{set_cell_size(name, indent)} ", row, f" {note}"))
    return lines


def _scale(block: Strips, cells: int) -> str:
    hours, first = block.duration / HOUR, (block.clock or 0) / HOUR
    step = next((step for step in _TICKS if cells * step / hours >= 5), hours)
    text = ""
    for hour in np.arange(first + -first % step, first + hours, step).tolist():
        text = text.ljust(round(cells * (hour - first) / hours)) + f"{hour if block.clock is None else hour % 24:g}"
    unit = "hours" if block.clock is None else "o'clock"
    return f"{text.ljust(cells)} {unit}"


def _chart(figure: Figure, cells: int, rows: int, dotted: bool) -> list[Styled]:
    canvas = Canvas(cells, rows, figure.window)
    for layer in figure.layers:
        canvas.draw(layer, dotted, layer.glyph)
    lines = [canvas.line(row) for row in range(rows)]
    return [line.append(" " * (cells - len(line))) for line in lines]


def _cells(strip: Strip, cells: int, unicode: bool) -> list[tuple[str, str]]:
    count, drawn = len(strip.shares), []
    for cell in range(cells):
        first = cell * count // cells
        part = slice(first, max((cell + 1) * count // cells, first + 1))
        share, style = float(strip.shares[part].mean().clip(0, 1)), _STYLES[strip.kind]
        changed, held = (marks is not None and bool(marks[part].any()) for marks in (strip.changed, strip.held))
        if strip.kind != "switch":
            glyph = _BARS[unicode][round(share * (len(_BARS[unicode]) - 1))]
        elif changed or held:
            glyph = (_CHANGED if changed else _HELD)[share > 0.5]
        else:
            glyph, style = _SWITCHES[unicode][(share > 0) + (share == 1)], style if share else GREY
        drawn.append((glyph, TONES["changed"] if changed else style))
    return drawn
