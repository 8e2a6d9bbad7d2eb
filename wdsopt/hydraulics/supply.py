"""Which nodes water can reach, and which of them depend on a single link.

Water runs one way through pumps, check valves and pressure valves, so the network is a directed graph with the
sources at its root. A node dominates those that can be reached only through it. A link is a sole feed if it is the
only way into a node from outside what that node dominates; its loss cuts off all of that.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Ints
from wdsopt.hydraulics.steady.layout import ACTIVE, CLOSED
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import Knowns
from wdsopt.network.elements import LinkKind


class Supply:
    """`may_open` are links that something other than the knowns, like a decision, can open or build."""

    def __init__(self, solver: FlowSolver, knowns: Knowns, may_open: Bools | None = None) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import depth_first_order

        layout, root = solver.layout, solver.layout.node_count
        link, tail, head = _arcs(solver, knowns, may_open)
        ends = tail.astype(np.int32), head.astype(np.int32)
        order, parent = depth_first_order(sparse.csr_matrix((np.ones(len(link)), ends), shape=(root + 1,) * 2), root)
        number = np.full(root + 1, -1)
        number[order] = np.arange(len(order))
        link, tail, head = (column[number[tail] >= 0] for column in (link, tail, head))
        first, size = _subtrees(_dominators([0, *number[parent[order[1:]]].tolist()], number[tail], number[head]))

        self.reached: Bools = number[:root] >= 0
        # In this order of the nodes, what a node dominates is a run that starts with itself.
        self._place = np.where(self.reached, first[number[:root]], -1)
        start, stop = first[number[head]], (first + size)[number[head]]
        enters = (first[number[tail]] < start) | (first[number[tail]] >= stop)
        sole = enters & (np.bincount(head[enters], minlength=root)[head] == 1) & (link >= 0)
        self._start, self._stop = np.zeros((2, layout.link_count), dtype=np.intp)
        self._start[link[sole]], self._stop[link[sole]] = start[sole], stop[sole]

    def lost_with(self, links: Ints) -> Bools:
        """Return, in a row for each link, the nodes that its loss cuts off."""
        return (self._start[links, None] <= self._place) & (self._place < self._stop[links, None])

    def count_lost(self, nodes: Bools) -> Ints:
        """Return how many of these nodes each link's loss cuts off."""
        places = np.sort(self._place[nodes & self.reached])
        return np.searchsorted(places, self._stop) - np.searchsorted(places, self._start)


def _arcs(solver: FlowSolver, knowns: Knowns, may_open: Bools | None) -> tuple[Ints, Ints, Ints]:
    """Return the link, tail and head of each way that water can take. The root's arcs to the sources have link -1."""
    layout, links, commanded = solver.layout, solver.network.links, solver.commanded(knowns)
    passable = commanded != CLOSED if may_open is None else (commanded != CLOSED) | may_open
    controlled = set(layout.control_actions.link.tolist()) - knowns.locked
    passable[list(controlled)] = True
    one_way = np.isin(links.kind, (LinkKind.CHECK_VALVE, LinkKind.PUMP))
    one_way[layout.regulators] = commanded[layout.regulators] == ACTIVE
    gives = knowns.head_known.copy()
    gives[layout.tank_nodes] &= knowns.head[layout.tank_nodes] > layout.empty_head

    forward, backward, sources = np.flatnonzero(passable), np.flatnonzero(passable & ~one_way), np.flatnonzero(gives)
    link = np.concatenate([forward, backward, np.full(len(sources), -1)])
    tail = np.concatenate([links.start[forward], links.end[backward], np.full(len(sources), layout.node_count)])
    head = np.concatenate([links.end[forward], links.start[backward], sources])
    useful = (link < 0) | ~knowns.head_known[head]  # an empty tank passes nothing on
    return link[useful], tail[useful], head[useful]


def _dominators(parent: list[int], tails: Ints, heads: Ints) -> list[int]:
    """Return each vertex's immediate dominator (Lengauer and Tarjan; Georgiadis's semi-NCA form).

    Vertices are numbered in the order of a depth-first search from the root 0, whose tree is `parent`.
    """
    comes_from: list[list[int]] = [[] for _ in parent]
    for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
        comes_from[head].append(tail)
    semi, least, ancestor = list(range(len(parent))), list(range(len(parent))), parent.copy()
    for vertex in range(len(parent) - 1, 0, -1):
        for tail in comes_from[vertex]:
            path = [tail]
            while ancestor[path[-1]] > vertex:
                path.append(ancestor[path[-1]])
            for below, above in zip(path[-2::-1], path[::-1], strict=False):
                least[below], ancestor[below] = min(least[below], least[above]), ancestor[above]
            semi[vertex] = min(semi[vertex], least[tail])
        least[vertex] = semi[vertex]
    dominator = parent.copy()
    for vertex in range(1, len(parent)):
        while dominator[vertex] > semi[vertex]:
            dominator[vertex] = dominator[dominator[vertex]]
    return dominator


def _subtrees(parent: list[int]) -> tuple[Ints, Ints]:
    """Order a tree so that each subtree is a run; return where each starts, and its size. Parents come first."""
    size, first, taken = [1] * len(parent), [0] * len(parent), [1] * len(parent)
    for vertex in range(len(parent) - 1, 0, -1):
        size[parent[vertex]] += size[vertex]
    for vertex, above in enumerate(parent[1:], 1):
        first[vertex] = first[above] + taken[above]
        taken[above] += size[vertex]
    return np.array(first), np.array(size)
