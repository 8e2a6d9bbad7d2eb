"""What a beam has learnt of the cost still to come, for a second beam to steer by.

The sketch lets a pump run for any share of a slot. But a whole slot's pumping may overfill a tank, and so the true
cost to come is lumpy in the volumes. Going back over the lanes of one beam gives it, at the places where they were.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from wdsopt.arrays import Floats, Ints
from wdsopt.search.schedules.sketch import Prospects

_NEIGHBOURS, _REACH = 6, 2.0  # the lanes that speak for a place, and within how many cells


class Visited(NamedTuple):
    """The lanes that were solved in one slot and kept their limits."""

    parent: Ints  # among those that went on from the slot before
    cost: Floats  # of this slot
    place: Floats  # the volumes at its end, and then the state of the stations
    merged_into: Ints  # among those that go on
    going_on: Ints
    cell: float


class Hindsight:
    def __init__(self, visited: Sequence[Visited], last_cost: Floats, prospects: Prospects, tanks: int) -> None:
        """`last_cost` is that of the period's end, for the lanes that reach it."""
        self._visited, self._prospects, self._tanks = visited, prospects, tanks
        self._beyond: list[Floats] = []  # for each slot and lane: the cost to come, less what the sketch expects
        to_come = last_cost
        for slot in reversed(range(len(visited))):
            parent, cost, place, merged_into, going_on, _ = visited[slot]
            expected = prospects.of(slot + 1, place[:, :tanks])
            self._beyond.insert(0, (to_come - expected[going_on])[merged_into])
            to_come = np.full(len(visited[slot - 1].going_on) if slot else 1, np.inf)
            np.minimum.at(to_come, parent, cost + expected + self._beyond[0])

    def to_come(self, slot: int, place: Floats) -> Floats:
        """Return the least that any lane near each place had to pay after this slot; infinite if none got through."""
        visited = self._visited[slot]
        near = KDTree(visited.place).query(
            place, range(1, _NEIGHBOURS + 1), distance_upper_bound=_REACH * visited.cell
        )[1]
        beyond = np.append(self._beyond[slot], np.inf)[near].min(axis=1)
        return np.asarray(self._prospects.of(slot + 1, place[:, : self._tanks]) + beyond)
