"""What one set of link statuses means for the equations: which heads are fixed and which links conduct."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints, runs
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.network.elements import LinkKind, Status

_REMEMBERED = 64


class Regime:
    """An active PRV or PSV fixes the head of the node that it regulates, and its own flow is unknown."""

    def __init__(self, layout: Layout, status: Ints, head_known: Bools) -> None:
        links = layout.network.links
        self._connectivity = layout.connectivity
        self._incidence = layout.incidence_t
        self.status = status
        self.known = np.flatnonzero(head_known)
        self._closed = status == Status.CLOSED
        self.closed = np.flatnonzero(self._closed)
        self.throttling, self.breaking, self.valves = (
            group[status[group] == Status.ACTIVE]
            for group in (layout.of_kind[LinkKind.FCV], layout.of_kind[LinkKind.PBV], layout.regulators)
        )
        reducing = links.kind[self.valves] == LinkKind.PRV
        self.regulated = np.where(reducing, links.end[self.valves], links.start[self.valves])
        self.valve_sign = np.where(reducing, 1.0, -1.0)  # of the valve's flow into the node it regulates

        shut = self._closed.copy()
        shut[self.valves] = shut[self.throttling] = True
        grounded = np.concatenate([self.known, self.regulated])
        afloat = ~self._connectivity.reached(grounded, shut)
        if not (self.valves.size or self.throttling.size):
            self.cut_off = afloat
        self.afloat = self.stranded = self.unheld_valves = self.dry = np.zeros(0, dtype=np.intp)
        if afloat.any():
            self.afloat = np.flatnonzero(afloat[layout.branch_start])
            self.dry = np.flatnonzero(self.cut_off[links.start] & self.cut_off[links.end])  # no source reaches them
            self.stranded = np.flatnonzero(~self._connectivity.reached(self.known, np.zeros_like(shut)))
            if len(layout.outflows):
                afloat = ~self._connectivity.reached(np.concatenate([grounded, layout.outflows.node]), shut)
            far_side = np.where(reducing, links.start[self.valves], links.end[self.valves])
            self.unheld_valves = self.valves[afloat[far_side]]  # nothing fixes the head on their other side
        self.fixed = np.concatenate([grounded, self.stranded])

    @cached_property
    def at_regulated(self) -> tuple[Ints, Ints, Floats]:
        """The entries of A' in the rows of the regulated nodes: valve, branch and sign."""
        matrix = self._incidence
        first = matrix.indptr[self.regulated]
        counts = matrix.indptr[self.regulated + 1] - first
        entries = runs(first, counts)
        return np.repeat(np.arange(len(counts)), counts), matrix.indices[entries].astype(np.intp), matrix.data[entries]

    @cached_property
    def cut_off(self) -> Bools:
        return ~self._connectivity.reached(self.known, self._closed)


def regime_of(layout: Layout, status: Ints, head_known: Bools) -> Regime:
    key = status.astype(np.int8).tobytes() + head_known.tobytes()
    regime: Regime | None = layout.regimes.get(key)
    if regime is None:
        if len(layout.regimes) >= max(_REMEMBERED // layout.cases, 16):
            layout.regimes.clear()
        regime = layout.regimes[key] = Regime(layout, status, head_known)
    return regime
