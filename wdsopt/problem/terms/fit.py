"""The misfit to field measurements (the paper's ninth application)."""

from __future__ import annotations

import numpy as np

from wdsopt.errors import Faults
from wdsopt.hydraulics.derivatives.quantities import KINDS, RESULTS, kind_named
from wdsopt.problem.limits import Rows
from wdsopt.problem.loadings import loading_index
from wdsopt.problem.spec import Entry, place_of
from wdsopt.problem.terms.base import Case, Scope, Term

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
                only = scope.loadings[0].name if len(scope.loadings) == 1 else None
                element = KINDS[name].elements(scope.network).find(row.text("id"))
                key = name, loading_index(scope.loadings, row.text("loading", only))
                groups.setdefault(key, []).append((element, row.number("value"), row.positive("sigma", 1.0)))
                self.sigma_given &= "sigma" in row
        faults.raise_any()
        if not groups:
            raise entry.error("measurements", "a fit needs measurements: a CSV file of loading, quantity, id, value")
        self.rows = Rows(
            scope.network, scope.loadings, [(*key, [row[0] for row in rows]) for key, rows in groups.items()]
        )
        _, self.measured, self.sigma = np.array([row for rows in groups.values() for row in rows]).T

    def evaluate(self, case: Case) -> float:
        total = 0.0
        for kind, loading, elements, span in self.rows.groups:
            values, partials = KINDS[kind].read(self.network, case.solutions[loading], elements)
            residuals = (values - self.measured[span]) / self.sigma[span]
            case.seeds[loading].add(partials, 2 * self.weight * residuals / self.sigma[span])
            total += float(residuals @ residuals)
        return total
