"""The diameter of a tank, which matters only in a period."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.steady.variables import Knowns
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import PLACEHOLDER_DIAMETER
from wdsopt.problem.decisions.base import (
    COMMON_KEYS,
    RANGE_KEYS,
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


class TankDiameter(Block):
    """The tank keeps its levels, so its volume goes with the square."""

    KEYS = (*COMMON_KEYS, *RANGE_KEYS, "new")

    def __init__(self, kind: str, entry: Entry, context: Context) -> None:
        network, unit = context.network, context.network.units.length
        nodes, tanks = network.nodes, {tank.node: tank for tank in network.tanks}
        super().__init__(
            kind, entry, context, nodes, entry.chosen(network, nodes, nodes.of_kind(NodeKind.TANK), "tank")
        )
        for node in (node for node in self.elements.tolist() if tanks[node].volume_curve):
            raise entry.error("of", f"tank {nodes.ids[node]} has a volume curve in place of a diameter; leave it out")
        lower, upper, choices = read_range(entry, None, None, PLACEHOLDER_DIAMETER)
        self._slope = np.full(len(self.elements), 1 / unit.factor)
        present = np.array([tanks[node].diameter for node in self.elements.tolist()]) * unit.factor
        self._price = Price(entry, self.owner, present, np.ones(len(present)))
        self.uneven = self._price.uneven
        own = [round(size, 9) for size in self.per_variable(present, mean=True).tolist()]
        starts = [entry.number("start", size) for size in own]
        starts = starts if choices is None else [nearest(choices, start) for start in starts]
        offered = stepped_on(entry, choices, PLACEHOLDER_DIAMETER)
        self.variables = [
            Variable(name, unit.label, lower, upper, start, choices, (), offered, size)
            for name, start, size in zip(self.names, starts, own, strict=True)
        ]

    def effects(self, values: Floats, knowns: Knowns) -> list[Effect]:
        return [Effect("tank_diameter", self.elements, self.owner, values[self.owner] * self._slope, self._slope)]

    def cost(self, values: Floats) -> tuple[Floats, Floats]:
        return self._price(values)

    def share_of_work(self, values: Floats) -> Floats:
        return self._price.share_of_work(values)
