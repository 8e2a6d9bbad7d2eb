"""Loggers' readings as the measurements of a period, without their gaps and error codes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wdsopt import ceilings
from wdsopt.errors import MOST_FAULTS, Fault, Faults, InputError, did_you_mean
from wdsopt.formats.sheets.cells import decimal_marks, number_text, read_number, split_cell
from wdsopt.formats.sheets.logger_files import MEASURED, Reading, Sheet
from wdsopt.formats.sheets.moments import ORDERS, Calendar, seconds_of, unwrapped
from wdsopt.hydraulics.derivatives.quantities import KINDS, kind_named
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.edits import unused_id
from wdsopt.network.model import Network
from wdsopt.network.names import Name
from wdsopt.network.numbers import parse_number, parse_positive
from wdsopt.network.units import DAY, HOUR, clock, conversion
from wdsopt.problem import variations
from wdsopt.problem.spec import Entry, Located, key_form, named

CHOICES = ("dates", "start", "missing", "except")
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")
_CODE = re.compile(r"-?9{2,}(\.9*|\.0*)?|-?(6999|7999|32767|32768|65535)|-1|0|-?\d(\.\d*)?e\+\d\d")
_FAR = 5  # times the spread of a logger's other readings
_LONGEST = 62 * DAY


def logger_rows(
    sheet: Sheet, chosen: Mapping[str, str], network: Network, loadings: Sequence[Any]
) -> tuple[list[Located], list[Any], list[Fault]]:
    """Return a row for each logger, the loadings with a period among them, and what there is to warn of."""
    readings = _wanted(sheet, chosen)
    values, gaps = _values(readings, sheet, chosen, network)
    periods = [Entry(each, "").text("name") for each in loadings if "hours" in Entry(each, "a loading")]
    period = periods[0] if periods else unused_id("day", {Entry(each, "").text("name") for each in loadings})
    timed = [k for k, each in enumerate(readings) if each.time and each.logger.loading in (None, *periods)]
    seconds = dict(zip(timed, _seconds([readings[k] for k in timed], sheet, chosen, network), strict=True))
    if len(periods) > 1 and any(readings[k].logger.loading is None for k in timed):
        raise InputError(
            Fault(f"the readings could be of {' or '.join(periods)}; add a column for the loading", sheet.header)
        )
    sigmas, series, rows = _sigmas(chosen), dict[tuple[Name, str], Located](), list[Located]()
    for k, reading in enumerate(readings):
        if values[k] is None or seconds.get(k, 0) < 0:
            continue
        logger, sigma = reading.logger, _sigma(reading, sheet, network) or sigmas.get(reading.logger.kind, "")
        if k not in seconds or (logger, sigma) not in series:
            loading = logger.loading or (period if k in seconds else "")
            given = {"loading": loading, "quantity": logger.kind, "id": logger.id, "sigma": sigma}
            rows.append(Located({key: text for key, text in given.items() if text}))
            rows[-1].place = reading.place
        if k in seconds:
            row = series.setdefault((logger, sigma), rows[-1])
            row.setdefault("times", []).append(clock(seconds[k]))
            row.setdefault("values", []).append(values[k])
        else:
            rows[-1]["value"] = values[k]
    if not series:
        raise InputError(Fault("no reading is left that has a time and a value", sheet.header))
    notes = [*gaps, *_doubts(rows, list(seconds.values()))]
    if not periods:
        loadings = [*loadings, _period(period, loadings, max(seconds.values()))]
        notes.append(f"the readings are fitted through a period: loading {period}, of {loadings[-1]['hours']} hours")
    return rows, list(loadings), [*sheet.warnings, *(Fault(note, sheet.header) for note in notes)]


def _wanted(sheet: Sheet, chosen: Mapping[str, str]) -> list[Reading]:
    names = {each.logger._replace(loading=None) for each in sheet.readings}
    known = {text: name for name in names for text in (name.id, str(name))}
    unwanted = set(filter(None, chosen.get("except", "").split(",")))
    for text in unwanted - known.keys():
        raise InputError(f"there is no logger {text}{did_you_mean(text, known)}")
    return [each for each in sheet.readings if not {each.logger.id, str(each.logger._replace(loading=None))} & unwanted]


def _values(
    readings: Sequence[Reading], sheet: Sheet, chosen: Mapping[str, str], network: Network
) -> tuple[list[str | None], list[str]]:
    """Return each reading in the network's units, or None; and a note on those that were no readings."""
    cells = [split_cell(each.text) if _NUMBER.match(each.text) else ("", "") for each in readings]
    marks, faults = decimal_marks(number for number, _ in cells), Faults()
    numbers, factors = np.full(len(readings), np.nan), np.ones(len(readings))
    for k, (number, unit) in enumerate(cells):
        if number and len(faults.found) <= MOST_FAULTS:
            with faults.catching(readings[k].place):
                numbers[k] = read_number(number, marks, sheet.delimiter, "a reading") if "e+3" not in number else np.nan
                factors[k] = _factor(readings[k], unit, network)
    faults.raise_any()
    numbers[
        np.isin(numbers, [parse_number(code, "missing") for code in filter(None, chosen.get("missing", "").split(","))])
    ] = np.nan
    loggers: dict[Name, list[int]] = {}
    for k, reading in enumerate(readings):
        loggers.setdefault(reading.logger, []).append(k)
    for logger, places in loggers.items():
        numbers[np.compress(_codes(numbers[places], KINDS[logger.kind].dimension == "flow"), places)] = np.nan
    codes = Counter(
        each.text[:12] for each, number in zip(readings, numbers, strict=True) if each.text and np.isnan(number)
    )
    notes = [
        f"left out as error codes: {listed([f'{code} ({count:,})' for code, count in codes.most_common()])}"
    ] * bool(codes)
    if silent := [str(logger) for logger, places in loggers.items() if np.isnan(numbers[places]).all()]:
        notes.append(f"there is no reading of {listed(silent)}")
    pairs = zip(numbers.tolist(), factors.tolist(), strict=True)
    return [None if np.isnan(number) else number_text(number, factor) for number, factor in pairs], notes


def _factor(reading: Reading, unit: str, network: Network) -> float:
    kind = KINDS[reading.logger.kind]
    return conversion(unit or reading.unit, kind.unit(network), kind.dimension, network.units)


def _codes(numbers: Any, may_stop: bool) -> Any:
    """A number like -9999, or a pressure of exactly 0, is a code where it lies far from all the logger's others."""
    distinct = np.unique(numbers[np.isfinite(numbers)]).tolist()
    odd = [each for each in distinct if _CODE.fullmatch(number_text(each)) and not (may_stop and each in (0, -1))]
    usual = numbers[np.isfinite(numbers) & ~np.isin(numbers, odd)]
    if not usual.size:
        return np.isin(numbers, [each for each in odd if abs(each) > 900])
    low, high = usual.min(), usual.max()
    reach = max(_FAR * (high - low), 0.1 * abs(high))
    return np.isin(
        numbers,
        [
            each
            for each in odd
            if not max(low - reach, min(low, high) / 2 if low > 0 and not may_stop else -np.inf) <= each <= high + reach
        ],
    )


def _seconds(readings: Sequence[Reading], sheet: Sheet, chosen: Mapping[str, str], network: Network) -> list[int]:
    order = named(chosen["dates"], ORDERS, "order of dates named") if "dates" in chosen else ""
    places = {reading.time: reading.place for reading in reversed(readings)}
    calendar = Calendar(network.times.start_clock, sheet.time_unit, order, chosen.get("start", ""))
    found = seconds_of(dict(reversed(places.items())), calendar)
    if found and (late := max(found, key=found.__getitem__)) and found[late] > max(_LONGEST, network.times.duration):
        raise InputError(Fault(f"the time {late} lies {found[late] // DAY:,} days after the first", places[late]))
    if len(set(found.values())) > ceilings.PERIOD_STEPS:
        raise InputError(Fault(f"a period may have {ceilings.PERIOD_STEPS:,} steps; keep fewer times", sheet.header))
    seconds = [found[reading.time] for reading in readings]
    return unwrapped(seconds) if sheet.in_order and all(len(time) <= 11 and ":" in time for time in found) else seconds


def _sigmas(chosen: Mapping[str, str]) -> dict[str, str]:
    """`sigma 0.3` is for all, and `sigma pressure=0.3,flow=2` by quantity. Any other word is a column's heading."""
    text = chosen.get("sigma", "")
    if "=" not in text:
        return dict.fromkeys(MEASURED, repr(parse_positive(text, "sigma"))) if _NUMBER.match(text) else {}
    pairs = (part.partition("=")[::2] for part in text.split(","))
    return {kind_named(kind, MEASURED): repr(parse_positive(value, "sigma")) for kind, value in pairs}


def _sigma(reading: Reading, sheet: Sheet, network: Network) -> str:
    if not reading.sigma:
        return ""
    number, unit = split_cell(reading.sigma)
    with Faults.at(reading.place):
        return number_text(
            read_number(number, decimal_marks([number]), sheet.delimiter, "sigma"), _factor(reading, unit, network)
        )


def _doubts(rows: Sequence[Located], seconds: Sequence[int]) -> list[str]:
    doubts = []
    if early := sum(time < 0 for time in seconds):
        doubts.append(f"{early:,} readings are from before the start, and are left out")
    kinds = {row["quantity"] for row in rows if "sigma" not in row}
    if kinds & {"flow", "demand", "supply"} and kinds & {"pressure", "head", "level"}:
        doubts.append("a unit of flow counts as much as one of pressure; weigh them like `sigma pressure=0.5,flow=10`")
    return doubts


def _period(name: str, loadings: Sequence[Any], seconds: int) -> dict[str, Any]:
    """A lone loading describes the day of the measurements, so the period is like it."""
    model: Mapping[str, Any] = loadings[0] if len(loadings) == 1 else {}
    like = {key: value for key, value in model.items() if key_form(key) not in ("name", "time", *variations.KEYS)}
    return {"name": name, **like, "hours": str(max(-(-seconds // HOUR), 1))}
