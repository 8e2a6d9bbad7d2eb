"""The live session: every way in runs its commands here."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wdsopt.errors import InputError, WdsoptError
from wdsopt.problem.model import TERMS
from wdsopt.problem.terms.custom import TermFunction
from wdsopt.search.state import SearchState
from wdsopt.session import examples
from wdsopt.session.amounts import in_own_units
from wdsopt.session.recording import Recording
from wdsopt.session.registry import find
from wdsopt.session.results import Result, Table, Text, Word
from wdsopt.session.timeline import Timeline
from wdsopt.session.words import Arguments, split
from wdsopt.session.writing import Asker, require_leave

if TYPE_CHECKING:
    from wdsopt.session.displays.criticality import Criticality
    from wdsopt.session.journal import Journal
    from wdsopt.session.scenarios import Scenario

_KEPT_WHOLE = 12  # states; older ones are built again from their snapshots when they are returned to
_CHECKPOINT_SECONDS = 0.5


class Front:
    """Whoever runs the session. This one shows nothing and answers nothing."""

    interactive = False
    shows_opening = True  # false where a file is opened only to run one command on it

    @property
    def size(self) -> tuple[int, int]:
        """The columns and lines that a result should fit in."""
        return 80, 24

    @property
    def height(self) -> int:
        return self.size[1]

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
    def __init__(self, front: Front | None = None, journal: Journal | None = None, executor: object = None) -> None:
        self.front, self.journal, self.executor = front or Front(), journal, executor
        self.cluster: str | None = None  # the address of a Dask scheduler, if the command line gave one
        self.timeline = Timeline()
        self.folder = Path()  # what relative paths start from
        self.functions: dict[str, TermFunction] = {}
        self.encoding: str | None = None
        self.force = False
        self.script_folder: Path | None = None  # of the outermost script, while one gives the commands
        self.depth = 0  # of scripts running one another
        self.teaching = False  # whether a lesson is running, in which only changes are shown
        self.attended = False  # whether a student has changed the state in the middle of a lesson
        self.last_data: dict[str, Any] = {}
        self.last_table = Table((), ())
        self.seconds = 0.0, 0.0  # that the last `open` took to read, and to set up and solve
        self.scenario: Scenario | None = None  # the last that was simulated
        self.criticality: Criticality | None = None
        self.recording: Recording | None = None
        self.line = ""  # the command that is running
        self._recent: deque[SearchState] = deque(maxlen=_KEPT_WHOLE)
        self._journal_failed, self._wrote, self._checkpoint_due = False, False, 0.0

    @property
    def state(self) -> SearchState:
        """The present state; a session that has opened nothing is on the paper's example."""
        if not self.timeline.entries:
            line, wrote, folder, self.folder = self.line, self._wrote, self.folder, examples.FOLDER
            try:
                self.execute(f"open {examples.PAPER}")
            finally:
                self.line, self._wrote, self.folder = line, wrote, folder
        return self.kept(self.timeline.present.state)

    def kept(self, state: SearchState) -> SearchState:
        """Hold on to a state for a while, since the timeline holds only its snapshot."""
        if state not in self._recent:
            self._recent.append(state)
        return state

    def add_term(self, name: str, function: TermFunction) -> None:
        if not isinstance(name, str) or name in TERMS or not callable(function):
            raise InputError(f"the term {name} needs a function, and a name that no built-in term has")
        self.functions[name] = function

    def commit(self, state: SearchState) -> None:
        if self.timeline.entries:
            self.state.cache.clear()  # the probes of a past proposal are most of a state's memory
            if self.state.point is not state.point:
                self.state.point.let_go()
        self.timeline = self.timeline.committed(self.line, self.kept(state))

    def checkpoint(self, timeline: Timeline, replay: Sequence[Word]) -> None:
        """Journal what a long command has reached, as if it had been interrupted here."""
        self.write_journal(replace(timeline, transcript=(*timeline.transcript, tuple(replay))))
        self._checkpoint_due = time.monotonic() + _CHECKPOINT_SECONDS

    def interrupted_at(self, state: SearchState) -> Timeline:
        return self.timeline.committed(f"{self.line} (interrupted)", state)

    @property
    def checkpoint_due(self) -> bool:
        """Steps can be much quicker than writing them down, so not each one is."""
        return self.journal is not None and time.monotonic() >= self._checkpoint_due

    def execute(self, line: str) -> Result:
        """Run one command. If it fails, the session is as it was; a script keeps its lines that had completed."""
        name, rest = [*line.split(None, 1), "", ""][:2]
        if not name or name.startswith("#"):
            return Result()
        command = find(name)
        words, converted = [] if command.verbatim else split(rest), list[str]()
        if command.recorded and command.name not in ("open", "resume"):
            self.state  # noqa: B018 - opens the example first, as a command of its own
        if command.measures:
            words, converted = in_own_units(command.name, words, self.state.problem.network)
        arguments = Arguments(words, rest.strip(), command.syntax, self.folder)
        before, self.line = self.timeline, " ".join(line.split())
        self._wrote, self._checkpoint_due = False, time.monotonic() + _CHECKPOINT_SECONDS / 5
        try:
            with np.errstate(all="ignore"):
                result = command.action(self, arguments)
            arguments.done()
        except BaseException as error:
            if command.recorded:
                self.timeline = before
            if isinstance(error, MemoryError):
                raise WdsoptError(f"there is not enough memory for `{line.strip()[:60]}`") from None
            raise
        finally:
            self.front.progress("")
        if converted:
            result.blocks.insert(0, Text(f"{'; '.join(converted)}.", "note"))
        if result.data:
            self.last_data = result.data
            self.last_table = next(
                (block.whole for block in reversed(result.blocks) if isinstance(block, Table)), Table((), ())
            )
        if command.recorded:
            typed = tuple(result.replay or (command.name, *arguments.recorded))
            # A replay finds the file that this command has just written.
            self._note(before, (*typed, "--force") if self._wrote and "--force" not in typed else typed)
        return result

    def _note(self, before: Timeline, words: tuple[Word, ...]) -> None:
        if self.timeline is not before:
            if self.timeline.transcript is before.transcript:
                self.timeline = replace(self.timeline, transcript=(*before.transcript, words))
            if len(self.timeline.transcript) > 1:  # merely opening a file is no work to lose
                self.write_journal(self.timeline)
        if self.recording:
            try:
                self.recording.add(words)
            except InputError as error:
                self.front.warn(f"{error}; the recording will catch up when it can")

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

    def may_write(self, path: Path, force: bool, *extensions: str) -> None:
        """No file is overwritten unasked. `extensions` are those that fit what the command writes."""
        asker = Asker(self.front.confirm, self.front.interactive, self.force, self.script_folder)
        require_leave(path, extensions, force, asker)
        self._wrote = True
