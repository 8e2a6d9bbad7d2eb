"""The errors that users are meant to read. Anything else that is raised is a bug."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

MOST_FAULTS = 20
_LONG_WORD = 7  # letters, in which there may be two slips


@dataclass(frozen=True)
class Place:
    """Where something was written. Text typed at the prompt has no file."""

    file: str = ""
    line: int = 0

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.file and self.line else self.file


NOWHERE = Place()


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong, and where. The message gives the cause and, if it can, the mend."""

    message: str
    place: Place = NOWHERE

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place.file else self.message


class WdsoptError(Exception):
    """Base of every error that wdsopt reports as a message."""

    exit_status = 1

    def __init__(self, *faults: Fault | str) -> None:
        self.faults = tuple(Fault(fault) if isinstance(fault, str) else fault for fault in faults)
        super().__init__(*self.faults)

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[:MOST_FAULTS]]
        if len(self.faults) > MOST_FAULTS:
            lines.append(f"... and {len(self.faults) - MOST_FAULTS} more")
        return "\n".join(lines)


class InputError(WdsoptError):
    """A file or a command is wrong."""

    exit_status = 2


class ConvergenceError(WdsoptError):
    """A flow problem has no solution, or none was found."""


class ExpectationError(WdsoptError):
    """An `expect` command did not hold."""


class Faults:
    """Collects faults, so that one reading of a file reports several."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    def add(self, message: str, place: Place = NOWHERE) -> None:
        self.found.append(Fault(message, place))

    @contextmanager
    def catching(self, place: Place = NOWHERE) -> Iterator[None]:
        """Keep the faults of an InputError and go on; those without a place get this one."""
        try:
            yield
        except InputError as error:
            self.found += placed_faults(error, place)

    @staticmethod
    @contextmanager
    def at(place: Place) -> Iterator[None]:
        """Give this place to the faults of an InputError that have none."""
        try:
            yield
        except InputError as error:
            raise InputError(*placed_faults(error, place)) from None

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))


def placed_faults(error: WdsoptError, place: Place) -> list[Fault]:
    return [fault if fault.place.file else Fault(fault.message, place) for fault in error.faults]


def resembled(word: str, choices: Iterable[str], likeness: float = 0.6) -> list[str]:
    """Return the few choices that look most like a word, however loosely."""
    by_folded = {choice.casefold(): choice for choice in choices}
    return [by_folded[each] for each in difflib.get_close_matches(word.casefold()[:100], by_folded, 5, likeness)]


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return `; did you mean X?` for a choice that the word is a slip for, or the start of; or else nothing."""
    typed, options = word.casefold(), list(choices)
    slips = [(_slips(typed, each.casefold()), each) for each in resembled(word, options)]
    near = [(count, each) for count, each in slips if count <= (2 if len(typed) >= _LONG_WORD else len(typed) > 1)]
    begun = [each for each in options if len(typed) > 2 and each.casefold().startswith(typed)]
    found = min(near, key=lambda pair: pair[0])[1] if near else min(begun, key=len, default="")
    return f"; did you mean {found}?" if found else ""


def _slips(first: str, second: str) -> int:
    """Return the letters to be added, dropped, changed or swapped between two words (Damerau's distance)."""
    table = [[i + j for j in range(len(second) + 1)] for i in range(len(first) + 1)]
    for i, a in enumerate(first, 1):
        for j, b in enumerate(second, 1):
            table[i][j] = min(table[i - 1][j] + 1, table[i][j - 1] + 1, table[i - 1][j - 1] + (a != b))
            if i > 1 and j > 1 and (a, b) == (second[j - 2], first[i - 2]):
                table[i][j] = min(table[i][j], table[i - 2][j - 2] + 1)
    return table[-1][-1]
