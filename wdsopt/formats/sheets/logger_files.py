"""The three forms in which readings come: a column for each logger, a row for each reading, and EPANET's own."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from wdsopt import ceilings
from wdsopt.errors import MOST_FAULTS, Fault, Faults, InputError, Place
from wdsopt.formats.sheets.grids import Grid
from wdsopt.formats.sheets.headings import heading_of
from wdsopt.formats.sheets.long_form import FORM, LongTable
from wdsopt.formats.sheets.naming import Namer, Tag
from wdsopt.formats.sheets.series import LeftOut, LoggerFile, LoggerSeries, TimeColumn
from wdsopt.formats.sheets.table import Source, no_header, read_grids, refuse_too_many
from wdsopt.formats.sheets.tags import QUANTITIES, WORD, Meaning, meanings_in, unit_named
from wdsopt.formats.sheets.wide_form import WideTable
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.model import Network
from wdsopt.network.names import Name

EPANETS_SUFFIXES = (".dat", ".cal")
_EPANETS_LINE = re.compile(r"\S+[\s,]+\d[\d:.,]*[\s,]+[-+.\d][\d.,eE+-]*")


def read_logger_file(source: Source, network: Network, naming: type[Namer] = Namer) -> LoggerFile:
    """Read every sheet that has a table of readings."""
    grids, namer = read_grids(source, ceilings.FILE_BYTES), naming(network, source)
    is_workbook = any(grid.sheet for grid in grids)
    source, told = _told(source)
    if grids and not is_workbook:
        refuse_too_many(grids[0].count(), grids[0].place(1), FORM)
    by_name = source.path.suffix.lower() in EPANETS_SUFFIXES and bool(grids) and not is_workbook
    if by_name and _is_epanets(grids[-1]):
        return _epanets_file(grids[-1], namer, told)
    tables, skipped, reasons = _tables(grids, source, namer)
    if not tables and grids and not is_workbook and (by_name or (not reasons and _is_epanets(grids[-1]))):
        return _epanets_file(grids[-1], namer, told)
    if not tables:
        raise InputError(*reasons[:1], no_header(source, FORM))

    header = tables[0].header
    refuse_too_many(sum(table.header.grid.count() for table in tables), header.place, FORM)
    if sum(table.size() for table in tables if isinstance(table, WideTable)) > ceilings.MEASUREMENTS:
        raise InputError(Fault(f"more than the {ceilings.MEASUREMENTS:,} readings that a file may have", header.place))
    file = LoggerFile(header.place, header.grid.delimiter, left_out=skipped)
    for table in tables:
        table.read(file, told)
    if not all(text.isascii() for text in (*(e.tag for e in file.series), *(e.tag for e in file.left_out))):
        file.warnings[:0] = header.grid.warnings
    if is_workbook and reasons:
        file.warnings += [Fault(f"this sheet is not read: {each.message}", each.place) for each in reasons[:3]]
    if hidden := [each.tag for each in skipped if each.why == "hidden"]:
        file.warnings.append(Fault(f"not read, as it is hidden: {listed(hidden)}; `sheet NAME` reads it", header.place))
    file.warnings += namer.warnings(header.place)
    return file


def _told(source: Source) -> tuple[Source, list[Meaning]]:
    """`quantity` and `unit` name a column, or else are those of all the readings; `sigma` likewise."""
    chosen, told = dict(source.chosen), []
    quantity = QUANTITIES.get(chosen.get("quantity", "").lower(), "")
    units = [unit_named(word) for word in chosen.get("unit", "").split(",")]
    if quantity:
        del chosen["quantity"]
        told.append(Meaning(quantity))
    if all(units):
        del chosen["unit"]
        told += [Meaning("", unit) for unit in units]
    if re.search(r"=|\d\.\d", chosen.get("sigma", "")):
        del chosen["sigma"]
    return replace(source, chosen=chosen), told


def _tables(
    grids: Sequence[Grid], source: Source, namer: Namer
) -> tuple[list[LongTable | WideTable], list[LeftOut], list[Fault]]:
    """Return the table of each sheet, the sheets without one, and why those with times have none."""
    tables, skipped, reasons = list[LongTable | WideTable](), [], list[Fault]()
    for grid in grids:
        if grid.hidden and len(grids) > 1:
            skipped.append(LeftOut(f"sheet {grid.sheet}", "hidden"))
            continue
        table, why = _table(grid, source, namer)
        if table:
            tables.append(table)
            if not grid.sheet:
                return tables, [], []
        else:
            reasons += why[:1]
            skipped += [LeftOut(f"sheet {grid.sheet}", "no loggers found")] * bool(grid.sheet and grid.head)
    return tables, skipped, reasons


def _table(grid: Grid, source: Source, namer: Namer) -> tuple[LongTable | WideTable | None, list[Fault]]:
    reasons = []
    for row in range(len(grid.head)):
        if long := LongTable.at(grid, row, source, namer):
            return long, []
        if wide := WideTable.at(grid, row, source, namer):
            if wide.has_loggers:
                for key in source.chosen.keys() & {"quantity", "unit"}:
                    raise InputError(Fault(f"{source.chosen[key]} is no {key} of a reading", wide.header.place))
                return wide, []
            reasons += wide.why_no_loggers()
    return None, reasons[-1:]


def _worded(grid: Grid) -> Iterator[tuple[int, list[str]]]:
    """Commas part the words as blanks do, unless all of them are decimal commas."""
    for number, (line,) in grid.lines():
        words = line.partition(";")[0].split()
        decimal = len(words) > 1 and all(re.fullmatch(r"[^,.]*|-?\d+,\d+", word) for word in words[-2:])
        if "," in line and not (decimal and "," not in "".join(words[:-2])):
            words = " ".join(words).replace(",", " ").split()
        if words:
            yield number, [word.strip('"') for word in words]


def _is_epanets(grid: Grid) -> bool:
    lines = (line.partition(";")[0].strip() for _, (line,) in grid.head)
    return _EPANETS_LINE.fullmatch(next(filter(None, lines), "")) is not None


def _epanets_file(grid: Grid, namer: Namer, told: Sequence[Meaning]) -> LoggerFile:
    """Lines of ID, time and value, where the ID may be left out after its first. The file does not say the quantity."""
    remarks = [grid.path.stem, *(line.partition(";")[2] for _, (line,) in grid.head)]
    mentioned = {
        QUANTITIES[word] for word in WORD.findall(re.sub(r"\d", " ", " ".join(remarks).lower())) if word in QUANTITIES
    }
    given = next((each.quantity for each in told if each.quantity), "")
    quantity = given or (mentioned.pop() if len(mentioned) == 1 else "")
    said = [each for each in meanings_in(remarks) if each.unit]
    file, faults = LoggerFile(grid.place(1), ","), Faults()
    column, by_tag, series = TimeColumn(file.header, heading_of("Time (hours)")), dict[str, LoggerSeries](), None
    for line, words in _worded(grid):
        if len(words) == 3 and words[0] not in by_tag:
            with faults.catching(grid.place(line)):
                tag = namer.tag(words[0]) or Tag(words[0])
                tag = tag._replace(quantity=tag.quantity or quantity)
                logger, unit = namer.logger(tag, told, said) if tag.element else (Name("", ""), "")
                by_tag[words[0]] = LoggerSeries(logger, words[0], unit, column)
        series = by_tag.get(words[0]) if len(words) == 3 else series
        if len(words) not in (2, 3) or not (series or faults.found):
            message = "a calibration file's line has an ID, a time and a value; later ones may lack the ID"
            faults.add(message, grid.place(line))
        elif series:
            column.add(words[-2], line)
            series.lines.append(line)
            series.times.append(words[-2])
            series.texts.append(words[-1])
        if len(faults.found) > MOST_FAULTS:
            break
    faults.raise_any()
    file.series = [each for each in by_tag.values() if each.logger.id]
    file.left_out = [LeftOut(each.tag, "mapped to nothing") for each in by_tag.values() if not each.logger.id]
    file.unsigned = not any(re.match(r"-(?!9{3})", text) for each in file.series for text in each.texts)
    file.warnings = namer.warnings(file.header)
    if not given and file.series:
        kinds = listed(list(dict.fromkeys(each.logger.kind for each in file.series)))
        file.warnings.insert(
            0, Fault(f"read as {kinds}; `quantity head` would say otherwise", Place(str(grid.path), 1))
        )
    return file
