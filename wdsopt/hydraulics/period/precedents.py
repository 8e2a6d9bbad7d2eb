"""Flow solutions kept for Newton's method to start from.

Most lanes of a search are in a situation that another has been in: the same pumps on, the same hour, and nearly the
same levels. From that one's solution, an iteration or two is enough.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns
from wdsopt.network.elements import Status

_BRANCHES_KEPT = 1_000_000
_COLD = 0  # the row that stands for no solution: all is shut in it, so every link starts from its first flow


class Precedents:
    """A case has a row of keys, the most telling first, and starts from the last solution with the first known key."""

    def __init__(self, layout: Layout, at_once: int) -> None:
        self._links, branches = layout.link_count, len(layout.branch_start)
        room = max(_BRANCHES_KEPT // branches, at_once + 1)
        self._head, self._flow = np.zeros((room, layout.node_count)), np.zeros((room, branches))
        self._status = np.full((room, self._links), Status.CLOSED, dtype=np.int8)
        self._rows: dict[float, int] = {}
        self._used = _COLD + 1

    def knows(self, keys: Floats) -> list[bool]:
        return [key in self._rows for key in keys.tolist()]

    def _found(self, keys: Floats) -> Ints:
        rows = np.full(len(keys), _COLD)
        for column in keys.T:
            missing = np.flatnonzero(rows == _COLD)
            rows[missing] = [self._rows.get(key, _COLD) for key in column[missing].tolist()]
        return rows

    def start(self, keys: Floats, knowns: Knowns) -> FlowSolution:
        """Return a batch with just what a warm start reads."""
        rows = self._found(keys)
        head, flow, solved = self._head[rows].ravel(), self._flow[rows], np.ones(len(rows), dtype=bool)
        own, status = flow[:, : self._links].ravel(), self._status[rows].ravel().astype(np.intp)
        commanded = np.where(np.repeat(rows == _COLD, self._links), -1, knowns.status)
        start = FlowSolution(knowns, head, own, head, status, knowns.head_known, solved, rows, own, commanded)
        return replace(start, branch_flow=np.append(own, flow[:, self._links :]))

    def add(self, keys: Floats, solution: FlowSolution) -> None:
        """Keep those solutions whose first key is new."""
        places = np.unique(keys[:, 0], return_index=True)[1]
        places = places[solution.solved[places] & ~np.array(self.knows(keys[places, 0]))]
        if self._used + len(places) > len(self._head):
            self._rows, self._used = {}, _COLD + 1
        rows, count = np.arange(self._used, self._used + len(places)), len(keys)
        own, outflows = np.split(solution.branch_flow, [count * self._links])
        self._head[rows] = solution.head.reshape(count, -1)[places]
        self._flow[rows, : self._links] = own.reshape(count, -1)[places]
        self._flow[rows, self._links :] = outflows.reshape(count, len(outflows) // count)[places]
        self._status[rows] = solution.status.reshape(count, -1)[places]
        for column in keys[places].T.tolist():
            self._rows.update(zip(column, rows.tolist(), strict=True))
        self._used += len(places)
