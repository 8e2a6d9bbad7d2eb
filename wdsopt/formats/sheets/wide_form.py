"""Measurements with a column for each logger, and one or more columns of times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from wdsopt.errors import Fault, Faults, InputError, did_you_mean
from wdsopt.formats.sheets.grids import Grid
from wdsopt.formats.sheets.headings import heading_of
from wdsopt.formats.sheets.naming import Namer, Tag
from wdsopt.formats.sheets.quality import flag_heading, split_flag
from wdsopt.formats.sheets.series import DATE, TIME, LeftOut, LoggerFile, Series, TimeColumn, time_rank, timestamp
from wdsopt.formats.sheets.table import TOO_MANY_CELLS, Header, Source, is_remark, is_summary
from wdsopt.formats.sheets.tags import QUANTITIES, Meaning, meaning_of, meanings_in
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.names import Name, is_name, parse_name

_HEADER_ROWS = 4  # of units and the like, below the header
_NUMBER = re.compile(r"[-+.,]?\d[\d.,eE+-]*")
_TIME_WORDS = re.compile(r"(?i)time ?stamp|time|date|\butc\b|\blocal\b|[(\[].*[)\]]|[._]\d+$")


class _Clock(NamedTuple):
    """The columns of a date and a time that go together; -1 stands for none."""

    date: int
    time: int

    @property
    def last(self) -> int:
        return max(self)


class WideTable:
    def __init__(self, grid: Grid, row: int, source: Source, namer: Namer) -> None:
        line, self._cells = grid.head[row]
        self._namer, self._source = namer, source
        self._above = self._padded(grid.head[row - 1][1] if row else [])
        self._below = [(number, self._padded(cells)) for number, cells in grid.head[row + 1 : row + 2 + _HEADER_ROWS]]
        self.header = Header(grid, line, line, [heading_of(cell) for cell in self._cells])
        self._clocks = self._time_columns()
        self._more = list(takewhile(lambda each: self._is_header(each[1]), self._below[:_HEADER_ROWS]))
        self.header = self.header._replace(last=max([line, *(number for number, _ in self._more)]))
        self.others = [k for k in range(len(self._cells)) if all(k not in clock for clock in self._clocks)]
        self._tags = {k: tag for k in self.others if self._clocks and (tag := self._tag(k))}

    @staticmethod
    def at(grid: Grid, row: int, source: Source, namer: Namer) -> WideTable | None:
        """Return the table whose header is this row, if it has times. It may have no logger that the model knows."""
        cells = grid.head[row][1]
        if len(cells) < 2 or (_NUMBER.match(cells[0]) and not namer.tag(cells[0])):
            return None
        table = WideTable(grid, row, source, namer)
        return table if table._clocks else None

    @property
    def has_loggers(self) -> bool:
        return bool(self._tags)

    def size(self) -> int:
        """The readings, with the gaps among them."""
        above = sum(line <= self.header.last for line, _ in self.header.grid.head)
        return (self.header.grid.count() - above) * len(self._tags)

    def why_no_loggers(self) -> list[Fault]:
        network, names = self._namer.network, [self._cells[k] for k in self.others if self._cells[k]]
        if not names or not any(_NUMBER.match(cell) for _, cells in self._below for cell in cells):
            return []
        name = parse_name(names[0]).id if is_name(names[0]) else names[0]
        near = did_you_mean(name, (*network.nodes.ids, *network.links.ids)) or "; `tags FILE` maps tags to elements"
        message = f"a logger's column is headed by a node or link of the model, but {names[0]} is none{near}"
        return [Fault(message, self.header.place)]

    def _padded(self, cells: list[str]) -> list[str]:
        return cells + [""] * (len(self._cells) - len(cells))

    def _is_header(self, cells: list[str]) -> bool:
        """Whether a row below the header still belongs to it, as one of units does."""
        has_time = any(re.search(r"\d", cells[k]) for clock in self._clocks for k in clock if k >= 0)
        return not has_time and not any(_NUMBER.fullmatch(cell) or cell[:1] == "=" for cell in cells)

    def _time_columns(self) -> list[_Clock]:
        cells, headings = self._cells, self.header.headings
        if chosen := self._source.chosen.get("time"):
            times = [k for k, cell in enumerate(cells) if chosen.casefold() in (cell.casefold(), str(k + 1))]
            dates = [k for k, each in enumerate(headings) if DATE.rank(each) == 0 and k not in times]
            return [_Clock([*dates, -1][0], k) for k in times]
        found = [k for k, each in enumerate(headings) if TIME.rank(each) is not None or DATE.rank(each) is not None]
        found = [k for k in found if not self._namer.tag(cells[k])]
        if not found:
            return [_Clock(-1, k) for k in self._unnamed_times()]
        # Neighbours are a date and a time, or the same time in two ways. `Run hours` further on is no time.
        runs = [[found[0]]]
        for k in found[1:]:
            if k == runs[-1][-1] + 1:
                runs[-1].append(k)
            elif self._is_another_time(k, found[0]):
                runs.append([k])
        clocks = [self._clock(run) for run in runs]
        if len(clocks) == 2 and sorted(each.time < 0 for each in clocks) == [False, True]:
            return [self._clock(runs[0] + runs[1])]
        return [each._replace(date=clocks[0].date) if each.date < 0 else each for each in clocks]

    def _clock(self, run: list[int]) -> _Clock:
        best = []
        for kind in (TIME, DATE):
            ranks = {k: rank for k in run if (rank := time_rank(kind, self.header.headings[k])) is not None}
            ranks = {k: rank for k, rank in ranks.items() if kind is TIME or TIME.rank(self.header.headings[k]) is None}
            best.append(min(ranks, key=lambda k: max(ranks[k], 1), default=-1))
        return _Clock(best[1], best[0])

    def _is_another_time(self, k: int, first: int) -> bool:
        rest = _TIME_WORDS.sub("", self._cells[k]).strip(" _-./:")
        following = "".join(self._cells[k + 1 : k + 3])
        alike = self.header.headings[k].words.rstrip("0123456789 ") == self.header.headings[first].words
        return alike or not rest or rest.isdigit() or rest in following or self._namer.tag(rest) is not None

    def _unnamed_times(self) -> list[int]:
        """Under a heading in another language, or none, the first column is the time if its cells look like times."""
        cells = self._cells
        for _, below in self._below:
            if (first := next(k for k, cell in enumerate(below) if cell)) > 0 and not re.match(r"\d", below[first]):
                continue  # a row of units
            if first >= len(cells) or any(cells[:first]) or self._namer.tag(cells[first]):
                return []
            all_loggers = all(self._namer.tag(cell) or cell == cells[first] for cell in cells[first + 1 :])
            is_time = re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", below[first])
            if is_time or (all_loggers and re.match(r"\d", below[first])):
                return [k for k in range(first, len(cells) - 1) if cells[k] == cells[first] and below[k]]
            return []
        return []

    def _tag(self, k: int) -> Tag | None:
        """A heading like `Pressure` takes its element from the cell above it, or from what the whole table is of."""
        cell, namer = self._cells[k], self._namer
        if tag := namer.tag(cell):
            return tag
        if is_name(cell) and parse_name(cell).kind in QUANTITIES and not meaning_of(parse_name(cell).id).unit:
            return Tag(parse_name(cell).id, QUANTITIES[parse_name(cell).kind]) if self._is_typo(cell) else None
        if not cell or (own := meaning_of(cell)).unknown:
            return None
        clock = self._cells[self._clock_of(k).last]
        titles = [text for line, cells in self.header.grid.head if line < self.header.line for text in cells if text]
        titles = [text.rpartition(":")[2].strip() for text in titles if not _NUMBER.fullmatch(text)]
        nearby = [_TIME_WORDS.sub("", clock).strip(" _-./:"), self._group(k)]
        for texts in ([nearby[0]], [nearby[1]], [self.header.grid.sheet], titles, [self._source.path.stem]):
            tags = {tag for text in texts if (tag := namer.tag(text))}
            if len(tags) == 1 and (tag := tags.pop()):
                return Tag(tag.element, own.quantity or tag.quantity, own.unit or tag.unit)
        return None

    def _is_typo(self, cell: str) -> bool:
        """`pressure(J99)` is meant as a logger, and so is an error; `Pressure (raw)` is not."""
        return not re.search(r"\s\(|\).*[(\[]", cell)

    def _group(self, k: int) -> str:
        """Return the heading above a column. One that spans several columns stands in the first of them."""
        first = min(k for clock in self._clocks for k in clock if k >= 0)
        is_title = sum(map(bool, self._above)) == 1 and any(self._above[: first + 1])
        is_label = self._above[first].endswith(":")
        return "" if is_title or is_label else next(filter(None, reversed(self._above[: k + 1])), "")

    def _clock_of(self, k: int) -> _Clock:
        """A logger goes by the times before it, unless the table has each logger's times after it."""
        before = [clock for clock in self._clocks if clock.last < k]
        after = [clock for clock in self._clocks if clock.last > k]
        times_follow = not any(self._cells[self._clocks[-1].last + 1 :])
        return after[0] if after and (times_follow or not before) else before[-1]

    def _flag_columns(self) -> dict[int, tuple[str, list[int]]]:
        """Return the words of each column of flags, and the columns of the loggers that it is about."""
        found, bare = {}, [k for k in self.others if flag_heading(self._cells[k])]
        for k in (k for k in self.others if k not in self._tags):
            rest, words = split_flag(self._cells[k])
            before = [each for each in self._tags if each < k]
            if k in bare:
                for_all = len(bare) == 1 and len(before) in (0, len(self._tags))
                after = [each for each in self._tags if each > k]
                leads = bare[0] < min(self._tags)  # as each of them then does
                own = after[:1] if leads else before[-1:]
                found[k] = words, [e for e in self._tags if self._clock_of(e) == self._clock_of(k)] if for_all else own
            elif words and (tag := self._namer.tag(rest)):
                alike = [e for e, other in self._tags.items() if other.element == tag.element]
                exact = [e for e in alike if tag.quantity in ("", self._tags[e].quantity)] or alike
                found[k] = words, [before[-1]] if before and before[-1] in exact else exact
        return {k: each for k, each in found.items() if each[1]}

    def read(self, file: LoggerFile, told: Sequence[Meaning]) -> None:
        """Add the readings to `file`. `told` is what the user has said of their quantity and unit."""
        flags = self._flag_columns()
        series, footer = self._series(flags)
        remarks = [*self.header.titles(), *footer]
        if any(self._above) and sum(map(bool, self._above)) > 1 and any(map(self._group, self._tags)):
            remarks = [text for text in remarks if text != " ".join(filter(None, self._above))]
        named = [meaning_of(self._source.path.stem)]  # as WNTR's tables are saved, like head.csv
        said = told or meanings_in(remarks) or [each for each in named if not each.unknown and any(each)]
        faults, place = Faults(), self.header.place
        for k, tag in self._tags.items():
            more = [meaning_of(cells[k]) for _, cells in self._more if self._has_units(cells)]
            unit = next((each.unit or " ".join(each.unknown) for each in more if each.unit or each.unknown), "")
            quantity = next((each.quantity for each in more if each.quantity), "")
            above = meanings_in([self._group(k)]) if not told else []
            if not tag.element:
                file.left_out.append(LeftOut(self._cells[k], "mapped to nothing"))
                continue
            with faults.catching(place):
                tag = Tag(tag.element, tag.quantity or quantity, tag.unit or unit)
                own = [*above, *(each for each in said if not any(e.quantity and each.quantity for e in above))]
                series[k].logger, series[k].unit = self._namer.logger(tag, own)
                file.series.append(series[k])
        faults.raise_any()
        if unread := [self._cells[k] for k in self.others if self._cells[k] and k not in (*self._tags, *flags)]:
            message = f"these columns name no node or link, and are not read: {listed(unread, 10)}"
            file.warnings.append(Fault(f"{message}; `tags FILE` maps tags to elements", place))
            file.left_out += [LeftOut(text, "not in the model") for text in unread]

    def _has_units(self, cells: list[str]) -> bool:
        """Whether a row below the header is one of units or quantities, and not of descriptions."""
        meanings = [meaning_of(cells[k]) for k in self._tags if cells[k]]
        is_short = all(len(cells[k]) <= len("degC") for k in self._tags)
        return any(not each.unknown for each in meanings) or (is_short and cells is self._more[0][1])

    def _series(self, flags: dict[int, tuple[str, list[int]]]) -> tuple[dict[int, Series], list[str]]:
        """Return the series by their columns, as yet without loggers, and the remarks among the rows."""
        series, by_clock, remarks = dict[int, Series](), dict[_Clock, list[int]](), []
        for k in self._tags:
            clock = self._clock_of(k)
            if clock not in by_clock:
                at = clock.time if clock.time >= 0 else clock.date
                heading = heading_of(" ".join([self._cells[at], *(cells[at] for _, cells in self._more[:1])]))
                series[k] = Series(Name("", ""), "", "", TimeColumn(self.header.place, heading, in_order=True))
            by_clock.setdefault(clock, []).append(k)
            # Those of one column of times share their lines and times.
            series[k] = replace(series[by_clock[clock][0]], tag=self._cells[k], texts=[], flags={})
        flag_cells = {k: list[str]() for k in flags}
        flags_by_clock = {clock: [k for k in flags if flags[k][1][0] in ks] for clock, ks in by_clock.items()}
        for k, (words, columns) in flags.items():
            for column in (each for each in columns if self._clock_of(each) == self._clock_of(columns[0])):
                series[column].flags[words] = flag_cells[k]
        width = len(self._cells)
        for line, cells in self.header.rows():
            if cells[0].startswith("#") and cells[0][1:2] != "N":
                continue
            if is_remark(cells) or is_summary(cells):
                remarks.append(" ".join(filter(None, cells)))
                continue
            if self.header.grid.delimiter and any(cells[width:]):
                raise InputError(Fault(TOO_MANY_CELLS, self.header.grid.place(line)))
            cells.append("")  # for the column -1
            for clock, columns in by_clock.items():
                own = cells[clock.time] or clock.time < 0 or any(cells[k] for k in columns)
                if not (time := timestamp(cells[clock.date], cells[clock.time]) if own else ""):
                    if any(cells[k] for k in columns):
                        raise InputError(Fault("these readings have no time", self.header.grid.place(line)))
                    continue
                first = series[columns[0]]
                first.column.add(time, line)
                first.lines.append(line)
                first.times.append(time)
                for k in columns:
                    series[k].texts.append(cells[k])
                for k in flags_by_clock[clock]:
                    flag_cells[k].append(cells[k])
        return series, remarks
