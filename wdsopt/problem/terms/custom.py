"""The user's own term: as in the paper, a function that brings its own derivatives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from wdsopt.errors import InputError, WdsoptError
from wdsopt.hydraulics.derivatives.quantities import locate, value_of
from wdsopt.network.names import Name, parse_name
from wdsopt.network.numbers import parse_number
from wdsopt.problem.spec import Entry
from wdsopt.problem.terms.base import Scope, Tally, Term

TermFunction: TypeAlias = Callable[[Callable[[str], float]], tuple[float, Mapping[str, float]]]


class Custom(Term):
    """`function(value)` reads quantities by name, and returns the term and its derivative by each that it read."""

    KEYS = ("term", "name", "weight", "maximize", "maximise")

    def __init__(self, kind: str, entry: Entry, scope: Scope, function: TermFunction) -> None:
        super().__init__(kind, entry, scope)
        self._function, self._decisions = function, scope.decisions

    def cases_read(self) -> Iterable[int]:
        return map(int, self.cases.to_solve)

    def _case(self, name: Name) -> int:
        return self.cases.of(0).start if name.loading is None else self.cases.find_one(name.loading)

    def evaluate(self, tally: Tally) -> float:
        def value(text: str) -> float:
            if text in self._decisions.index:
                return float(tally.values[self._decisions.index[text]])
            name = parse_name(text)
            return value_of(self.network, tally.solutions[self._case(name)], name)

        try:
            total, derivatives = self._function(value)
            slopes = {text: parse_number(slope, f"the derivative by {text}") for text, slope in derivatives.items()}
            total = parse_number(total, "its value")
            for text, slope in slopes.items():
                self._add(tally, text, self.weight * slope)
        except WdsoptError as error:
            raise InputError(f"the term {self.kind}: {error}") from None
        except Exception as error:
            hint = "it must return its value and a dict of derivatives by name"
            raise InputError(f"the term {self.kind} failed with {type(error).__name__}: {error}; {hint}") from error
        return total

    def _add(self, tally: Tally, text: str, slope: float) -> None:
        if text in self._decisions.index:
            tally.direct[self._decisions.index[text]] += slope
            return
        name = parse_name(text)
        kind, element = locate(self.network, name)
        case, at = self._case(name), np.array([element])
        if kind.is_result:
            tally.seeds[case].add(kind.read(self.network, tally.solutions[case], at)[1], slope)
        elif kind.known:
            tally.seeds[case].add_known(kind.known, at, slope * kind.unit(self.network, element).factor)
