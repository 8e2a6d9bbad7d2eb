"""Simple controls, on a time or on the level of a tank or a reservoir. Those on a junction act within a solution."""

from __future__ import annotations

from operator import attrgetter

import numpy as np

from wdsopt.arrays import Floats, Ints, kept_for_each
from wdsopt.compiled.language import Struct, kernel
from wdsopt.hydraulics.steady.actions import Actions
from wdsopt.network.elements import NO_PATTERN, NodeKind
from wdsopt.network.model import Network
from wdsopt.network.units import DAY

_TRIGGERS = ("time", "clocktime", "above", "below")
TIME, CLOCKTIME, ABOVE, BELOW = range(len(_TRIGGERS))


class Controls(Struct):
    start_clock: int
    trigger: Ints
    value: Floats  # seconds, a tank's volume or a reservoir's head
    node: Ints
    tank: Ints  # or -1
    decision: Ints  # or -1
    begins: Floats  # the seconds from and until which each is obeyed
    ends: Floats
    actions: Actions
    patterned_pump: Ints  # the links whose speed follows a pattern
    speed_pattern: Ints

    def __init__(self, network: Network) -> None:
        nodes, places = network.nodes, {tank.node: k for k, tank in enumerate(network.tanks)}
        controls = [each for each in network.controls if each.node < 0 or nodes.kind[each.node] != NodeKind.JUNCTION]
        rows = [(_TRIGGERS.index(each.trigger), each.node, places.get(each.node, -1)) for each in controls]
        self.trigger, self.node, self.tank = np.array(rows, dtype=np.intp).reshape(-1, 3).T
        self.value = np.array([int(each.value) if each.node < 0 else each.value for each in controls], dtype=float)
        for k, (_, node, tank) in enumerate(rows):
            if tank >= 0:
                self.value[k] = network.tanks[tank].volume(self.value[k] - nodes.elevation[node])
        self.decision = np.array([each.decision for each in controls], dtype=np.intp)
        self.begins, self.ends = np.array([each.between for each in controls], dtype=float).reshape(-1, 2).T
        self.start_clock, self.actions = network.times.start_clock, Actions(network, [each.action for each in controls])
        pumps = [(pump.link, pump.speed_pattern) for pump in network.pumps if pump.speed_pattern != NO_PATTERN]
        self.patterned_pump, self.speed_pattern = np.array(pumps, dtype=np.intp).reshape(-1, 2).T


controls_of = kept_for_each(
    Controls, attrgetter("controls", "nodes", "tanks", "pumps", "links.kind", "times.start_clock")
)


@kernel
def remainder(time: float, period: int) -> float:
    """Return time % period, without the C library's slow division of floats."""
    whole = int(time) - (time < int(time))
    return time - whole // period * period


@kernel
def wait_for_timer(controls: Controls, k: int, time: float) -> float:
    if controls.trigger[k] == TIME:
        return float(controls.value[k] - time)
    return remainder(controls.value[k] - remainder(time + controls.start_clock, DAY), DAY)


@kernel
def is_obeyed(controls: Controls, k: int, time: float) -> bool:
    return bool(controls.begins[k] <= time < controls.ends[k])


@kernel
def is_due(controls: Controls, k: int, time: float, head: Floats, volume: Floats, inflow: Floats) -> bool:
    if not is_obeyed(controls, k, time):
        return False
    if controls.trigger[k] <= CLOCKTIME:
        return wait_for_timer(controls, k, time) == 0
    tank = controls.tank[k]
    beyond = (volume[tank] if tank >= 0 else head[controls.node[k]]) - controls.value[k]
    slack = (abs(inflow[tank]) if tank >= 0 else 0.0) + 1e-9  # steps end on whole seconds
    return bool((beyond if controls.trigger[k] == ABOVE else -beyond) >= -slack)
