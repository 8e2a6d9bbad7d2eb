"""The errors that users are meant to read. Anything else that is raised is a bug."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

MOST_FAULTS = 20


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


def did_you_mean(word: str, choices: Iterable[str], likeness: float = 0.6) -> str:
    """Return `; did you mean X?` for the nearest choice, or nothing if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold()[:100], by_folded, 1, likeness)
    return f"; did you mean {by_folded[nearest[0]]}?" if nearest else ""
