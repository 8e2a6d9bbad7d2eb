"""Tables as lines of text: numbers in line on their points, and gauges in the room that is left."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text as Styled

from wdsopt.rendering.tones import AMBER, BLUE, GREY, TONES
from wdsopt.session.digits import on_their_points, texts_of
from wdsopt.session.results import Gauge, Marked, Table
from wdsopt.text import printable

_NARROWEST, _WIDEST = 4, 28  # of a gauge
_HEIGHTS = "▁▂▃▄▅▆▇█"
_Piece: TypeAlias = tuple[str, str]  # a text and its style


class _Column(NamedTuple):
    heading: str
    cells: list[_Piece]
    right: bool
    gauges: list[Gauge | None]

    @property
    def width(self) -> int:
        return max(map(cell_len, [self.heading, *(text for text, _ in self.cells)]))


def _columns(table: Table) -> list[_Column]:
    """A change is starred too, for screens without colour."""
    columns = []
    for k, (heading, texts, right) in enumerate(
        zip(table.columns, texts_of(table), table.numeric_columns(), strict=True)
    ):
        marks = [cell if isinstance(cell := row[k], Marked) else Marked(cell, "plain") for row in table.rows]
        texts = on_their_points(texts) if right else texts
        star = " " * any(mark.tone == "changed" for mark in marks)
        cells = [
            (
                printable(text.rstrip() + "*" if mark.tone == "changed" else text).ljust(len(text + star)),
                TONES[mark.tone],
            )
            for text, mark in zip(texts, marks, strict=True)
        ]
        columns.append(_Column(printable(heading) + star, cells, right, [mark.gauge for mark in marks]))
    return columns


def _gauge(gauge: Gauge | None, width: int, unicode: bool) -> list[_Piece]:
    if gauge is None:
        return [(" " * width, "")]
    shares = [min(max(share, 0.0), 1.0) for share in gauge.shares]
    if gauge.kind == "place":
        track, now, then = "─●○" if unicode else "-O+"
        pieces = [(track, GREY)] * width
        for share, mark in reversed(list(zip(shares, ((now, BLUE), (then, AMBER)), strict=False))):
            inside = min(max(round(share * (width - 1)), 1), width - 2)  # the ends are for the bounds themselves
            pieces[inside if 0 < share < 1 else round(share * (width - 1))] = mark
        return pieces
    if gauge.kind == "trace":
        heights, count = _HEIGHTS if unicode else "_.-=+*#@", min(width, len(shares))
        parts = (shares[k * len(shares) // count : (k + 1) * len(shares) // count] for k in range(count))
        return [("".join(heights[round(7 * sum(part) / len(part))] for part in parts).ljust(width), BLUE)]
    whole, half = divmod(round(2 * shares[0] * width), 2)
    bar = "■" * whole + "▪" * half if unicode else "#" * round(shares[0] * width)
    return [(bar.ljust(width), BLUE if gauge.kind == "size" else GREY)]


def print_table(console: Console, table: Table, unicode: bool) -> None:
    columns = _columns(table)
    widths = [column.width for column in columns]
    gauged = [any(column.gauges) for column in columns]
    gap = 2 if sum(widths) + 2 * (len(widths) - 1) <= console.width else 1
    spare = console.width - sum(widths) - gap * (len(widths) - 1)
    if spare < 0:
        console.print(_wrapped(columns))
        return
    room = min(spare // max(sum(gauged), 1) - 1, _WIDEST)
    rooms = [room if has and room >= _NARROWEST else 0 for has in gauged]
    out = Styled()  # laid out here, which is many times faster than rich would
    if any(table.columns):
        headings = [
            _flush(column.heading, width, column.right) + " " * (room + bool(room))
            for column, width, room in zip(columns, widths, rooms, strict=True)
        ]
        out.append((" " * gap).join(headings), "bold underline").append("\n")
    for row in range(len(table.rows)):
        for k, (column, width, room) in enumerate(zip(columns, widths, rooms, strict=True)):
            text, style = column.cells[row]
            out.append(" " * gap * (k > 0)).append(_flush(text, width, column.right), style)
            for piece in [(" ", ""), *_gauge(column.gauges[row], room, unicode)] if room else ():
                out.append(*piece)
        out.append("\n")
    console.print(out, end="", soft_wrap=True)


def _flush(text: str, width: int, right: bool) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if right else text + padding


def _wrapped(columns: list[_Column]) -> Grid:
    grid = Grid(box=None, pad_edge=False, padding=(0, 1, 0, 0), show_header=any(column.heading for column in columns))
    for heading, cells, right, _ in columns:
        words = max((cell_len(word) for text, _ in [(heading, ""), *cells] for word in text.split()), default=0)
        grid.add_column(
            Styled(heading, "bold"), justify="right" if right else "left", overflow="fold", min_width=min(words, 20)
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        grid.add_row(*(Styled(*cell) for cell in row))
    return grid
