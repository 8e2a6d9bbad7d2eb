"""The words of a `pin`: a point with its exact values, or the outline of a front."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.errors import Fault, Faults, InputError, Place
from wdsopt.network.names import Name, is_name, parse_name
from wdsopt.network.numbers import LARGEST, parse_count, parse_number
from wdsopt.network.units import clock
from wdsopt.problem.decisions.base import Variable
from wdsopt.problem.decisions.layout import LinkSchedule
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.search.front.pareto import Front
from wdsopt.search.state import Visit
from wdsopt.session.words import in_quotes, joined, split

_WIDTH = 100  # of a line in a recording
_INDENT = "    "
_LISTED = 64  # letters of the IDs that share one word
_MOST_FAULTS = 5  # the hint for an unknown name takes long, and every name may be unknown
_STANDINGS = ("feasible", "infeasible", "between-sizes", "unsolved")
_OWN_CONTROLS = "own-controls"
_PLAIN_NAME = re.compile(r"""[^\s,()\[\]"'*?\u201c\u201d]+""")  # which no list, range or wildcard can be taken for
_CURLY = re.compile("[\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}]")
_OUTLINE = re.compile(r"front designs (\S+)(?: cheapest (\S+) mean (\S+) dearest (\S+))? checksum ([0-9a-f]{8})")
_ROUNDING = 1e-7  # relative: a tenth of what `expect` allows
_ROUNDING_OF_RANGE = 1e-9


class Token(NamedTuple):
    text: str
    place: Place


class Pin(NamedTuple):
    """`name` is a named point's, or empty for the present one. A pin that is typed may lack the two figures."""

    name: str
    objective: float | None
    standing: str
    values: Floats
    own_controls: bool  # whether the model's own controls were in force in place of the schedules


class Outline(NamedTuple):
    """A fingerprint of a front. Its designs in full could fill megabytes."""

    designs: int
    costs: tuple[float, ...]  # the least, the mean and the greatest
    checksum: str  # of the discrete decisions

    @staticmethod
    def of(front: Front, decisions: Decisions) -> Outline:
        checksum, costs = 0, front.costs
        for member in front.members:
            checksum = zlib.crc32((member.values[decisions.discrete] + 0.0).astype("<f4").tobytes(), checksum)
        figures = (costs[0], costs.mean(), costs[-1]) if front.members else ()
        return Outline(len(costs), tuple(map(float, figures)), f"{checksum:08x}")

    def agrees(self, other: Outline) -> bool:
        alike = (self.designs, self.checksum) == (other.designs, other.checksum)
        return alike and np.allclose(self.costs, other.costs, rtol=_ROUNDING, atol=0)

    def words(self) -> tuple[str, ...]:
        costs = [f"{name} {cost:.10g}" for name, cost in zip(("cheapest", "mean", "dearest"), self.costs, strict=False)]
        return tuple(f"pin front designs {self.designs} {' '.join(costs)} checksum {self.checksum}".split())


def differing(decisions: Decisions, first: Floats, second: Floats) -> int:
    """Count the decisions that differ by more than rounding."""
    near = np.isclose(first, second, rtol=_ROUNDING, atol=_ROUNDING_OF_RANGE * (decisions.upper - decisions.lower))
    other_size = decisions.discrete & (decisions.rounded(first) != decisions.rounded(second))
    return int((~near | other_size).sum())


def point_words(decisions: Decisions, visit: Visit, name: str = "") -> tuple[str, ...]:
    values = np.clip(visit.values, decisions.lower, decisions.upper)  # a step may pass a bound by a rounding error
    if not (abs(visit.objective) <= LARGEST and np.isfinite(visit.penalty)):
        figures = ["unsolved"]
    else:
        between = (decisions.rounded(values) != values).any()
        standing = "feasible" if visit.feasible else "between-sizes" if between else "infeasible"
        figures = ["objective", f"{visit.objective:.10g}", standing]
    figures += [_OWN_CONTROLS] * decisions.own_controls
    return "pin", *["point", name] * bool(name), *figures, *map(_as_read, _assignments(decisions, values)), "end"


def _as_read(text: str) -> str:
    """Return a text as it comes back from a session file, in which curly quotes count as straight ones."""
    return text if text.isascii() else _CURLY.sub('"', text.encode("utf-8", "replace").decode())


def _written(variable: Variable, value: float) -> str:
    if variable.labels:
        return variable.labels[round(value)].replace(" ", ":")
    return repr(value + 0.0).removesuffix(".0")


def _assignments(decisions: Decisions, values: Floats) -> Iterator[str]:
    """Elements with the same value share a word, and so do the intervals of a schedule that follow one another."""
    texts = list(map(_written, decisions.variables, values.tolist()))
    schedules = [each for each in decisions.series if _PLAIN_NAME.fullmatch(each.name.id + (each.name.loading or ""))]
    scheduled = {k for each in schedules for k in each.variables.tolist()}
    sharing: dict[tuple[str, str | None, str], list[str]] = {}
    for k, variable in enumerate(decisions.variables):
        if k in scheduled:
            continue
        if _PLAIN_NAME.fullmatch(variable.name.id):
            sharing.setdefault((variable.name.kind, variable.name.loading, texts[k]), []).append(variable.name.id)
        else:
            yield f"{variable.name}={texts[k]}"
    for (kind, loading, text), ids in sharing.items():
        for some in _packed(ids, _LISTED):
            is_an_id = str(Name(kind, ",".join(some), loading)) in decisions.index  # one with commas of its own
            yield from (f"{Name(kind, each, loading)}={text}" for each in (some if is_an_id else [",".join(some)]))
    for each in schedules:
        yield from _spans(each, [texts[k] for k in each.variables.tolist()])


def _spans(series: LinkSchedule, texts: Sequence[str]) -> Iterator[str]:
    times, first = [*series.table.times, series.table.duration], 0
    for text, alike in groupby(texts):
        last = first + len(list(alike))
        yield series.during(f"{clock(times[first])}-{clock(times[last])}") + f"={text}"
        first = last


def _packed(words: Iterable[str], width: int) -> list[list[str]]:
    rows, used = list[list[str]](), width
    for word in words:
        if used + len(word) > width:
            rows.append([])
            used = 0
        rows[-1].append(word)
        used += len(word) + 1
    return rows


def _apart(word: str) -> str:
    """A parenthesis in an ID could otherwise pair up with one in another word."""
    return in_quotes(word) if word.count("(") + word.count(")") > 2 else joined([word])


def as_lines(words: Sequence[str]) -> str:
    """The values go into indented lines below the figures."""
    first = next((k for k, word in enumerate(words) if "=" in word), len(words))
    rows = _packed(map(_apart, words[first:]), _WIDTH - len(_INDENT))
    return "\n".join([joined(words[:first]), *(_INDENT + " ".join(row) for row in rows)])


def tokens_of(text: str, place: Place) -> list[Token]:
    """`place` is that of the first line."""
    tokens = list[Token]()
    for offset, line in enumerate(text.split("\n")):
        with Faults.at(here := replace(place, line=place.line + offset)):
            tokens += [Token(str(word), here) for word in split(line)]
    return tokens


def read_outline(tokens: Sequence[Token]) -> Outline:
    found = _OUTLINE.fullmatch(" ".join(token.text for token in tokens).lower())
    if not found or (found[1] == "0") != (found[2] is None):
        raise InputError(
            "the pin of a front is cut short or garbled; it reads "
            "`pin front designs N cheapest COST mean COST dearest COST checksum DIGITS`, with eight digits"
        )
    costs = tuple(parse_number(text, "a cost of the front") for text in found.groups()[1:4] if text)
    return Outline(parse_count(found[1], "designs", 0), costs, found[5])


def read_pin(tokens: Sequence[Token], decisions: Decisions) -> Pin:
    """Only the last word shows that a pin is whole: a number that has lost its last digits is still a number."""
    if tokens[-1].text.lower() != "end":
        raise InputError(Fault("the pin is cut short: its last word must be `end`", tokens[-1].place))
    left, options = list(tokens[:-1]), dict[str, str]()
    while len(left) > 1 and left[0].text.lower() in {"point", "objective"} - set(options):
        options[left[0].text.lower()] = left[1].text
        del left[:2]
    standing = left.pop(0).text.lower() if left and left[0].text.lower() in _STANDINGS else ""
    if own_controls := bool(left) and left[0].text.lower() == _OWN_CONTROLS:
        del left[0]
    objective = parse_number(options["objective"], "the pin's objective") if "objective" in options else None
    values = _values(left, decisions, standing in _STANDINGS[2:])
    return Pin(options.get("point", ""), objective, standing, values, own_controls)


def _values(tokens: Sequence[Token], decisions: Decisions, between_sizes: bool) -> Floats:
    values, faults = np.full(len(decisions), np.nan), Faults()
    index = {_as_read(name): k for k, name in enumerate(decisions.names)}
    for token in takewhile(lambda _: len(faults.found) < _MOST_FAULTS, tokens):
        with faults.catching(token.place):
            name, _, text = token.text.rpartition("=")
            if not (is_name(name) and text):
                raise InputError(f"a pin gives values like diameter(1)=300, not '{token.text[:60]}'")
            for k in _meant(name, index, decisions):
                if not np.isnan(values[k]):
                    raise InputError(f"the pin gives {decisions.names[k]} twice")
                values[k] = decisions.value_from(k, text, between_sizes)
    faults.raise_any()
    if missing := np.flatnonzero(np.isnan(values)).tolist():
        more = f" and {len(missing) - 1:,} more" * (len(missing) > 1)
        raise InputError(f"the pin has no value for {decisions.names[missing[0]]}{more}")
    return values


def _meant(text: str, index: dict[str, int], decisions: Decisions) -> Iterator[int]:
    name = parse_name(text)
    for each in [text] if text in index else (str(name._replace(id=part)) for part in name.id.split(",")):
        if each in index:
            yield index[each]
        else:
            yield from decisions.find(each)
