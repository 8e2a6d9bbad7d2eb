"""A timeline as JSON records. A saved session is one record; a journal has one more for each change."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from wdsopt.errors import Fault, InputError, Place
from wdsopt.formats.saved_state import TABLES, ArchiveReader, ArchiveWriter
from wdsopt.formats.text import read_text, relative_to
from wdsopt.problem.terms.custom import TermFunction
from wdsopt.session.timeline import Entry, Timeline

KIND, FORMAT = "wdsopt session", 1
SUFFIX = ".wdsopt"


def _shared(old: Sequence[object], new: Sequence[object]) -> int:
    return next((k for k, (a, b) in enumerate(zip(old, new, strict=False)) if a is not b), min(len(old), len(new)))


class Encoder:
    """The first record is whole; each later one holds what has changed since the one before."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._archive, self._last = ArchiveWriter(self._folder), Timeline()

    def record(self, timeline: Timeline) -> str:
        last, state = self._last, self._archive.state
        kept = _shared(last.entries, timeline.entries)
        typed = _shared(last.transcript, timeline.transcript)
        lines = [
            [word if isinstance(word, str) else {"path": relative_to(word, self._folder)} for word in line]
            for line in timeline.transcript[typed:]
        ]
        record = {
            "kind": KIND,
            "format": FORMAT,
            "whole": not last.entries,
            "history": {
                "after": kept,
                "rows": [[entry.command, state(entry.state)] for entry in timeline.entries[kept:]],
            },
            "transcript": {"after": typed, "rows": lines},
            "cursor": timeline.cursor,
            "marks": {name: state(marked) for name, marked in timeline.marks.items()},
            "tried": timeline.tried and state(timeline.tried),
            "phase": timeline.phase,
        }
        self._last = timeline
        return json.dumps(record | self._archive.take_new_rows(), allow_nan=False, separators=(",", ":")) + "\n"


def decode(path: Path, records: Iterable[Any], functions: Mapping[str, TermFunction]) -> Timeline:
    try:
        return _decode(records, functions, path.parent.resolve())
    except InputError as error:
        raise InputError(
            *(Fault(f"cannot be restored: {fault.message}", Place(str(path))) for fault in error.faults)
        ) from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(
            Fault(f"this saved session is damaged ({type(error).__name__}: {error})", Place(str(path)))
        ) from None


def _decode(records: Iterable[Any], functions: Mapping[str, TermFunction], folder: Path) -> Timeline:
    tables: dict[str, list[Any]] = {table: [] for table in (*TABLES, "history", "transcript")}
    last: dict[str, Any] = {}
    for last in records:
        if not isinstance(last, dict) or last.get("kind") != KIND:
            raise InputError("it is not a session that `save` wrote")
        if last["format"] != FORMAT:
            raise InputError(f"it has format {last['format']}, and this wdsopt reads format {FORMAT}; upgrade wdsopt")
        for table in TABLES:
            tables[table][0 if last.get("whole") else len(tables[table]) :] = last[table]
        for table in ("history", "transcript"):
            tables[table][last[table]["after"] :] = last[table]["rows"]
    state = ArchiveReader(tables, functions, folder).state
    entries = tuple(Entry(str(command), state(number)) for command, number in tables["history"])
    if not 0 <= last["cursor"] < len(entries):
        raise ValueError("its place in the history does not exist")
    return Timeline(
        entries,
        int(last["cursor"]),
        {name: state(number) for name, number in last["marks"].items()},
        None if last["tried"] is None else state(last["tried"]),
        int(last["phase"]),
        tuple(
            tuple(word if isinstance(word, str) else folder / word["path"] for word in line)
            for line in tables["transcript"]
        ),
    )


def read_session(path: Path, functions: Mapping[str, TermFunction]) -> Timeline:
    try:
        record = json.loads(read_text(path).text)
    except (ValueError, RecursionError) as error:
        place = Place(str(path), getattr(error, "lineno", 0))
        raise InputError(Fault("not a whole saved session: its JSON is damaged or cut short", place)) from None
    return decode(path, [record], functions)
