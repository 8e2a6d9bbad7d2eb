"""The [PATTERNS] and [CURVES] sections, which other sections refer to by ID."""

from __future__ import annotations

from itertools import pairwise

from wdsopt.errors import InputError
from wdsopt.inp.document import Document, Row, unknown
from wdsopt.network.elements import NO_PATTERN, Curve, Pattern
from wdsopt.network.numbers import parse_number


def disordered_curves(document: Document) -> dict[str, list[Row]]:
    """Return the lines of each curve whose x values do not rise from one to the next."""
    curves: dict[str, list[Row]] = {}
    for row in document["CURVES"]:
        curves.setdefault(row[1][0], []).append(row)
    return {
        name: rows for name, rows in curves.items() if any(point_of(b)[0] <= point_of(a)[0] for a, b in pairwise(rows))
    }


def point_of(row: Row) -> tuple[float, float]:
    return parse_number(row[1][1] or "0", "x"), parse_number(row[1][2] or "0", "y")


class Tables:
    def __init__(self, document: Document) -> None:
        factors: dict[str, list[float]] = {}
        for line, (name, *words) in document["PATTERNS"]:
            with document.at(line):
                what = f"a factor of pattern {name}"
                factors.setdefault(name, []).extend([parse_number(word, what) for word in words])
        self.patterns = tuple(Pattern(name, tuple(values) or (1.0,)) for name, values in factors.items())
        self.pattern_index = {name: k for k, name in enumerate(factors)}

        rows = document.complete("CURVES", "ID, x, y")
        xs, ys = (document.numbers(rows, field, "a point of curve {}").tolist() for field in (1, 2))
        self._points: dict[str, list[tuple[float, float]]] = {}
        for (_, tokens), x, y in zip(rows, xs, ys, strict=True):
            self._points.setdefault(tokens[0], []).append((x, y))

    def pattern(self, name: str) -> int:
        if not name:
            return NO_PATTERN
        if name not in self.pattern_index:
            raise InputError(unknown("pattern", name, self.pattern_index))
        return self.pattern_index[name]

    def curve(self, name: str, x_factor: float, y_factor: float) -> Curve:
        """Return a curve in inside units; its use decides what the file's units are."""
        if name not in self._points:
            raise InputError(unknown("curve", name, self._points))
        xs, ys = zip(*sorted(set(self._points[name])), strict=True)
        if any(b == a for a, b in pairwise(xs)):
            raise InputError(f"the x values of curve {name} must rise from each point to the next")
        return Curve(name, tuple(x / x_factor for x in xs), tuple(y / y_factor for y in ys))
