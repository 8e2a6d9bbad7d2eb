"""One timestamp, however it is spelt, as its date, its time of day and its offset from UTC."""

from __future__ import annotations

import re
import unicodedata
import warnings
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from wdsopt.network.units import HOUR

NO_YEAR = 1904  # stands for a year that is not given; a leap year, so that any day exists
SPREADSHEET_DAYS, SPREADSHEET_ZERO = (20_000, 80_000), datetime(1899, 12, 30)
_MONTH = r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sept?(?:ember)?"
_MONTH += r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thur?s?|fri|sat(?:ur)?|sun)(?:day)?\b"
DATE_WORD = f"{_MONTH}|{_WEEKDAY}"
SHORT_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})(?:\2(\d{4}|\d\d))?\.?")  # the day or the month first
_YEAR_FIRST = re.compile(r"(\d{4})(?:\D ?(\d{1,2})\D ?(\d{1,2})\D?|(\d\d)(\d\d))")
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_AFTER = r"\s*(?P<half>[ap]\.?m\b\.?)?\s*(?P<zone>(?!" + DATE_WORD + r")[a-z]{1,5}(?![a-z]))?"
_AFTER += r"\s*(?:(?P<sign>[-+])(?P<east>\d\d?)(?::?(?P<east_minutes>\d\d))?(?!\d))?"
_CLOCKS = tuple(
    re.compile(clock + _AFTER + end)
    for clock, end in (
        (r"(?<![\d+])(?P<h>\d\d?)[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?)(?::\d+)?)?(?!\d)", ""),
        (r"(?<=^\d{8})[t_ -]?(?P<h>\d\d)(?P<m>\d\d)?(?P<s>\d\d)?", "$"),  # 2026053107
        (r"(?<=\d[\st])(?P<h>\d\d?)\.(?P<m>\d\d)\.(?P<s>\d\d)", "$"),  # 07.30.00
        (r"(?<=[./-]\d\d[\st])(?P<h>\d\d?)(?P<m>\d\d)?(?P<s>\d\d)?", "$"),  # 0730 or 7, after a date in figures
        (r"(?<=\d{4}\s)(?P<h>\d\d?)(?P<m>\d\d)?(?P<s>\d\d)?", "$"),
        (r"(?<![\d.])(?P<h>\d\d?)(?P<m>)(?P<s>)(?=\s*[ap]\.?m\b)", ""),  # 7 pm
    )
)


class Stamp(NamedTuple):
    """The date is still as it was written. `seconds` is None for a date alone, and may be those of 24:00."""

    date: str
    seconds: float | None
    offset: int | None = None  # seconds ahead of UTC


def split_stamp(text: str) -> Stamp:
    """Raises ValueError for a time that no clock shows."""
    text = unicodedata.normalize("NFKC", text[:100]).lower().replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"\s*(\(.*\)|\[.*\])$", "", text.strip("' "))  # the name of a zone
    found = next(filter(None, (clock.search(text) for clock in _CLOCKS)), None)
    if found is None:
        return Stamp(_tidied(text), None)
    hours, minutes, seconds = int(found["h"]), int(found["m"] or 0), float((found["s"] or "0").replace(",", "."))
    if hours > (12 if found["half"] else 24) or minutes > 59 or seconds > 60 or int(found["east"] or 0) > 14:
        raise ValueError(text)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"][0] == "p")
    offset = _ZONES[found["zone"]] * HOUR if found["zone"] in _ZONES else None
    if found["sign"]:  # GMT+0100 is ahead of GMT, though POSIX has it the other way round
        offset = int(found["sign"] + "1") * (int(found["east"]) * HOUR + int(found["east_minutes"] or 0) * 60)
    rest = f"{text[: found.start()]} {text[found.end() :]}"
    return Stamp(_tidied(rest), hours * HOUR + minutes * 60 + seconds, offset)


@lru_cache(maxsize=1024)
def _tidied(text: str) -> str:
    text = re.sub(rf"(?<![a-z]){_WEEKDAY}\.?|\bat\b|(?<=\d)t(?![a-z])", " ", text)
    return " ".join(text.split()).strip(" ,:_-")


@lru_cache(maxsize=1024)
def date_of(text: str, day_first: bool) -> date:
    """Read the date of a stamp. Raises ValueError if it is none."""
    day = _date_of(text, day_first)
    if not 1900 <= day.year <= 2200:
        raise ValueError(text)
    return day


def _date_of(text: str, day_first: bool) -> date:
    if found := _YEAR_FIRST.fullmatch(text):
        return date(*(int(part) for part in found.groups() if part))
    if found := SHORT_DATE.fullmatch(text):
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        year = int(found[4] or NO_YEAR)
        return date(year + 2000 * (year < 100), int(month), int(day))
    if text.isdecimal() and SPREADSHEET_DAYS[0] < int(text) < SPREADSHEET_DAYS[1]:
        return (SPREADSHEET_ZERO + timedelta(days=int(text))).date()
    if not re.search(_MONTH, text):
        raise ValueError(text)
    from dateutil import parser

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of words that might be the names of zones
        parsed: datetime = parser.parse(text, default=datetime(NO_YEAR, 1, 1), yearfirst=text[:4].isdigit())
    return parsed.date()
