"""The factorized Jacobian at a solution, which gives sensitivities (equation 15) and multipliers (29)."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.inverse import self_resistances
from wdsopt.hydraulics.steady.linear_model import FIXED, Inputs, LinearModel
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import IN_TIME, FlowSolution, KnownColumns, KnownField, SolvedColumns

# Links of one case that get a solution each. The inverse rounds otherwise, and a recorded search turns on such ties.
_ONE_BY_ONE = 1500


class Jacobian(LinearModel):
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
        prices = self.solve_borders(np.concatenate([found.flow[..., valves], *by_freed], axis=-1), transposed=True)
        held = {field: column.copy() for field, column in seed.items()}
        for k, swap in enumerate(self.swaps, len(valves)):
            size = self.layout.link_count if swap.fixed == "flow" else self.layout.node_count
            held.setdefault(swap.fixed, np.zeros((*prices.shape[:-1], size)))[..., swap.fixed_element] -= prices[..., k]
        by_imbalance = np.zeros_like(found.demand)
        by_imbalance[..., self.regime.regulated] = -prices[..., : len(valves)]
        return self._respond_transposed(held or {"head": np.zeros_like(by_imbalance)}, by_imbalance)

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

    def by_known(self, found: Inputs, field: KnownField) -> Floats:
        """Turn derivatives by the inputs into derivatives by one column of the knowns."""
        layout, regime = self.layout, self.regime
        if field in IN_TIME:
            gradient = np.zeros_like(found.demand)
        elif field == "head":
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

    def self_resistance(self, links: Ints) -> Floats:
        """Return the head that a unit of flow added to each link builds up across that link."""
        if self.layout.cases > 1 or self.laws.knowns.first or len(links) > _ONE_BY_ONE:
            return self_resistances(self.layout, self.values)[links]
        start, end = self.layout.network.links.start[links], self.layout.network.links.end[links]
        factor, right, found = self.layout.factor(self.values), np.zeros(self.layout.node_count), []
        for a, b in zip(start.tolist(), end.tolist(), strict=True):
            right[a], right[b] = 1.0, -1.0
            head = factor.solve(right)
            found.append(head[a] - head[b])
            right[a] = right[b] = 0.0
        return np.array(found)


def jacobian_at(solver: FlowSolver, solution: FlowSolution) -> Jacobian:
    return Jacobian.at(solver.layouts.of(solution.knowns.cases), solution)
