"""The costs of operation."""

from __future__ import annotations

import numpy as np

from wdsopt.errors import Faults
from wdsopt.hydraulics.derivatives.quantities import Partial, Seeds
from wdsopt.hydraulics.period.energy import pump_power, tariffs
from wdsopt.hydraulics.steady.variables import FlowSolution
from wdsopt.network.elements import LinkKind
from wdsopt.network.units import HOUR, PER_CFS
from wdsopt.problem.spec import Entry, key_form, named
from wdsopt.problem.terms.base import COMMON_KEYS, Scope, Term


class Pumping(Term):
    """The paper's sum of C (H - H0): what enters a node, lifted from an outside head H0."""

    KEYS = (*COMMON_KEYS, "against", "flow_unit")
    operating = True

    def __init__(self, kind: str, entry: Entry, scope: Scope) -> None:
        super().__init__(kind, entry, scope)
        units = scope.network.units
        against = entry.numbers_by_id("against", scope.network.nodes)
        if not against:
            raise entry.error("term", "pumping needs the outside head of each node, like against: {1: 50}")
        self._nodes = np.array(list(against))
        self._outside = np.array(list(against.values())) / units.length.factor
        with Faults.at(entry.place_of("flow_unit")):
            self._factor = (
                PER_CFS[named(entry.text("flow_unit", units.flow.label), PER_CFS, "flow unit")] * units.length.factor
            )

    def in_case(self, loading: int, solution: FlowSolution, seeds: Seeds, weight: float) -> float:
        inflow = -solution.demand[self._nodes]
        lift = solution.head[self._nodes] - self._outside
        seeds.add([Partial("head", self._nodes, inflow), Partial("demand", self._nodes, -lift)], weight * self._factor)
        return float(inflow @ lift) * self._factor


class Energy(Term):
    """An hour's electricity for the network's pumps."""

    KEYS = (*COMMON_KEYS, "of", "except", "price", "efficiency")
    operating = True

    def __init__(self, kind: str, entry: Entry, scope: Scope) -> None:
        super().__init__(kind, entry, scope)
        network = scope.network
        self._pumps = network.links.of_kind(LinkKind.PUMP)
        counted = np.isin(self._pumps, entry.chosen(network, network.links, self._pumps, "pump"))
        self._efficiency = entry.number("efficiency") if "efficiency" in entry else None
        if self._efficiency is not None and not 1 < self._efficiency <= 100:
            raise entry.error("efficiency", "efficiency is a percentage above 1, like 75")
        self._prices = [counted * tariffs(network, loading.time) for loading in scope.cases.loadings]
        if isinstance(entry.get("price"), dict):
            by_loading = Entry(
                entry.get("price"), "the prices by loading", [key_form(k.name) for k in scope.cases.loadings]
            )
            for k in self.shares:
                self._prices[k] = counted * by_loading.number(key_form(scope.cases.loadings[k].name))
        elif "price" in entry:
            self._prices = [counted * entry.number("price")] * len(scope.cases.loadings)
        elif not np.any(self._prices):
            raise entry.error("term", "the network gives no price of energy; add price, per kWh")

    def in_case(self, loading: int, solution: FlowSolution, seeds: Seeds, weight: float) -> float:
        power = pump_power(self.network, solution, self._efficiency)
        links = self.network.links
        pumps = self._pumps
        weights = weight * self._prices[loading]
        ends = [Partial("head", links.end[pumps], power.by_gain), Partial("head", links.start[pumps], -power.by_gain)]
        seeds.add([*ends, Partial("flow", pumps, power.by_flow)], weights)
        seeds.add_known("setting", pumps, weights * power.by_speed)
        seeds.add_known("capacity", pumps, weights * power.by_capacity)
        return float(self._prices[loading] @ power.kilowatts)


class Water(Term):
    """An hour's water, at each source's price per m3 or ft3. Water that flows back earns nothing."""

    KEYS = (*COMMON_KEYS, "price")
    operating = True

    def __init__(self, kind: str, entry: Entry, scope: Scope) -> None:
        super().__init__(kind, entry, scope)
        prices = entry.numbers_by_id("price", scope.network.nodes)
        if not prices:
            raise entry.error("term", "water needs the price at each source, like price: {R1: 0.4}")
        self._nodes = np.array(list(prices))
        self._prices = np.array(list(prices.values())) * scope.network.units.volume.factor * HOUR

    def in_case(self, loading: int, solution: FlowSolution, seeds: Seeds, weight: float) -> float:
        slope = -self._prices * (solution.demand[self._nodes] < 0)
        seeds.add([Partial("demand", self._nodes, slope)], weight)
        return float(slope @ solution.demand[self._nodes])
