"""The loadings that measurements are compared with: a steady one for each time, or a period."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from wdsopt.errors import InputError
from wdsopt.network.edits import unused_id
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_time
from wdsopt.network.units import HOUR, clock
from wdsopt.problem import variations
from wdsopt.problem.loadings import time_of
from wdsopt.problem.spec import Entry, Spec, key_form

_ADDED = re.compile(r"at-\d+:\d\d.*")  # the name of a loading that was added for a time


def hours_for(seconds: int) -> int:
    return max(-(-seconds // HOUR), 1)


class Loadings:
    """A problem's loadings by name, to which measurements add those that they need."""

    def __init__(self, spec: Spec, network: Network) -> None:
        top = Entry(spec, "the problem")
        self._stated = top.items("loadings")
        self._references = str([top.get(key) for key in ("limits", "controls", "start", "bounds")])
        self.entries: dict[str, Mapping[str, Any]] = {}
        for each in self._stated or [{"name": "base"}]:
            if self.entries.setdefault(name := Entry(each, "a loading").text("name"), each) is not each:
                raise InputError(f"there are two loadings named {name}")
        self._is_implied = not self._stated  # the loading `base` then only stands for none
        self._at: dict[int, list[str]] = {}
        self._times = {name: time_of(Entry(each, "a loading"), network) for name, each in self.entries.items()}
        for name in (name for name in self.entries if name not in self.periods):
            self._at.setdefault(self._times[name], []).append(name)

    @property
    def periods(self) -> list[str]:
        return [name for name, each in self.entries.items() if "hours" in Entry(each, "a loading")]

    @property
    def lone(self) -> str | None:
        """The only steady loading that was not added for a time. It describes the day of the measurements."""
        own = [name for name in self.entries if name not in self.periods and not _ADDED.fullmatch(name)]
        own = own or [name for name in self.entries if name not in self.periods]
        return own[0] if len(own) == 1 else None

    def changes(self) -> dict[str, Any]:
        """Return the section of the problem that is new, if any."""
        entries = list(self.entries.values())
        return {} if entries in (self._stated, [{"name": "base"}]) else {"loadings": entries}

    def time(self, name: str) -> int | None:
        return self._times.get(name)

    def time_of_readings(self, name: str | None) -> int | None:
        """Return the time of a loading that readings were given by their time alone; None for any other."""
        return self.time(name) if name and (_ADDED.fullmatch(name) or name == self.lone) else None

    def has_time(self, seconds: int) -> bool:
        return seconds in self._at

    def at(self, seconds: int) -> str:
        """Return the steady loading of a time, which is added if there is none."""
        if seconds not in self._at:
            name = unused_id(f"at-{clock(seconds)}", self.entries)
            self.entries[name] = {"name": name, **self._like_the_lone(()), "time": clock(seconds)}
            self._at[seconds], self._times[name] = [name], seconds
        name, *others = self._at[seconds]
        if others:
            raise InputError(f"{name} and {others[0]} are both at {clock(seconds)}; add a column for the loading")
        return name

    def _like_the_lone(self, but: Sequence[str]) -> dict[str, Any]:
        model = self.entries[lone] if (lone := self.lone) else {}
        return {key: value for key, value in model.items() if key_form(key) not in ("name", "time", *but)}

    def add_period(self, seconds: int, in_use: set[str | None]) -> str:
        """The loading that stands for none gives way to the period, unless something is said of it."""
        name = unused_id("day", self.entries)
        entry = {"name": name, **self._like_the_lone(tuple(variations.KEYS)), "hours": str(hours_for(seconds))}
        if self._is_implied and not in_use & {None, "base"} and "base" not in self._references:
            self.entries.pop("base", None)
        self.entries[name] = entry
        return name

    def _duration(self, name: str | None) -> int:
        return parse_time(Entry(self.entries[name], "a loading").text("hours")) if name and name in self.periods else -1

    def covers(self, period: str | None, seconds: int) -> bool:
        return seconds <= self._duration(period)

    def ends_with(self, period: str, seconds: int) -> bool:
        """Whether a period is just as long as one that is added for a last reading at this time."""
        return self._duration(period) == hours_for(seconds) * HOUR

    def lengthen(self, period: str, seconds: int) -> None:
        hours = str(hours_for(seconds))
        entry = self.entries[period]
        self.entries[period] = {key: hours if key_form(key) == "hours" else value for key, value in entry.items()}

    def drop_unused(self, names: set[str | None]) -> None:
        """Of these loadings, take out those that were added for a time, unless something is said of them."""
        for name in (name for name in names if name in self.entries and len(self.entries) > 1):
            if name and _ADDED.fullmatch(name) and name not in self._references:
                del self.entries[name]
                self._at[self._times[name]].remove(name)
                self._at = {seconds: own for seconds, own in self._at.items() if own}
