"""Rows of text, as CSV files hold them. They are read as a stream, so that a huge file can be refused unread."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from wdsopt import ceilings
from wdsopt.errors import Fault, InputError, Place
from wdsopt.text import DecodedText, decoded, printable

Line: TypeAlias = tuple[int, list[str]]  # its number and its cells
HEADER_WITHIN = 50  # rows
PIECE = 2**20  # bytes or letters that are taken at a time
_FILLED_LINE = re.compile(r'[^\s,;|"\0].*')


class NumberCell(str):
    """A number that a workbook holds as one, so that its decimal mark is not in doubt. Its unit may follow a space."""


@dataclass(frozen=True)
class Grid:
    """One way to read a file: a workbook's sheet, or a CSV file with one delimiter.

    `lines` yields the rows that are not empty, and `count` counts them without reading their cells.
    """

    path: Path
    lines: Callable[[], Iterator[Line]]
    count: Callable[[], int]
    sheet: str = ""
    delimiter: str = ""
    hidden: bool = False
    warnings: tuple[Fault, ...] = ()

    @cached_property
    def head(self) -> list[Line]:
        """The rows among which a header is looked for."""
        return list(islice(self.lines(), HEADER_WITHIN))

    def below(self, line: int) -> Iterator[Line]:
        return (each for each in self.lines() if each[0] > line)

    def place(self, line: int = 0) -> Place:
        return Place(f"{self.path} [{self.sheet}]" if self.sheet else str(self.path), line)


def csv_grids(path: Path, data: bytes, encoding: str | None) -> list[Grid]:
    """Return a grid for each delimiter, and last one whose cells are whole lines."""
    sample = _sample(path, data, encoding)

    def stream() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), sample.encoding, errors="replace")

    count = cache(lambda: _count(stream()))
    return [
        Grid(path, partial(_lines, path, stream, delimiter), count, delimiter=delimiter, warnings=sample.warnings)
        for delimiter in ",;\t|\n"
    ]


def _sample(path: Path, data: bytes, encoding: str | None) -> DecodedText:
    """Decode the first piece that is not plain ASCII, which shows the encoding of the whole."""
    start = 0
    while True:
        end = start + PIECE
        while end < min(len(data), start + 2 * PIECE) and data[end] >= ord("@"):  # so as not to cut a letter in two
            end += 4
        piece = data[start:end]
        if end >= len(data) or not piece.isascii() or b"\0" in piece:
            return decoded(path, piece, encoding)
        start = end


def _count(stream: io.TextIOWrapper) -> int:
    """The count ends once it is past what any file may have."""
    count = 0
    while count <= 2 * ceilings.MEASUREMENTS and (piece := stream.read(PIECE) + stream.readline(PIECE)):
        count += len(_FILLED_LINE.findall(piece))
    return count


def _texts(path: Path, stream: io.TextIOWrapper) -> Iterator[str]:
    for number, text in enumerate(iter(partial(stream.readline, ceilings.LINE_LENGTH), ""), 1):
        if len(text) == ceilings.LINE_LENGTH:
            message = f"longer than the {ceilings.LINE_LENGTH:,} letters that a line may have"
            raise InputError(Fault(message, Place(str(path), number)))
        yield text.strip("\ufeff\0\x1a")


def _lines(path: Path, stream: Callable[[], io.TextIOWrapper], delimiter: str) -> Iterator[Line]:
    texts = _texts(path, stream())
    if delimiter == "\n":
        yield from ((number, [text.strip()]) for number, text in enumerate(texts, 1) if text.strip())
        return
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := list(map(str.strip, row))):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(Fault(f"not a CSV file: {error}", Place(str(path), reader.line_num))) from None


def csv_text(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return "" if value is None or value != value else value
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    out = io.StringIO()
    csv.writer(out).writerows([cell(value) for value in row] for row in [header, *rows])
    return out.getvalue()
