"""Which nodes are joined to which, when some links carry no flow."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Ints


def components(count: int, start: Ints, end: Ints) -> Ints:
    """Label each node with the lowest node that the links join it to, by hooking and pointer jumping."""
    label = np.arange(count)
    while start.size:
        label[np.maximum(start, end)] = np.minimum(start, end)
        while ((jumped := label[label]) != label).any():
            label = jumped
        start, end = label[start], label[end]
        apart = start != end
        start, end = start[apart], end[apart]
    return label


class Connectivity:
    """Links that have never been shut are contracted once, so each question is asked of a small graph."""

    def __init__(self, count: int, start: Ints, end: Ints, switchable: Bools) -> None:
        self._count, self._start, self._end = count, start, end
        self._contracted = self._contract(switchable)

    def _contract(self, switchable: Bools) -> tuple[Bools, Ints, int, Ints]:
        label = components(self._count, self._start[~switchable], self._end[~switchable])
        roots = label == np.arange(self._count)
        zone = (np.cumsum(roots) - 1)[label]
        return switchable, zone, int(roots.sum()), np.flatnonzero(zone[self._start] != zone[self._end])

    def reached(self, sources: Ints, shut: Bools) -> Bools:
        """Return the nodes that links not `shut` join to one of `sources`."""
        switchable, zone, zones, bridges = self._contracted
        if (shut > switchable).any():
            switchable, zone, zones, bridges = self._contracted = self._contract(shut | switchable)
        passing = bridges[~shut[bridges]]
        label = components(zones, zone[self._start[passing]], zone[self._end[passing]])
        fed = np.zeros(zones, dtype=bool)
        fed[label[zone[sources]]] = True
        return fed[label][zone]
