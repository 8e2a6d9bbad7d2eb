"""Which commands a recording follows with a `pin`: those whose end another release may find elsewhere."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from wdsopt.errors import NOWHERE, Place
from wdsopt.formats.snapshot import Snapshot
from wdsopt.session.pin_format import Outline, point_words
from wdsopt.session.results import Word
from wdsopt.session.timeline import Timeline, Transcript

_SEARCHES = ("optimize", "calibrate", "run", "replan")
_MANY_STEPS = 10
_FOUND = re.compile(r"knee|(front|design)-\d+|.*=.*|(.*-)?found", re.IGNORECASE)


class ScriptLine(NamedTuple):
    """The line of a session file that is running. If the file pins it, the session does not do so again."""

    place: Place = NOWHERE
    pinned: bool = False


def is_pin(words: Sequence[Word]) -> bool:
    return tuple(words[:1]) == ("pin",)


def is_found_by_search(name: str, timeline: Timeline) -> bool:
    """Whether a point's name means one of the designs that a search happened to find."""
    own = name in timeline.marks and not name.endswith("-found")
    return not own and _FOUND.fullmatch(name) is not None


def pin_of(snapshot: Snapshot, name: str = "") -> tuple[str, ...]:
    return point_words(snapshot.recipe.built().decisions, snapshot.visit, name)


def with_pins(words: Sequence[Word], before: Timeline, after: Timeline, pinned: bool = False) -> Transcript:
    """Return the lines that a recording holds for a command, which may be `pinned` already."""
    line = tuple(words)
    if is_pin(line):
        same = after.entries is before.entries and after.marks is before.marks
        return () if same and line in takewhile(is_pin, reversed(before.transcript)) else (line,)
    if pinned or not line or after is before:
        return (line,)
    if line[0] == "sweep":
        return line, *_of_a_sweep(before, after)
    return (line, pin_of(after.present)) if _is_search(line, before, after) else (line,)


def _is_search(line: Sequence[Word], before: Timeline, after: Timeline) -> bool:
    """A few moves along the gradient are no search: they follow from the paper's formulas."""
    if line[0] == "goto":
        return is_found_by_search("=".join(map(str, line[1:])), before)
    if line[0] == "step":
        then, now = before.present.parts, after.present.parts
        ended = bool(now["stopped"]) or now["iteration"] - then["iteration"] >= _MANY_STEPS
        return ended or now["settings"].method == "auto" or bool(after.present.recipe.built().decisions.switches.any())
    return line[0] in _SEARCHES


def _of_a_sweep(before: Timeline, after: Timeline) -> Transcript:
    decisions = after.present.recipe.built().decisions  # a budget changes only the limits
    if after.swept and after.swept is not before.swept:
        return (Outline.of(after.swept.front, decisions).words(),)
    made = {name: each for name, each in after.marks.items() if each is not before.marks.get(name)}
    return tuple(point_words(decisions, each.visit, name) for name, each in made.items())


def pinned_at_last(stored: Timeline) -> Timeline:
    """A session that was stored before there were pins gets one, for the point at which it stands."""
    names = {words[0] for words in stored.transcript if words}
    if "pin" in names or names.isdisjoint({*_SEARCHES, "sweep"}) or not len(stored.present.values):
        return stored
    state = stored.present.state  # the stored figures are those of the earlier release
    return replace(stored, transcript=(*stored.transcript, point_words(state.problem.decisions, state.visit)))
