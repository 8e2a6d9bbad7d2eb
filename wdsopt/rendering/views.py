"""Results on a terminal. Text from files is never read as markup, and never holds a control character."""

from __future__ import annotations

import io
import os
import time
from typing import IO, Any

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text as Styled

from wdsopt.formats.figures import Figure
from wdsopt.formats.text import printable
from wdsopt.rendering.canvas import figure_lines
from wdsopt.rendering.strips import strip_lines
from wdsopt.session.results import Block, Cell, Marked, Result, Strips, Table, Text, number

_TONES = {
    "plain": "",
    "heading": "bold",
    "note": "dim",
    "good": "green",
    "bad": "red",
    "changed": "bold yellow",
    "formula": "cyan",
    "command": "bold cyan",
}
_TELETYPE_COLUMNS, _TELETYPE_SECONDS = 72, 0.1


class View:
    """`style` is modern, ascii or 1973."""

    def __init__(
        self, file: IO[str], style: str = "modern", slow: bool = False, size: tuple[int, int] | None = None
    ) -> None:
        self._file, self.style, self._slow, self._size = file, style, slow, size
        self._probe = Console(file=file)
        self.terminal = file.isatty()
        self.moves_cursor = self.terminal and style != "1973" and not self._probe.is_dumb_terminal
        self.colour = self.moves_cursor and not os.environ.get("NO_COLOR")
        self.unicode = style == "modern" and self.moves_cursor and self._probe.encoding.startswith("utf")

    @property
    def size(self) -> tuple[int, int]:
        """A pipe always gets 80 by 24, so that a script's output is the same everywhere."""
        width, height = self._size or (tuple(self._probe.size) if self.terminal else (80, 24))
        return min(width, _TELETYPE_COLUMNS) if self.style == "1973" else width, height

    def render(self, result: Result, console: Console) -> None:
        width, height = self.size
        for block in result.blocks:
            if isinstance(block, Figure):
                others = sum(len(b.rows) + 1 if isinstance(b, Table) else 1 for b in result.blocks if b is not block)
                lines = figure_lines(block, width, max(min(height, 50) - 3 - others, 12), self.unicode, self.colour)
                console.print(Styled("\n").join(lines), no_wrap=True, overflow="crop")
            elif isinstance(block, Strips):
                console.print(Styled("\n").join(strip_lines(block, width, self.unicode)), no_wrap=True, overflow="crop")
                if block.note:
                    _print(console, Text(block.note, "note"), width)
            else:
                _print(console, block, min(width, 100))

    def text(self, result: Result) -> str:
        colours: Any = self._probe.color_system if self.colour else None
        out = io.StringIO()
        console = Console(
            file=out,
            width=self.size[0],
            height=self.size[1],
            color_system=colours,
            force_terminal=self.colour,
            legacy_windows=False,
        )
        self.render(result, console)
        text = "".join(f"{line.rstrip()}\n" for line in out.getvalue().splitlines())
        if self.style != "modern":
            text = text.encode("ascii", "replace").decode()
        return text.upper().replace("`", "'") if self.style == "1973" else text

    def show(self, result: Result) -> None:
        if self.colour and self._probe.legacy_windows:  # which takes its colours by calls, not by escapes
            self.render(result, self._probe)
            return
        text = self.text(result)
        for part in text if self._slow else [text]:
            self._file.write(part)
            self._file.flush()
            time.sleep(_TELETYPE_SECONDS * self._slow)


def _print(console: Console, block: Block, width: int) -> None:
    if isinstance(block, Text):
        for line in block.text.split("\n") if block.tone in ("note", "bad") else [block.text]:
            console.print(
                Styled(f"> {printable(line)}" if block.tone == "command" else printable(line), _TONES[block.tone]),
                width=width,
            )
    elif isinstance(block, Table):
        _print_table(console, block)
        if block.note:
            _print(console, Text(block.note, "note"), width)


def _cell(cell: Cell, room_for_star: bool) -> tuple[str, str]:
    """A change is starred too, for screens without colour."""
    value, tone = cell if isinstance(cell, Marked) else (cell, "plain")
    text = printable(value) if isinstance(value, str) else number(value)
    return text + ("*" if tone == "changed" else " " * room_for_star), _TONES[tone]


def _print_table(console: Console, table: Table) -> None:
    numeric = table.numeric_columns()
    starred = [
        any(isinstance(cell := row[k], Marked) and cell.tone == "changed" for row in table.rows)
        for k in range(len(numeric))
    ]
    rows = [[_cell(cell, star) for cell, star in zip(row, starred, strict=True)] for row in table.rows]
    headings = [(printable(name) + " " * star, "bold") for name, star in zip(table.columns, starred, strict=True)]
    widths = [max(cell_len(text) for text, _ in column) for column in zip(headings, *rows, strict=True)]
    gap = 2 if sum(widths) + 2 * (len(widths) - 1) <= console.width else 1
    if (
        sum(widths) + gap * (len(widths) - 1) <= console.width
    ):  # the usual case, laid out many times faster than rich would
        out = Styled()
        for row in [headings] * any(table.columns) + rows:
            for k, ((text, style), width, right) in enumerate(zip(row, widths, numeric, strict=True)):
                padding = " " * (width - cell_len(text))
                out.append(" " * gap * (k > 0) + padding * right).append(text, style).append(padding * (not right))
            out.append("\n")
        console.print(out, end="", soft_wrap=True)
        return
    grid = Grid(box=None, pad_edge=False, padding=(0, 1, 0, 0), show_header=any(table.columns))
    for k, (heading, right) in enumerate(zip(headings, numeric, strict=True)):
        words = max(
            (cell_len(word) for text, _ in [heading, *(row[k] for row in rows)] for word in text.split()), default=0
        )
        grid.add_column(
            Styled(*heading), justify="right" if right else "left", overflow="fold", min_width=min(words, 20)
        )
    for row in rows:
        grid.add_row(*(Styled(*cell) for cell in row))
    console.print(grid)
