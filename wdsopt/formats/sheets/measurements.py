"""Field measurements, in the units of the network and each with its loading."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, time
from typing import Any, NamedTuple, cast

from wdsopt import ceilings
from wdsopt.errors import Fault, Faults, InputError
from wdsopt.formats.sheets import loggers
from wdsopt.formats.sheets.cells import number_text
from wdsopt.formats.sheets.logger_files import COLUMNS, Sheet, epanet_sheet, long_sheet, unknown_loggers, wide_sheet
from wdsopt.formats.sheets.moments import time_unit
from wdsopt.formats.sheets.table import Form, Record, Source, Table, read_table
from wdsopt.hydraulics.derivatives.quantities import KINDS, RESULTS, kind_named
from wdsopt.network.edits import unused_id
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_moment
from wdsopt.network.units import DAY, clock, conversion
from wdsopt.problem.loadings import time_of
from wdsopt.problem.spec import Entry, Located, Spec, key_form

CHOICES = ("quantity", "id", "value", "loading", "time", "sigma", "unit", "sheet", *loggers.CHOICES)
EPANETS_SUFFIXES = (".dat", ".cal")
_FORM = Form("a file of measurements", COLUMNS, ceilings.MEASUREMENTS, ceilings.FILE_BYTES)
_SPOT_READINGS = 2  # of each gauge, at most, as before and during a hydrant test
_LONGEST_SURVEY = 7 * DAY  # a later time is more likely a date as a number, or 0730


class Measurements(NamedTuple):
    """`loadings` are the problem's, with a period, or one more for each time, if the measurements need that."""

    rows: list[Located]
    loadings: list[Any]
    warnings: tuple[Fault, ...]


def read_measurements(source: Source, network: Network, spec: Spec) -> Measurements:
    """Readings through time are fitted through a period, unless steady loadings serve as well."""
    top = Entry(spec, "the problem")
    stated = top.items("loadings")
    sheet, steady = _sheet_or_steady(source, network, stated)
    if steady and not (sheet and _needs_a_period(sheet, steady, network, stated)):
        return steady
    # The loading that stands for none gives way to the period, unless something is said of it.
    spoken_of = "base" in str([top.get(key) for key in ("limits", "controls", "start", "bounds")])
    rows, loadings, warnings = loggers.logger_rows(
        cast(Sheet, sheet), source.chosen, network, stated or [{"name": "base"}] * spoken_of
    )
    return Measurements(rows, loadings, tuple(warnings))


def _sheet_or_steady(
    source: Source, network: Network, stated: Sequence[Any]
) -> tuple[Sheet | None, Measurements | None]:
    """Return a file as loggers' readings and as steady measurements; it must be one at least."""
    if source.path.suffix.lower() in EPANETS_SUFFIXES:
        return epanet_sheet(source, network), None
    sheet, steady, failures = None, None, []
    try:
        steady = _steady(source, network, stated)
    except InputError as error:
        failures.append(error)
    try:
        sheet = long_sheet(source, network)
    except InputError as error:
        failures.append(error)
        sheet = None if steady else wide_sheet(source, network)
    if not steady and not (sheet and any(reading.time for reading in sheet.readings)):
        with_header = [error for error in failures if "no header row" not in str(error)]
        raise with_header[0] if with_header else InputError(*unknown_loggers(source, network), *failures[0].faults)
    return sheet, steady


def _needs_a_period(sheet: Sheet, steady: Measurements, network: Network, stated: Sequence[Any]) -> bool:
    timed = {(each.logger, each.time) for each in sheet.readings if each.time and each.logger.loading is None}
    if any("hours" in Entry(each, "a loading") for each in stated):
        return any(each.time for each in sheet.readings)
    if len(timed) <= _SPOT_READINGS * len({logger for logger, _ in timed}):
        return False
    added = len(steady.loadings) - max(len(stated), 1)
    unread = any("loading" not in row for row in steady.rows)
    return unread or added > ceilings.LOADINGS // 2 or (added > 0 and bool(network.tanks))


def _steady(source: Source, network: Network, loadings: Sequence[Any]) -> Measurements:
    """`loadings` are the entries that the problem states, if any."""
    table, faults, rows = read_table(source, _FORM), Faults(), []
    for record in table.records:
        with faults.catching(record.place):
            rows.append(_row(record, table, network))
    faults.raise_any()
    if "time" not in table.headings:
        return Measurements(rows, list(loadings), table.warnings)
    try:
        entries, notes = _by_time(table, rows, network, list(loadings) or [{"name": "base"}])
    except InputError as error:
        if len(loadings) > 1 or "loading" in table.headings:
            raise
        # Such a file has always been a fit of the one loading, and stays one.
        first = error.faults[0]
        message = (
            f"the column {table.headings['time'].text} is not read, so all rows are of one loading: {first.message}"
        )
        return Measurements(
            [_row(each, table, network) for each in table.records],
            list(loadings),
            (*table.warnings, Fault(message, first.place)),
        )
    return Measurements(rows, entries, (*table.warnings, *notes))


def _row(record: Record, table: Table, network: Network) -> Located:
    """A unit may stand in the cell, in a column of its own or in the heading; the first of these counts."""
    row = Located({key: str(record.texts[key]) for key in ("loading", "quantity", "id") if key in record.texts})
    row.place = record.place
    kind = KINDS[kind_named(Entry(row, "a measurement").text("quantity"), RESULTS)]
    unit = record.units.get("value") or record.texts.get("unit") or table.headings["value"].unit
    for key, value in record.numbers.items():
        label = unit if key == "value" else record.units[key] or table.headings[key].unit or unit
        row[key] = number_text(value, conversion(label, kind.unit(network), kind.dimension, network.units))
    return row


def _by_time(table: Table, rows: list[Located], network: Network, entries: list[Any]) -> tuple[list[Any], list[Fault]]:
    """Give each row without a loading the loading of its time. A row's own loading outranks its time."""
    stated = {Entry(each, "a loading").text("name"): time_of(Entry(each, "a loading"), network) for each in entries}
    at_time: dict[int, list[str]] = {}
    for name, seconds in stated.items():
        at_time.setdefault(seconds, []).append(name)
    # A lone loading describes the day of the measurements, so those of other times are like it.
    model: Mapping[str, Any] = entries[0] if len(entries) == 1 else {}
    like = {key: value for key, value in model.items() if key_form(key) not in ("name", "time")}
    unit, midnight = time_unit(table.headings["time"]), _first_midnight(table.records)
    faults, added, overruled = Faults(), [], []
    for record, row in zip(table.records, rows, strict=True):
        text = record.texts.get("time")
        if text is None:
            if len(stated) == 1:
                row.setdefault("loading", next(iter(stated)))
        elif "loading" in row:
            with suppress(InputError):
                if _seconds(text, unit, midnight, network) == stated.get(row["loading"]):
                    continue
            overruled.append(record.place)
        else:
            with faults.catching(record.place):
                seconds = _seconds(text, unit, midnight, network)
                if seconds not in at_time:
                    at_time[seconds] = [unused_id(f"at-{clock(seconds)}", stated)]
                    added.append({"name": at_time[seconds][0], **like, "time": clock(seconds)})
                row["loading"], *others = at_time[seconds]
                if others:
                    raise InputError(
                        f"{row['loading']} and {others[0]} are both at {text}; add a column for the loading"
                    )
    faults.raise_any()
    notes = [Fault("the time is not that of the row's loading, which counts", place) for place in overruled[:1]]
    if added:
        caveat = "; the tanks' levels in them are those of the model before it is fitted" * bool(network.tanks)
        notes.append(Fault(f"a loading is added for each of {len(added):,} times of measurement{caveat}", table.header))
    return entries + added, notes


def _timestamp(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None) if re.match(r"\d{4}-\d\d-\d\d", text) else None
    except ValueError:
        return None


def _first_midnight(records: Sequence[Record]) -> datetime:
    stamps = [stamp for record in records if (stamp := _timestamp(record.texts.get("time", "")))]
    return datetime.combine(min(stamps, default=datetime.min), time())


def _seconds(text: str, unit: str, midnight: datetime, network: Network) -> int:
    """A time is as a loading's. A timestamp is a time of day, counted in days from the file's first date."""
    start = network.times.start_clock
    if stamp := _timestamp(text):
        seconds = round((stamp - midnight).total_seconds()) - start
        seconds += DAY * (seconds < 0)
    else:
        try:
            seconds = parse_moment(
                f"{text.replace(',', '.')} {unit}" if re.fullmatch(r"[\d.,]+", text) else text, start
            )
        except InputError:
            raise InputError(f"write the time {text} like 7:30, 7:30 am or 2026-05-31 07:30") from None
    if seconds > max(network.times.duration, _LONGEST_SURVEY):
        raise InputError(f"the time {text} lies {seconds // DAY:,} days after the start, and past the model's duration")
    return seconds
