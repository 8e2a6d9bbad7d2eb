"""The derivatives at a point: multipliers (equation 29), the reduced gradient (30 to 32) and predictions (35).

A limit on several cases has the derivatives of its worst.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.quantities import KINDS, Partial, Seeds
from wdsopt.hydraulics.steady.linear_model import Inputs
from wdsopt.hydraulics.steady.variables import KnownColumns, KnownField, SolvedColumns
from wdsopt.problem.decisions.vector import push_forward
from wdsopt.problem.point import Point
from wdsopt.problem.rows import Readings
from wdsopt.problem.solutions import Batch

_ENTRIES_AT_ONCE = 250_000  # of a block of adjoint rows, so that no node-by-node matrix is ever formed


class Gradient(NamedTuple):
    total: Floats
    direct: Floats  # the part that holds every flow as it is


class Adjoint(NamedTuple):
    """Equation 29 for one batch: the partial derivatives of F, and what the transposed Jacobian makes of them."""

    batch: Batch
    by_solved: SolvedColumns
    by_known: KnownColumns
    by_input: Inputs | None  # None if F does not read the solution

    def through_network(self, field: KnownField) -> Floats | None:
        return self.by_input and self.batch.jacobian.by_known(self.by_input, field)


class LoadingPart(NamedTuple):
    """What one loading, summed over its cases, has in the gradient."""

    through: Floats
    multipliers: Floats
    seeds: SolvedColumns  # the dF/dx of equation 29


class AdjointRows(NamedTuple):
    """Some rows that read one case: their places among those asked for, and their derivatives."""

    places: Ints
    case: Batch
    by_input: Inputs
    direct: list[Partial]  # by a link's own diameter


def _partials(batch: Batch, readings: Readings, rows: Ints, cases: Ints) -> Iterator[tuple[Ints, list[Partial]]]:
    """Yield, for each kind, the places of those of some rows that a batch has, and their partial derivatives."""
    inside = ((cases >= batch.cases[0]) & (cases <= batch.cases[-1])).nonzero()[0]
    for name, places, elements in readings.rows.by_kind(rows[inside]):
        kind = KINDS[name]
        at = batch.cases.searchsorted(cases[inside[places]]) * len(kind.elements(batch.solver.network)) + elements
        yield inside[places], kind.read(batch.network, batch.solution, at)[1]


def _batches_with(point: Point, cases: Ints) -> Iterator[Batch]:
    workload = point.problem.workload
    return map(point.solutions.batch, np.bincount(workload.batch_of(cases)).nonzero()[0].tolist())


def adjoints(point: Point, prices: Floats | None, seeds: Mapping[int, Seeds]) -> Iterator[Adjoint]:
    """Solve equation 29 for prices . excess, plus a function with these `seeds` by case."""
    limits = point.problem.limits
    rows = np.zeros(0, dtype=np.intp) if prices is None else prices.nonzero()[0]
    rows = np.setdiff1d(rows, limits.cost_rows) if limits.cost_rows else rows
    cases, weights = point.readings.cases(rows), 0.0 * rows if prices is None else prices[rows] * limits.sign[rows]
    for batch in _batches_with(point, np.append(cases, np.array(list(seeds), dtype=np.intp))):
        gathered = Seeds()
        for place, case in enumerate(batch.cases.tolist() if seeds else ()):
            if case in seeds:
                gathered.include(seeds[case], point.problem.network, place)
        for places, partials in _partials(batch, point.readings, rows, cases):
            gathered.add(partials, weights[places])
        solved, known = gathered.columns(batch.network)
        if "head" in solved:  # a head that is given is no unknown: F depends on it directly
            given = batch.solution.knowns.head_known
            known["head"] = known.get("head", 0.0) + solved["head"] * given
            solved["head"][given] = 0
        yield Adjoint(batch, solved, known, batch.jacobian.adjoint(solved) if solved else None)


def reduced_gradient(point: Point, prices: Floats | None = None) -> Gradient:
    """Return the reduced gradient of objective + prices . excess."""
    decisions, limits, direct = point.problem.decisions, point.problem.limits, point.tally.direct.copy()
    if prices is not None:
        for row in limits.cost_rows:
            direct += prices[row] * limits.sign[row] * point.tally.capital[1]
    total = direct
    for adjoint in adjoints(point, prices, point.tally.seeds):
        acting, shape = adjoint.batch.acting, (len(adjoint.batch.cases),)
        own = decisions.pull_back(acting, adjoint.by_known.get, shape)
        through = decisions.pull_back(acting, adjoint.through_network, shape)
        direct, total = direct + own.sum(axis=0), np.concatenate([total[None], own, through]).sum(axis=0)
    return Gradient(total, direct)


def loading_parts(point: Point, prices: Floats | None = None) -> list[LoadingPart]:
    """Return the same gradient's way through each loading, for the analyst to look at."""
    problem, nodes = point.problem, len(point.problem.network.nodes)
    parts = [LoadingPart(np.zeros(len(point.values)), np.zeros(nodes), {}) for _ in problem.loadings]
    for adjoint in adjoints(point, prices, point.tally.seeds):
        if adjoint.by_input is None:
            continue
        cases = adjoint.batch.cases
        through = problem.decisions.pull_back(adjoint.batch.acting, adjoint.through_network, (len(cases),))
        multipliers = (adjoint.by_solved.get("demand", 0.0) - adjoint.by_input.demand).reshape(len(cases), nodes)
        for place, loading in enumerate(problem.cases.loading[cases].tolist()):
            part = parts[loading]
            part.through[:] += through[place]
            part.multipliers[:] += multipliers[place]
            for field, column in adjoint.by_solved.items():
                part.seeds[field] = part.seeds.get(field, 0.0) + column.reshape(len(cases), -1)[place]
    return parts


def adjoint_rows(point: Point, readings: Readings, chosen: Ints) -> Iterator[AdjointRows]:
    """Solve equation 29 for each chosen row that reads a flow solution, a block at a time."""
    network, cases = point.problem.network, readings.cases(chosen)
    at_once = max(_ENTRIES_AT_ONCE // len(network.links), 1)
    for number in np.unique(cases).tolist():
        members = np.flatnonzero(cases == number)
        for name, among, elements in readings.rows.by_kind(chosen[members]):
            case = point.solutions.only(number)
            for first in range(0, len(among), at_once):
                places = members[among[first : first + at_once]]
                partials = KINDS[name].read(network, case.solution, elements[first : first + at_once])[1]
                seed: SolvedColumns = {}
                for field, index, slope in partials:
                    if field != "diameter":
                        width = len(network.links if field == "flow" else network.nodes)
                        seed.setdefault(field, np.zeros((len(places), width)))[np.arange(len(places)), index] += slope
                direct = [partial for partial in partials if partial.field == "diameter"]
                yield AdjointRows(places, case, case.jacobian.adjoint(seed), direct)


def row_gradients(point: Point, readings: Readings, chosen: Ints) -> Floats:
    """Return the reduced gradient of each chosen row's value."""
    gradients = np.zeros((len(chosen), len(point.values)))
    gradients[np.isin(chosen, readings.rows.cost_rows)] = point.tally.capital[1]
    for block in adjoint_rows(point, readings, chosen):
        gradients[block.places] = block_gradients(point, block)
    return gradients


def block_gradients(point: Point, block: AdjointRows) -> Floats:
    decisions, case, shape = point.problem.decisions, block.case, (len(block.places), 1)
    gradients = decisions.pull_back(case.acting, lambda field: case.jacobian.by_known(block.by_input, field), shape)
    for _, links, slope in block.direct:
        by_diameter = np.zeros((len(block.places), len(point.problem.network.links)))
        by_diameter[np.arange(len(block.places)), links] = slope
        columns: KnownColumns = {"diameter": by_diameter}
        gradients += decisions.pull_back(case.acting, columns.get, shape)
    return gradients[:, 0]


def predicted_excess(point: Point, move: Floats) -> Floats:
    """Equation 35: the first-order change in the excess of each limit."""
    limits, change = point.problem.limits, np.zeros(len(point.problem.limits))
    change[limits.cost_rows] = point.tally.capital[1] @ move
    for batch in point.solutions.batches() if len(limits) > len(limits.cost_rows) else ():
        rows = limits.rows_of(range(batch.cases[0], batch.cases[-1] + 1))
        if found := list(_partials(batch, point.readings, rows, point.readings.cases(rows))):
            known = push_forward(batch.solution.knowns, batch.acting, move)
            solved = batch.jacobian.tangent(known)
        for places, partials in found:
            for field, index, slope in partials:
                column = known.get(field) if field == "diameter" else solved[field]
                change[rows[places]] += 0.0 if column is None else slope * column[index]
    change *= limits.sign
    return change
