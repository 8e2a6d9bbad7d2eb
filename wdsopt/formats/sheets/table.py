"""Finding a table in a file: its header, the columns that are wanted, and their values."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from wdsopt.errors import MOST_FAULTS, Fault, Faults, InputError, Place, resembled
from wdsopt.formats.sheets.cells import decimal_marks, read_number, split_cell
from wdsopt.formats.sheets.grids import HEADER_WITHIN, Grid, Line, csv_grids
from wdsopt.formats.sheets.headings import Column, Heading, heading_of, looks_like_unit
from wdsopt.formats.sheets.stamps import DATE_WORD
from wdsopt.formats.sheets.workbooks import sheet_grids
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.text import ZIP_MARK, read_bytes

UNIT_NAMES = ("unit", "units", "uom", "unit of measure", "unit of measurement", "units of measure")
TOO_MANY_CELLS = "more cells than the header has; with decimal commas, part the cells by semicolons"
_SUMMARY = re.compile(r"(grand )?(totals?|sum|average|avg|mean|min(imum)?|max(imum)?|count)\W*", re.IGNORECASE)
_WORDS_FIRST = re.compile(rf"```|[*(\s]*(?!{DATE_WORD}|nps\b|hour\b)[^\W\d]{{3}}", re.IGNORECASE)


@dataclass(frozen=True)
class Form:
    """A kind of table. `rank` says how well a heading fits a column, the lowest the best, or None for not at all."""

    noun: str
    columns: Sequence[Column]
    most_rows: int
    most_bytes: int
    rank: Callable[[Column, Heading], float | None] = Column.rank
    index: str = ""  # the heading to assume for a first column without one, if no header is found otherwise
    has_numbers: bool = True  # without any, a row of units could not be told from the first of the table


@dataclass(frozen=True)
class Source:
    """A file, with the user's own choice of its sheet and of any column, by heading or by number."""

    path: Path
    encoding: str | None = None
    chosen: Mapping[str, str] = field(default_factory=dict)
    tags: Path | None = None  # a file that maps its tags to elements


class Record(NamedTuple):
    """One row: the text of each column that has any, and of the numeric ones their numbers and units."""

    place: Place
    texts: dict[str, str]
    numbers: dict[str, float]
    units: dict[str, str]


class SheetTable(NamedTuple):
    """`remarks` are the texts around it: the sheet's name, rows above and below, and what another column repeats."""

    records: list[Record]
    headings: dict[str, Heading]
    header: Place
    warnings: tuple[Fault, ...]
    remarks: list[str]


class Header(NamedTuple):
    """`last` is the line of its row of units, if it has one."""

    grid: Grid
    line: int
    last: int
    headings: list[Heading]

    @property
    def place(self) -> Place:
        return self.grid.place(self.line)

    def titles(self) -> list[str]:
        """Return the sheet's name and the rows above."""
        above = (" ".join(filter(None, cells)) for line, cells in self.grid.head if line < self.line)
        return [text for text in (self.grid.sheet, *above) if text]

    def rows(self) -> Iterator[Line]:
        """Yield the rows below, none shorter than the header, without comments and repeats of the header."""
        own = [cells for line, cells in self.grid.head if self.line <= line <= self.last]
        width = len(self.headings)
        for line, cells in self.grid.below(self.last):
            if cells not in own and not cells[0].startswith("# "):
                yield line, cells if len(cells) >= width else cells + [""] * (width - len(cells))


def read_grids(source: Source, most_bytes: int) -> list[Grid]:
    """Return the ways to read a file, or only the sheet that is chosen."""
    data = read_bytes(source.path, most_bytes)
    if data.startswith(ZIP_MARK):
        grids = sheet_grids(source.path, data, most_bytes)
    else:
        grids = csv_grids(source.path, data, source.encoding)
    if not (sheet := source.chosen.get("sheet")):
        return grids
    if chosen := [grid for grid in grids if grid.sheet.casefold() == sheet.casefold()]:
        return chosen
    names = [grid.sheet for grid in grids if grid.sheet]
    there = f"it has {listed(names)}" if names else "only a workbook has sheets"
    raise InputError(Fault(f"there is no sheet {sheet}; {there}", Place(str(source.path))))


def read_table(source: Source, form: Form, grids: Sequence[Grid] | None = None) -> SheetTable:
    """Read the first table in a file that has the columns required."""
    grids = grids or read_grids(source, form.most_bytes)
    headers = _headers([grid for grid in grids if not grid.hidden or len(grids) == 1], source, form)
    if (header := next(headers, None)) is None:
        raise InputError(no_header(source, form))
    refuse_too_many(header.grid.count(), header.place, form)
    positions = positions_in(header, source, form)
    lines = list(header.rows())
    footer = []
    while lines and (is_remark(lines[-1][1]) or is_summary(lines[-1][1])):
        footer.append(" ".join(filter(None, lines.pop()[1])))
    records = _records(lines, header, positions, form)
    shown = all(text.isascii() for record in records for text in record.texts.values())
    warnings = [*(() if shown else header.grid.warnings)]
    if unread := unread_columns(header, list(positions.values())):
        warnings.append(Fault(f"these columns are not read: {listed(unread, 30)}", header.place))
    if header.grid.sheet and (others := [each.grid.sheet for each in headers]):
        warnings.append(Fault(f"these sheets are not read: {listed(others)}; `sheet NAME` chooses one", header.place))
    headings = {key: header.headings[k] for key, k in positions.items()}
    unused = ({cells[k] for _, cells in lines} for k in range(len(header.headings)) if k not in positions.values())
    notes = [cells.pop() for cells in unused if len(cells) == 1]
    return SheetTable(records, headings, header.place, tuple(warnings), [*header.titles(), *footer, *notes])


def refuse_too_many(rows: int, place: Place, form: Form) -> None:
    if rows > form.most_rows + HEADER_WITHIN:  # with room for titles, units and remarks
        raise InputError(Fault(f"more than the {form.most_rows:,} rows that {form.noun} may have", place))


def unread_columns(header: Header, read: Sequence[int]) -> list[str]:
    return [each.text for k, each in enumerate(header.headings) if each.text and k not in read]


def is_remark(cells: Sequence[str]) -> bool:
    """Whether a row is a note: words in one cell, or a label and its text, like `Unit:` and `EUR/MWh`."""
    first, *others = filter(None, cells)
    is_label = first.endswith(":") or first.lower() in UNIT_NAMES
    return len(others) <= is_label and _WORDS_FIRST.match(first) is not None


def is_summary(cells: Sequence[str]) -> bool:
    """Whether a row is one of totals or averages."""
    return _SUMMARY.fullmatch(next(filter(None, cells))) is not None


def no_header(source: Source, form: Form) -> Fault:
    needed = [column.key for column in form.columns if column.required]
    wanted = ", ".join(source.chosen.get(key, key) for key in needed)
    hint = f"name a column that is headed otherwise, like `{needed[-1]} HEADING`"
    return Fault(f"no header row with the columns {wanted} was found; {hint}", Place(str(source.path), 1))


def _headers(grids: Sequence[Grid], source: Source, form: Form) -> Iterator[Header]:
    for grid in grids:
        indexes = dict.fromkeys(("", form.index))
        found = (header_at(grid, k, source, form, index) for index in indexes for k in range(len(grid.head)))
        if header := next(filter(None, found), None):
            yield header


def header_at(grid: Grid, row: int, source: Source, form: Form, index: str = "") -> Header | None:
    """Return one of the first rows as a header, if it has the columns required."""
    line, cells = grid.head[row]
    cells = [cells[0] or index, *cells[1:]]
    headings = [heading_of(cell) if cell[:1].strip("0123456789") or " " in cell else _bare(cell) for cell in cells]
    needed = [_fitting(headings, column, source, form) for column in form.columns if column.required]
    if not all(needed) or len({k for fitting in needed for k in fitting}) < len(needed):
        return None
    below, units = grid.head[row + 1] if row + 1 < len(grid.head) else (line, [])
    has_numbers = not form.has_numbers or any(split_cell(cell)[0][:1].isdigit() for cell in units)
    if has_numbers or not any(cell == "-" or looks_like_unit(cell) or "wh" in cell.lower() for cell in units):
        return Header(grid, line, line, headings)
    units = [cell.lower().strip("()[] -") for cell in units] + [""] * len(headings)
    joined = [
        each if unit in each.unit.split() else each._replace(unit=f"{each.unit} {unit}".strip())
        for each, unit in zip(headings, units, strict=False)
    ]
    return Header(grid, line, below, joined)


def _bare(cell: str) -> Heading:
    """A number says nothing of its column, and a wide table has very many of them."""
    return Heading(cell, cell.lower(), "")


def _fitting(headings: list[Heading], column: Column, source: Source, form: Form) -> list[int]:
    """Return the positions of the headings that fit a column best."""
    if chosen := source.chosen.get(column.key):
        named = [k for k, each in enumerate(headings) if each.text.casefold() == " ".join(chosen.casefold().split())]
        words = heading_of(chosen).words
        named = named or [k for k, each in enumerate(headings) if each.words and each.words == words]
        return named or [k for k, each in enumerate(headings) if str(k + 1) == chosen and each.text]
    ranks = {k: rank for k, each in enumerate(headings) if (rank := form.rank(column, each)) is not None}
    best = min(ranks.values(), default=0)
    return [k for k, rank in ranks.items() if rank == best]


def positions_in(header: Header, source: Source, form: Form) -> dict[str, int]:
    """The user's choices come first, and a heading serves one column only."""
    positions: dict[str, int] = {}
    faults, headings, free = Faults(), header.headings, list(header.headings)
    for column in sorted(form.columns, key=lambda column: column.key not in source.chosen):
        found = _fitting(free, column, source, form)
        if column.repeats:
            found = found[:1]
        elif len(found) > 1 and not column.required and column.key not in source.chosen:
            found = found if form.rank(column, free[found[0]]) == 0 else []  # two guesses make no column
        if len(found) > 1:
            names = " and ".join(f"'{headings[k].text}'" for k in found[:6])
            first, alike = headings[found[0]].text, len({headings[k].text for k in found}) < len(found)
            choice = found[0] + 1 if alike else f'"{first}"'
            faults.add(f"{names} could each be the {column.key}; choose one after the file, like {column.key} {choice}")
        elif found:
            positions[column.key], free[found[0]] = found[0], Heading("", "\0", "")
        elif column.required or column.key in source.chosen:
            faults.add(f"there is no column {source.chosen.get(column.key, column.key)}")
    missing = [column.key for column in form.columns if column.key not in positions]
    for heading in () if faults.found else free:
        if near := resembled(heading.text, [key for key in missing if len(key) > 4], 0.75):
            faults.add(f"unknown column {heading.text}; did you mean {near[0]}?")
    with Faults.at(header.place):
        faults.raise_any()
    return positions


def unheaded(header: Header) -> Callable[[list[str]], bool]:
    """Return a test for cells under no heading, which in a CSV file come of decimal commas."""
    if not header.grid.delimiter:
        return lambda _: False
    width = len(header.headings)
    blank = [k for k in range(1, width) if not header.headings[k].text]
    return lambda cells: any(cells[width:]) or (bool(blank) and any(cells[k] for k in blank))


def _records(lines: list[Line], header: Header, positions: dict[str, int], form: Form) -> list[Record]:
    faults, records, overflows = Faults(), [], unheaded(header)
    for line, cells in lines:
        if overflows(cells):
            faults.add(TOO_MANY_CELLS, header.grid.place(line))
        elif texts := {key: cells[k] for key, k in positions.items() if cells[k]}:
            records.append(Record(header.grid.place(line), texts, {}, {}))
    if not records and not faults.found:
        faults.add("the table is empty below its header", header.place)
    faults.raise_any()

    numeric = [column.key for column in form.columns if column.numeric]
    split = [(each, key, *split_cell(each.texts[key])) for each in records for key in numeric if key in each.texts]
    marks = decimal_marks(number for _, _, number, _ in split)
    for record, key, number, unit in split:
        with faults.catching(record.place):
            record.numbers[key], record.units[key] = read_number(number, marks, header.grid.delimiter, key), unit
        if len(faults.found) > MOST_FAULTS:
            break
    faults.raise_any()
    return records
