"""The factorized Jacobian, which serves Newton's step (6), sensitivities (15) and multipliers (29).

The linear model has three inputs: a flow added to each branch, a demand at each node, and a change of each
fixed head. Its core is the symmetric matrix A' P A, in which a fixed head is a huge diagonal entry. Each
active pressure valve and each swap adds one unknown and one equation; these border the core and are
eliminated through a small dense matrix, so that the sparse pattern never changes.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.laws import Laws
from wdsopt.hydraulics.regime import Regime
from wdsopt.hydraulics.state import KnownColumns, SolvedColumns

FIXED = 1e40


class Inputs(NamedTuple):
    flow: Floats
    demand: Floats
    head: Floats  # one for each of Regime.fixed


class Adjoint(NamedTuple):
    """The multipliers of equation 29, and what they make of the second term of equation 30."""

    multipliers: Floats
    gradient: KnownColumns


class Jacobian:
    def __init__(self, laws: Laws, regime: Regime, flow: Floats, conductance: Floats) -> None:
        self.laws, self.layout, self.regime, self.swaps = laws, laws.layout, regime, laws.knowns.swaps
        self.flow, self.conductance = flow, conductance
        self.values = self.layout.assembly @ conductance
        self.values[self.layout.diagonal[regime.fixed]] = FIXED
        self.borders = len(regime.valves) + len(self.swaps)

    def respond(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """Return the change in heads and the flows that the core gives for these inputs."""
        layout = self.layout
        right = layout.incidence_t @ inputs.flow
        right += inputs.demand
        np.negative(right, out=right)
        right[self.regime.fixed] = FIXED * inputs.head
        head = layout.factor(self.values).solve(right)
        flow = layout.incidence @ head
        flow *= self.conductance
        flow += inputs.flow
        return head, flow

    def _respond_transposed(self, by_head: Floats, by_flow: Floats) -> Inputs:
        layout = self.layout
        weights = layout.factor(self.values).solve(by_head + layout.incidence_t @ (self.conductance * by_flow))
        return Inputs(by_flow - layout.incidence @ weights, -weights, FIXED * weights[self.regime.fixed])

    @cached_property
    def partials(self) -> KnownColumns:
        return self.laws.flow_partials(self.flow, self.conductance, self.regime)

    @cached_property
    def _served(self) -> Floats:
        """The share of each pressure-driven demand that is delivered."""
        demands = self.layout.outflows.demands
        wanted, drawn = self.laws.outflow_most[demands], self.flow[self.layout.link_count :][demands]
        return np.divide(drawn, wanted, out=np.zeros(len(wanted)), where=wanted > 0)

    def inputs_for(self, change: KnownColumns) -> Inputs:
        """Return the right-hand side of equation 15 for a change in the knowns."""
        layout, regime = self.layout, self.regime
        flow, head = np.zeros(len(self.flow)), np.zeros(len(regime.fixed))
        demand = change["demand"].copy() if "demand" in change else np.zeros(layout.node_count)
        for field, column in change.items():
            if field not in ("demand", "head"):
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

    def _inputs_transposed(self, inputs: Inputs) -> KnownColumns:
        layout, regime = self.layout, self.regime
        by_link = inputs.flow[: layout.link_count]
        gradient: KnownColumns = {field: partial * by_link for field, partial in self.partials.items()}
        gradient["head"], gradient["demand"] = np.zeros(layout.node_count), inputs.demand.copy()
        gradient["head"][regime.known] = inputs.head[: len(regime.known)]
        if regime.valves.size:
            gradient["setting"][regime.valves] = inputs.head[len(regime.known) :][: len(regime.valves)]
        if layout.network.options.pressure_driven:
            demands = layout.outflows.demands
            gradient["demand"][self.laws.knowns.demand > 0] = 0
            gradient["demand"][layout.outflows.node[demands]] += (
                self._served * inputs.flow[layout.link_count :][demands]
            )
        return gradient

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
    def schur(self) -> tuple[Floats, Floats]:
        """How each border equation answers each bordering unknown, and each unknown's largest effect anywhere."""
        matrix, reach, nothing = np.empty((self.borders, self.borders)), np.empty(self.borders), self.inputs_for({})
        for k, unit in enumerate(np.eye(self.borders)):
            inputs = self.with_borders(nothing, unit)
            head, flow = self.respond(inputs)
            matrix[:, k] = self.border_equations(inputs, head, flow)
            reach[k] = max(np.abs(head[~self.regime.cut_off]).max(), np.abs(flow).max(), 1e-300)
        return matrix, reach

    @cached_property
    def _schur_inverse(self) -> Floats:
        matrix, reach = self.schur
        if not np.isfinite(matrix).all():
            return np.zeros_like(matrix)
        inverse: Floats = np.linalg.pinv(matrix / reach, rcond=1e-14) / reach[:, None]
        return inverse

    def border_unknowns(self, inputs: Inputs, wanted: Floats | float = 0.0) -> Floats:
        """Return the bordering unknowns that bring the border equations to `wanted`."""
        unknowns: Floats = self._schur_inverse @ (wanted - self.border_equations(inputs, *self.respond(inputs)))
        return unknowns

    def propagate(self, inputs: Inputs) -> SolvedColumns:
        """Return the change in the solution for these inputs, with valves and swaps holding."""
        if self.borders:
            inputs = self.with_borders(inputs, self.border_unknowns(inputs))
        head, flow = self.respond(inputs)
        return {"head": head, "flow": flow[: self.layout.link_count], "demand": -self.layout.link_outflow(flow)}

    def tangent(self, change: KnownColumns) -> SolvedColumns:
        """Equations 15 and 35: the change in the solution for a change in the knowns."""
        return self.propagate(self.inputs_for(change))

    def input_gradient(self, seed: SolvedColumns) -> Inputs:
        """Return the derivative by each input of a function whose derivative by the solution is `seed`."""
        found = self._respond_transposed(*self._seeds(seed))
        if not self.borders:
            return found
        valves, by_known = self.regime.valves, self._inputs_transposed(found) if self.swaps else {}
        by_unknown = np.append(found.flow[valves], [by_known[swap.freed][swap.freed_element] for swap in self.swaps])
        prices = self._schur_inverse.T @ by_unknown
        held = dict(seed)
        for swap, price in zip(self.swaps, prices[len(valves) :], strict=True):
            size = self.layout.link_count if swap.fixed == "flow" else self.layout.node_count
            held[swap.fixed] = held.get(swap.fixed, np.zeros(size)).copy()
            held[swap.fixed][swap.fixed_element] -= price
        by_head, by_flow = self._seeds(held)
        by_imbalance = np.zeros(self.layout.node_count)
        by_imbalance[self.regime.regulated] = -prices[: len(valves)]
        found = self._respond_transposed(by_head, by_flow + self.layout.incidence @ by_imbalance)
        return Inputs(found.flow, found.demand + by_imbalance, found.head)

    def _seeds(self, seed: SolvedColumns) -> tuple[Floats, Floats]:
        layout = self.layout
        by_flow = np.zeros(len(self.flow))
        if "flow" in seed:
            by_flow[: layout.link_count] = seed["flow"]
        if "demand" in seed:
            by_flow[: layout.link_count] -= (layout.incidence @ seed["demand"])[: layout.link_count]
        return seed["head"] if "head" in seed else np.zeros(layout.node_count), by_flow

    def adjoint(self, seed: SolvedColumns) -> Adjoint:
        """Equations 29 and 30, for a function whose derivative by the solution is `seed`."""
        found = self.input_gradient(seed)
        return Adjoint(seed.get("demand", 0.0) - found.demand, self._inputs_transposed(found))
