"""What the heading of a column says: which column it is, and in what unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from wdsopt.network.units import is_unit

CURRENCY = (
    r"(?:[a-z]{0,2}[$\N{EURO SIGN}\N{POUND SIGN}\N{YEN SIGN}\N{INDIAN RUPEE SIGN}\N{WON SIGN}]"
    r"|\b(?:usd|eur|gbp|cad|aud|nzd|chf|jpy|cny|rmb|inr|krw|brl|zar|sek|nok|dkk|pln|czk|mxn|rs|kr|won|yuan"
    r"|euros?|dollars?|pounds?)\b)"
)
_REMARK = re.compile(r"[(\[]([^)\]]*)[)\]]?")
_BEFORE_CAPITAL = re.compile(r"(?<=[A-Za-z][a-z]{2})(?=[A-Z])")  # as in TagName, but not in kPa
_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+]\s*\d)")


class Heading(NamedTuple):
    """`Unit-Cost (USD/m)` has the words `unit cost` and the unit `usd/m`."""

    text: str
    words: str
    unit: str

    def has(self, *phrases: str) -> bool:
        return any(f" {phrase} " in f" {self.words} " for phrase in phrases)

    @property
    def in_utc(self) -> bool:
        return _UTC.search(f"{self.words} {self.unit}") is not None


class Column(NamedTuple):
    """A column is known by its `names`; failing those, by a heading that has one of its `hints` among its words.

    The `last_hints` count only where no heading has a better one.
    """

    key: str
    names: Sequence[str]
    hints: Sequence[str] = ()
    numeric: bool = False
    required: bool = False
    repeats: bool = False  # of several that fit, this column is the first
    last_hints: Sequence[str] = ()

    def rank(self, heading: Heading) -> int | None:
        """Return how well a heading fits, the lowest the best."""
        whole = re.sub(r"[\s_-]", "", heading.text.lower())  # the last word of `U o M` is no unit
        if {heading.words.replace(" ", ""), whole} & {name.replace(" ", "") for name in self.names}:
            return 0
        return 1 if heading.has(*self.hints) else 2 if heading.has(*self.last_hints) else None


def looks_like_unit(text: str) -> bool:
    """Whether a text begins with a unit, a currency or `per`."""
    first = "".join(re.split(r"[\s()\[\]]+", text.lower().strip("([ "))[:1])
    return first == "per" or is_unit(first) or first.startswith("/") or re.match(CURRENCY, first) is not None


def heading_of(cell: str) -> Heading:
    text = _BEFORE_CAPITAL.sub(" ", unicodedata.normalize("NFKC", cell[:120])).lower().lstrip("# ").rstrip("*: ")
    remarks = [remark.strip() for remark in _REMARK.findall(text)]
    text = re.sub(r"(?<=[a-z])(?=[$\N{EURO SIGN}\N{POUND SIGN}\"])", " ", _REMARK.sub(" ", text))
    tokens = [part for token in re.split(r"[\s_,-]+", text) for part in _parted(token) if part]
    at = next((k for k in range(len(tokens)) if _starts_unit(tokens[k:])), len(tokens))
    unit = tokens[at + 1 :] if tokens[at:][:1] == ["in"] and tokens[at + 1 :] else tokens[at:]  # "diameter in mm"
    words = re.sub(r"['\N{RIGHT SINGLE QUOTATION MARK}]s\b|[.]", "", " ".join(tokens[:at]))
    return Heading(" ".join(cell.split()), words, " ".join([*unit, *remarks]).strip())


def _parted(token: str) -> list[str]:
    """`cost/m` is a word and a unit; `l/s` and `$/m` are units."""
    word, slash, rest = token.partition("/")
    return [token] if looks_like_unit(token) else [word, slash + rest]


def _starts_unit(tokens: list[str]) -> bool:
    if tokens[0] == "in" and len(tokens) > 1:
        return looks_like_unit(tokens[1])
    return looks_like_unit(tokens[0])
