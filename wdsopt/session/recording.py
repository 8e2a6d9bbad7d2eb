"""A session file that grows by a line with each command."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from wdsopt.formats.text import relative_to, write_atomically
from wdsopt.session.results import Word
from wdsopt.session.words import joined


class Recording:
    def __init__(self, path: Path, commands: Iterable[Sequence[Word]]) -> None:
        self.path = path
        self.lines = [self._line(words) for words in commands]
        self._behind = True
        self._catch_up()

    def _line(self, words: Sequence[Word]) -> bytes:
        line = joined(word if isinstance(word, str) else relative_to(word, self.path.parent) for word in words)
        return f"{line}\n".encode("utf-8", "replace")

    def _catch_up(self) -> None:
        write_atomically(self.path, b"".join(self.lines))
        self._behind = False

    def add(self, words: Sequence[Word]) -> None:
        """If the line cannot be appended, the file is written anew; an InputError leaves that to the next call."""
        self.lines.append(self._line(words))
        if not self._behind:
            self._behind = True
            with suppress(OSError), self.path.open("r+b") as file:
                file.seek(0, os.SEEK_END)
                file.write(self.lines[-1])
                file.flush()
                os.fsync(file.fileno())
                self._behind = False
        if self._behind:
            self._catch_up()
