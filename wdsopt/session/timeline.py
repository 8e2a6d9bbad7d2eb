"""A session's past as one value: its states, the place among them, its named points and what was typed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from wdsopt.search.state import SearchState
from wdsopt.session.results import Word


class Entry(NamedTuple):
    command: str
    state: SearchState


@dataclass(frozen=True, eq=False)
class Timeline:
    entries: tuple[Entry, ...] = ()
    cursor: int = -1
    marks: Mapping[str, SearchState] = field(default_factory=dict)
    tried: SearchState | None = None  # waiting for `take` or `drop`
    phase: int = 0  # how many phases of the next step have been shown
    transcript: tuple[tuple[Word, ...], ...] = ()  # the commands that changed any of the above

    def committed(self, command: str, state: SearchState) -> Timeline:
        entries = (*self.entries[: self.cursor + 1], Entry(command, state))
        return replace(self, entries=entries, cursor=len(entries) - 1, tried=None, phase=0)

    def moved_to(self, cursor: int) -> Timeline:
        return replace(self, cursor=cursor, tried=None, phase=0)
