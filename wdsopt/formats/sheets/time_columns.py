"""Which columns of a wide table hold times, and which of them each logger goes by."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from wdsopt.formats.sheets.headings import Heading
from wdsopt.formats.sheets.naming import Namer
from wdsopt.formats.sheets.series import DATE, TIME, time_rank

NONE = -1  # for a column that there is not
_TIME_WORDS = re.compile(r"time ?stamp|time|date|\butc\b|\blocal\b|[(\[].*[)\]]|\.\d+$", re.IGNORECASE)
_A_DATE = re.compile(r"\d([-/.])\w+\1\d")
_A_CLOCK = re.compile(r"\d:\d\d")


class Clock(NamedTuple):
    """The columns of a date and a time that go together."""

    date: int
    time: int


def without_time_words(heading: str) -> str:
    """Return the `J2` of `J2 time (UTC)`."""
    return _TIME_WORDS.sub("", heading).strip(" _-./:")


class TimeColumns:
    """`below` are the first rows under the header, and `chosen` is the user's own choice of a column."""

    def __init__(self, headings: Sequence[Heading], below: Sequence[list[str]], chosen: str, namer: Namer) -> None:
        self._headings, self._below, self._namer = headings, below, namer
        self.clocks = self._chosen(chosen) if chosen else self._found()
        self.columns = {k for clock in self.clocks for k in clock} - {NONE}
        self._ends = [max(clock) for clock in self.clocks]
        self._times_follow = bool(self.clocks) and not any(each.text for each in headings[self._ends[-1] + 1 :])

    def of(self, column: int) -> Clock:
        """A logger goes by the times before it, unless the table has each logger's times after it."""
        following = bisect_left(self._ends, column)
        return self.clocks[min(following, len(self.clocks) - 1) if self._times_follow else max(following - 1, 0)]

    def _chosen(self, chosen: str) -> list[Clock]:
        times = [k for k, each in enumerate(self._headings) if chosen.casefold() in (each.text.casefold(), str(k + 1))]
        dates = [k for k, each in enumerate(self._headings) if DATE.rank(each) == 0 and k not in times]
        return [Clock([*dates, NONE][0], k) for k in times]

    def _samples(self, k: int) -> list[str]:
        return [cells[k] for cells in self._below if re.search(r"\d", cells[k])]

    def _has_dates(self, k: int) -> bool:
        return any(map(_A_DATE.search, self._samples(k)))

    def _has_clocks(self, k: int) -> bool:
        """A workbook gives a date as its midnight."""
        return any(_A_CLOCK.search(cell.removesuffix(" 00:00:00")) for cell in self._samples(k))

    def _found(self) -> list[Clock]:
        """Neighbours are a date and a time, or the same time in two ways."""
        others = [k for k, each in enumerate(self._headings) if not self._namer.tag(each.text)]
        named = {k for k in others if any(kind.rank(self._headings[k]) is not None for kind in (TIME, DATE))}
        first = min(named, default=self._first_unnamed())
        if first == NONE:
            return []
        runs: list[list[int]] = []
        for k in (k for k in others if k >= first):
            is_next = bool(runs) and k == runs[-1][-1] + 1
            looks_like_times = self._has_dates(k) or self._has_clocks(k)
            if is_next and (k in named or looks_like_times):
                runs[-1].append(k)
            elif k == first or self._is_another(k, first, k in named, looks_like_times):
                runs.append([k])
        clocks = [self._clock(run) for run in runs]
        if len(clocks) == 2 and [each.time for each in clocks].count(NONE) == 1:  # a date and its time, apart
            return [self._clock(runs[0] + runs[1])]
        return [each._replace(date=clocks[0].date) if each.date == NONE else each for each in clocks]

    def _first_unnamed(self) -> int:
        """Under a heading in another language, or none, the first column is the time if its cells look like times."""
        texts = [each.text for each in self._headings]
        for cells in self._below:
            first = next(k for k, cell in enumerate(cells) if cell)
            if first > 0 and not cells[first][0].isdigit():
                continue  # a row of units
            if first >= len(texts) or any(texts[:first]) or self._namer.tag(texts[first]):
                break
            all_loggers = all(self._namer.tag(text) or text == texts[first] for text in texts[first + 1 :])
            is_time = _A_DATE.search(cells[first]) or _A_CLOCK.search(cells[first])
            return first if is_time or (all_loggers and cells[first][0].isdigit()) else NONE
        return NONE

    def _is_another(self, k: int, first: int, is_named: bool, looks_like_times: bool) -> bool:
        """`Time 2` and `J2 time` begin another logger's columns, but `Run hours` and `Time of peak` do not."""
        text = self._headings[k].text
        if text == self._headings[first].text or not text:
            return looks_like_times or bool(text or (not self._headings[first].text and self._samples(k)))
        rest, beside = without_time_words(text), self._headings[max(k - 1, 0) : k + 3]
        is_a_loggers = self._namer.tag(rest) is not None or sum(rest in each.text for each in beside) > 1
        alike = text.rstrip("0123456789._ ") == self._headings[first].text.rstrip("0123456789._ ")
        return (is_named or looks_like_times) and (alike or not rest or rest.isdigit() or is_a_loggers)

    def _clock(self, run: list[int]) -> Clock:
        ranks = {k: rank for k in run if (rank := time_rank(TIME, self._headings[k])) is not None}
        with_clocks = [k for k in run if self._has_clocks(k)]
        dates = [k for k in run if self._has_dates(k) and k not in with_clocks and len(run) > 1]
        dates += [k for k in run if DATE.rank(self._headings[k]) is not None and k not in ranks]
        times = sorted((k for k in ranks if k not in dates), key=lambda k: max(ranks[k], 1))
        times += [k for k in run if k not in dates and (k in with_clocks or not dates)]
        return Clock([*dates, NONE][0], [*times, NONE][0])
