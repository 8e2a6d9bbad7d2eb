"""Field measurements from one file after another, as the rows of a fit and the loadings that they need."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from wdsopt import ceilings
from wdsopt.errors import Fault, InputError, Place, did_you_mean
from wdsopt.formats.sheets.as_read import (
    FileRead,
    changed,
    is_same_file,
    logger_of,
    rows_of,
    seconds_in,
    superseded,
    without,
)
from wdsopt.formats.sheets.logger_files import read_logger_file
from wdsopt.formats.sheets.loggers import FILES_APART, LONGEST, NEW_PERIOD, FileReader
from wdsopt.formats.sheets.moments import Zero
from wdsopt.formats.sheets.placing import Loadings, hours_for
from wdsopt.formats.sheets.series import LeftOut, LoggerFile
from wdsopt.formats.sheets.table import Source
from wdsopt.network.model import Network
from wdsopt.network.units import DAY, clock
from wdsopt.problem.spec import Entry, Located, Spec
from wdsopt.text import relative_to

_COLUMNS = ("quantity", "id", "value", "loading", "time", "sigma", "unit")
CHOICES = (*_COLUMNS, "sheet", "dates", "start", "time_unit", "missing", "good", "except", "tags")


class Measurements(NamedTuple):
    """`sections` has the problem's loadings, if the measurements need others than it states."""

    rows: list[Located]
    sections: dict[str, Any]
    warnings: tuple[Fault, ...]


def read_measurements(
    sources: Sequence[Source], network: Network, spec: Spec, earlier: Sequence[FileRead] = ()
) -> Measurements:
    """Add files to the `earlier` measurements. A file that is read again takes its own place."""
    reader = _Reader(network, spec, earlier)
    for source in sources:
        reader.add(source)
    return Measurements(rows_of(reader.files), reader.loadings.changes(), tuple(reader.warnings))


class _Reader:
    def __init__(self, network: Network, spec: Spec, earlier: Sequence[FileRead]) -> None:
        self._network, self.loadings, self.files = network, Loadings(spec, network), list(earlier)
        self.warnings: list[Fault] = []
        model = Entry(spec, "the problem").get("network")
        self._folder = Path(model).parent if isinstance(model, str) else Path.cwd()
        # A period that just covers the readings so far goes on doing so. Any other length is the user's own.
        ends = self._ends()
        self._growing = {name for name, end in ends.items() if self.loadings.ends_with(name, end)}

    def _ends(self) -> dict[str, int]:
        """Return the time of the last reading in each period."""
        ends, periods = dict[str, int](), (*self.loadings.periods, NEW_PERIOD)
        for row in (row for file in self.files for row in file.rows if row.get("times")):
            if (name := row.get("loading", periods[0])) in periods:
                ends[name] = max(ends.get(name, 0), *map(seconds_in, row["times"]))
        return ends

    def add(self, source: Source) -> None:
        name = relative_to(source.path.resolve(), self._folder.resolve())
        name += "".join(
            f" [{source.chosen[key].replace('/', ' ')}]" for key in ("sheet", "value") if key in source.chosen
        )
        file, lone, before = read_logger_file(source, self._network), self.loadings.lone, self._in_use()
        others = [each for each in self.files if not is_same_file(each.source, name)]
        others = _excepted(file, others, set(filter(None, source.chosen.get("except", "").split(","))))
        zero = next((each.zero for each in reversed(others) if each.zero), None)
        reader = FileReader(file, source.chosen, self._network, self.loadings, zero)
        new = reader.read(name)
        self.warnings += reader.warnings
        self.files = [self._moved(each, new.zero, file.header) for each in others] + [new]
        self._cover(file.header)
        if lone in self.loadings.entries and len(self.loadings.entries) > 1:  # rows could leave out the only loading
            self.files = [_with_loading(each, None, lone) for each in self.files]
        *others, new = self.files
        self.files = [each for each in (self._superseded(old, new, file.header) for old in others) if each.rows] + [new]
        self.loadings.drop_unused(before - self._in_use())
        if sum(each.readings for each in self.files) > ceilings.MEASUREMENTS:
            message = f"with the other files, more than the {ceilings.MEASUREMENTS:,} readings that a fit may have"
            raise InputError(Fault(message, file.header))
        kinds = {
            logger_of(row).kind for each in self.files for row in each.rows if "sigma" not in row and "times" in row
        }
        if kinds & {"flow", "demand", "supply"} and kinds & {"pressure", "head", "level"}:
            message = "a unit of flow counts as much as one of pressure; weigh them like `sigma pressure=0.5,flow=10`"
            self.warnings.append(Fault(message, file.header))

    def _in_use(self) -> set[str | None]:
        return {row.get("loading") for file in self.files for row in file.rows}

    def _moved(self, file: FileRead, zero: Zero | None, place: Place) -> FileRead:
        """Count a file's times from a new time zero, if that is earlier than its own and the user did not give that."""
        if not file.zero or not zero:
            return file
        shift = round((file.zero.nearest(zero.moment) - zero.moment.replace(tzinfo=None)).total_seconds())
        if shift < 0 or (shift and file.zero.fixed) or (shift > LONGEST and zero.fixed):
            self.warnings.append(Fault(f"the times of {file.name} still count from its own start", place))
            return file
        if shift > max(LONGEST, self._network.times.duration):
            raise InputError(Fault(f"{file.name} begins {shift // DAY:,} days after this file; {FILES_APART}", place))
        rows = []
        for row in file.rows:
            if shift and "times" in row:
                if self.loadings.covers(row.get("loading"), max(map(seconds_in, row["times"]), default=0)):
                    self._growing.add(row["loading"])  # so that no reading ceases to count
                row = changed(row, times=[clock(seconds_in(time) + shift) for time in row["times"]])
            elif shift and (time := self.loadings.time_of_readings(row.get("loading"))) is not None:
                row = changed(row, loading=self.loadings.at(time + shift))
            rows.append(row)
        return replace(file, rows=rows, zero=zero)

    def _cover(self, place: Place) -> None:
        """Add the period that the readings need, or lengthen it."""
        for name, end in self._ends().items():
            if name == NEW_PERIOD:
                name = self.loadings.add_period(end, self._in_use())
                self.files = [_with_loading(each, NEW_PERIOD, name) for each in self.files]
                self._growing.add(name)
            elif name in self._growing and len(self.files) > 1 and not self.loadings.covers(name, end):
                self.loadings.lengthen(name, end)
            else:
                continue
            message = f"the readings are fitted through a period: loading {name}, of {hours_for(end)} hours"
            self.warnings.append(Fault(message, place))

    def _superseded(self, old: FileRead, new: FileRead, place: Place) -> FileRead:
        rest = superseded(old, new)
        if count := old.readings - rest.readings:
            message = f"this file has the same loggers and times as {old.name}, and replaces {count:,} of its readings"
            self.warnings.append(Fault(message, place))
        return rest


def _with_loading(file: FileRead, old: str | None, new: str | None) -> FileRead:
    return replace(file, rows=[changed(row, loading=new) if row.get("loading") == old else row for row in file.rows])


def _excepted(file: LoggerFile, others: Sequence[FileRead], unwanted: set[str]) -> list[FileRead]:
    """Take the loggers that are not wanted out of a new file, and return the others without them."""
    if not unwanted:
        return list(others)
    names = {each: {each.logger.id, str(each.logger._replace(loading=None)), each.tag} for each in file.series}
    known = {text for texts in names.values() for text in texts}
    for other in others:
        known |= {text for row in other.rows for text in (row["id"], str(logger_of(row)))} | set(other.tags.values())
    for text in sorted(unwanted - known):
        raise InputError(f"there is no logger {text}{did_you_mean(text, known)}")
    gone = Counter[str]()
    for each in (each for each in file.series if names[each] & unwanted):
        gone[each.tag] += sum(map(bool, each.texts))
    file.series = [each for each in file.series if not names[each] & unwanted]
    file.left_out += [LeftOut(tag, "named by except", count) for tag, count in gone.items()]
    return [each for each in (without(other, unwanted) for other in others) if each.rows]
