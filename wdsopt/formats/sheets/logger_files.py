"""The three forms in which loggers' readings come: a column for each, a row for each reading, and EPANET's own."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from wdsopt import ceilings
from wdsopt.errors import Fault, Faults, InputError, Place, did_you_mean
from wdsopt.formats.sheets.grids import Grid, read_grids
from wdsopt.formats.sheets.headings import Column, Heading, heading_of
from wdsopt.formats.sheets.moments import time_unit
from wdsopt.formats.sheets.table import (
    HEADER_WITHIN,
    UNIT_NAMES,
    Form,
    Source,
    chosen_grids,
    read_table,
    with_row_of_units,
)
from wdsopt.formats.text import lines_of, read_text
from wdsopt.hydraulics.derivatives.quantities import KINDS, kind_named
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.network.names import Name, is_name, parse_name
from wdsopt.network.units import conversion, is_unit

MEASURED = ("pressure", "head", "level", "flow", "demand", "supply", "velocity", "headloss")
_SIGMA_HINTS = ("sigma", "sd", "std", "stdev", "stddev", "st dev", "standard deviation", "standard error")
_TIME = Column("time", ("time",), ("time", "timestamp", "datetime", "hour", "hours", "elapsed"))
_DATE = Column("date", ("date",), ("date", "day", "datum", "fecha"))
COLUMNS = (
    Column("unit", UNIT_NAMES),
    Column("sigma", ("sigma",), (*_SIGMA_HINTS, "uncertainty", "\N{GREEK SMALL LETTER SIGMA}"), numeric=True),
    Column("loading", ("loading",)),
    _TIME,
    Column("quantity", ("quantity",), ("quantity", "type", "parameter", "variable"), required=True),
    Column("id", ("id",), ("id", "node", "link", "element", "location"), required=True),
    Column("value", ("value",), ("value", "measured", "observed", "reading"), numeric=True, required=True),
)
_ALSO = {"id": ("logger", "sensor", "site", "tag"), "value": MEASURED}
_LONG = Form(
    "a file of measurements",
    (
        *(c._replace(hints=(*c.hints, *_ALSO.get(c.key, ())), numeric=False, required=c.key in _ALSO) for c in COLUMNS),
        _DATE,
    ),
    ceilings.MEASUREMENTS,
    ceilings.FILE_BYTES,
)
_UNIT_AFTER = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")


class Reading(NamedTuple):
    """One cell, still as text. `time` is empty for a measurement of a steady loading."""

    place: Place
    time: str
    logger: Name
    text: str
    unit: str = ""
    sigma: str = ""


class Sheet(NamedTuple):
    readings: list[Reading]
    header: Place
    warnings: list[Fault]
    time_unit: str = ""
    delimiter: str = ""
    in_order: bool = False  # whether each row has a time of its own, after that of the row above


class Namer:
    """Says which quantity an ID stands for: a junction's pressure, a tank's level or a link's flow."""

    def __init__(self, network: Network) -> None:
        self._network, self.doubtful = network, list[str]()

    def knows(self, element: str) -> bool:
        return element in self._network.nodes.index or element in self._network.links.index

    def name(self, element: str, quantity: str = "", unit: str = "") -> Name:
        nodes, links = self._network.nodes, self._network.links
        if not quantity and element in links.index and (element not in nodes.index or self._is_flow(unit)):
            quantity = "flow"
        elif not quantity:
            kind = NodeKind(nodes.kind[nodes.find(element)])
            quantity = {NodeKind.JUNCTION: "pressure", NodeKind.TANK: "level", NodeKind.RESERVOIR: "head"}[kind]
            quantity = ("demand" if kind == NodeKind.JUNCTION else "supply") if self._is_flow(unit) else quantity
            if element in links.index and not unit and element not in self.doubtful:
                self.doubtful.append(element)
        quantity = kind_named(quantity, MEASURED)
        KINDS[quantity].elements(self._network).find(element)
        return Name(quantity, element)

    def _is_flow(self, unit: str) -> bool:
        with suppress(InputError):
            return bool(unit and conversion(unit, self._network.units.flow, "flow", self._network.units))
        return False

    def warnings(self, place: Place) -> list[Fault]:
        message = f"{listed(self.doubtful)} is read as a node, but names a link too; write flow(ID) for that"
        return [Fault(message, place)] if self.doubtful else []


def long_sheet(source: Source, network: Network) -> Sheet:
    """A row for each reading. The quantity may be in a column, in the value's heading, or left to the ID."""
    table = read_table(replace(source, chosen=_columns_chosen(source)), _LONG)
    namer, faults, heading, readings = Namer(network), Faults(), table.headings["value"], []
    usual = next((word for word in heading.words.split() if word in MEASURED), "")
    for place, texts, _, _ in table.records:
        with faults.catching(place):
            element, unit = texts.get("id", ""), texts.get("unit") or heading.unit
            if not element:
                raise InputError("this row has no ID")
            named = parse_name(element) if is_name(element) and not namer.knows(element) else Name(usual, element)
            logger = namer.name(named.id, texts.get("quantity", named.kind), unit)
            logger = logger._replace(loading=texts.get("loading"))
            time = _timestamp([texts.get(key, "") for key in ("date", "time") if key in table.headings])
            readings.append(Reading(place, time, logger, texts.get("value", ""), unit, texts.get("sigma", "")))
    faults.raise_any()
    unit = time_unit(table.headings["time"]) if "time" in table.headings else ""
    return Sheet(readings, table.header, [*table.warnings, *namer.warnings(table.header)], unit, table.delimiter)


def _timestamp(cells: list[str]) -> str:
    """Join a date and a time. A workbook gives a date as its midnight."""
    return " ".join([*(date.removesuffix(" 00:00:00") for date in cells[:-1]), *cells[-1:]]).strip()


def _columns_chosen(source: Source) -> dict[str, str]:
    return {key: text for key, text in source.chosen.items() if key != "sigma" or not re.search(r"=|\d\.\d", text)}


def wide_sheet(source: Source, network: Network) -> Sheet | None:
    """A column of times, or one of dates and one of times, and a column for each logger. None if it is not that."""
    for grid in chosen_grids(read_grids(source.path, source.encoding, ceilings.FILE_BYTES), source):
        for line, cells in islice(grid.lines, HEADER_WITHIN):
            namer, times = Namer(network), _time_columns(cells, source, network)
            others = [cell for k, cell in enumerate(cells) if k not in times]
            if times and any(_heading_parts(cell, namer) for cell in others):
                place = Place(f"{source.path} [{grid.sheet}]" if grid.sheet else str(source.path), line)
                return _wide(grid, place, cells, times, namer)
    return None


def unknown_loggers(source: Source, network: Network) -> list[Fault]:
    """Say why a file with a column of times is none of loggers."""
    for grid in chosen_grids(read_grids(source.path, source.encoding, ceilings.FILE_BYTES), source):
        for line, cells in islice(grid.lines, HEADER_WITHIN):
            times = _time_columns(cells, source, network)
            if times and (others := [cell for k, cell in enumerate(cells) if cell and k not in times]):
                near = did_you_mean(others[0], (*network.nodes.ids, *network.links.ids))
                message = f"a logger's column is headed by a node or link of the model, but {others[0]} is none{near}"
                return [Fault(message, Place(str(source.path), line))]
    return []


def _time_columns(cells: list[str], source: Source, network: Network) -> list[int]:
    if chosen := source.chosen.get("time"):
        return [k for k, cell in enumerate(cells) if chosen.casefold() in (cell.casefold(), str(k + 1))][:1]
    headings, namer = [heading_of(cell) for cell in cells], Namer(network)
    found = [
        next((k for k, each in enumerate(headings) if kind.rank(each) is not None), None) for kind in (_DATE, _TIME)
    ]
    times = list(dict.fromkeys(k for k in found if k is not None and not _heading_parts(cells[k], namer)))
    if times or len(cells) < 2 or cells[0][:1].isdigit():
        return times
    # Under a heading in another language, or none, the first column is the time if all the others are loggers.
    first, *others = (_heading_parts(cell, namer) for cell in cells)
    return [0] if not first and all(others) else []


def _heading_parts(cell: str, namer: Namer) -> tuple[str, str, str] | None:
    """Return the ID, the quantity and the unit in a heading like `12`, `head(12) [m]` or `Pressure 12 (psi)`."""
    for text, unit in [(cell, ""), *_UNIT_AFTER.findall(cell)[-1:], *[cell.rpartition(c)[::2] for c in " _"]]:
        text = text.strip() if not unit or is_unit(unit) else ""
        if namer.knows(text):
            return text, "", unit
        if is_name(text) and parse_name(text).kind in MEASURED:
            return parse_name(text).id, parse_name(text).kind, unit
        for gap in " _:-":
            for word, element in (text.partition(gap)[::2], text.rpartition(gap)[::-2]):
                if word.lower().strip() in MEASURED and namer.knows(element.strip()):
                    return element.strip(), word.strip(), unit
    found = re.fullmatch(r"(.+\))\s*[(\[]([^()\[\]]+)[)\]]", cell)
    parts = _heading_parts(found[1], namer) if found else None
    return parts and found and (*parts[:2], found[2])


def _wide(grid: Grid, header: Place, cells: list[str], times: list[int], namer: Namer) -> Sheet:
    lines = [line for line in islice(grid.lines, ceilings.MEASUREMENTS + 1) if any(line[1]) and line[1] != cells]
    units, lines = with_row_of_units([Heading(cell, "", "") for cell in cells], lines)
    loggers, unread, faults = dict[int, tuple[Name, str]](), [], Faults()
    for k, cell in enumerate(cells):
        if k not in times and (parts := _heading_parts(cell, namer)):
            with faults.catching(header):
                element, quantity, unit = parts[0], parts[1], parts[2] or units[k].unit
                loggers[k] = namer.name(element, quantity, unit), unit
        elif k not in times and cell:
            unread.append(cell)
    if len(lines) * len(loggers) > ceilings.MEASUREMENTS:
        faults.add(f"more than the {ceilings.MEASUREMENTS:,} readings that a file may have", header)
    faults.raise_any()
    readings = []
    for line, row in lines:
        place, row = Place(header.file, line), row + [""] * (len(cells) - len(row))
        if any(row[len(cells) :]):
            message = "more cells than the header has; with decimal commas, part the cells by semicolons"
            raise InputError(Fault(message, place))
        time = _timestamp([row[k] for k in times])
        if not time and any(row[k] for k in loggers):
            raise InputError(Fault("these readings have no time", place))
        if time and not row[0].startswith("#"):
            readings += [Reading(place, time, logger, row[k], unit) for k, (logger, unit) in loggers.items()]
    warnings = [*(() if all(map(str.isascii, cells)) else grid.warnings), *namer.warnings(header)]
    if unread:
        warnings.append(Fault(f"these columns name no node or link, and are not read: {listed(unread, 30)}", header))
    unit = time_unit(heading_of(f"{cells[times[-1]]} {units[times[-1]].unit}"))
    return Sheet(readings, header, warnings, unit, grid.delimiter, in_order=True)


def epanet_sheet(source: Source, network: Network) -> Sheet:
    """Lines of ID, time and value, where the ID may be left out after its first. The file does not say the quantity."""
    text, namer, faults, readings = read_text(source.path, source.encoding), Namer(network), Faults(), []
    lines, header = list(lines_of(text.text)), Place(str(source.path), 1)
    remarks = " ".join([source.path.stem, *(line.partition(";")[2] for line in lines[:HEADER_WITHIN])]).lower()
    mentioned = [word for word in MEASURED if re.search(rf"(?<![a-z]){word}s?(?![a-z])", remarks)]
    quantity, logger = source.chosen.get("quantity") or (mentioned[0] if len(mentioned) == 1 else ""), None
    for place, words in _worded(source, lines):
        with faults.catching(place):
            logger = namer.name(words[0], quantity) if len(words) == 3 else logger
            if logger is None or len(words) not in (2, 3):
                raise InputError("a calibration file's line has an ID, a time and a value; later ones may lack the ID")
            readings.append(Reading(place, words[-2], logger, words[-1]))
    faults.raise_any()
    warnings = namer.warnings(header)
    if "quantity" not in source.chosen:
        kinds = listed(list(dict.fromkeys(reading.logger.kind for reading in readings)))
        warnings.insert(0, Fault(f"read as {kinds}; `quantity head` would say otherwise", header))
    return Sheet(readings, header, warnings, delimiter=",")


def _worded(source: Source, lines: list[str]) -> Iterator[tuple[Place, list[str]]]:
    for number, line in enumerate(lines, 1):
        if words := line.partition(";")[0].strip("\0\x1a").split():
            yield Place(str(source.path), number), words
