"""Quantities through a period as one line each, under a scale of hours."""

from __future__ import annotations

import numpy as np
from rich.cells import cell_len, set_cell_size
from rich.text import Text as Styled

from wdsopt.formats.text import printable
from wdsopt.network.units import HOUR
from wdsopt.rendering.tones import AMBER, BLUE, GREEN, GREY, TONES
from wdsopt.session.results import Strip, Strips

_BARS = {True: "▁▂▃▄▅▆▇█", False: "0123456789"}  # with and without Unicode
_SWITCHES = {True: "·▒▇", False: ".:#"}  # off, partly on, on
_CHANGED, _HELD = "-+", "xH"  # off and on; letters, for screens without colour
_STYLES = {"tariff": AMBER, "switch": GREEN, "setting": "#b04fc4", "level": BLUE}
_LONGEST_LABEL, _LEAST_CELLS = 12, 24
_TICKS = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 720, 8760)  # hours


def strip_lines(block: Strips, width: int, unicode: bool) -> list[Styled]:
    labels = [printable(each) for each in (block.title, *(strip.label for strip in block.strips))]
    indent = min(max(map(cell_len, labels)), _LONGEST_LABEL)
    room = width - indent - 2 - max(cell_len(strip.note) for strip in block.strips)
    intervals = max(len(strip.shares) for strip in block.strips if strip.changed is not None)
    room = max(room, _LEAST_CELLS)
    cells = room // intervals * intervals if intervals <= room else intervals // -(-intervals // room)
    lines = [Styled(f"{set_cell_size(labels[0], indent)} {_scale(block.duration / HOUR, cells)}", "bold underline")]
    for label, strip in zip(labels[1:], block.strips, strict=True):
        line = Styled(f"{set_cell_size(label, indent)} ")
        for glyph, style in _cells(strip, cells, unicode):
            line.append(glyph, style)
        lines.append(line.append(f" {strip.note}"))
    return lines


def _scale(hours: float, cells: int) -> str:
    step = next((step for step in _TICKS if cells * step / hours >= 5), hours)
    text = ""
    for hour in np.arange(0, hours, step).tolist():
        text = text.ljust(round(cells * hour / hours)) + f"{hour:g}"
    return f"{text.ljust(cells)} hours"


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
