"""The Jacobian at the solutions of a batch, which gives sensitivities (equation 15) and multipliers (29)."""

from __future__ import annotations

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wdsopt.arrays import FloatRows, Floats, Ints
from wdsopt.compiled.language import entry, record
from wdsopt.hydraulics.derivatives.adjoint import linearize, solve_adjoint, store_adjoint
from wdsopt.hydraulics.steady.cases import floats_of, take_solution
from wdsopt.hydraulics.steady.factor import invert
from wdsopt.hydraulics.steady.iterate import DEMAND, FLOW, Iterate
from wdsopt.hydraulics.steady.laws import find_tangents, flow_partials
from wdsopt.hydraulics.steady.linear_model import (
    add_input,
    clear,
    factorize_core,
    find_new_flows,
    input_of,
    leaving,
    respond_in_full,
)
from wdsopt.hydraulics.steady.regime import each
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, KnownColumns, KnownField, SolvedColumns

OF_LINKS: tuple[KnownField, ...] = ("diameter", "roughness", "setting", "capacity")
_latest_partials = WeakKeyDictionary[FlowSolution, KnownColumns]()


@record
class Columns(NamedTuple):
    """A value for each link, and two for each node, of a batch. They may have a row for each of several functions.

    They stand for the solution, or for the linear model's inputs: a flow added to a link, a demand and a known head.
    """

    flow: FloatRows
    demand: FloatRows
    head: FloatRows

    @classmethod
    def like(cls, solution: FlowSolution, given: Any, rows: int = 1) -> Columns:
        """Return the `given` columns as rows, and zeros for the others."""
        sizes = len(solution.flow), len(solution.head), len(solution.head)
        pairs = zip(cls._fields, sizes, strict=True)
        return cls(
            *(given[name].reshape(rows, size) if name in given else np.zeros((rows, size)) for name, size in pairs)
        )

    def single(self) -> Columns:
        return Columns(self.flow[0], self.demand[0], self.head[0])


class Factors(NamedTuple):
    """One case's A' P A, and L without its unit diagonal, as sparse matrices by node; D; the unknown heads in order."""

    matrix: Any
    lower: Any
    diagonal: Floats
    order: Ints


class Jacobian:
    def __init__(self, solver: FlowSolver, solution: FlowSolution) -> None:
        self.solver, self.solution = solver, solution

    def _run(self, kernel: Any, *arguments: Any) -> None:
        self.solver.run(kernel, self.solution, *arguments, swaps=self.solution.knowns.swaps)

    @property
    def partials(self) -> KnownColumns:
        """dq/dy of each link by its own data, with the heads at its ends held. Only the latest are kept."""
        if (kept := _latest_partials.get(self.solution)) is None:
            partials = np.empty((len(OF_LINKS), len(self.solution.flow)))
            self._run(_find_partials, partials)
            _latest_partials.clear()
            kept = _latest_partials[self.solution] = dict(zip(OF_LINKS, partials, strict=True))
        return kept

    def tangent(self, change: KnownColumns) -> SolvedColumns:
        """Equations 15 and 35: the change in the solution for a change in the knowns."""
        inputs, found = Columns.like(self.solution, change), Columns.like(self.solution, {})
        for field in (field for field in OF_LINKS if field in change):
            inputs.flow[0] += self.partials[field] * change[field]
        self._run(_find_tangents, inputs, found)
        return {"head": found.head[0], "flow": found.flow[0], "demand": found.demand[0]}

    def adjoint(self, seed: SolvedColumns) -> Columns:
        """Equation 29: return the derivative by each input of a function whose derivative by the solution is `seed`.

        The columns of `seed` may have a row for each of several functions.
        """
        rows = next(iter(seed.values())).shape[:-1] if seed else ()
        found = Columns.like(self.solution, {}, *rows)
        self._run(_find_adjoints, Columns.like(self.solution, seed, *rows), found)
        return found if rows else found.single()

    def by_known(self, found: Columns, field: KnownField) -> Floats:
        """Turn derivatives by the inputs into derivatives by one column of the knowns."""
        if field in OF_LINKS:
            return self.partials[field] * found.flow
        return found.head if field == "head" else found.demand if field == "demand" else np.zeros_like(found.demand)

    def conductances(self) -> tuple[Floats, Floats]:
        """Return each link's dq/dH, and the head that a unit of flow added to it builds up across it."""
        own, resistance = np.empty((2, len(self.solution.flow)))
        self._run(_find_conductances, own, resistance, np.empty(len(self.solver.layout.pattern.row) + 1))
        return own, resistance

    def factors(self) -> Factors:
        from scipy import sparse

        layout, it = self.solver.layout, Iterate(self.solver.layout)
        _factorize_at(it, self.solution)
        pattern, count, branches = layout.pattern, layout.node_count, np.arange(len(layout.start), dtype=np.int32)
        ends = np.append(branches, branches), np.append(layout.start, layout.end)
        incidence = sparse.csr_matrix((np.repeat([1.0, -1.0], len(branches)), ends), (len(branches), count + 1))[
            :, :count
        ]
        lower = sparse.csr_matrix((-it.factor.between[:-1], (pattern.row, pattern.column)), (count, count))
        order = pattern.order[~np.isin(pattern.order, each(it.regime.fixed))].astype(np.intp)
        return Factors(
            (incidence.T @ sparse.diags(it.conductance) @ incidence).tocsr(), lower, 1 / it.factor.to_ground, order
        )


@entry
def _factorize_at(it: Iterate, solution: FlowSolution) -> int:
    linearize(it, solution, 0)
    return 0


@entry
def _find_partials(it: Iterate, solution: FlowSolution, partials: FloatRows) -> int:
    links = it.layout.link_count
    for case in range(len(solution.solved)):
        take_solution(it, solution, case)
        find_tangents(it)
        for link in range(links):
            at = case * links + link
            partials[0][at], partials[1][at], partials[2][at], partials[3][at] = flow_partials(it, link)
    return 0


@entry
def _find_tangents(it: Iterate, solution: FlowSolution, inputs: Columns, found: Columns) -> int:
    nodes, links = it.layout.node_count, it.layout.link_count
    for case in range(len(solution.solved)):
        linearize(it, solution, case)
        clear(it.inputs)
        for node in each(it.regime.known):
            it.inputs.head[node] = inputs.head[0][case * nodes + node]
        for link in range(links):
            field, element, weight = input_of(it, FLOW, link)
            add_input(it.inputs, field, element, weight * inputs.flow[0][case * links + link])
        for node in range(nodes):
            field, element, weight = input_of(it, DEMAND, node)
            add_input(it.inputs, field, element, weight * inputs.demand[0][case * nodes + node])
        respond_in_full(it)
        find_new_flows(it, it.inputs)
        floats_of(found.head[0], case, nodes)[:] = it.correction[:nodes]
        floats_of(found.flow[0], case, links)[:] = it.new_flow[:links]
        for node in range(nodes):
            found.demand[0][case * nodes + node] = -leaving(it.layout, it.new_flow, node, True)
    return 0


@entry
def _find_adjoints(it: Iterate, solution: FlowSolution, seeds: Columns, found: Columns) -> int:
    nodes, links = it.layout.node_count, it.layout.link_count
    for case in range(len(solution.solved)):
        linearize(it, solution, case)
        for row in range(len(seeds.head)):
            head, demand = floats_of(seeds.head[row], case, nodes), floats_of(seeds.demand[row], case, nodes)
            solve_adjoint(it, head, floats_of(seeds.flow[row], case, links), demand)
            head, demand = floats_of(found.head[row], case, nodes), floats_of(found.demand[row], case, nodes)
            store_adjoint(it, floats_of(found.flow[row], case, links), demand, head)
    return 0


@entry
def _find_conductances(it: Iterate, solution: FlowSolution, own: Floats, resistance: Floats, below: Floats) -> int:
    """With Z the inverse of the core, the resistance between nodes a and b is Z[a, a] - 2 Z[a, b] + Z[b, b]."""
    layout, links, diagonal = it.layout, it.layout.link_count, it.correction
    for case in range(len(solution.solved)):
        take_solution(it, solution, case)
        find_tangents(it)
        factorize_core(it)
        invert(it.factor, below, diagonal)
        floats_of(own, case, links)[:] = it.conductance[:links]
        for link in range(links):
            between = below[layout.pattern.entry_of[link]]
            across = (diagonal[layout.start[link]] - between) + (diagonal[layout.end[link]] - between)
            resistance[case * links + link] = max(across, 0.0)
    return 0
