"""Loggers' readings as the measurements of a period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from wdsopt import ceilings
from wdsopt.errors import Fault, InputError, did_you_mean
from wdsopt.formats.sheets.logger_files import MEASURED, Reading, Sheet
from wdsopt.formats.sheets.moments import ORDERS, Calendar, seconds_of, unwrapped
from wdsopt.formats.sheets.readings import is_number, sigma_of, values_of
from wdsopt.hydraulics.derivatives.quantities import kind_named
from wdsopt.network.edits import unused_id
from wdsopt.network.model import Network
from wdsopt.network.names import Name
from wdsopt.network.numbers import parse_positive
from wdsopt.network.units import DAY, HOUR, clock
from wdsopt.problem import variations
from wdsopt.problem.spec import Entry, Located, key_form, named

CHOICES = ("dates", "start", "missing", "except")
_LONGEST = 62 * DAY


def logger_rows(
    sheet: Sheet, chosen: Mapping[str, str], network: Network, loadings: Sequence[Any]
) -> tuple[list[Located], list[Any], list[Fault]]:
    """Return a row for each logger, the loadings with a period among them, and what there is to warn of."""
    readings = _wanted(sheet, chosen)
    values, notes = values_of(readings, sheet.delimiter, chosen.get("missing", ""), network)
    periods = [Entry(each, "").text("name") for each in loadings if "hours" in Entry(each, "a loading")]
    period = periods[0] if periods else unused_id("day", {Entry(each, "").text("name") for each in loadings})
    timed = [k for k, each in enumerate(readings) if each.time and each.logger.loading in (None, *periods)]
    if len(periods) > 1 and any(readings[k].logger.loading is None for k in timed):
        message = f"the readings could be of {' or '.join(periods)}; add a column for the loading"
        raise InputError(Fault(message, sheet.header))
    seconds = dict(zip(timed, _seconds([readings[k] for k in timed], sheet, chosen, network), strict=True))

    sigmas, series, rows = _sigmas(chosen), dict[tuple[Name, str], Located](), list[Located]()
    for k, (reading, value) in enumerate(zip(readings, values, strict=True)):
        if value is None or seconds.get(k, 0) < 0:
            continue
        sigma = sigma_of(reading, sheet.delimiter, network) or sigmas.get(reading.logger.kind, "")
        if k not in seconds:
            rows.append(_row(reading, "", sigma))
            rows[-1]["value"] = value
            continue
        if (reading.logger, sigma) not in series:
            rows.append(_row(reading, period, sigma))
            rows[-1].update(times=[], values=[])
            series[reading.logger, sigma] = rows[-1]
        series[reading.logger, sigma]["times"].append(clock(seconds[k]))
        series[reading.logger, sigma]["values"].append(value)
    if not series:
        raise InputError(Fault("no reading is left that has a time and a value", sheet.header))

    notes += _doubts(rows, list(seconds.values()))
    if not periods:
        loadings = [*loadings, _period(period, loadings, max(seconds.values()))]
        notes.append(f"the readings are fitted through a period: loading {period}, of {loadings[-1]['hours']} hours")
    return rows, list(loadings), [*sheet.warnings, *(Fault(note, sheet.header) for note in notes)]


def _row(reading: Reading, loading: str, sigma: str) -> Located:
    logger = reading.logger
    given = {"loading": logger.loading or loading, "quantity": logger.kind, "id": logger.id, "sigma": sigma}
    row = Located({key: text for key, text in given.items() if text})
    row.place = reading.place
    return row


def _wanted(sheet: Sheet, chosen: Mapping[str, str]) -> list[Reading]:
    names = {each.logger._replace(loading=None) for each in sheet.readings}
    known = {text: name for name in names for text in (name.id, str(name))}
    unwanted = set(filter(None, chosen.get("except", "").split(",")))
    for text in unwanted - known.keys():
        raise InputError(f"there is no logger {text}{did_you_mean(text, known)}")
    return [each for each in sheet.readings if not {each.logger.id, str(each.logger._replace(loading=None))} & unwanted]


def _seconds(readings: Sequence[Reading], sheet: Sheet, chosen: Mapping[str, str], network: Network) -> list[int]:
    order = named(chosen["dates"], ORDERS, "order of dates named") if "dates" in chosen else ""
    places = {reading.time: reading.place for reading in reversed(readings)}
    calendar = Calendar(network.times.start_clock, sheet.time_unit, order, chosen.get("start", ""))
    found = seconds_of(dict(reversed(places.items())), calendar)
    late = max(found, key=found.__getitem__, default="")
    if late and found[late] > max(_LONGEST, network.times.duration):
        raise InputError(Fault(f"the time {late} lies {found[late] // DAY:,} days after the first", places[late]))
    if len(set(found.values())) > ceilings.PERIOD_STEPS:
        raise InputError(Fault(f"a period may have {ceilings.PERIOD_STEPS:,} steps; keep fewer times", sheet.header))
    seconds = [found[reading.time] for reading in readings]
    undated = all(":" in time and len(time) <= len("12:00:00 am") for time in found)
    return unwrapped(seconds) if sheet.in_order and undated else seconds


def _sigmas(chosen: Mapping[str, str]) -> dict[str, str]:
    """`sigma 0.3` is for all, and `sigma pressure=0.3,flow=2` by quantity. Any other word is a column's heading."""
    text = chosen.get("sigma", "")
    if "=" not in text:
        return dict.fromkeys(MEASURED, repr(parse_positive(text, "sigma"))) if is_number(text) else {}
    pairs = (part.partition("=")[::2] for part in text.split(","))
    return {kind_named(kind, MEASURED): repr(parse_positive(value, "sigma")) for kind, value in pairs}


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
