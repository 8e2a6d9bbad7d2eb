"""A network as flat arrays and a fixed sparsity pattern, worked out once.

A branch is a link or an outflow. An outflow ends at the ground, which is one more node, with a head of 0. With the
incidence matrix A, (A H) is the head across each branch and (A' q) is what leaves each node, so that A' P A, for
conductances P, is minus the Jacobian of equation 7.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from wdsopt.arrays import Bools, Codes, Floats, Indices, Ints, offsets
from wdsopt.compiled.language import Struct
from wdsopt.hydraulics.steady.actions import Actions
from wdsopt.hydraulics.steady.curves import Curves, PumpCurves
from wdsopt.hydraulics.steady.ordering import SparsityPattern
from wdsopt.hydraulics.steady.outflows import Outflows
from wdsopt.hydraulics.steady.variables import HEAD_TOLERANCE
from wdsopt.network.elements import Curve, LinkKind, NodeKind, Status
from wdsopt.network.model import PLACEHOLDER_DIAMETER, Network

_ROUNDING = 1e-9  # feet
# Plain numbers, for kernels.
CLOSED, OPEN, ACTIVE = (int(status) for status in Status)
PIPE, CHECK_VALVE, PUMP, PRV, PSV, PBV, FCV, TCV, GPV, PCV = (int(kind) for kind in LinkKind)


class Layout(Struct):
    node_count: int
    link_count: int
    pattern: SparsityPattern
    start: Indices  # of each branch
    end: Indices
    first_branch: Ints  # where each node's own begin in `branches`
    branches: Ints
    elevation: Floats
    kind: Codes  # of each link
    minor_loss: Floats
    least_diameter: float  # a pipe below it is not built
    special: Ints  # the links that are no plain pipes
    number: Ints  # of each link among the pumps, or among the valves with curves
    pumps: PumpCurves
    valve_curves: Curves
    regulators: Ints  # the PRVs and PSVs
    outflows: Outflows
    outflow_of: Ints  # the branch of each node's pressure-driven demand, or -1
    usual_pressure: float  # from which the outflows start
    switchable: Bools  # the links that are likely to be closed at some time
    tank_links: Ints  # a row for each end of a link at a tank
    tank_nodes: Ints
    lifts: Bools  # the pipes at tanks, whose setting is a head that they add to their loss
    tank_sign: Floats  # makes flow out of the tank positive
    empty_head: Floats  # at which it counts as empty
    top_head: Floats  # in place of the next, if the settings ask for exact tops
    full_head: Floats
    control_node: Ints  # of each control that watches a junction
    control_head: Floats
    control_sign: Floats  # 1 for above
    control_actions: Actions
    has_statuses: bool
    path_matters: bool  # several sets of statuses may be consistent, so Newton's method keeps to EPANET's path
    check_frequency: int
    max_check: int

    def __init__(self, network: Network) -> None:
        nodes, links, options = network.nodes, network.links, network.options
        self.network, self.node_count, self.link_count = network, len(nodes), len(links)
        self.pattern, self.outflows = SparsityPattern(len(nodes), links.start, links.end), Outflows(network)
        self.elevation, self.kind, self.minor_loss = nodes.elevation, links.kind, links.minor_loss
        self.least_diameter = PLACEHOLDER_DIAMETER / network.units.diameter.factor
        self.usual_pressure = max(100, options.required_pressure)
        self.check_frequency, self.max_check = options.check_frequency, options.max_check
        self._list_branches()
        self._list_special_links()
        self._list_tank_links()
        self._list_pressure_controls()
        self.has_statuses = bool(self.special.size or self.tank_links.size or self.control_node.size)
        self.path_matters = bool(self.regulators.size or self.control_node.size or FCV in self.kind)
        actions = [control.action for control in network.controls]
        actions += [action for rule in network.rules for action in (*rule.then, *rule.otherwise)]
        self.switchable = links.kind != PIPE
        self.switchable[[*self.tank_links.tolist(), *(action.link for action in actions)]] = True

    def _list_branches(self) -> None:
        links, outflows, ground = self.network.links, self.outflows, self.node_count
        self.start = np.append(links.start, outflows.node)
        self.end = np.append(links.end, np.full(len(outflows.node), ground))
        ends = np.append(self.start, self.end)
        self.first_branch = offsets(np.bincount(ends, minlength=ground))
        self.branches = np.argsort(ends, kind="stable") % max(len(self.start), 1)
        self.outflow_of = np.full(ground, -1)
        self.outflow_of[outflows.node[: outflows.demands]] = self.link_count + np.arange(outflows.demands)

    def _list_special_links(self) -> None:
        network, links = self.network, self.network.links
        self.special, self.pumps = np.flatnonzero(links.kind), PumpCurves(network.pumps, network.pump_models)
        self.regulators = np.append(links.of_kind(PRV), links.of_kind(PSV))
        general, positional = links.of_kind(GPV).tolist(), links.of_kind(PCV).tolist()
        openings = [_from_shut_to_open(network.valve_curves.get(link)) for link in positional]
        self.valve_curves = Curves([*(network.valve_curves[link] for link in general), *openings])
        self.number = np.full(len(links), -1)
        for group in (self.pumps.links.tolist(), general + positional):
            self.number[group] = np.arange(len(group))

    def _list_tank_links(self) -> None:
        nodes, links = self.network.nodes, self.network.links
        is_tank = nodes.kind == NodeKind.TANK
        leaving, entering = np.flatnonzero(is_tank[links.start]), np.flatnonzero(is_tank[links.end])
        self.tank_links = np.concatenate([leaving, entering])
        self.tank_nodes = np.concatenate([links.start[leaving], links.end[entering]])
        self.lifts = (is_tank[links.start] != is_tank[links.end]) & (links.length > 0)
        self.tank_sign = np.repeat([1.0, -1.0], [len(leaving), len(entering)])
        by_node = {tank.node: tank for tank in self.network.tanks}
        tanks = [by_node[node] for node in self.tank_nodes]
        # Twins fill together: one link joins them, or their tops are level.
        joined = (is_tank[links.start] & is_tank[links.end])[self.tank_links]
        top = {node: round(nodes.elevation[node] + tank.max_level, 6) for node, tank in by_node.items()}
        tanks_at = Counter(top.values())
        twins = {*self.tank_nodes[joined].tolist(), *(node for node in top if tanks_at[top[node]] > 1)}
        # A hair below the top counts as full, except between twins, where a hair of head is what drives the flow.
        hair = [_ROUNDING if tank.node in twins else HEAD_TOLERANCE for tank in tanks]
        floor = nodes.elevation[self.tank_nodes]
        self.empty_head = floor + [tank.min_level for tank in tanks] + HEAD_TOLERANCE
        tops = floor + [np.inf if tank.overflow else tank.max_level for tank in tanks]
        self.full_head, self.top_head = tops - hair, tops - _ROUNDING

    def _list_pressure_controls(self) -> None:
        kinds = self.network.nodes.kind
        controls = [each for each in self.network.controls if each.node >= 0 and kinds[each.node] == NodeKind.JUNCTION]
        self.control_node = np.array([control.node for control in controls], dtype=np.intp)
        self.control_head = np.array([control.value for control in controls])
        self.control_sign = np.array([1.0 if control.trigger == "above" else -1.0 for control in controls])
        self.control_actions = Actions(self.network, [control.action for control in controls])


def _from_shut_to_open(curve: Curve | None) -> Curve:
    """Past its ends a PCV's curve runs straight to (0, 0) and (100, 100)."""
    points = list(zip(curve.x, curve.y, strict=True)) if curve else [(0.0, 0.0)]
    x, y = zip(*[(0.0, 0.0)] * (points[0][0] > 0), *points, *[(100.0, 100.0)] * (points[-1][0] < 100), strict=True)
    return Curve("", x, y)
