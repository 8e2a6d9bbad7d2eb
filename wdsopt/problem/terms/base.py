"""What every term of the objective provides."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.derivatives.quantities import KINDS, Seeds
from wdsopt.hydraulics.steady.variables import FlowSolution
from wdsopt.network.model import Network
from wdsopt.problem.cases import Cases
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.loadings import chosen_loadings
from wdsopt.problem.rows import Readings, Rows
from wdsopt.problem.solutions import Solutions
from wdsopt.problem.spec import Entry

COMMON_KEYS = ("term", "name", "weight", "maximize", "maximise", "loadings")


class Scope(NamedTuple):
    network: Network
    cases: Cases
    decisions: Decisions


class Tally:
    """What the terms read at a point, and the partial derivatives that they add: `direct`, and `seeds` by case."""

    def __init__(self, solutions: Solutions, capital: tuple[Floats, Floats], softness: float) -> None:
        self.values = solutions.values
        self.solutions = solutions
        self.capital = capital
        self.softness = softness
        self.direct = np.zeros(len(self.values))
        self.seeds: defaultdict[int, Seeds] = defaultdict(Seeds)
        self.readings: dict[Rows, Readings] = {}

    def read(self, rows: Rows) -> Readings:
        if (readings := self.readings.get(rows)) is None:
            readings, workload = Readings(rows, float(self.capital[0].sum())), self.solutions.workload
            for number, cases in enumerate(workload.batches):
                if rows.reads_any(range(cases[0], cases[-1] + 1)):
                    readings.take(self.solutions.batch(number))
            self.readings[rows] = readings
        return readings

    def add(self, rows: Rows, weights: Floats) -> None:
        """Add the partial derivatives of a weighted sum of some rows."""
        chosen = weights.nonzero()[0]
        cases = self.read(rows).cases(chosen)
        for case in np.unique(cases).tolist():
            own = chosen[cases == case]
            for kind, places, elements in rows.by_kind(own):
                partials = KINDS[kind].read(rows.network, self.solutions[case], elements)[1]
                self.seeds[case].add(partials, weights[own[places]])


class Term:
    """`weight` is negative for a term to be maximized; `shares` weigh the loadings that the term is for."""

    KEYS: ClassVar[tuple[str, ...]] = COMMON_KEYS
    operating: ClassVar[bool] = False

    def __init__(self, kind: str, entry: Entry, scope: Scope) -> None:
        self.kind = kind
        self.name = entry.text("name", kind)
        self.network = scope.network
        self.cases, loadings = scope.cases, scope.cases.loadings
        self.weight = entry.number("weight", 1.0) * (-1 if entry.flag("maximize") or entry.flag("maximise") else 1)
        self.shares = {k: loadings[k].weight for k in chosen_loadings(entry, loadings)}

    def cases_read(self) -> Iterable[int]:
        """Return the cases without which the term has no value."""
        return (case for k, share in self.shares.items() if share for case in self.cases.of(k))

    def evaluate(self, tally: Tally) -> float:
        """Return the term's value before its weight, and add the derivatives of its weighted value.

        A loading's share is spread evenly over its cases.
        """
        total = 0.0
        for case in self.cases_read():
            k = int(self.cases.loading[case])
            share = self.shares[k] / len(self.cases.of(k))
            total += share * self.in_case(k, tally.solutions[case], tally.seeds[case], share * self.weight)
        return total

    def in_case(self, loading: int, solution: FlowSolution, seeds: Seeds, weight: float) -> float:
        """Return the c of equation 16; add `weight` times its partial derivatives to `seeds`."""
        return 0.0


class Feasibility(Term):
    """Nothing to minimize: only the penalties count (the paper's fourth application)."""

    def cases_read(self) -> Iterable[int]:
        return ()


class Capital(Term):
    KEYS = tuple(key for key in COMMON_KEYS if key != "loadings")

    def cases_read(self) -> Iterable[int]:
        return ()

    def evaluate(self, tally: Tally) -> float:
        tally.direct += self.weight * tally.capital[1]
        return float(tally.capital[0].sum())
