"""The linear model of the network about some flows, which gives Newton's step (equations 6 and 7).

It has three inputs: a flow added to each branch, a demand at each node, and a change of each fixed head. Its core
is the symmetric matrix A' P A, in which a fixed head is a huge diagonal entry. Each active pressure valve and each
swap adds one unknown and one equation; these border the core and are eliminated through a small dense matrix for
each case, so that the sparse pattern never changes.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from wdsopt.arrays import Floats, Ints, ranks
from wdsopt.hydraulics.steady.laws import Laws
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.regime import Regime, regime_of
from wdsopt.hydraulics.steady.variables import IN_TIME, FlowSolution, KnownColumns, SolvedColumns

FIXED = 1e40


class Inputs(NamedTuple):
    flow: Floats
    demand: Floats
    head: Floats  # one for each of Regime.fixed


class LinearModel:
    def __init__(self, laws: Laws, regime: Regime, flow: Floats, conductance: Floats) -> None:
        self.laws = laws
        self.layout = laws.layout
        self.regime = regime
        self.swaps = laws.knowns.swaps
        self.flow, self.conductance = flow, conductance
        self.values = self.layout.pattern.assembly @ conductance
        self.values[self.layout.pattern.diagonal[regime.fixed]] = FIXED
        self.borders = len(regime.valves) + len(self.swaps)

    @classmethod
    def at(cls, layout: Layout, solution: FlowSolution) -> Self:
        laws = Laws(layout, solution.knowns)
        regime = regime_of(layout, solution.status, solution.knowns.head_known)
        conductance, _ = laws.linearized(solution.branch_flow, solution.head, regime)
        return cls(laws, regime, solution.branch_flow, conductance)

    def respond(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """Return the change in heads and the flows that the core gives for these inputs."""
        layout = self.layout
        right = layout.incidence_t @ inputs.flow
        right += inputs.demand
        np.negative(right, out=right)
        right[self.regime.fixed] = FIXED * inputs.head
        head = layout.factor(self.values).solve(right)
        flow = layout.across(head)
        flow *= self.conductance
        flow += inputs.flow
        return head, flow

    @cached_property
    def partials(self) -> KnownColumns:
        return self.laws.flow_partials(self.flow, self.conductance, self.regime)

    @cached_property
    def _served(self) -> Floats:
        """The share of each pressure-driven demand that is delivered."""
        demands = self.layout.outflows.demands
        wanted = self.laws.outflow_most[demands]
        drawn = self.flow[self.layout.link_count :][demands]
        return np.divide(drawn, wanted, out=np.zeros(len(wanted)), where=wanted > 0)

    def inputs_for(self, change: KnownColumns) -> Inputs:
        """Return the right-hand side of equation 15 for a change in the knowns."""
        layout, regime = self.layout, self.regime
        flow, head = np.zeros(len(self.flow)), np.zeros(len(regime.fixed))
        demand = change["demand"].copy() if "demand" in change else np.zeros(layout.node_count)
        for field, column in change.items():
            if field not in ("demand", "head", *IN_TIME):
                flow[: layout.link_count] += self.partials[field] * column
        if "head" in change:
            head[: len(regime.known)] = change["head"][regime.known]
        if "setting" in change:
            head[len(regime.known) :][: len(regime.valves)] = change["setting"][regime.valves]
        if layout.network.options.pressure_driven:
            demands = layout.outflows.demands
            flow[layout.link_count :][demands] = self._served * demand[layout.outflows.node[demands]]
            demand[self.laws.knowns.demand > 0] = 0
        return Inputs(flow, demand, head)

    def with_borders(self, inputs: Inputs, unknowns: Floats) -> Inputs:
        """Add the bordering unknowns to the inputs: valve flows first, then the knowns that swaps freed."""
        valves = self.regime.valves
        change: KnownColumns = {}
        for swap, value in zip(self.swaps, unknowns[len(valves) :], strict=True):
            size = len(getattr(self.laws.knowns, swap.freed))
            change.setdefault(swap.freed, np.zeros(size))[swap.freed_element] += value
        added = self.inputs_for(change)
        added.flow[valves] += unknowns[: len(valves)]
        return Inputs(inputs.flow + added.flow, inputs.demand + added.demand, inputs.head + added.head)

    def border_equations(self, inputs: Inputs, head: Floats, flow: Floats) -> Floats:
        """Return the imbalance at each regulated node, then each swap's fixed variable."""
        imbalance = (self.layout.incidence_t @ flow + inputs.demand)[self.regime.regulated]
        if not self.swaps:
            return np.asarray(imbalance)
        solved = {"head": head, "flow": flow, "demand": -self.layout.link_outflow(flow)}
        return np.append(imbalance, [solved[swap.fixed][swap.fixed_element] for swap in self.swaps])

    @cached_property
    def border_places(self) -> tuple[Ints, Ints]:
        """The case of each border, and its row in that case's dense matrix."""
        case = np.append(self.layout.case_of(self.regime.valves), np.zeros(len(self.swaps), dtype=np.intp))
        return case, ranks(case)

    @cached_property
    def schur(self) -> tuple[Floats, Floats]:
        """For each case, how each border equation answers each bordering unknown, and each unknown's largest effect."""
        layout, (case, row) = self.layout, self.border_places
        size = row.max() + 1
        matrix, reach = np.zeros((layout.cases, size, size)), np.ones((layout.cases, size))
        nothing = self.inputs_for({})
        for k in range(size):  # cases do not touch, so one solution serves an unknown of each
            inputs = self.with_borders(nothing, 1.0 * (row == k))
            head, flow = self.respond(inputs)
            matrix[case, row, k] = self.border_equations(inputs, head, flow)
            head[self.regime.cut_off] = 0
            effects = np.hstack([layout.by_case(part) for part in (head, *np.split(flow, [layout.link_count]))])
            reach[case[row == k], k] = np.abs(effects[case[row == k]]).max(axis=1, initial=1e-300)
        return matrix, reach

    @cached_property
    def _schur_inverse(self) -> Floats:
        matrix, reach = self.schur
        scaled = matrix / reach[:, None, :]
        scaled[~np.isfinite(scaled).all(axis=(1, 2))] = 0
        inverse: Floats = np.linalg.pinv(scaled, rcond=1e-14) / reach[:, :, None]
        return inverse

    def solve_borders(self, right: Floats, transposed: bool = False) -> Floats:
        """Solve with the dense matrices, for one right-hand side or for each row of several."""
        inverse, (case, row) = self._schur_inverse, self.border_places
        by_case = np.zeros((*right.shape[:-1], *inverse.shape[:2]))
        by_case[..., case, row] = right
        solved: Floats = ((inverse.swapaxes(1, 2) if transposed else inverse) @ by_case[..., None])[..., case, row, 0]
        return solved

    def border_unknowns(self, inputs: Inputs, wanted: Floats | float = 0.0) -> Floats:
        """Return the bordering unknowns that bring the border equations to `wanted`."""
        return self.solve_borders(wanted - self.border_equations(inputs, *self.respond(inputs)))

    def propagate(self, inputs: Inputs) -> SolvedColumns:
        """Return the change in the solution for these inputs, with valves and swaps holding."""
        if self.borders:
            inputs = self.with_borders(inputs, self.border_unknowns(inputs))
        head, flow = self.respond(inputs)
        return {"head": head, "flow": flow[: self.layout.link_count], "demand": -self.layout.link_outflow(flow)}
