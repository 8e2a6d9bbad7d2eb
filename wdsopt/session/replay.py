"""Running a session file, and waiting for the user in the middle of one."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from wdsopt import ceilings
from wdsopt.errors import Fault, InputError, Place, WdsoptError, placed_faults
from wdsopt.formats.text import lines_of, read_text
from wdsopt.session.live import QuitSession, Session
from wdsopt.session.registry import lookup
from wdsopt.session.results import Result, said

_SPEAKING = ("say", "pause", "ask")


def run_script(session: Session, path: Path, pausing: bool = False, lesson: bool = False) -> Result:
    """Run each line, showing its result. In a lesson, checks are silent, and end once the student has taken over."""
    if session.depth >= ceilings.SOURCE_DEPTH:
        raise InputError(f"scripts run one another more than {ceilings.SOURCE_DEPTH} deep; does one source itself?")
    text, folder, ok = read_text(path, session.encoding), session.folder, True
    for warning in text.warnings:
        session.front.warn(str(warning))
    lines = [line.strip() for line in lines_of(text.text.rstrip("\0\x1a"))]
    if all(not line or line.startswith("#") for line in lines):
        raise InputError(Fault("this session file holds no command", Place(str(path))))
    # A script could write another where it likes and run that, so only the outermost one's folder is trusted.
    outermost = session.script_folder
    session.folder, session.script_folder = path.parent, outermost or path.parent
    session.depth = session.depth + 1
    session.attended = False
    try:
        for number, line in enumerate(lines, 1):
            name = line.split(None, 1)[0].lower() if line else "#"
            if name.startswith("#") or (name == "expect" and session.attended):
                continue
            quiet = lesson and name == "expect"
            if name not in _SPEAKING and not quiet:
                if pausing:
                    converse(session, f"[Enter: {line[:50]}] ")
                session.front.show(said(line, "command"))
            result = _execute(session, line, Place(str(path), number))
            if not quiet:
                session.front.show(result)
            ok &= result.ok or name in ("optimize", "optimise")  # a script may well end at an infeasible point
            if result.interrupted:
                raise KeyboardInterrupt
    except QuitSession:
        pass
    finally:
        session.folder, session.script_folder, session.depth = folder, outermost, session.depth - 1
    return Result(ok=ok)


def _execute(session: Session, line: str, place: Place) -> Result:
    try:
        return session.execute(line)
    except WdsoptError as error:
        if not (session.attended and session.front.interactive):
            own = any(fault.place.file == place.file for fault in error.faults)
            within = placed_faults(error, place)
            called = (
                []
                if own or all(fault.place == place for fault in within)
                else [Fault(f"while running `{line[:60]}`", place)]
            )
            raise type(error)(*within, *called) from None
        return said(f"That no longer works after your own commands: {error}", "bad")


def converse(session: Session, prompt: str, answer: Callable[[str], Result] | None = None) -> Result | None:
    """Run what the user types until an empty line, or until `answer` accepts a line that is not a command."""
    folders = session.folder, session.script_folder
    session.folder, session.script_folder = Path(), None
    try:
        while line := (session.front.ask(prompt) or "").strip():
            before = session.timeline
            try:
                if answer and lookup(line.split()[0]) is None:
                    return answer(line)
                session.front.show(session.execute(line))
            except WdsoptError as error:
                session.front.show(said(str(error), "bad"))
            session.attended |= (session.timeline.entries, session.timeline.cursor) != (before.entries, before.cursor)
    finally:
        session.folder, session.script_folder = folders
    return None
