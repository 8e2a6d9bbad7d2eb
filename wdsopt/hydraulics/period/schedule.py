"""The knowns at a given time: patterns first, then the simple controls that are due."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns
from wdsopt.network.controls import Action, Control
from wdsopt.network.elements import NO_PATTERN, NodeKind
from wdsopt.network.model import Network
from wdsopt.network.units import DAY

STILL = 1e-6  # a tank with less flow than this is neither filling nor draining


def rounded_wait(seconds: float, tick: float) -> float:
    """Return the wait for an event on a clock with this tick; one within a second has come, and is not waited for."""
    wait = int(seconds / tick + 0.5) * tick
    return wait if wait >= 1 else math.inf


def pattern_factors(network: Network, time: float) -> Floats:
    """Return each pattern's factor at this time, then a 1 for NO_PATTERN to index."""
    period = int(time + network.times.pattern_start) // network.times.pattern_step
    return np.array([*(pattern.factors[period % len(pattern.factors)] for pattern in network.patterns), 1.0])


class Schedule:
    def __init__(self, network: Network) -> None:
        self.network = network
        nodes, tanks = network.nodes, {tank.node: tank for tank in network.tanks}
        self._patterned = np.flatnonzero(nodes.head_pattern != NO_PATTERN)
        self._timed: dict[tuple[str, float], list[int]] = defaultdict(list)
        self.by_level: list[tuple[int, Control, float]] = []  # each with its volume, or its head at a reservoir
        for k, control in enumerate(network.controls):
            if control.node < 0:
                self._timed[control.trigger, int(control.value)].append(k)
            elif control.node in tanks:
                level = control.value - nodes.elevation[control.node]
                self.by_level.append((k, control, tanks[control.node].volume(level)))
            elif nodes.kind[control.node] == NodeKind.RESERVOIR:
                self.by_level.append((k, control, control.value))

    def first(self) -> Knowns:
        """Return the knowns at time zero."""
        nodes, links = self.network.nodes, self.network.links
        head_known = nodes.kind != NodeKind.JUNCTION
        head, capacity = np.where(head_known, nodes.head, 0.0), np.ones(len(links))
        data = (links.diameter, links.roughness, links.setting, capacity, links.status)
        knowns = Knowns(np.zeros(len(nodes)), head, head_known, *data)
        volumes = {tank.node: tank.volume(head[tank.node] - nodes.elevation[tank.node]) for tank in self.network.tanks}
        return self.at(0, knowns, volumes, {})

    def at(self, time: float, knowns: Knowns, volumes: dict[int, float], inflows: dict[int, float]) -> Knowns:
        """Return `knowns` brought up to this time, for tanks with these volumes and latest inflows."""
        network = self.network
        factors = pattern_factors(network, time)
        demand, head = self.demands_and_heads(factors, knowns.head)
        status = knowns.status.copy()
        setting = knowns.setting.copy()
        actions = [
            Action(pump.link, setting=factors[pump.speed_pattern])
            for pump in network.pumps
            if pump.speed_pattern != NO_PATTERN
        ]
        clock = (time + network.times.start_clock) % DAY
        due = [*self._timed.get(("time", time), ()), *self._timed.get(("clocktime", clock), ())]
        for k, control, threshold in self.by_level:
            beyond = (volumes[control.node] if control.node in volumes else head[control.node]) - threshold
            slack = abs(inflows.get(control.node, 0.0)) + 1e-9  # steps end on whole seconds
            if (beyond if control.trigger == "above" else -beyond) >= -slack:
                due.append(k)
        actions += [network.controls[k].action for k in sorted(due)]
        for action in actions:
            action.apply(network.links.kind, status, setting)
        called_open = knowns.called_open.difference(action.link for action in actions)
        return replace(knowns, demand=demand, head=head, status=status, setting=setting, called_open=called_open)

    def demands_and_heads(self, factors: Floats, head: Floats) -> tuple[Floats, Floats]:
        """Return the demands at these factors of the patterns, and `head` with the reservoirs' patterns applied."""
        nodes, head = self.network.nodes, head.copy()
        head[self._patterned] = nodes.head[self._patterned] * factors[nodes.head_pattern[self._patterned]]
        demand = np.bincount(self.network.demands.node, self._wanted(factors), len(nodes))
        return demand.astype(float, copy=False), head

    def _wanted(self, factors: Floats) -> Floats:
        """Return the demand of each category."""
        demands = self.network.demands
        return demands.base * (factors * self.network.options.demand_multiplier)[demands.pattern]

    def system_demand(self, time: float) -> float:
        """What rules see as the system's demand: an inflow takes nothing off it, even at the same junction."""
        return float(self._wanted(pattern_factors(self.network, time)).clip(min=0).sum())

    def until_timer(self, time: float, step: float, solution: FlowSolution) -> float:
        """Shorten a step to end at the first timed control that would change something."""
        controls = self.network.controls
        clock = (time + self.network.times.start_clock) % DAY
        for (trigger, when), numbers in self._timed.items():
            wait = when - time if trigger == "time" else (when - clock) % DAY
            if 0 < wait < step and any(self._would_change(controls[k].action, solution) for k in numbers):
                step = wait
        return step

    def level_events(
        self, within: float, solution: FlowSolution, volumes: dict[int, float], inflows: dict[int, float], tick: float
    ) -> Iterator[tuple[float, int]]:
        """Yield the wait and the tank of each level control that would change something `within` so many seconds."""
        for _, control, threshold in self.by_level:
            inflow = inflows.get(control.node, 0.0)
            if (inflow if control.trigger == "above" else -inflow) > STILL:
                wait = rounded_wait((threshold - volumes[control.node]) / inflow, tick)
                if wait < within and self._would_change(control.action, solution):
                    yield wait, control.node

    def _would_change(self, action: Action, solution: FlowSolution) -> bool:
        link, knowns = action.link, solution.knowns
        after = action.outcome(int(self.network.links.kind[link]), knowns.setting[link])
        return after != (knowns.status[link], knowns.setting[link]) or after[0] != solution.status[link]
