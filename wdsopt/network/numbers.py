"""Numbers and times as people write them, read strictly."""

from __future__ import annotations

import math
import re

from wdsopt.errors import InputError
from wdsopt.network.units import DAY, HOUR

LARGEST = 1e30
_SECONDS_PER = {"SEC": 1, "MIN": 60, "HOU": HOUR, "HR": HOUR, "DAY": DAY}
_WITH_UNIT = re.compile(r"(\S*?[\d.:])\s*([A-Z][A-Z.]*)")


def parse_number(text: object, what: str) -> float:
    """Return a finite number; Python's `nan`, `inf` and `1_000` are not numbers here."""
    word = str(text).strip().replace("\N{MINUS SIGN}", "-")
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not abs(value) <= LARGEST or "_" in word:
        hint = "; use a decimal point and no thousands separator" if "," in word else ""
        raise InputError(f"{what} must be a finite number, not '{word[:40]}'{hint}")
    return value


def parse_positive(text: object, what: str, *, or_zero: bool = False) -> float:
    value = parse_number(text, what)
    if value < 0 or (value == 0 and not or_zero):
        raise InputError(f"{what} must be {'0 or more' if or_zero else 'above 0'}, not {value:g}")
    return value


def parse_count(text: object, what: str, least: int = 0) -> int:
    value = parse_number(text, what)
    if value != int(value) or value < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {value:g}")
    return int(value)


def parse_time(text: str, what: str = "a time") -> int:
    """Return the seconds in decimal hours or h:mm[:ss], with SEC, MIN, HOURS, DAYS, AM or PM after it."""
    number, unit = _number_and_unit(text)
    parts = number.split(":")
    if len(parts) > 3:
        raise InputError(f"{what} must look like 6.5, 6:30 or 6:30 AM, not '{text}'")
    value = sum(parse_positive(part or "0", what, or_zero=True) / 60**k for k, part in enumerate(parts))
    if unit in ("AM", "PM"):
        if value >= 13:
            raise InputError(f"{what} cannot be {text}: a clock with AM and PM ends at 12:59")
        return round((value % 12 + (12 if unit == "PM" else 0)) * HOUR)
    per = next((seconds for stem, seconds in _SECONDS_PER.items() if unit.startswith(stem)), None)
    if unit and per is None:
        raise InputError(f"{what} has the unknown unit {unit}; use SEC, MIN, HOURS, DAYS, AM or PM")
    return round(value * (per if per and len(parts) == 1 else HOUR))


def parse_moment(text: str, start_clock: int, what: str = "a time") -> int:
    """Return the seconds since the start. With AM or PM it is a time of day, and the first such one is meant."""
    seconds = parse_time(text, what)
    return (seconds - start_clock) % DAY if _number_and_unit(text)[1] in ("AM", "PM") else seconds


def is_time_unit(word: str) -> bool:
    return word.upper().replace(".", "") in ("AM", "PM") or word.upper().startswith(tuple(_SECONDS_PER))


def _number_and_unit(text: str) -> tuple[str, str]:
    """The unit may follow with or without a space: 7 am, 7am, 7 a.m."""
    found = _WITH_UNIT.fullmatch(text.strip().upper())
    return (found[1], found[2].replace(".", "")) if found else (text.strip(), "")
