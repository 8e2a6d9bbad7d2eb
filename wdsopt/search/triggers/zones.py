"""A town as zones, one for each tank that some triggers watch.

Pumps mostly act on the tank that they watch. So a change to one zone's levels shows mainly in the cost of its own pumps
and in its own limits, and one simulation can try a change in each of several zones.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from wdsopt.arrays import Ints
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.network.elements import LinkKind
from wdsopt.problem.model import Problem

_THROUGH_A_PUMP = 1000  # pipes: the distance across a pump or a valve


class Zones:
    """A node belongs to the nearest of the `tanks`, and a link to that of its end unless it has triggers."""

    def __init__(self, problem: Problem) -> None:
        network, triggers, links = problem.network, problem.decisions.triggers, problem.network.links
        self.tanks = np.unique([each.tank for each in triggers])
        distances = np.where(links.kind < LinkKind.PUMP, 1.0, _THROUGH_A_PUMP)
        graph = sparse.csr_matrix((distances, (links.start, links.end)), (len(network.nodes),) * 2)
        nearest = dijkstra(graph, False, self.tanks, return_predecessors=True, min_only=True)[2]
        of_node: Ints = self.tanks.searchsorted(nearest)
        self.of_link, self.of_variable = of_node[links.end], np.full(len(problem.decisions), -1)
        for each in triggers:
            self.of_link[each.link] = self.of_variable[each.low] = self.of_variable[each.high] = of_node[each.tank]
        self.of_row = np.zeros(len(problem.limits), dtype=np.intp)
        for group, rows in problem.limits.spans():
            if group.reads_flows:
                self.of_row[rows] = (of_node if KINDS[group.kind].on == "node" else self.of_link)[group.elements]

    def __len__(self) -> int:
        return len(self.tanks)
