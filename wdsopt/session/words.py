"""A command line as words, and the ways in which commands take them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from wdsopt.errors import InputError, did_you_mean
from wdsopt.formats.text import path_from
from wdsopt.network.numbers import parse_count, parse_number
from wdsopt.problem.spec import key_form
from wdsopt.session.results import Word

_CURLY = str.maketrans("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}", '""')
# Backslashes are ordinary, for Windows paths; parentheses keep their spaces, for names like head(Main St).
_WORD = re.compile(r"""'([^']*)'(?=\s|$)|((?:"[^"]*"|\((?:[^()"]|\([^()]*\))*\)|[^\s"])+)|(")""")
_PAIR = re.compile(r"(.*\)(?:@[^=]*)?|[^=]+)=(.*)")


def split(line: str) -> list[str]:
    words = []
    for found in _WORD.finditer(line.translate(_CURLY)):
        if found[3]:
            raise InputError("a quote is opened but not closed")
        if found[0].startswith("#"):
            break
        words.append(found[1] if found[2] is None else found[2].replace('"', ""))
    return words


def joined(words: Iterable[str]) -> str:
    """Return a line that splits into these words."""

    def written(word: str) -> str:
        return f"'{word}'" if '"' in word else word if split(word) == [word] else f'"{word}"'

    return " ".join(map(written, words))


class Arguments:
    """The words after a command's name. A command takes those it knows; any left over are a mistake."""

    def __init__(self, words: Sequence[str], rest: str, usage: str, folder: Path) -> None:
        self.words, self.rest = list(words), rest
        self.recorded: list[Word] = list(words)
        self._usage, self._folder, self._known = usage, folder, list[str]()

    def __bool__(self) -> bool:
        return bool(self.words)

    def mistake(self, message: str) -> InputError:
        return InputError(f"{message}\nusage: {self._usage}")

    def flag(self, name: str) -> bool:
        self._known.append(name)
        found = [word for word in self.words if key_form(word.removeprefix("--")) == name]
        self.words = [word for word in self.words if word not in found]
        return bool(found)

    def option(self, name: str) -> str | None:
        """Take `name value`, `--name value` or `name=value`."""
        self._known.append(name)
        for k, word in enumerate(self.words):
            key, equals, value = word.removeprefix("--").partition("=")
            if key_form(key) == name:
                del self.words[k]
                if not equals and k == len(self.words):
                    raise self.mistake(f"{name} needs a value after it")
                return value if equals else self.words.pop(k)
        return None

    def number(self, name: str) -> float | None:
        return None if (text := self.option(name)) is None else parse_number(text, name)

    def count(self, name: str, least: int = 1) -> int | None:
        return None if (text := self.option(name)) is None else parse_count(text, name, least)

    def next(self, what: str) -> str:
        if not self.words:
            raise self.mistake(f"{what} is missing")
        return self.words.pop(0)

    def optional(self) -> str | None:
        return self.words.pop(0) if self.words else None

    def remaining(self, what: str = "") -> list[str]:
        if what and not self.words:
            raise self.mistake(f"{what} is missing")
        words, self.words = self.words, []
        return words

    def pairs(self) -> list[tuple[str, str]]:
        """Take the rest as names with values: `a=1 b = 2` or `a 1 b 2`."""
        parts = []
        for word in self.remaining("a name with a value"):
            found = _PAIR.fullmatch(word)
            parts += [part for part in (found.groups() if found else [word.removeprefix("=")]) if part]
        if len(parts) % 2:
            raise self.mistake(f"{parts[-1]} needs a value after it")
        return list(zip(parts[::2], parts[1::2], strict=True))

    def path(self, text: str | None = None) -> Path:
        """Return the path in `text`, or in all the words that are left, so that spaces need no quotes."""
        words = [text] if text else self.remaining("a file's name")
        if stray := next((word for word in words if word.startswith("--")), None):
            raise self.mistake(f"{stray} does not fit here{did_you_mean(stray[2:], self._known)}")
        path = path_from(self._folder, " ".join(words))
        recorded = [
            part
            for word in self.recorded
            for part in (word.split("=", 1) if str(word).endswith(f"={text}") and isinstance(word, str) else [word])
        ]
        at = max((k for k, word in enumerate(recorded) if word == words[0]), default=len(recorded))
        self.recorded = [*recorded[:at], path.absolute(), *recorded[at + len(words) :]]
        return path

    def done(self) -> None:
        if self.words:
            raise self.mistake(
                f"{self.words[0]} does not fit here{did_you_mean(self.words[0].lstrip('-'), self._known)}"
            )
