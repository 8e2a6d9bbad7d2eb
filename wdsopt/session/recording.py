"""A session file that grows with each command."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from wdsopt.session import storage
from wdsopt.session.pin_format import as_lines
from wdsopt.session.pins import is_pin
from wdsopt.session.results import Word
from wdsopt.session.timeline import Timeline, Transcript, nested
from wdsopt.session.words import joined
from wdsopt.text import (
    FileStamp,
    has_text,
    is_file,
    numbered_names,
    relative_to,
    replacing,
    stamp_of,
    write_atomically,
)


class Recording:
    """It begins with the commands that led to `timeline`. An InputError leaves a write to the next call."""

    def __init__(self, path: Path, timeline: Timeline, warn: Callable[[str], None]) -> None:
        self.path, self._warn, self._known_lost = path, warn, set[Path]()
        self.lines = [self._line(words) for words in self._saved_copy(timeline) or timeline.transcript]
        self._unsaved: list[tuple[int, Timeline]] = []  # stored sessions that were taken up, by their place in `lines`
        self._stamp: FileStamp | None = None  # of the file as this recording left it
        self._written: int | None = None  # the lines in the file, if it is known to be sound
        self._rewrite()

    def _line(self, words: Sequence[Word]) -> bytes:
        texts = [word if isinstance(word, str) else relative_to(word, self.path.parent) for word in words]
        line = as_lines(texts) if is_pin(words) else joined(texts)
        return f"{line}\n".encode("utf-8", "replace")

    def _saved_copy(self, timeline: Timeline) -> list[tuple[Word, ...]]:
        """If a session's commands can no longer be run, save it beside the recording and return the line to open it."""
        if not (lost := _lost_files(timeline)):
            return []
        copy = _unused(self.path.with_suffix(storage.SUFFIX))
        storage.write_session(copy, timeline)
        self._known_lost.update(lost)
        self._warn(
            f"{min(lost).name} has changed or is gone, so the recording opens {copy.name}; keep the two together"
        )
        return [("open", copy)]

    def _rewrite(self) -> None:
        write_atomically(self.path, b"".join(self.lines))
        self._stamp, self._written = stamp_of(self.path), len(self.lines)

    def add(self, lines: Transcript) -> None:
        self.lines += map(self._line, lines)
        self.catch_up()

    def check_files(self, timeline: Timeline) -> None:
        """Warn if a file that the recording opens has been written over."""
        if lost := _lost_files(timeline) - self._known_lost:
            self._known_lost |= lost
            self._warn(
                f"{min(lost).name} has changed, so the recording no longer replays; `record` anew makes one that does"
            )

    def add_session(self, stored: Timeline) -> None:
        """A replay may not find the same journal or saved session, so it gets the commands that made it."""
        self._unsaved.append((len(self.lines), stored))
        self.catch_up()

    def catch_up(self) -> None:
        """Append the new lines, or else write the file anew. One that someone else has written is left to them."""
        while self._unsaved:
            place, stored = self._unsaved[-1]
            self.lines[place:place] = map(self._line, self._saved_copy(stored) or nested(stored.transcript))
            self._unsaved.pop()
        found = stamp_of(self.path)
        if found == self._stamp and self._written is not None:
            new, self._written = self.lines[self._written :], None  # after a failure, part of a line may be there
            with suppress(OSError), self.path.open("r+b") as file:
                file.seek(0, os.SEEK_END)
                file.write(b"".join(new))
                file.flush()
                os.fsync(file.fileno())
                self._written = len(self.lines)
            self._stamp = stamp_of(self.path)
            if self._written is not None:
                return
        elif found not in (None, self._stamp):
            taken, self.path, self._written = self.path, _unused(self.path), None
            self._warn(f"another session or program has written {taken}, so the whole recording moves to {self.path}")
        with replacing({self.path.resolve(): self._stamp}):
            self._rewrite()


def _unused(path: Path) -> Path:
    return next(name for name in numbered_names(path) if not os.path.lexists(name))


def _lost_files(timeline: Timeline) -> set[Path]:
    """Return the files that the commands read and that are gone, and the networks that have changed since."""
    pairs = (pair for words in timeline.transcript for pair in pairwise(words))
    read = [word for before, word in pairs if isinstance(word, Path) and before != "out"]
    if not read:  # only examples
        return set()
    recipes = [entry.snapshot.recipe for entry in timeline.entries] + [each.recipe for each in timeline.marks.values()]
    networks = {(name, each.source) for each in recipes if isinstance(name := each.spec["network"], str)}
    changed = {Path(name) for name, source in networks if not has_text(Path(name), source.text, source.encoding)}
    return changed | {path for path in read if not is_file(path)}
