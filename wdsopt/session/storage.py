"""A timeline as JSON records. A saved session is one record; a journal has one more for each change."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from wdsopt import ceilings
from wdsopt.errors import Fault, InputError, Place
from wdsopt.formats.patches import patch_between, patched
from wdsopt.formats.saved_state import ArchiveReader, ArchiveWriter
from wdsopt.problem.terms.custom import TermFunction
from wdsopt.search.state import SearchState
from wdsopt.session.results import Word
from wdsopt.session.timeline import Ends, HistoryEntry, StoredFront, Timeline
from wdsopt.session.words import Quoted, split
from wdsopt.text import read_text, relative_to, write_atomically

KIND, FORMAT = "wdsopt session", 3
SUFFIX = ".wdsopt"


def _shared(old: Sequence[object], new: Sequence[object]) -> int:
    """Return how many rows two histories have in common. They diverge only once, so search from the end."""
    count = min(len(old), len(new))
    while count and not (old[count - 1] is new[count - 1] and old[0] is new[0]):
        count -= 1
    return count


class Encoder:
    """The first record is whole; each later one holds what has changed since the one before."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._archive, self._last, self._marks = ArchiveWriter(self._folder), Timeline(), dict[str, int]()

    def _word(self, word: Word) -> object:
        if isinstance(word, Quoted):
            return {"typed": word.typed}
        return word if isinstance(word, str) else {"path": relative_to(word, self._folder)}

    def record(self, timeline: Timeline) -> str:
        last, state = self._last, self._archive.state
        kept = _shared(last.entries, timeline.entries)
        typed = _shared(last.transcript, timeline.transcript)
        history = [[entry.command, state(entry.snapshot)] for entry in timeline.entries[kept:]]
        marks = (
            self._marks
            if timeline.marks is last.marks
            else {name: state(each) for name, each in timeline.marks.items()}
        )
        record = {
            "kind": KIND,
            "format": FORMAT,
            "whole": not last.entries,
            "history": {"after": kept, "rows": history},
            "transcript": {
                "after": typed,
                "rows": [list(map(self._word, line)) for line in timeline.transcript[typed:]],
            },
            "cursor": timeline.cursor,
            "marks": {"mapping": {}} if marks is self._marks else patch_between(self._marks, marks),
            "tried": timeline.tried and state(timeline.tried),
            "phase": timeline.phase,
        }
        ends = [[k, *map(state, entry.ends)] for k, entry in enumerate(timeline.entries[kept:]) if entry.ends]
        if ends:
            record["ends"] = ends
        if timeline.swept and timeline.swept is not last.swept:
            record["front"] = {"state": state(timeline.swept.snapshot), **self._archive.front(timeline.swept.front)}
        elif last.swept and not timeline.swept:
            record["front"] = None
        self._last, self._marks = timeline, marks
        return json.dumps(record | self._archive.take_new_rows(), allow_nan=False, separators=(",", ":")) + "\n"


class Decoder:
    """Takes records in order. One that is damaged raises an InputError, and leaves `timeline` as it was."""

    def __init__(self, path: Path, functions: Mapping[str, TermFunction]) -> None:
        self.timeline = Timeline()
        self._path, self._functions, self._folder = path, functions, path.parent.resolve()
        self._archive, self._marks = ArchiveReader(functions, self._folder), dict[str, int]()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        place = Place(str(self._path))
        try:
            yield
        except InputError as error:
            raise InputError(
                *(Fault(f"cannot be restored: {fault.message}", place) for fault in error.faults)
            ) from None
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
            raise InputError(Fault(f"this saved session is damaged ({type(error).__name__}: {error})", place)) from None

    def _word(self, word: Any) -> Word:
        if isinstance(word, str):
            return word
        return split(word["typed"])[0] if "typed" in word else self._folder / str(word["path"])

    def take(self, record: Any) -> None:
        with self._reporting():
            if not isinstance(record, dict) or record.get("kind") != KIND:
                raise InputError("it is not a session that `save` wrote")
            if record["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"it has format {record['format']}, and this wdsopt reads 1 to {FORMAT}; upgrade wdsopt"
                )
            if record.get("whole"):
                self._archive, self._marks = ArchiveReader(self._functions, self._folder), {}
            self._archive.add_rows(record)
            state, history, typed = self._archive.state, record["history"], record["transcript"]
            entries = self.timeline.entries[: history["after"]]
            ends = {k: Ends(state(found), state(pinned)) for k, found, pinned in record.get("ends", ())}
            entries += tuple(
                HistoryEntry(str(command), state(number), ends.get(k))
                for k, (command, number) in enumerate(history["rows"])
            )
            if not 0 <= record["cursor"] < len(entries):
                raise ValueError("its place in the history does not exist")
            self._marks = record["marks"] if record["format"] == 1 else patched(self._marks, record["marks"])
            swept = None if record.get("whole") or "front" in record else self.timeline.swept
            if stored := record.get("front"):
                swept = StoredFront(
                    snapshot := state(stored["state"]), self._archive.front(stored, len(snapshot.values))
                )
            self.timeline = Timeline(
                entries,
                int(record["cursor"]),
                {name: state(number) for name, number in self._marks.items()},
                None if record["tried"] is None else state(record["tried"]),
                int(record["phase"]),
                self.timeline.transcript[: typed["after"]]
                + tuple(tuple(map(self._word, line)) for line in typed["rows"]),
                swept,
            )

    def restored(self) -> StoredSession:
        """Only the present state is built now; the others wait until they are returned to."""
        with self._reporting():
            return StoredSession(self.timeline, self.timeline.present.state)


class StoredSession(NamedTuple):
    timeline: Timeline
    state: SearchState
    warning: str = ""


def write_session(path: Path, timeline: Timeline) -> None:
    record = Encoder(path.parent).record(timeline)
    if len(record) > ceilings.FILE_BYTES:
        raise InputError(
            f"{path} was not written: it would be larger than the {ceilings.FILE_BYTES // 10**6} MB that `open` takes; "
            "`save FILE.yaml` keeps the problem and the present point"
        )
    write_atomically(path, record)


def read_session(path: Path, functions: Mapping[str, TermFunction]) -> StoredSession:
    try:
        record = json.loads(read_text(path).text)
    except (ValueError, RecursionError) as error:
        place = Place(str(path), getattr(error, "lineno", 0))
        raise InputError(Fault("not a whole saved session: its JSON is damaged or cut short", place)) from None
    decoder = Decoder(path, functions)
    decoder.take(record)
    return decoder.restored()
