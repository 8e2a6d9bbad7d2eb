"""The misfit to field measurements (the paper's ninth application)."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from wdsopt.errors import Faults
from wdsopt.hydraulics.derivatives.quantities import KINDS, RESULTS, kind_named
from wdsopt.problem.rows import Group, Rows
from wdsopt.problem.spec import Entry, place_of
from wdsopt.problem.terms.base import Scope, Tally, Term

COLUMNS = ("loading", "quantity", "id", "value", "sigma")


class Fit(Term):
    """The sum of the squares of (computed - measured) / sigma."""

    KEYS = ("term", "name", "weight", "measurements")

    def __init__(self, kind: str, entry: Entry, scope: Scope) -> None:
        super().__init__(kind, entry, scope)
        groups: dict[tuple[str, int], list[tuple[int, float, float]]] = {}
        faults, self.sigma_given = Faults(), True
        for item in entry.items("measurements"):
            with faults.catching(place_of(item)):
                row = Entry(item, "a measurement", COLUMNS)
                name = kind_named(row.text("quantity"), RESULTS)
                only = scope.cases.loadings[0].name if len(scope.cases.loadings) == 1 else None
                element = KINDS[name].elements(scope.network).find(row.text("id"))
                key = name, scope.cases.find_one(row.text("loading", only))
                groups.setdefault(key, []).append((element, row.number("value"), row.positive("sigma", 1.0)))
                self.sigma_given &= "sigma" in row
        faults.raise_any()
        if not groups:
            raise entry.error("measurements", "a fit needs measurements: a CSV file of loading, quantity, id, value")
        parts = [
            Group(kind, range(case, case + 1), np.array([row[0] for row in rows], dtype=np.intp))
            for (kind, case), rows in groups.items()
        ]
        self.rows = Rows(scope.network, scope.cases, parts)
        _, self.measured, self.sigma = np.array([row for rows in groups.values() for row in rows]).T

    def cases_read(self) -> Iterable[int]:
        return (group.cases.start for group in self.rows.groups)

    def evaluate(self, tally: Tally) -> float:
        residuals = (tally.read(self.rows).values - self.measured) / self.sigma
        tally.add(self.rows, 2 * self.weight * residuals / self.sigma)
        return float(residuals @ residuals)
