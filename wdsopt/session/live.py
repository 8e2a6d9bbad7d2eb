"""The live session: every way in runs its commands here."""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wdsopt.errors import InputError
from wdsopt.formats.text import relative_to, write_atomically
from wdsopt.problem.model import TERMS
from wdsopt.problem.terms.custom import TermFunction
from wdsopt.search.state import SearchState
from wdsopt.session import examples
from wdsopt.session.registry import find
from wdsopt.session.results import Result, Table, Word
from wdsopt.session.timeline import Timeline
from wdsopt.session.words import Arguments, joined, split

if TYPE_CHECKING:
    from wdsopt.hydraulics.simulation import Simulation
    from wdsopt.session.journal import Journal


class Front:
    """Whoever runs the session. This one shows nothing and answers nothing."""

    interactive = False
    shows_opening = True  # false where a file is opened only to run one command on it

    @property
    def height(self) -> int:
        """The lines that a result should fit in."""
        return 24

    def show(self, result: Result) -> None:
        """Show what a command inside a script returned."""

    def warn(self, message: str) -> None:
        """Tell of something that is no part of a result."""

    def progress(self, message: str, share: float | None = None) -> None:
        """Tell how a long command is going; an empty message ends that."""

    def ask(self, prompt: str) -> str | None:
        """Return a line from the user, or None if there is no one to ask."""
        return None

    def restyle(self, style: str, slow: bool) -> None:
        """Change how things are drawn."""

    def confirm(self, question: str) -> bool:
        return (self.ask(f"{question} [y/N] ") or "").strip().lower() in ("y", "yes")


class QuitSession(Exception):
    """`quit` was typed."""


class Session:
    def __init__(
        self, front: Front | None = None, journal: Journal | None = None, executor: Executor | None = None
    ) -> None:
        self.front, self.journal, self.executor = front or Front(), journal, executor
        self.timeline = Timeline()
        self.folder = Path()  # what relative paths start from
        self.functions: dict[str, TermFunction] = {}
        self.encoding: str | None = None
        self.force = False
        self.depth = 0  # of scripts running one another
        self.attended = False  # whether a student has changed the state in the middle of a lesson
        self.last_data: dict[str, Any] = {}
        self.last_table = Table((), ())
        self.seconds = 0.0, 0.0  # that the last `open` took to read, and to set up and solve
        self.simulation: tuple[SearchState, Simulation] | None = None
        self.recording: tuple[Path, list[Sequence[Word]]] | None = None
        self._line, self._journal_failed = "", False

    @property
    def state(self) -> SearchState:
        """The present state; a session that has opened nothing is on the paper's example."""
        if not self.timeline.entries:
            line, folder, self.folder = self._line, self.folder, examples.FOLDER
            try:
                self.execute(f"open {examples.PAPER}")
            finally:
                self._line, self.folder = line, folder
        return self.timeline.entries[self.timeline.cursor].state

    def add_term(self, name: str, function: TermFunction) -> None:
        if not isinstance(name, str) or name in TERMS or not callable(function):
            raise InputError(f"the term {name} needs a function, and a name that no built-in term has")
        self.functions[name] = function

    def commit(self, state: SearchState) -> None:
        if self.timeline.entries:
            self.state.cache.clear()  # the probes of a past proposal are most of a state's memory
        self.timeline = self.timeline.committed(self._line, state)

    def checkpoint(self, state: SearchState, replay: Sequence[Word]) -> None:
        """Journal a long command's best state so far, as if it had been interrupted here."""
        timeline = self.timeline.committed(f"{self._line} (interrupted)", state)
        self.write_journal(replace(timeline, transcript=(*timeline.transcript, tuple(replay))))

    def execute(self, line: str) -> Result:
        """Run one command. If it fails, the session is as it was; a script keeps its lines that had completed."""
        name, rest = [*line.split(None, 1), "", ""][:2]
        if not name or name.startswith("#"):
            return Result()
        command = find(name)
        arguments = Arguments([] if command.verbatim else split(rest), rest.strip(), command.syntax, self.folder)
        if command.recorded and command.name not in ("open", "resume"):
            self.state  # noqa: B018 - opens the example first, as a command of its own
        before, self._line = self.timeline, " ".join(line.split())
        try:
            with np.errstate(all="ignore"):
                result = command.action(self, arguments)
            arguments.done()
        except BaseException:
            if command.recorded:
                self.timeline = before
            raise
        finally:
            self.front.progress("")
        if result.data:
            self.last_data = result.data
            self.last_table = next(
                (block.whole for block in reversed(result.blocks) if isinstance(block, Table)), Table((), ())
            )
        if command.recorded:
            self._note(before, tuple(result.replay or (command.name, *arguments.recorded)))
        return result

    def _note(self, before: Timeline, words: tuple[Word, ...]) -> None:
        if self.timeline is not before:
            if self.timeline.transcript is before.transcript:
                self.timeline = replace(self.timeline, transcript=(*before.transcript, words))
            if len(self.timeline.transcript) > 1:  # merely opening a file is no work to lose
                self.write_journal(self.timeline)
        if self.recording:
            self.recording[1].append(words)
            try:
                self.write_recording()
            except InputError as error:
                self.front.warn(f"{error}; the recording will catch up when it can")

    def write_recording(self) -> None:
        if self.recording:
            path, lines = self.recording
            write_atomically(path, "".join(f"{script_line(words, path.parent)}\n" for words in lines))

    def write_journal(self, timeline: Timeline) -> bool:
        try:
            if self.journal:
                self.journal.write(timeline)
        except OSError as error:
            if not self._journal_failed:
                self.front.warn(
                    f"the journal cannot be written ({error.strerror or error}); `save` your work elsewhere"
                )
            self._journal_failed = True
        else:
            self._journal_failed = False
        return not self._journal_failed

    def may_write(self, path: Path, force: bool) -> None:
        """No file is overwritten unasked."""
        if not os.path.isdir(path.parent):  # noqa: PTH112 - unlike Path.is_dir, it never raises
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}")
        if os.path.lexists(path) and not (force or self.force or self.front.confirm(f"{path} exists. Overwrite it?")):
            raise InputError(f"{path} exists and was left as it is; add --force to overwrite it")


def script_line(words: Sequence[Word], folder: Path) -> str:
    """Return a command as a session file in `folder` holds it."""
    return joined(word if isinstance(word, str) else relative_to(word, folder) for word in words)
