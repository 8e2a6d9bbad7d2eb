"""The times of readings, however they are spelt, as seconds since the model's start."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from typing import NamedTuple

from wdsopt.errors import MOST_FAULTS, Fault, Faults, InputError, Place
from wdsopt.formats.sheets.headings import Heading
from wdsopt.network.numbers import is_time_unit, parse_moment
from wdsopt.network.units import DAY, HOUR

ORDERS = ("day-first", "month-first")
_TIME_UNITS = {"s": "sec", "h": "hours", "d": "days", "m": "min"}
_NUMERIC_DATE = re.compile(r"(?<![\d:./-])(\d{1,2})([./-])(\d{1,2})(?:\2(\d{4}|\d\d)(?!\d)|(?=[\sT]+\d{1,2}:))")
_DATE = re.compile(r"\d{4}[-/.]\d|\d{8}(\D|$)|\d{12}|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_MIDNIGHT = re.compile(r"(?<![\d:])24:00(:00)?(?![\d:])")
_SPREADSHEET_DAYS, _SPREADSHEET_ZERO = (20_000, 80_000), datetime(1899, 12, 30)
_UNIX_SECONDS = 5e8, 4e9
_NO_YEAR = datetime(2000, 1, 1)  # a leap year, so that any day exists


class AmbiguousDates(InputError):
    """The dates make sense with the day first and with the month first."""


class Calendar(NamedTuple):
    """What the user has said about a file's times, and the clock time at which the model starts."""

    start_clock: int
    unit: str = ""  # of bare numbers
    order: str = ""
    start: str = ""  # the date, or date and time, of the model's time zero


def time_unit(heading: Heading) -> str:
    """Of bare numbers, as in `Time (s)` or `time_min`; by default hours."""
    words = [_TIME_UNITS.get(word, word) for word in f"{heading.unit} {heading.words}".split()]
    return next(filter(is_time_unit, words), "")


def seconds_of(places: Mapping[str, Place], calendar: Calendar) -> dict[str, int]:
    """Read each text, which first stands at its place. Time zero is the model's last start before the first date."""
    day_first = _day_first(places, calendar.order)
    found, faults = dict[str, datetime | int](), Faults()
    for text, place in places.items():
        with faults.catching(place):
            found[text] = _moment(text, calendar, day_first)
        if len(faults.found) > MOST_FAULTS:
            break
    faults.raise_any()
    stamps = [each for each in found.values() if isinstance(each, datetime)]
    if stamps and len(stamps) < len(found):
        rarer = int if 2 * len(stamps) > len(found) else datetime
        odd = next(text for text, each in found.items() if isinstance(each, rarer))
        raise InputError(Fault(f"some times have a date and others have none, like {odd}", places[odd]))
    zone = next((stamp.tzinfo for stamp in stamps if stamp.tzinfo), None)  # so that summer time makes no jump

    def local(stamp: datetime) -> datetime:
        return (stamp.astimezone(zone) if stamp.tzinfo else stamp).replace(tzinfo=None)

    zero = _time_zero(min(map(local, stamps), default=_NO_YEAR), calendar, day_first)
    return {
        text: each if isinstance(each, int) else round((local(each) - zero).total_seconds())
        for text, each in found.items()
    }


def _time_zero(first: datetime, calendar: Calendar, day_first: bool) -> datetime:
    clock = timedelta(seconds=calendar.start_clock)
    if not calendar.start:
        return datetime.combine((first - clock).date(), time()) + clock
    given = _moment(calendar.start, calendar._replace(unit=""), day_first)
    if isinstance(given, int):
        raise InputError(f"start is the date of the model's time zero, like 2026-05-31, not {calendar.start}")
    return given.replace(tzinfo=None) + clock * (":" not in calendar.start)


def _day_first(places: Mapping[str, Place], order: str) -> bool:
    """A number above 12 can only be a day."""
    dates = {(int(found[1]), int(found[3])): text for text in places if (found := _NUMERIC_DATE.search(text))}
    proofs = [next((text for pair, text in dates.items() if pair[k] > 12), None) for k in (0, 1)]
    day_first = order == "day-first" if order else proofs[1] is None
    if misfit := proofs[day_first]:
        first, why = "day" if day_first else "month", "as `dates` says" if order else "as others do"
        raise InputError(Fault(f"{misfit} does not have the {first} first, {why}", places[misfit]))
    if not order and not any(proofs) and len(dates) > 1:
        example = next((text for (a, b), text in dates.items() if a != b), next(iter(dates.values())))
        advice = " or ".join(f"`dates {each}`" for each in ORDERS)
        message = f"in dates like {example} the day and the month could be swapped; add {advice}"
        raise AmbiguousDates(Fault(message, places[example]))
    return day_first


def _moment(text: str, calendar: Calendar, day_first: bool) -> datetime | int:
    bare = text.replace(",", ".")
    if re.fullmatch(r"\d*\.?\d+", bare):
        number = float(bare)
        seconds = number / 1000 if number > 1e11 else number  # or milliseconds
        if _UNIX_SECONDS[0] < seconds < _UNIX_SECONDS[1] and len(bare) != len("202605310730"):
            return datetime.fromtimestamp(seconds, UTC)
        if not calendar.unit and _SPREADSHEET_DAYS[0] < number < _SPREADSHEET_DAYS[1]:
            return _SPREADSHEET_ZERO + timedelta(seconds=round(number * DAY))
        if calendar.unit or not _DATE.match(bare):
            return parse_moment(f"{bare} {calendar.unit}", calendar.start_clock)
    try:
        if _NUMERIC_DATE.search(text) or _DATE.search(text):
            return _stamp(text, day_first)
        return parse_moment(text, calendar.start_clock)
    except (InputError, ValueError, OverflowError, Warning):
        raise InputError(f"write the time {text[:40]} like 7:30, 7:30 am or 2026-05-31 07:30") from None


def _stamp(text: str, day_first: bool) -> datetime:
    from dateutil import parser

    plain, late = _MIDNIGHT.subn("00:00", text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of zones known only by name, which are taken as the file's own
        numeric = _NUMERIC_DATE.search(plain) is not None
        year_first = not numeric and plain[:4].isdigit()
        stamp: datetime = parser.parse(plain, default=_NO_YEAR, dayfirst=day_first and numeric, yearfirst=year_first)
    return stamp + timedelta(days=late)


def unwrapped(seconds: list[int]) -> list[int]:
    """Times of day without a date begin again at midnight."""
    if max(seconds, default=0) > DAY:
        return seconds
    days, unwound = 0, seconds[:1]
    for before, now in pairwise(seconds):
        days += before - now > 12 * HOUR
        unwound.append(now + days * DAY)
    return unwound
