"""Finding a table in a file: its header, the columns that are wanted, and their values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from wdsopt.errors import MOST_FAULTS, Fault, Faults, InputError, Place, resembled
from wdsopt.formats.sheets.cells import decimal_marks, read_number, split_cell
from wdsopt.formats.sheets.grids import Grid, Line, read_grids
from wdsopt.formats.sheets.headings import Column, Heading, heading_of, looks_like_unit
from wdsopt.hydraulics.diagnosis import listed

UNIT_NAMES = ("unit", "units", "uom", "unit of measure", "unit of measurement", "units of measure")
HEADER_WITHIN = 50  # lines


@dataclass(frozen=True)
class Form:
    """A kind of table. `rank` says how well a heading fits a column, the lowest the best, or None for not at all."""

    noun: str
    columns: Sequence[Column]
    most_rows: int
    most_bytes: int
    rank: Callable[[Column, Heading], float | None] = Column.rank


@dataclass(frozen=True)
class Source:
    """A file, with the user's own choice of its sheet and of any column, by heading or by number."""

    path: Path
    encoding: str | None = None
    chosen: Mapping[str, str] = field(default_factory=dict)


class Record(NamedTuple):
    """One row: the text of each column that has any, and of the numeric ones their numbers and units."""

    place: Place
    texts: dict[str, str]
    numbers: dict[str, float]
    units: dict[str, str]


class Table(NamedTuple):
    records: list[Record]
    headings: dict[str, Heading]
    header: Place
    warnings: tuple[Fault, ...]
    delimiter: str


class _Header(NamedTuple):
    grid: Grid
    line: int
    headings: list[Heading]


def read_table(source: Source, form: Form) -> Table:
    headers = _headers(source, form)
    grid, line, headings = next(headers)
    place = Place(f"{source.path} [{grid.sheet}]" if grid.sheet else str(source.path), line)
    lines = _lines_below(grid, place, form)
    headings, lines = with_row_of_units(headings, lines)
    with Faults.at(place):
        positions = _positions(headings, source, form)
    records = _records(lines, headings, positions, place, form, grid.delimiter)
    shown = all(text.isascii() for record in records for text in record.texts.values())
    warnings = [] if shown else list(grid.warnings)
    if ignored := [each.text for k, each in enumerate(headings) if each.text and k not in positions.values()]:
        warnings.append(Fault(f"these columns are not read: {listed(ignored, 30)}", place))
    if grid.sheet and (others := [header.grid.sheet for header in headers]):
        warnings.append(Fault(f"these sheets are not read: {listed(others)}; `sheet NAME` chooses one", place))
    return Table(records, {key: headings[k] for key, k in positions.items()}, place, tuple(warnings), grid.delimiter)


def chosen_grids(grids: list[Grid], source: Source) -> list[Grid]:
    if sheet := source.chosen.get("sheet"):
        names = [grid.sheet for grid in grids if grid.sheet]
        if not (grids := [grid for grid in grids if grid.sheet.casefold() == sheet.casefold()]):
            there = f"it has {listed(names)}" if names else "only a workbook has sheets"
            raise InputError(Fault(f"there is no sheet {sheet}; {there}", Place(str(source.path))))
    return grids


def _headers(source: Source, form: Form) -> Iterator[_Header]:
    """Yield the header of each grid that has one, and raise if none has."""
    grids, found = chosen_grids(read_grids(source.path, source.encoding, form.most_bytes), source), False
    needed = [column for column in form.columns if column.required]
    for grid in grids:
        for line, cells in islice(grid.lines, HEADER_WITHIN):
            headings = [heading_of(cell) for cell in cells]
            fitting = [_fitting(headings, column, source, form) for column in needed]
            if all(fitting) and len({k for ks in fitting for k in ks}) >= len(needed):
                found = True
                yield _Header(grid, line, headings)
                break
    if not found:
        wanted = ", ".join(source.chosen.get(column.key, column.key) for column in needed)
        hint = f"name a column that is headed otherwise, like `{needed[-1].key} HEADING`"
        raise InputError(
            Fault(f"no header row with the columns {wanted} was found; {hint}", Place(str(source.path), 1))
        )


def _fitting(headings: list[Heading], column: Column, source: Source, form: Form) -> list[int]:
    """Return the positions of the headings that fit a column best."""
    if chosen := source.chosen.get(column.key):
        named = [k for k, each in enumerate(headings) if each.text.casefold() == " ".join(chosen.casefold().split())]
        named = named or [k for k, each in enumerate(headings) if each.words and each.words == heading_of(chosen).words]
        return named or [k for k, each in enumerate(headings) if str(k + 1) == chosen and each.text]
    ranks = {k: rank for k, each in enumerate(headings) if (rank := form.rank(column, each)) is not None}
    return [k for k, rank in ranks.items() if rank == min(ranks.values())]


def _positions(headings: list[Heading], source: Source, form: Form) -> dict[str, int]:
    """The user's choices come first, and a heading serves one column only."""
    positions: dict[str, int] = {}
    faults, free = Faults(), list(headings)
    for column in sorted(form.columns, key=lambda column: column.key not in source.chosen):
        found = _fitting(free, column, source, form)
        if column.repeats:
            found = found[:1]
        elif len(found) > 1 and not column.required and column.key not in source.chosen:
            found = found if form.rank(column, free[found[0]]) == 0 else []  # two guesses make no column
        if len(found) > 1:
            names = " and ".join(f"'{headings[k].text}'" for k in found)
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
    faults.raise_any()
    return positions


def _lines_below(grid: Grid, header: Place, form: Form) -> list[Line]:
    filled = (line for line in grid.lines if any(line[1]))
    lines = list(islice(filled, form.most_rows + HEADER_WITHIN + 1))  # with room for units and remarks
    if len(lines) > form.most_rows + HEADER_WITHIN:
        raise InputError(Fault(f"more than the {form.most_rows:,} rows that {form.noun} may have", header))
    return lines


def with_row_of_units(headings: list[Heading], lines: list[Line]) -> tuple[list[Heading], list[Line]]:
    """A first row of units and no numbers belongs to the header."""
    cells = lines[0][1] if lines else []
    has_numbers = any(split_cell(cell)[0][:1].isdigit() for cell in cells)
    if has_numbers or not any(cell == "-" or looks_like_unit(cell) for cell in cells):
        return headings, lines
    units = [cell.lower().strip("()[] -") for cell in cells] + [""] * len(headings)
    joined = [
        each if unit in each.unit.split() else each._replace(unit=f"{each.unit} {unit}".strip())
        for each, unit in zip(headings, units, strict=False)
    ]
    return joined, lines[1:]


def _records(
    lines: list[Line], headings: list[Heading], positions: dict[str, int], header: Place, form: Form, delimiter: str
) -> list[Record]:
    faults, records = Faults(), []
    titles = [heading.text for heading in headings]
    for line, cells in lines:
        place, texts = Place(header.file, line), {key: cells[k] for key, k in positions.items() if any(cells[k:][:1])}
        unheaded = [
            cell for cell, title in zip(cells[1:], [*titles[1:], *[""] * len(cells)], strict=False) if not title
        ]
        if delimiter and any(unheaded):
            faults.add("more cells than the header has; with decimal commas, part the cells by semicolons", place)
        elif texts and cells != titles and not cells[0].startswith("# "):
            records.append(Record(place, texts, {}, {}))
    if not records and not faults.found:
        faults.add("the table is empty below its header", header)
    faults.raise_any()

    numeric = [column.key for column in form.columns if column.numeric]
    split = [(each, key, *split_cell(each.texts[key])) for each in records for key in numeric if key in each.texts]
    marks = decimal_marks(number for _, _, number, _ in split)
    for record, key, number, unit in split:
        with faults.catching(record.place):
            record.numbers[key], record.units[key] = read_number(number, marks, delimiter, key), unit
        if len(faults.found) > MOST_FAULTS:
            break
    faults.raise_any()
    return records
