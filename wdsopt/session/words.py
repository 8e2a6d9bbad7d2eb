"""A command line as words, and the ways in which commands take them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from wdsopt.errors import InputError, did_you_mean
from wdsopt.network.names import is_name
from wdsopt.network.numbers import parse_count, parse_number
from wdsopt.problem.spec import key_form
from wdsopt.session.examples import own_folder
from wdsopt.session.results import Word
from wdsopt.text import is_file, path_from

_CURLY = str.maketrans("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}", '""')
# A quote of the enclosing kind is doubled. An apostrophe inside a word, as in O'Neil, opens nothing.
_QUOTED = r""""(?:[^"]|"")*"|(?<![^\s=(,"])'(?:[^']|'')*'(?![^\s=),"])"""
# Backslashes are ordinary, for Windows paths; parentheses keep their spaces, for names like head(Main St).
_PIECE = re.compile(rf"""({_QUOTED})|\((?!')(?:[^()"]|\([^()]*\))*\)|[^\s"]""")
_WORD = re.compile(rf'(?:{_PIECE.pattern})+|"')
_PAIR = re.compile(r"(.*\)(?:@[^=]*)?|[^=]+)=(.*)")


class Quoted(str):
    """A word that was typed with quotes. In `masked`, each letter that stood inside them is a quote."""

    typed: str
    masked: str


def split(line: str) -> list[str]:
    words = []
    for found in _WORD.finditer(line.translate(_CURLY)):
        if found[0] == '"':
            raise InputError('a quote is opened but not closed; inside quotes, write "" for one')
        if found[0].startswith("#"):
            break
        words.append(_unquoted(found[0]))
    return words


def _unquoted(typed: str) -> str:
    text = masked = ""
    for piece in _PIECE.finditer(typed):
        part = piece[0][1:-1].replace(piece[0][0] * 2, piece[0][0]) if piece[1] else piece[0]
        text, masked = text + part, masked + ('"' * len(part) if piece[1] else part)
    if text == typed:
        return typed
    word = Quoted(text)
    word.typed, word.masked = typed, masked
    return word


def in_quotes(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def joined(words: Iterable[str]) -> str:
    """Return a line that splits into these words."""

    def written(word: str) -> str:
        if isinstance(word, Quoted):
            return word.typed
        return word if '"' not in word and split(word) == [word] else in_quotes(word)

    return " ".join(map(written, words))


def is_pair(word: str) -> bool:
    """Whether a word is a name with its value, and not a name like diameter(a=b)."""
    return "=" in (word.rpartition(")")[2] if is_name(word) else word)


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
        count = len(self.words)
        self.words = [w for w in self.words if isinstance(w, Quoted) or key_form(w.removeprefix("--")) != name]
        return len(self.words) < count

    def option(self, name: str) -> str | None:
        """Take `name value`, `--name value` or `name=value`."""
        self._known.append(name)
        for k, word in enumerate(self.words):
            key, equals, value = word.removeprefix("--").partition("=")
            if key_form(key) == name:
                del self.words[k]
                if not equals and k == len(self.words):
                    raise self.mistake(f"{name} needs a value after it")
                return value if equals else str(self.words.pop(k))
        return None

    def number(self, name: str) -> float | None:
        return None if (text := self.option(name)) is None else parse_number(text, name)

    def count(self, name: str, least: int = 1) -> int | None:
        return None if (text := self.option(name)) is None else parse_count(text, name, least)

    def next(self, what: str) -> str:
        if not self.words:
            raise self.mistake(f"{what} is missing")
        return str(self.words.pop(0))

    def optional(self) -> str | None:
        return self.next("") if self.words else None

    def remaining(self, what: str = "") -> list[str]:
        if what and not self.words:
            raise self.mistake(f"{what} is missing")
        words, self.words = self.words, []
        return words

    def pairs(self) -> list[tuple[str, str]]:
        """Take the rest as names with values: `a=1 b = 2` or `a 1 b 2`."""
        parts = []
        for word in self.remaining("a name with a value"):
            found = _PAIR.fullmatch(word) if is_pair(word) else None
            parts += [part for part in (found.groups() if found else [str(word).removeprefix("=")]) if part]
        if len(parts) % 2:
            raise self.mistake(f"{parts[-1]} needs a value after it")
        return list(zip(parts[::2], parts[1::2], strict=True))

    def path(self, text: str | None = None) -> Path:
        """Return the path in `text`, or in all the words that are left, so that spaces need no quotes."""
        words = [text] if text else self.remaining("a file's name")
        if stray := next((word for word in words if word.startswith("--")), None):
            raise self.mistake(f"{stray} does not fit here{did_you_mean(stray[2:], self._known)}")
        path = path_from(self._folder, " ".join(words))
        if path.parent == self._folder and not is_file(path):
            path = own_folder(self._folder) / path.name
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
