"""What one set of link statuses means for the equations: which heads are fixed and which links conduct.

An active PRV or PSV fixes the head of the node that it regulates, and its own flow is unknown. What is joined to what
is found with disjoint sets (union-find). The links that stay open are contracted first, into zones, so each change of
a status concerns only a small graph.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Codes, Ints
from wdsopt.compiled.language import Struct, kernel
from wdsopt.hydraulics.steady.layout import ACTIVE, CLOSED, FCV, PRV, PSV, Layout


class List(Struct):
    count: int
    room: Ints

    def __init__(self, room: int) -> None:
        self.room = np.zeros(room, dtype=np.intp)


@kernel
def add(items: List, item: int) -> None:
    items.room[items.count] = item
    items.count += 1


@kernel
def each(items: List) -> Ints:
    return items.room[: items.count]


class Regime(Struct):
    layout: Layout
    head_known: Bools
    switchable: Bools
    is_current: bool  # false once either of those has changed
    status: Codes  # of the switches, when the lists were made
    switches: List  # the links that are switchable
    known: List  # nodes
    fixed: List  # those, the regulated ones, and those that no link at all joins to a known head
    closed: List
    valves: List  # the active PRVs and PSVs
    unheld: List  # those of them that have nothing to fix the head on their other side
    afloat: List  # branches among nodes whose heads nothing fixes
    dry: List  # links that no source reaches
    cut_off: Bools  # by node
    candidates: List
    zone: Ints  # of each node
    zone_count: int
    parent: Ints  # in the disjoint sets
    is_fed: Bools

    def __init__(self, layout: Layout) -> None:
        nodes, links, valves = layout.node_count, layout.link_count, len(layout.regulators)
        self.layout, self.switchable, self.status = layout, layout.switchable.copy(), np.zeros(links, dtype=np.int8)
        self.switches, self.closed, self.dry, self.afloat = (
            List(links),
            List(links),
            List(links),
            List(len(layout.start)),
        )
        self.known, self.fixed = List(nodes), List(2 * nodes + valves)
        self.valves, self.unheld, self.candidates = List(valves), List(valves), List(valves)
        self.head_known, self.cut_off, self.is_fed = np.zeros((3, nodes), dtype=bool)
        self.zone, self.parent = np.zeros((2, nodes), dtype=np.intp)


@kernel
def regulated_node(layout: Layout, valve: int) -> int:
    return int(layout.end[valve] if layout.kind[valve] == PRV else layout.start[valve])


@kernel
def other_node(layout: Layout, valve: int) -> int:
    return int(layout.start[valve] if layout.kind[valve] == PRV else layout.end[valve])


@kernel
def _root(parent: Ints, member: int) -> int:
    while parent[member] != member:
        parent[member] = parent[parent[member]]
        member = parent[member]
    return member


@kernel
def _join(parent: Ints, one: int, other: int) -> None:
    one, other = _root(parent, one), _root(parent, other)
    parent[max(one, other)] = min(one, other)


@kernel
def _contract(regime: Regime) -> None:
    layout, parent = regime.layout, regime.parent
    regime.switches.count = regime.known.count = regime.zone_count = 0
    for node in range(layout.node_count):
        parent[node] = node
    for link in range(layout.link_count):
        if regime.switchable[link]:
            add(regime.switches, link)
        else:
            _join(parent, layout.start[link], layout.end[link])
    for node in range(layout.node_count):
        if parent[node] == node:
            regime.zone[node] = regime.zone_count
            regime.zone_count += 1
        else:
            regime.zone[node] = regime.zone[parent[node]]  # a parent has the lower number
        if regime.head_known[node]:
            add(regime.known, node)


@kernel
def _join_ends(regime: Regime, link: int) -> None:
    _join(regime.parent, regime.zone[regime.layout.start[link]], regime.zone[regime.layout.end[link]])


@kernel
def _feed_from(regime: Regime, nodes: Ints, anew: bool) -> bool:
    """Mark the zones that are joined to one of these nodes. Return whether all are fed."""
    if anew:
        regime.is_fed[: regime.zone_count] = False
    for node in nodes:
        regime.is_fed[_root(regime.parent, regime.zone[node])] = True
    all_fed = True
    for zone in range(regime.zone_count):
        regime.is_fed[zone] = regime.is_fed[_root(regime.parent, zone)]
        all_fed = all_fed and regime.is_fed[zone]
    return all_fed


@kernel
def _regulates(layout: Layout, status: Codes, link: int) -> bool:
    """Whether a valve sets its own flow, so that the head on one side says nothing of that on the other."""
    kind = layout.kind[link]
    return bool(status[link] == ACTIVE and (kind == PRV or kind == PSV or kind == FCV))  # noqa: SIM109


@kernel
def update_regime(regime: Regime, status: Codes) -> None:
    layout, zone, same = regime.layout, regime.zone, regime.is_current
    if not regime.is_current:
        _contract(regime)
        regime.is_current = True
    for link in each(regime.switches):
        same = same and regime.status[link] == status[link]
        regime.status[link] = status[link]
    if same:
        return
    regime.fixed.count = regime.closed.count = regime.valves.count = 0
    regime.unheld.count = regime.afloat.count = regime.dry.count = 0
    for node in each(regime.known):
        add(regime.fixed, node)
    for valve in layout.regulators:
        if status[valve] == ACTIVE:
            add(regime.valves, valve)
            add(regime.fixed, regulated_node(layout, valve))
    for k in range(regime.zone_count):
        regime.parent[k] = k
    for link in each(regime.switches):
        if status[link] == CLOSED:
            add(regime.closed, link)
        elif not _regulates(layout, status, link):
            _join_ends(regime, link)
    if not _feed_from(regime, each(regime.fixed), True):
        for branch in range(len(layout.start)):
            if not regime.is_fed[zone[layout.start[branch]]]:
                add(regime.afloat, branch)
        _feed_from(regime, layout.outflows.node, False)
        for valve in each(regime.valves):
            if not regime.is_fed[zone[other_node(layout, valve)]]:
                add(regime.unheld, valve)
    _find_cut_off(regime, status)


@kernel
def _find_cut_off(regime: Regime, status: Codes) -> None:
    layout, zone = regime.layout, regime.zone
    for link in layout.special:
        if _regulates(layout, status, link):
            _join_ends(regime, link)
    regime.cut_off[:] = False
    if _feed_from(regime, each(regime.known), True):
        return
    for node in range(layout.node_count):
        regime.cut_off[node] = not regime.is_fed[zone[node]]
    for link in range(layout.link_count):
        if regime.cut_off[layout.start[link]] and regime.cut_off[layout.end[link]]:
            add(regime.dry, link)
    for link in each(regime.closed):
        _join_ends(regime, link)
    if not _feed_from(regime, each(regime.known), True):
        for node in range(layout.node_count):
            if not regime.is_fed[zone[node]]:
                add(regime.fixed, node)
