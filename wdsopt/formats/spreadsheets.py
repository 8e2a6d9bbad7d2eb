"""Price lists and measurements, from CSV files as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from wdsopt.errors import Fault, Faults, InputError, Place, did_you_mean
from wdsopt.formats.text import printable, read_text
from wdsopt.hydraulics.quantities import KINDS, RESULTS, kind_named
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_number
from wdsopt.network.units import conversion
from wdsopt.problem.spec import Entry, Located

_PRICE_COLUMNS = {
    "diameter": ("diameter", "size", "dn"),
    "cost": ("cost", "price", "unit cost", "unit price"),
    "roughness": ("roughness",),
}
_MEASUREMENT_COLUMNS = {name: (name,) for name in ("quantity", "id", "value", "loading", "sigma")} | {
    "unit": ("unit", "units")
}
_HEADER = re.compile(
    r"([^(\[]*?)\s*(?:[(\[](.*)[)\]]|(?:\s|_)(?:in\s+)?((?:per[\s_])?(?:[mck]?m|met(?:er|re)s?|in|inch|inches|ft|foot|feet)))?",
    re.DOTALL,
)
_CURRENCY = re.compile(r"^\s*[$\N{EURO SIGN}\N{POUND SIGN}]\s*|\s*[$\N{EURO SIGN}\N{POUND SIGN}]\s*$")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
}


class Sheet(NamedTuple):
    rows: list[Located]
    units: dict[str, str]
    header: Place
    warnings: tuple[Fault, ...]


def read_prices(path: Path, network: Network, encoding: str | None = None) -> tuple[list[Located], tuple[Fault, ...]]:
    """Return a catalog's rows in the network's units."""
    sheet = _read_sheet(path, encoding, _PRICE_COLUMNS, 2, tuple(_PRICE_COLUMNS))
    units = network.units
    per = re.split(r"/|per[\s_]", sheet.units.get("cost", ""), maxsplit=1)
    with Faults.at(sheet.header):
        factors = {"diameter": conversion(sheet.units.get("diameter", ""), units.diameter, "length", units)}
        factors["cost"] = 1 / conversion(per[1] if len(per) > 1 else "", units.length, "length", units)
        if network.options.headloss == "D-W":
            factors["roughness"] = conversion(sheet.units.get("roughness", ""), units.sand_roughness, "length", units)
        elif sheet.units.get("roughness") in ("mm", "millift"):
            raise InputError(
                f"this roughness is a length, but the network uses {network.options.headloss} coefficients"
            )
    for row in sheet.rows:
        _convert(row, factors)
    return sheet.rows, sheet.warnings


def read_measurements(
    path: Path, network: Network, encoding: str | None = None
) -> tuple[list[Located], tuple[Fault, ...]]:
    """Return the rows of a fit in the network's units. A unit may stand in the header or in a column of its own."""
    sheet = _read_sheet(path, encoding, _MEASUREMENT_COLUMNS, 3, ("value", "sigma"))
    faults = Faults()
    for row in sheet.rows:
        with faults.catching(row.place):
            kind = KINDS[kind_named(Entry(row, "a measurement").text("quantity"), RESULTS)]
            unit = row.pop("unit", "") or sheet.units.get("value", "")
            written = {"value": unit, "sigma": sheet.units.get("sigma", unit)}
            _convert(
                row,
                {
                    key: conversion(label, kind.unit(network), kind.dimension, network.units)
                    for key, label in written.items()
                },
            )
    faults.raise_any()
    return sheet.rows, sheet.warnings


def _convert(row: Located, factors: Mapping[str, float]) -> None:
    for key, factor in factors.items():
        if key in row and factor != 1:
            row[key] = repr(float(f"{float(row[key]) * factor:.12g}"))


def _read_sheet(
    path: Path, encoding: str | None, columns: Mapping[str, Sequence[str]], required: int, numeric: Sequence[str]
) -> Sheet:
    text = read_text(path, encoding)
    needed = list(columns)[:required]
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(re.sub(r"\r*\n|\r", "\n", text.text.rstrip("\0\x1a"))),
            delimiter=delimiter,
            skipinitialspace=True,
        )
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(Fault(f"not a CSV file: {error}", Place(str(path), reader.line_num))) from None
        for number, (line, cells) in enumerate(lines[:50]):
            header = [_heading(cell, columns) for cell in cells]
            if all(name in [found for found, _ in header] for name in needed):
                place = Place(str(path), line)
                rows = _rows(place, cells, [name for name, _ in header], lines[number + 1 :], columns)
                _normalize_numbers(rows, numeric, delimiter)
                shown = all(value.isascii() for row in rows for value in row.values())
                return Sheet(
                    rows, {name: unit for name, unit in header if name and unit}, place, () if shown else text.warnings
                )
    raise InputError(Fault(f"no header row with the columns {', '.join(needed)} was found", Place(str(path), 1)))


def _heading(cell: str, columns: Mapping[str, Sequence[str]]) -> tuple[str, str]:
    """Return the column that a header cell names, if any, and its unit."""
    text = re.sub(r"^([\w ]+)/", r"\1 per ", cell[:80].lower().lstrip("# ").rstrip("*:"))
    found = _HEADER.fullmatch(" ".join(text.split()))
    word = found[1].replace("_", " ") if found else ""
    name = next((name for name, words in columns.items() if word in words), "")
    return name, (found[2] or found[3] or "").strip() if found else ""


def _rows(
    header: Place, cells: list[str], names: list[str], lines: list[tuple[int, list[str]]], columns: Mapping[str, object]
) -> list[Located]:
    faults, rows = Faults(), []
    for cell, name in zip(cells, names, strict=True):
        if name and names.count(name) > 1:
            faults.add(f"there are two columns for {name}; keep one", header)
        elif not name and (slip := did_you_mean(cell, [column for column in columns if column not in names], 0.75)):
            faults.add(f"unknown column {cell}{slip}", header)
    for line, values in lines:
        row = Located({name: value for name, value in zip(names, values, strict=False) if name and value})
        row.place = Place(header.file, line)
        if any(values[len(names) :]) or any(
            value for cell, value in zip(cells[1:], values[1:], strict=False) if not cell
        ):
            faults.add("more cells than the header has; with decimal commas, part the cells by semicolons", row.place)
        elif row and values != cells and not values[0].startswith("# "):
            rows.append(row)
    if not rows:
        faults.add("the table is empty below its header", header)
    faults.raise_any()
    return rows


def _normalize_numbers(rows: list[Located], numeric: Sequence[str], delimiter: str) -> None:
    """Find the file's decimal mark from the numbers that show it, and refuse those that could go either way."""
    cells = [
        (row, key, re.sub(r"(?<=\d)[\s'](?=\d{3}\b)", "", _CURRENCY.sub("", row[key])))
        for row in rows
        for key in numeric
        if key in row
    ]
    marks = set()
    for _, _, cell in cells:
        for mark, other in (".,", ",."):
            if cell.count(mark) == 1 and cell.rfind(mark) > cell.rfind(other) and not _GROUPED[mark].fullmatch(cell):
                marks.add(mark)
    faults = Faults()
    for row, key, cell in cells:
        with faults.catching(row.place):
            doubtful = next((m for m in ".," if _GROUPED[m].fullmatch(cell) and sum(map(cell.count, ".,")) == 1), None)
            if doubtful and len(marks) != 1 and (doubtful, delimiter) != (".", ","):
                raise InputError(
                    f"{cell} could be a decimal or thousands; drop a thousands mark, or add a fourth decimal"
                )
            if len(marks) > 1 and "," in cell:
                raise InputError(f"{cell} has a comma, but other numbers here have a decimal point; use one mark")
            thousands = "." if marks == {","} else ","
            plain = cell.replace(thousands, "") if _GROUPED[thousands].fullmatch(cell) else cell
            row[key] = repr(parse_number(plain.replace(",", ".") if marks == {","} else plain, key)).removesuffix(".0")
    faults.raise_any()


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
