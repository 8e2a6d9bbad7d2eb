"""The model's clock: what day and time it is so many seconds after the model's start.

Day 1 is the day on which the model starts. It is a Monday, unless the problem's `date` says otherwise.
"""

from __future__ import annotations

import re
from datetime import date, timedelta
from typing import NamedTuple

from wdsopt import ceilings
from wdsopt.errors import InputError
from wdsopt.network.numbers import parse_time
from wdsopt.network.units import DAY, clock

WEEK, MINUTE = 7 * DAY, 60
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_AND_TIME = re.compile(r"(day ?\d+|\d{4}-\d\d-\d\d|[a-z][a-z, -]*[a-z])(?:[ t]+(\d.*))?", re.IGNORECASE)


def day_and_time(text: str) -> tuple[str, str]:
    """Part a text like `sat 7:00` or `2026-05-31 07:00`. Either part may be missing."""
    found = _DAY_AND_TIME.fullmatch(text.strip())
    return (found[1].lower(), found[2] or "") if found else ("", text.strip())


def time_of_day(text: str, what: str) -> int:
    """24:00 is allowed, for the end of a day."""
    seconds = parse_time(text, what)
    if seconds > DAY or seconds % MINUTE:
        raise InputError(f"{what} is a time of day in whole minutes, like 7:00 or 11 pm; not {text}")
    return seconds


def weekday_named(word: str) -> int | None:
    """Return 0 for a Monday."""
    word = word.strip().lower()
    return next((k for k, name in enumerate(WEEKDAYS) if len(word) >= 3 and name.startswith(word)), None)


def date_named(word: str) -> date | None:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", word):
        return None
    try:
        return date.fromisoformat(word)
    except ValueError:
        raise InputError(f"there is no date {word}; write the year, the month and the day") from None


class ModelClock(NamedTuple):
    """`start` is the time of day at the model's time zero, and the others are those of day 1."""

    start: int
    weekday: int = 0
    first_date: date | None = None

    @classmethod
    def of(cls, start: int, day: str) -> ModelClock:
        if first := date_named(day):
            return cls(start, first.weekday(), first)
        if (weekday := weekday_named(day)) is None:
            raise InputError(f"date is the day on which the model starts, like 2026-05-31 or saturday; not {day}")
        return cls(start, weekday)

    def moment(self, text: str, what: str, earliest: int = 0) -> int:
        """Return the seconds since the model's start of a time like `7:00`, `sat 7:00` or `day 2 7:00`.

        One that comes daily or weekly is the first from `earliest` on. A day alone begins when the model does.
        """
        day, time = day_and_time(text)
        seconds = (time_of_day(time, what) if time or not day else self.start) - self.start
        if not day:
            return earliest + (seconds - earliest) % DAY
        if (named := date_named(day)) and self.first_date:
            seconds += (named - self.first_date).days * DAY
        elif re.fullmatch(r"day ?\d+", day):
            seconds += (int(day[3:][:9]) - 1) * DAY
        elif (weekday := named.weekday() if named else weekday_named(day)) is not None:
            return earliest + (seconds + (weekday - self.weekday) * DAY - earliest) % WEEK
        else:
            raise InputError(f"write {what} like 7:00, sat 7:00, day 2 7:00 or 2026-05-31 7:00; not {text}")
        if not 0 <= seconds <= ceilings.DAYS * DAY:
            raise InputError(
                f"{what}, {text}, must be in the {ceilings.DAYS:,} days after the model's start, {self.words(0)}; "
                "`date` moves that"
            )
        return seconds

    def moments(self, text: str, what: str, first: int, last: int) -> range:
        """Return each time from `first` to `last` that a text means."""
        day, found = day_and_time(text)[0], self.moment(text, what, first)
        every = DAY if not day else WEEK if weekday_named(day) is not None else last + 1
        return range(found, last + 1, every) if found >= first else range(0)

    def words(self, seconds: int) -> str:
        """Return a text that `moment` reads as this time."""
        days, time = divmod(seconds + self.start, DAY)
        return f"{self.first_date + timedelta(days) if self.first_date else f'day {days + 1}'} {clock(time)}"
