"""The network with a point's decisions built in, as an EPANET model or a simulation needs it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.period.schedule import Schedule, pattern_factors
from wdsopt.hydraulics.steady.variables import Knowns
from wdsopt.network.edits import unused_id
from wdsopt.network.elements import NO_PATTERN, Curve, NodeKind, Pattern, Pump
from wdsopt.network.model import Network
from wdsopt.problem.decisions.vector import applied
from wdsopt.problem.point import Point


def designed_network(point: Point, case: int | None = None) -> Network:
    """With `case`, time zero of the result is that case. Without, only the decisions are built in,
    with the controls of the first loading. A pipe that is not built has diameter 0.
    """
    problem, network = point.problem, point.problem.network
    before, solution = Schedule(network).first(), point.solutions[case or 0]
    if case is None:
        prepared = problem.decisions.prepared(0, before)
        knowns = applied(prepared, problem.decisions.acting(point.values, [(0, slice(0, 1), prepared)]))
    else:
        knowns = solution.knowns
    # A file cannot give a junction its head or a reservoir its flow, so it gets what those led to.
    junction = network.nodes.kind == NodeKind.JUNCTION
    swapped = knowns.head_known == junction
    demand = np.where(junction, np.where(swapped, solution.demand, knowns.demand), before.demand)
    head = np.where(junction, before.head, np.where(swapped, solution.head, knowns.head))
    network = _with_heads(_with_demands(network, before.demand, demand), before.head, head)
    return _with_links(network, before, knowns)


def _with_demands(network: Network, before: Floats, after: Floats) -> Network:
    """Scale each junction's categories; one that drew nothing at time zero gets a constant demand."""
    demands, patterns = network.demands, network.patterns
    ratio = np.divide(after, before, out=np.ones(len(after)), where=before != 0)
    base, pattern = demands.base * ratio[demands.node], demands.pattern.copy()
    if (fresh := np.flatnonzero((before == 0) & (after != 0))).size:
        if patterns:
            name = unused_id("constant", {each.id for each in patterns})
            patterns = (*patterns, Pattern(name, (1.0,)))
        for node in fresh:
            rows = np.flatnonzero(demands.node == node)
            base[rows] = 0
            base[rows[0]] = after[node] / (network.options.demand_multiplier or 1)
            pattern[rows[0]] = len(patterns) - 1 if patterns else NO_PATTERN
    return replace(network, demands=replace(demands, base=base, pattern=pattern), patterns=patterns)


def _with_heads(network: Network, before: Floats, after: Floats) -> Network:
    nodes, changed = network.nodes, before != after
    factor = pattern_factors(network, 0)[nodes.head_pattern]
    head = np.where(changed, after / np.where(factor != 0, factor, 1), nodes.head)
    elevation = np.where(changed & (nodes.kind == NodeKind.RESERVOIR), head, nodes.elevation)
    return replace(network, nodes=replace(nodes, head=head, elevation=elevation))


def _with_links(network: Network, before: Knowns, knowns: Knowns) -> Network:
    links = network.links
    fixed = (knowns.status != before.status) | (knowns.setting != before.setting)
    fixed[list(knowns.locked)] = True
    status = np.where(fixed, knowns.status, links.status)
    setting = np.where(fixed, knowns.setting, links.setting)
    links = replace(links, diameter=knowns.diameter, roughness=knowns.roughness, status=status, setting=setting)
    pumps = tuple(_resized(pump, links.ids[pump.link], float(knowns.capacity[pump.link])) for pump in network.pumps)
    network = replace(network, links=links, pumps=pumps)
    # A pattern or a control would undo what was decided for these links, so it goes.
    now = Schedule(network).first()
    undone = (now.status != knowns.status) | (now.setting != knowns.setting)
    status[undone], setting[undone] = knowns.status[undone], knowns.setting[undone]
    undone[list(knowns.locked)] = True
    undone |= (knowns.diameter == 0) & (links.length > 0)
    pumps = tuple(replace(pump, speed_pattern=NO_PATTERN) if undone[pump.link] else pump for pump in pumps)
    return replace(network, pumps=pumps, controls=tuple(c for c in network.controls if not undone[c.action.link]))


def _resized(pump: Pump, name: str, capacity: float) -> Pump:
    def stretched(curve: Curve | None, suffix: str) -> Curve | None:
        return curve and Curve(f"{name}-{suffix}", tuple(x * capacity for x in curve.x), curve.y)

    if capacity == 1:
        return pump
    capacity = max(capacity, 1e-6)
    head_curve = stretched(pump.head_curve, "head")
    efficiency_curve = stretched(pump.efficiency_curve, "efficiency")
    return replace(pump, power=pump.power * capacity, head_curve=head_curve, efficiency_curve=efficiency_curve)
