"""The misfit to field measurements (the paper's ninth application)."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.errors import Faults
from wdsopt.hydraulics.derivatives.quantities import KINDS, RESULTS, kind_named
from wdsopt.network.names import Name
from wdsopt.network.numbers import parse_number, parse_time
from wdsopt.network.units import HOUR
from wdsopt.problem.rows import Group, Rows
from wdsopt.problem.spec import Entry, place_of
from wdsopt.problem.terms.base import Scope, Tally, Term

COLUMNS = ("loading", "quantity", "id", "value", "sigma", "times", "values", "magnitude")
NOTES = ("source", "as_read")  # on the file that a row came from, which do not change the fit


class Logger(NamedTuple):
    """The measurements of one quantity through a period, in the order of their times."""

    name: Name
    rows: Ints
    times: Ints


class Fit(Term):
    """The sum of the squares of (computed - measured) / sigma. Of a `magnitude`, the sign does not count."""

    KEYS = ("term", "name", "weight", "measurements")

    def __init__(self, kind: str, entry: Entry, scope: Scope) -> None:
        super().__init__(kind, entry, scope)
        # By kind and case: the element, value, sigma and magnitude of one reading after another.
        groups: defaultdict[tuple[str, int], array[float]] = defaultdict(lambda: array("d"))
        faults, self.sigma_given, self._late = Faults(), True, dict[str, list[int]]()
        self._seconds = cache(parse_time)  # loggers have their times in common
        for item in entry.items("measurements"):
            with faults.catching(place_of(item)):
                row = Entry(item, "a measurement", (*COLUMNS, *NOTES))
                name = kind_named(row.text("quantity"), RESULTS)
                only = scope.cases.loadings[0].name if len(scope.cases.loadings) == 1 else None
                element = KINDS[name].elements(scope.network).find(row.text("id"))
                sigma, magnitude = row.positive("sigma", 1.0), row.flag("magnitude")
                for case, value in self._readings(row, row.text("loading", only)):
                    groups[name, case].extend((element, value, sigma, magnitude))
                self.sigma_given &= "sigma" in row
        faults.raise_any()
        self.warnings = [
            f"{len(times):,} readings are after the end of loading {name}, and do not count; "
            f"`loading {name} hours {-(-max(times) // HOUR)}` takes them in"
            for name, times in self._late.items()
        ]
        if not groups:
            raise entry.error("measurements", "a fit needs measurements: a CSV file of loading, quantity, id, value")
        parts = [
            Group(kind, range(case, case + 1), np.array(readings[::4], dtype=np.intp))
            for (kind, case), readings in groups.items()
        ]
        self.rows = Rows(scope.network, scope.cases, parts)
        _, self.measured, self.sigma, magnitudes = np.concatenate(list(groups.values())).reshape(-1, 4).T
        self._magnitudes = magnitudes > 0

    def _readings(self, row: Entry, loading: str) -> Iterator[tuple[int, float]]:
        """Yield the case and the value of a measurement, or of each of its `values`, which may have `times`."""
        if "times" not in row and "values" not in row:
            yield self.cases.find_one(loading), row.number("value")
            return
        if "times" not in row:
            case = self.cases.find_one(loading)
            yield from ((case, parse_number(value, "a reading")) for value in row.texts("values"))
            return
        cases, times, values = self.cases.find(loading), row.texts("times"), row.texts("values")
        self.cases.period(self.cases.loading_of(cases.start))
        if len(times) != len(values):
            raise row.error("values", f"there are {len(times):,} times but {len(values):,} values")
        for time, value in zip(map(self._seconds, times), values, strict=True):
            if time < len(cases):
                yield cases[time], parse_number(value, "a reading")
            else:
                self._late.setdefault(loading, []).append(time)

    @cached_property
    def loggers(self) -> list[Logger]:
        found: dict[Name, list[tuple[int, int]]] = {}
        for group, span in self.rows.spans():
            if group.cases.start >= self.cases.steady:
                ids, loading = KINDS[group.kind].elements(self.network).ids, self.rows.loading_of(group)
                time, at = self.cases.time(group.cases.start), self.cases.loadings[loading].name
                for row, element in enumerate(group.elements.tolist(), span.start):
                    found.setdefault(Name(group.kind, ids[element], at), []).append((time, row))
        return [Logger(name, *np.array(sorted(pairs), dtype=np.intp).T[::-1]) for name, pairs in found.items()]

    @cached_property
    def single(self) -> Bools:
        """The measurements that are no logger's."""
        return np.asarray(self.rows.first_cases(np.arange(len(self.rows))) < self.cases.steady)

    def cases_read(self) -> Iterable[int]:
        return (group.cases.start for group in self.rows.groups)

    def signs(self, tally: Tally) -> Floats:
        """Return the derivative of what each measurement is compared with, by its quantity."""
        return np.where(self._magnitudes & (tally.read(self.rows).values < 0), -1.0, 1.0)

    def computed(self, tally: Tally) -> Floats:
        """Return what each measurement is compared with."""
        return np.asarray(tally.read(self.rows).values * self.signs(tally))

    def evaluate(self, tally: Tally) -> float:
        residuals = (self.computed(tally) - self.measured) / self.sigma
        tally.add(self.rows, 2 * self.weight * residuals / self.sigma * self.signs(tally))
        return float(residuals @ residuals)
