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

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.steady.laws import Laws
from wdsopt.hydraulics.steady.regime import Regime
from wdsopt.hydraulics.steady.variables import KnownColumns, KnownField, SolvedColumns

FIXED = 1e40


class Inputs(NamedTuple):
    flow: Floats
    demand: Floats
    head: Floats  # one for each of Regime.fixed


class Jacobian:
    def __init__(self, laws: Laws, regime: Regime, flow: Floats, conductance: Floats) -> None:
        self.laws = laws
        self.layout = laws.layout
        self.regime = regime
        self.swaps = laws.knowns.swaps
        self.flow, self.conductance = flow, conductance
        self.values = self.layout.pattern.assembly @ conductance
        self.values[self.layout.pattern.diagonal[regime.fixed]] = FIXED
        self.borders = len(regime.valves) + len(self.swaps)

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

    def _respond_transposed(self, seed: SolvedColumns, by_imbalance: Floats | None = None) -> Inputs:
        layout = self.layout
        rows = next(iter(seed.values())).shape[:-1] if seed else ()
        right = seed["head"] if "head" in seed else np.zeros((*rows, layout.node_count))
        by_flow = None
        if "flow" in seed or "demand" in seed or by_imbalance is not None:
            by_flow = np.zeros((*rows, len(self.flow))) if by_imbalance is None else layout.across(by_imbalance)
            by_flow[..., : layout.link_count] += seed.get("flow", 0.0)
            if "demand" in seed:
                by_flow[..., : layout.link_count] -= layout.across(seed["demand"])[..., : layout.link_count]
            right = right + (layout.incidence_t @ (self.conductance * by_flow).T).T
        by_demand = -layout.factor(self.values).solve(right)
        by_input = layout.across(by_demand)
        by_head = -FIXED * by_demand[..., self.regime.fixed]
        if by_flow is not None:
            by_input += by_flow
        return Inputs(by_input, by_demand if by_imbalance is None else by_demand + by_imbalance, by_head)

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

    def by_known(self, found: Inputs, field: KnownField) -> Floats:
        """Turn derivatives by the inputs into derivatives by one column of the knowns."""
        layout, regime = self.layout, self.regime
        if field == "head":
            gradient = np.zeros_like(found.demand)
            gradient[..., regime.known] = found.head[..., : len(regime.known)]
        elif field == "demand":
            gradient = found.demand
            if layout.network.options.pressure_driven:
                demands = layout.outflows.demands
                gradient = np.where(self.laws.knowns.demand > 0, 0, gradient)
                by_served = found.flow[..., layout.link_count :][..., demands]
                gradient[..., layout.outflows.node[demands]] += self._served * by_served
        else:
            gradient = self.partials[field] * found.flow[..., : layout.link_count]
            if field == "setting":
                gradient[..., regime.valves] = found.head[..., len(regime.known) :][..., : len(regime.valves)]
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
        matrix = np.empty((self.borders, self.borders))
        reach = np.empty(self.borders)
        nothing = self.inputs_for({})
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

    def adjoint(self, seed: SolvedColumns) -> Inputs:
        """Equation 29: return the derivative by each input of a function whose derivative by the solution is `seed`.

        The columns of `seed` may have a row for each of several functions.
        """
        found = self._respond_transposed(seed)
        if not self.borders:
            return found
        valves = self.regime.valves
        by_freed = [self.by_known(found, swap.freed)[..., [swap.freed_element]] for swap in self.swaps]
        prices = np.concatenate([found.flow[..., valves], *by_freed], axis=-1) @ self._schur_inverse
        held = {field: column.copy() for field, column in seed.items()}
        for k, swap in enumerate(self.swaps, len(valves)):
            size = self.layout.link_count if swap.fixed == "flow" else self.layout.node_count
            held.setdefault(swap.fixed, np.zeros((*prices.shape[:-1], size)))[..., swap.fixed_element] -= prices[..., k]
        by_imbalance = np.zeros_like(found.demand)
        by_imbalance[..., self.regime.regulated] = -prices[..., : len(valves)]
        return self._respond_transposed(held or {"head": np.zeros_like(by_imbalance)}, by_imbalance)

    def self_resistance(self, links: Ints) -> Floats:
        """Return the head that a unit of flow added to each link builds up across that link."""
        start = self.layout.network.links.start[links].tolist()
        end = self.layout.network.links.end[links].tolist()
        factor = self.layout.factor(self.values)
        right = np.zeros(self.layout.node_count)
        found = {}
        for a, b in set(zip(start, end, strict=True)):
            right[a], right[b] = 1.0, -1.0
            head = factor.solve(right)
            found[a, b], right[a], right[b] = head[a] - head[b], 0.0, 0.0
        return np.array([found[ends] for ends in zip(start, end, strict=True)])
