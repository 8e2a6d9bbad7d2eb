"""The dead-end branches and chains of pipes that hang on a network's skeleton."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints, in_each
from wdsopt.hydraulics.steady.connectivity import components
from wdsopt.network.elements import Links
from wdsopt.network.model import Network


class Forest:
    """The nodes that can go, in depth-first order, so that each subtree is a slice ending at `stop`."""

    def __init__(self, network: Network, kept: Bools) -> None:
        links, count = network.links, len(network.nodes)
        ends = np.concatenate([links.start, links.end])
        # The sum of a node's link numbers is its link if it has one; if two, it turns either into the other.
        self._links = np.bincount(ends, np.tile(np.arange(len(links)), 2), count).astype(np.intp)
        self._far = links.start + links.end
        self._above, self._closing = np.full((2, count), -1)  # the link to a node's parent; the last link of its chain
        degree = np.bincount(ends, minlength=count) + kept * len(ends)
        rounds = self._prune(degree)
        self._order(rounds + self._follow_chains(links, degree)[::-1])

    def _prune(self, degree: Ints) -> list[Ints]:
        """Take off all the leaves, again and again; return those of each round."""
        rounds, leaves = [], np.flatnonzero(degree == 1)
        while leaves.size:
            rounds.append(leaves)
            link = self._above[leaves] = self._links[leaves]
            degree[leaves], parents = 0, self._far[link] - leaves
            np.subtract.at(degree, parents, 1)
            np.subtract.at(self._links, parents, link)
            leaves = np.unique(parents[degree[parents] == 1])
        return rounds

    def _follow_chains(self, links: Links, degree: Ints) -> list[Ints]:
        """Walk all the chains at once, each from one of its ends; return the nodes of each round."""
        inner, start, end = degree == 2, links.start, links.end
        within = inner[start] & inner[end]
        chain = components(len(degree), start[within], end[within])
        link = np.flatnonzero((degree[start] > 0) & (degree[end] > 0) & (inner[start] != inner[end]))
        node = np.where(inner[start[link]], start[link], end[link])
        first = np.unique(chain[node], return_index=True)[1]
        link, node = link[first], node[first]
        rounds, root, closing = [], self._far[link] - node, np.full(len(degree), -1)
        while node.size:
            onward = self._links[node] - link
            following = self._far[onward] - node
            ring = following == root  # keeps its last node, or it would be a link from the root to itself
            closing[chain[node]] = np.where(ring, link, onward)
            rounds.append(node[~ring])
            self._above[rounds[-1]] = link[~ring]
            link, node, root = (column[inner[following]] for column in (onward, following, root))
        self._closing[inner] = closing[chain[inner]]
        return rounds

    def _order(self, rounds: list[Ints]) -> None:
        """Each round's nodes come before their parents'."""
        count, gone = len(self._above), np.flatnonzero(self._above >= 0)
        parent, size = np.arange(count), np.ones(count, dtype=np.intp)
        parent[gone] = self._far[self._above[gone]] - gone
        for nodes in rounds:
            np.add.at(size, parent[nodes], size[nodes])
        # A node's place is its parent's, plus one, plus the sizes of its elder siblings. The trees are siblings too.
        family = np.where(self._above[parent[gone]] >= 0, parent[gone], -1)
        order = np.argsort(family, kind="stable")
        gone, family = gone[order], family[order]
        before = np.cumsum(size[gone]) - size[gone]
        place, self.root = np.full(count, -1), np.arange(count)
        place[gone] = before - np.maximum.accumulate(np.where(np.diff(family, prepend=-2), before, 0))
        for nodes in reversed(rounds):
            place[nodes] += place[parent[nodes]] + 1
            self.root[nodes] = self.root[parent[nodes]]
        self.node = np.empty_like(gone)
        self.node[place[gone]] = gone
        self.link, self.closing = self._above[self.node], self._closing[self.node]
        self.stop = np.arange(len(gone)) + size[self.node]

    def beyond(self, demand: Floats) -> Floats:
        """Return the demand of each node's subtree. Here and below, a row is a case."""
        running = np.zeros((len(demand), len(self.node) + 1))
        np.cumsum(demand.take(self.node, axis=1), axis=1, out=running[:, 1:])
        return np.asarray(running.take(self.stop, axis=1) - running[:, :-1])

    def from_root(self, loss: Floats) -> Floats:
        """Return the sum of the losses on the way to each node."""
        return np.cumsum(loss - sums_by_case(self.stop, loss, len(self.node) + 1)[:, :-1], axis=1)


def sums_by_case(index: Ints, weights: Floats, count: int) -> Floats:
    cases = len(weights)
    totals = np.bincount(in_each(index, count, cases), weights.ravel(), count * cases)
    return totals.astype(float, copy=False).reshape(cases, count)
