"""Decisions to which one known is proportional: roughness, heads, demands, settings, speeds and capacities."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.derivatives.sensitivity import known_elements
from wdsopt.hydraulics.steady.variables import KnownField, Knowns
from wdsopt.network.elements import LinkKind, NodeKind, Status
from wdsopt.problem.decisions.base import (
    COMMON_KEYS,
    RANGE_KEYS,
    SWITCHING_KEYS,
    Block,
    Context,
    Effect,
    Price,
    Variable,
    nearest,
    read_range,
    stepped_on,
)
from wdsopt.problem.spec import Entry

_NOUNS = {
    "roughness": "pipe",
    "setting": "valve",
    "speed": "pump",
    "capacity": "pump",
    "level": "tank",
    "head": "source",
}
_WITH_SETTING = [kind for kind in LinkKind if kind > LinkKind.PUMP and kind != LinkKind.GPV]
_ROUGHNESS_RANGE = {"H-W": (40.0, 160.0), "C-M": (0.008, 0.03), "D-W": (1e-6, 0.03)}  # inside units


class Linear(Block):
    KEYS = (*COMMON_KEYS, *RANGE_KEYS, "new", "every")

    def __init__(self, kind: str, entry: Entry, context: Context) -> None:
        network, knowns = context.network, context.knowns
        quantity = KINDS["demand" if kind == "demand-factor" else kind]
        table = quantity.elements(network)
        among, by_id = self._candidates(kind, context)
        super().__init__(
            kind, entry, context, table, entry.chosen(network, table, among, _NOUNS.get(kind, "junction"), by_id)
        )
        if kind == "setting" and len(self.names) == 1 and len(set(network.links.kind[self.elements])) > 1:
            raise entry.error("group", "the valves of a group must be of one type")
        self.field: KnownField = quantity.known or "demand"
        self._slope = quantity.sign / (np.ones(len(self.elements)) * quantity.factors(network, self.elements))
        self._offset = network.nodes.elevation[self.elements] if kind == "level" else np.zeros(len(self.elements))
        priced = network.links.length[self.elements] * network.units.length.factor if kind == "roughness" else 1.0

        present = (getattr(knowns, self.field)[self.elements] - self._offset) / self._slope
        if kind == "demand-factor" or (kind == "speed" and not present.all()):
            present = np.ones(len(self.elements))
        self._price = Price(entry, self.owner, present, np.ones(len(self.elements)) * priced)
        self.uneven, self._is_new = self._price.uneven, entry.flag("new")
        self.variables = []
        for k, (name, start) in enumerate(zip(self.names, self.per_variable(present, mean=True), strict=True)):
            least = -np.inf if quantity.on == "node" and kind != "demand-factor" else 1e-9 * (kind == "roughness")
            possible = self._within_tanks(context, k)
            lower, upper, choices = read_range(entry, *self._usual_range(context, possible), least)
            value = entry.number("start", own := round(float(start), 10))
            unit = "" if kind == "demand-factor" else quantity.unit(network, int(self.elements[k])).label
            value = value if choices is None else nearest(choices, value)
            offered = stepped_on(entry, choices, least)
            self.variables.append(Variable(name, unit, lower, upper, value, choices, (), offered, own, possible))

    @property
    def before(self) -> Floats:
        """A new pump is not there until it is built."""
        return np.zeros(len(self.variables)) if self._is_new and self.kind == "capacity" else super().before

    @staticmethod
    def _candidates(kind: str, context: Context) -> tuple[Ints, Ints | None]:
        """Return what `all` means, and what may be named besides."""
        nodes = context.network.nodes
        if kind == "level":
            return nodes.of_kind(NodeKind.TANK), nodes.of_kind(NodeKind.TANK, NodeKind.RESERVOIR)
        if kind == "demand-factor":
            return nodes.of_kind(NodeKind.JUNCTION), None
        among = known_elements(context.network, context.knowns, kind)
        if kind == "capacity":
            among = np.setdiff1d(among, list(context.network.links.absent))
        return among, np.arange(len(nodes)) if KINDS[kind].on == "node" else None

    def _usual_range(self, context: Context, possible: tuple[float, float]) -> tuple[float | None, float | None]:
        network = context.network
        if self.kind == "roughness":
            low, high = _ROUGHNESS_RANGE[network.options.headloss]
            return low * network.roughness_unit.factor, high * network.roughness_unit.factor
        if np.isfinite(possible).all():
            return possible
        return {"demand-factor": (0.0, 5.0), "speed": (0.5, 1.0)}.get(self.kind, (None, None))

    def _within_tanks(self, context: Context, variable: int) -> tuple[float, float]:
        """Return the heads, or the levels, at which all the tanks of one variable can hold water."""
        network, low, high = context.network, -np.inf, np.inf
        for tank in network.tanks if self.field == "head" else ():
            if tank.node in self.elements[self.owner == variable]:
                floor = network.nodes.elevation[tank.node] if self.kind == "head" else 0.0
                low, high = max(low, floor + tank.min_level), min(high, floor + tank.max_level)
        return round(low * network.units.length.factor, 10), round(high * network.units.length.factor, 10)

    def prepare(self, knowns: Knowns) -> Knowns:
        """A node is given its head or its demand, never both; a link that is decided obeys no control."""
        if self.kind in ("head", "demand", "supply"):
            known = knowns.head_known.copy()
            known[self.elements] = self.kind == "head"
            return replace(knowns, head_known=known)
        if self.field != "setting":
            return knowns
        free = [link for link in self.elements.tolist() if link not in knowns.locked]
        status = knowns.status.copy()
        status[free] = Status.OPEN if self.kind == "speed" else Status.ACTIVE
        return replace(knowns, status=status, locked=knowns.locked.union(free))

    def effects(self, values: Floats, knowns: Knowns) -> list[Effect]:
        slope = knowns.demand[self.elements] if self.kind == "demand-factor" else self._slope
        value = self._offset + slope * values[self.owner]
        if knowns.patterns and self.field in knowns.patterns and self.kind != "demand-factor":
            factor = knowns.patterns[self.field][self.elements]
            value, slope = value * factor, slope * factor
        return [Effect(self.field, self.elements, self.owner, value, slope)]

    def cost(self, values: Floats) -> tuple[Floats, Floats]:
        return self._price(values)

    def share_of_work(self, values: Floats) -> Floats:
        return self._price.share_of_work(values)


class OnOff(Block):
    """A pump on or off, or another link open or closed."""

    KEYS = (*COMMON_KEYS, "every", *SWITCHING_KEYS)

    def __init__(self, kind: str, entry: Entry, context: Context) -> None:
        links = context.network.links
        elements = entry.chosen(context.network, links, links.of_kind(LinkKind.PUMP), "pump", np.arange(len(links)))
        super().__init__(kind, entry, context, links, elements)
        self._pumps = elements[links.kind[elements] == LinkKind.PUMP]
        regulates = links.status[elements] == Status.ACTIVE
        if "every" in entry:  # a valve that the file has shut at first regulates when it is on
            regulates |= (links.status[elements] == Status.CLOSED) & np.isin(links.kind[elements], _WITH_SETTING)
        self._when_on = np.where(regulates, float(Status.ACTIVE), float(Status.OPEN))
        on = self.per_variable(1.0 * (context.knowns.status[elements] != Status.CLOSED)) > 0
        self.variables = [
            Variable(name, "", 0.0, 1.0, float(start), np.array([0.0, 1.0]), ("off", "on"), own=float(start))
            for name, start in zip(self.names, on, strict=True)
        ]

    def prepare(self, knowns: Knowns) -> Knowns:
        setting = knowns.setting.copy()
        setting[self._pumps[setting[self._pumps] == 0]] = 1.0
        return replace(knowns, setting=setting, locked=knowns.locked.union(self.elements.tolist()))

    def effects(self, values: Floats, knowns: Knowns) -> list[Effect]:
        status = np.round(values[self.owner]) * self._when_on
        return [Effect("status", self.elements, self.owner, status, np.zeros(len(status)))]
