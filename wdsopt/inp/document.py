"""An .inp file as rows of tokens by section, with the means to report a fault in one."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Literal, TypeAlias

import numpy as np

from wdsopt import ceilings
from wdsopt.arrays import Floats, Ints
from wdsopt.errors import MOST_FAULTS, Fault, Faults, InputError, Place, did_you_mean
from wdsopt.network.numbers import LARGEST, parse_number, parse_positive
from wdsopt.text import lines_of

Row: TypeAlias = tuple[int, list[str]]  # the line's number and its tokens
Sign: TypeAlias = Literal["any", "positive", "not negative"]

SECTIONS = (
    *("TITLE", "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "CONTROLS", "RULES", "DEMANDS"),
    *("SOURCES", "EMITTERS", "LEAKAGE", "PATTERNS", "CURVES", "QUALITY", "STATUS", "ROUGHNESS", "ENERGY"),
    *("REACTIONS", "MIXING", "REPORT", "TIMES", "OPTIONS", "COORDINATES", "VERTICES", "LABELS", "BACKDROP"),
    *("TAGS", "END"),
)
NODE_SECTIONS, LINK_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS"), ("PIPES", "PUMPS", "VALVES")
TOKEN = re.compile(r'"([^"\r\n]*)"?|([^ \t\r\n]+)')


def tokens_of(line: str) -> list[str]:
    code = line.partition(";")[0]
    if code.isascii() and '"' not in code:
        return code.split()
    return [quoted or bare for quoted, bare in TOKEN.findall(code)]


def quoted(token: str) -> str:
    return f'"{token}"' if re.search(r"[ \t\r\n]", token) else token


def keyword(word: str, stems: Iterable[str], what: str, length: int = 4) -> str:
    """Return the one of `stems` that `word` means; like EPANET, look at the first letters only."""
    options = list(stems)
    found = next((stem for stem in options if word.upper().startswith(stem[:length])), None)
    if found is None:
        raise InputError(f"unknown {what} {word}{did_you_mean(word, options) or '; use ' + ', '.join(options)}")
    return found


def is_number(word: str) -> bool:
    """Whether a word starts as one, and so is no keyword."""
    return re.match(r"[-+.]*\d", word) is not None


def value_among(words: Sequence[str]) -> str:
    """Return the value after a keyword: the first number, or else the last word. `= 1.5 percent` gives 1.5."""
    return next(filter(is_number, words), "".join(words[-1:]))


def time_words(words: list[str]) -> list[str]:
    """Return the first word, with the next if that may be its unit."""
    return words[: 1 + "".join(words[1:2])[:1].isalpha()]


class Document:
    """`origins` gives, for text made from another file, that file's line for each of this one's."""

    def __init__(self, name: str, text: str, origins: Sequence[int] = ()) -> None:
        self.name = name
        self.origins = origins
        self.faults = Faults()
        self.warnings: list[Fault] = []
        if text.count("\n") > 4 * ceilings.ELEMENTS:
            raise InputError(Fault(f"more than {4 * ceilings.ELEMENTS:,} lines", Place(name)))
        self.lines = lines_of(text.rstrip("\0\x1a"))
        self.sections: dict[str, list[Row]] = defaultdict(list)
        self.headings: dict[str, int] = {}  # the first line of each section
        self.parts: list[tuple[int, str]] = []  # every heading's line and section, since sections may repeat
        self._split()
        self._limit_elements()

    def _split(self) -> None:
        rows = self.sections[""]
        for number, line in enumerate(self.lines, 1):
            if not number % 50_000:
                self._limit_elements()
            tokens = tokens_of(line)
            if not tokens:
                continue
            # An ID may start with a bracket, but then its line has more on it.
            if tokens[0].startswith("[") and (section := self._heading(number, tokens, rows)) is not None:
                self.headings.setdefault(section, number)
                self.parts.append((number, section))
                if section == "END":
                    return
                rows = self.sections[section]
            else:
                rows.append((number, tokens))

    @property
    def element_count(self) -> int:
        return sum(len(self[section]) for section in NODE_SECTIONS + LINK_SECTIONS)

    def _limit_elements(self) -> None:
        if self.element_count > ceilings.ELEMENTS:
            raise InputError(Fault(f"more than {ceilings.ELEMENTS:,} nodes and links", Place(self.name)))

    def _heading(self, number: int, tokens: list[str], rows: list[Row]) -> str | None:
        word = "".join(tokens).upper()[1:].partition("]")[0]
        known = next((name for name in SECTIONS if name == word or (len(word) >= 4 and name.startswith(word))), None)
        if known or (len(tokens) > 1 and not tokens[-1].endswith("]")):
            return known
        slip = did_you_mean(word, SECTIONS)
        if rows is self.sections["TITLE"] and not slip:
            return None
        if slip:
            self.fault(number, f"unknown section [{word}]{slip}")
        else:
            self.warn(number, f"unknown section [{word}] is kept but not read")
        return word

    def __getitem__(self, section: str) -> list[Row]:
        return self.sections[section]

    def place(self, line: int) -> Place:
        return Place(self.name, self.origins[line - 1] if self.origins and line else line)

    def fault(self, line: int, message: str) -> None:
        self.faults.add(message, self.place(line))
        self._stop_if_hopeless()

    def warn(self, line: int, message: str) -> None:
        self.warnings.append(Fault(message, self.place(line)))

    def at(self, line: int) -> AbstractContextManager[None]:
        """Note an InputError as a fault of this line, and go on."""
        self._stop_if_hopeless()
        return self.faults.catching(self.place(line))

    def _stop_if_hopeless(self) -> None:
        if len(self.faults.found) > MOST_FAULTS:
            self.faults.raise_any()

    def complete(self, section: str, fields: str) -> list[Row]:
        """Return the rows that have all the required `fields`; the others are faults."""
        least = fields.count(",") + 1
        for line, tokens in self[section]:
            if len(tokens) < least:
                self.fault(line, f"a line of [{section}] needs {fields}; this one has {len(tokens)} of these")
        return [row for row in self[section] if len(row[1]) >= least]

    def numbers(self, rows: list[Row], field: int, what: str, sign: Sign = "any") -> Floats:
        """Return one field of all rows, 0 where it is missing or empty. `what` has a {} for the row's ID."""
        words = [(tokens[field] if len(tokens) > field else "") or "0" for _, tokens in rows]
        try:
            values = np.array(words, dtype=float)
            signed = sign == "any" or (values > 0 if sign == "positive" else values >= 0).all()
            if signed and (np.abs(values) <= LARGEST).all() and "_" not in "".join(words):
                return values
        except ValueError:
            pass
        values = np.ones(len(rows))
        for k, ((line, tokens), word) in enumerate(zip(rows, words, strict=True)):
            with self.at(line):
                label = what.format(tokens[0])
                if sign == "any":
                    values[k] = parse_number(word, label)
                else:
                    values[k] = parse_positive(word, label, or_zero=sign != "positive")
        return values

    def references(self, rows: list[Row], field: int, index: Mapping[str, int], noun: str, missing: int = -1) -> Ints:
        """Return the indices that one field names; `missing` where the field is absent or wrong."""
        blank = {"": missing} if noun == "pattern" else {}
        found = [
            index.get(tokens[field], blank.get(tokens[field], -2)) if len(tokens) > field else missing
            for _, tokens in rows
        ]
        indices = np.array(found, dtype=np.intp)
        for k in np.flatnonzero(indices == -2):
            line, tokens = rows[k]
            self.fault(line, unknown(noun, tokens[field], index))
            indices[k] = missing
        return indices

    def unique(self, rows: list[Row], noun: str) -> dict[str, int]:
        index = {tokens[0]: k for k, (_, tokens) in enumerate(rows)}
        if len(index) < len(rows):
            first: dict[str, int] = {}
            for line, tokens in rows:
                if first.setdefault(tokens[0], line) != line:
                    earlier = self.place(first[tokens[0]]).line
                    self.fault(line, f"{noun} {tokens[0]} is already defined on line {earlier}; rename one of them")
        return index

    def warn_of(self, rows: Sequence[Row], message: str) -> None:
        """Give one warning for all the rows of a kind, at the first."""
        if rows:
            self.warn(rows[0][0], message + (f" ({len(rows):,} lines)" if len(rows) > 1 else ""))

    def known(self, section: str, field: int, index: Mapping[str, int], least: int) -> Iterator[tuple[int, Row]]:
        """Yield the map data of elements that exist; the rest earns one warning."""
        strays = []
        for row in self[section]:
            if len(row[1]) >= least and row[1][field] in index:
                yield index[row[1][field]], row
            else:
                strays.append(row[0])
        if strays:
            self.warn(strays[0], f"{len(strays)} line(s) of [{section}] fit no element and are not used")


def unknown(noun: str, name: str, index: Mapping[str, object]) -> str:
    return f"there is no {noun} {name}" + (did_you_mean(name, index) if len(index) < 3000 else "")
