"""CSV files and Excel workbooks as rows of text."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from wdsopt.errors import Fault, InputError, Place
from wdsopt.formats.text import ZIP_MARK, decoded, printable, read_bytes
from wdsopt.network.units import clock

Line: TypeAlias = tuple[int, list[str]]  # its number and its cells
_MOST_COLUMNS = 200  # of a sheet; formatting alone can make a row 16,384 cells wide


class Stored(str):
    """A number that a workbook holds as one, so that its decimal mark is not in doubt."""


class Grid(NamedTuple):
    """One way to read a file: a workbook's sheet, or a CSV file with one delimiter. `lines` are read when asked for."""

    lines: Iterator[Line]
    sheet: str = ""
    delimiter: str = ""
    warnings: tuple[Fault, ...] = ()


def read_grids(path: Path, encoding: str | None, most_bytes: int) -> list[Grid]:
    data = read_bytes(path, most_bytes)
    if data.startswith(ZIP_MARK):
        return _sheets(path, data, most_bytes)
    text = decoded(path, data, encoding)
    plain = re.sub(r"\r+\n?", "\n", text.text.rstrip("\0\x1a"))
    return [Grid(_csv_lines(path, plain, delimiter), "", delimiter, text.warnings) for delimiter in ",;\t|"]


def _csv_lines(path: Path, text: str, delimiter: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    except csv.Error as error:
        raise InputError(Fault(f"not a CSV file: {error}", Place(str(path), reader.line_num))) from None


def _damaged(path: Path) -> InputError:
    return InputError(
        Fault("not an Excel workbook (.xlsx), or a damaged one; save it as .xlsx or CSV", Place(str(path)))
    )


def _sheets(path: Path, data: bytes, most_bytes: int) -> list[Grid]:
    import openpyxl

    try:
        unpacked = sum(
            part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist() if ".xml" in part.filename
        )
        if unpacked <= most_bytes:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions, which do not concern the values
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [Grid(_sheet_lines(path, sheet), sheet.title) for sheet in shown]
    except Exception:  # a damaged workbook can raise anything from its zip and XML readers
        raise _damaged(path) from None
    message = f"unpacks to more than the {most_bytes // 10**6} MB that a file of this kind may be; keep only the table"
    raise InputError(Fault(message, Place(str(path))))


def _sheet_lines(path: Path, sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # some programs state a size that is too small
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                number, values = next(rows)
        except StopIteration:
            return
        except Exception:
            raise _damaged(path) from None
        yield number, [_text(value) for value in values[:_MOST_COLUMNS]]


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        return clock(value.total_seconds())
    return "" if value is None else str(value).strip()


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
