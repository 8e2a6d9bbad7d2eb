"""A fit's rows by the file that they came from, with how it was read, and how a new file joins the others.

Each row names its file in `source`. The first row of a file also has `as_read`: its time zero, the tags and units of
its loggers, and what was left out. None of that changes the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from typing import Any

from wdsopt.errors import Fault, InputError
from wdsopt.formats.sheets.moments import Zero
from wdsopt.formats.sheets.series import LeftOut
from wdsopt.network.names import Name
from wdsopt.network.numbers import parse_count, parse_time
from wdsopt.problem.spec import Entry, Located, Spec, key_form, place_of
from wdsopt.problem.terms.fit import NOTES

seconds_in: Callable[[str], int] = lru_cache(maxsize=100_000)(parse_time)


@dataclass(frozen=True)
class FileRead:
    """`source` is empty for rows that were written in the problem itself. `tags` and `units` are by logger."""

    source: str
    rows: list[Located]
    zero: Zero | None = None
    tags: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    left_out: list[LeftOut] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.source.rpartition("/")[2] or "the problem"

    @property
    def readings(self) -> int:
        return sum(map(readings_in, self.rows))


def readings_in(row: Located) -> int:
    return len(row["values"]) if "values" in row else 1


def logger_of(row: Located) -> Name:
    return Name(row.get("quantity", "").lower(), row.get("id", ""))


def changed(row: Located, **keys: Any) -> Located:
    copy = Located({**row, **keys})
    copy.place = row.place
    return copy


def files_in(spec: Spec) -> list[FileRead]:
    """Return the measurements of a problem's fit."""
    terms = [Entry(each, "an objective term") for each in Entry(spec, "the problem").items("objective")]
    return files_of([row for term in terms for row in term.items("measurements")])


def files_of(items: Iterable[Any]) -> list[FileRead]:
    rows, records = dict[str, list[Located]](), dict[str, Entry]()
    for item in items:
        entry = Entry(item, "a measurement")
        row = Located(
            {key_form(key): value for key, value in item.items() if key_form(key) not in NOTES and value != ""}
        )
        row.place = place_of(item)
        row.update({key: entry.text(key) for key in ("quantity", "id", "loading") if key in entry})
        row.update({key: entry.texts(key) for key in ("times", "values") if key in entry})
        rows.setdefault(entry.text("source", ""), []).append(row)
        if "as_read" in entry:
            records[entry.text("source", "")] = Entry(entry.get("as_read"), "as_read")
    return [_file(source, own, records.get(source, Entry({}, ""))) for source, own in rows.items()]


def _file(source: str, rows: list[Located], record: Entry) -> FileRead:
    try:
        moments = [datetime.fromisoformat(record.text(key)) if key in record else None for key in ("zero", "swapped")]
    except ValueError:
        raise record.error("zero", "a time zero is written like 2026-05-31 00:00") from None
    left_out = [
        LeftOut(
            each.text("tag"),
            each.text("why"),
            parse_count(each.text("readings"), "readings") if "readings" in each else None,
        )
        for each in (Entry(item, "what was left out") for item in record.items("left_out"))
    ]
    zero = Zero(moments[0], record.flag("fixed"), moments[1]) if moments[0] else None
    tags, units = ({name: str(text) for name, text in record.mapping(key).items()} for key in ("tags", "units"))
    return FileRead(source, rows, zero, tags, units, left_out)


def rows_of(files: Sequence[FileRead]) -> list[Located]:
    """Return the rows as a problem holds them."""
    rows = []
    for file in files:
        own = [changed(row, source=file.source) for row in file.rows] if file.source else file.rows
        record: dict[str, Any] = {}
        if zero := file.zero:
            record = {"zero": str(zero.moment), "fixed": "true" * zero.fixed, "swapped": str(zero.swapped or "")}
        left_out = [{k: str(text) for k, text in each._asdict().items() if text is not None} for each in file.left_out]
        record |= {"tags": file.tags, "units": file.units, "left_out": left_out}
        if own and any(record.values()):
            own[0]["as_read"] = {key: value for key, value in record.items() if value}
        rows += own
    return rows


def is_same_file(first: str, second: str) -> bool:
    """A source is a path, and after it any choice of a sheet or column in brackets. The whole has every part."""
    shorter, longer = sorted((first, second), key=len)
    return shorter == longer or longer.startswith(f"{shorter} [")


def without(file: FileRead, unwanted: set[str]) -> FileRead:
    """Leave out the loggers that are named, by ID, in full or by tag."""
    rows, gone = [], dict[str, int]()
    for row in file.rows:
        logger = logger_of(row)
        tag = file.tags.get(str(logger), logger.id)
        if {logger.id, str(logger), tag} & unwanted:
            gone[tag] = gone.get(tag, 0) + readings_in(row)
        else:
            rows.append(row)
    return replace(
        file, rows=rows, left_out=file.left_out + [LeftOut(t, "named by except", n) for t, n in gone.items()]
    )


def superseded(old: FileRead, new: FileRead) -> FileRead:
    """Where the new file has a logger at a time that the old one has too, it is the later word on its whole span."""
    if old.zero and new.zero and old.zero.nearest(new.zero.moment) != new.zero.nearest(new.zero.moment):
        return old  # different days, laid over each other
    times: dict[tuple[Name, str | None], set[int]] = {}
    for row in new.rows:
        times.setdefault((logger_of(row), row.get("loading")), set()).update(map(seconds_in, row.get("times", ())))
    rows = []
    for row in old.rows:
        again = times.get((logger_of(row), row.get("loading")))
        if again is not None and "times" not in row:
            continue
        if again and not again.isdisjoint(seconds := [seconds_in(time) for time in row["times"]]):
            if len(seconds) != readings_in(row) or "values" not in row:
                raise InputError(Fault(f"{logger_of(row)} needs a value for each of its times", row.place))
            first, last = min(again), max(again)
            kept = [k for k, time in enumerate(seconds) if not first <= time <= last]
            row = changed(row, times=[row["times"][k] for k in kept], values=[row["values"][k] for k in kept])
        rows += [row] * bool(readings_in(row))
    return replace(old, rows=rows)
