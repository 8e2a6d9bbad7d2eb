"""A network compiled once into flat arrays and a fixed sparsity pattern.

A branch is a link or an outflow. With the incidence matrix A, (A H) is the head across each branch and
(A' q) is what leaves each node, so that A' P A, for conductances P, is minus the Jacobian of equation 7.

For a batch the network is laid out once for each case, side by side. The matrix is then block-diagonal, and one
pass of NumPy serves every case.
"""

from __future__ import annotations

import threading
from collections import Counter
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.steady.connectivity import Connectivity
from wdsopt.hydraulics.steady.curves import PumpCurves, Segments
from wdsopt.hydraulics.steady.factor import Factor
from wdsopt.hydraulics.steady.outflows import Outflows
from wdsopt.network.copies import side_by_side
from wdsopt.network.elements import LinkKind, NodeKind, Status
from wdsopt.network.model import Network

_LAYOUTS_KEPT = 16


class Pattern(NamedTuple):
    """The upper triangle of A' P A by columns, and the map from the conductances to its values."""

    rows: Ints
    column_starts: Ints
    diagonal: Ints
    assembly: Any


class Layout:
    """`network`, its counts and every index here take in all the copies of the `original`."""

    def __init__(self, original: Network, cases: int = 1) -> None:
        self.original, self.cases = original, cases
        network = self.network = side_by_side(original, cases)
        nodes, links = network.nodes, network.links
        self.node_count, self.link_count = len(nodes), len(links)
        self.outflows = Outflows(network, cases)
        self.pumps = PumpCurves(network.pumps)
        special = np.flatnonzero(links.kind)
        self.of_kind = {kind: special[links.kind[special] == kind] for kind in LinkKind if kind}
        self.loss_curves = Segments([network.valve_curves[link] for link in self.of_kind[LinkKind.GPV]])
        self.regulators = np.concatenate([self.of_kind[LinkKind.PRV], self.of_kind[LinkKind.PSV]])
        throttles = self.of_kind[LinkKind.TCV].size + self.of_kind[LinkKind.PCV].size
        self.has_minor_loss = bool(links.minor_loss.any() or throttles)
        self.pressure_controls = [
            control
            for control in network.controls
            if control.node >= 0 and nodes.kind[control.node] == NodeKind.JUNCTION
        ]
        self._find_tank_links()
        self.has_statuses = bool(special.size or self.tank_links.size or self.pressure_controls)
        switchable = (links.kind != LinkKind.PIPE) | (links.status == Status.CLOSED) | network.placeholders
        switchable[self.tank_links] = True
        actions = [control.action for control in original.controls]
        actions += [action for rule in original.rules for action in (*rule.then, *rule.otherwise)]
        self.by_case(switchable)[:, [action.link for action in actions]] = True
        self.switchable = switchable
        self.connectivity = Connectivity(len(nodes), links.start, links.end, switchable)
        self.branch_start = np.concatenate([links.start, self.outflows.node])
        self._case_starts = np.arange(0, self.link_count, max(len(original.links), 1))
        if len(self.outflows):
            outflows = np.arange(self.link_count, len(self.branch_start), len(self.outflows) // cases)
            self._case_starts = np.append(self._case_starts, outflows)
        self.regimes: dict[bytes, Any] = {}
        self._of_thread = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.original, self.cases)

    def by_case(self, column: Any) -> Any:
        """Return a view of a column of the nodes, the links or the outflows, with a row for each case."""
        return column.reshape(self.cases, len(column) // self.cases)

    def case_of(self, links: Ints) -> Ints:
        return links // len(self.original.links)

    def sum_by_case(self, branches: Floats) -> Floats:
        totals = np.add.reduceat(branches, self._case_starts)
        return totals if len(totals) == self.cases else totals[: self.cases] + totals[self.cases :]

    def branches_of(self, cases: Bools) -> Bools:
        """Return which branches belong to these cases."""
        counts = self.link_count // self.cases, len(self.outflows) // self.cases
        return np.concatenate([np.repeat(cases, count) for count in counts])

    def _find_tank_links(self) -> None:
        """One row for each end of a link at a tank; `tank_sign` makes flow out of the tank positive."""
        nodes, links = self.network.nodes, self.network.links
        is_tank = nodes.kind == NodeKind.TANK
        leaving = np.flatnonzero(is_tank[links.start])
        entering = np.flatnonzero(is_tank[links.end])
        self.tank_links = np.concatenate([leaving, entering])
        self.tank_nodes = np.concatenate([links.start[leaving], links.end[entering]])
        self.tank_sign = np.repeat([1.0, -1.0], [len(leaving), len(entering)])
        by_node = {tank.node: tank for tank in self.network.tanks}
        tanks = [by_node[node] for node in self.tank_nodes]
        floor = nodes.elevation[self.tank_nodes]
        self.empty_head = floor + [tank.min_level for tank in tanks]
        self.full_head = floor + [np.inf if tank.overflow else tank.max_level for tank in tanks]
        # Twins fill together: one link joins them, or their tops are level.
        joined = np.isin(self.tank_links, np.intersect1d(leaving, entering))
        top = {
            node: (node // len(self.original.nodes), round(nodes.elevation[node] + tank.max_level, 6))
            for node, tank in by_node.items()
        }
        tanks_at = Counter(top.values())
        level = [node for node in top if tanks_at[top[node]] > 1]
        self.tank_is_twin = np.isin(self.tank_nodes, [*self.tank_nodes[joined], *level])

    @cached_property
    def regulated_elevation(self) -> Floats:
        links = self.network.links
        return self.network.nodes.elevation[np.where(links.kind == LinkKind.PSV, links.start, links.end)]

    @cached_property
    def _ends(self) -> tuple[Ints, Floats]:
        """Each branch's far node and that node's weight, which is 0 for an outflow: it has no far node."""
        joins = np.repeat([1.0, 0.0], [self.link_count, len(self.outflows)])
        return np.concatenate([self.network.links.end, self.outflows.node]), joins

    @cached_property
    def incidence_t(self) -> Any:
        end, joins = self._ends
        return _by_branch(self.node_count, (self.branch_start, np.ones(len(end))), (end, -joins)).tocsr()

    @cached_property
    def pattern(self) -> Pattern:
        count, start, (end, joins) = self.node_count, self.branch_start, self._ends
        nodes = np.arange(count)
        column = np.concatenate([nodes, np.maximum(start, end)]).astype(np.int64)  # count squared outgrows 32 bits
        row = np.concatenate([nodes, np.minimum(start, end)])
        entries, slot = np.unique(column * count + row, return_inverse=True)
        assembly = _by_branch(
            len(entries), (slot[start], np.ones(len(end))), (slot[end], joins), (slot[count:], -joins)
        )
        return Pattern(entries % count, np.append(0, slot[:count] + 1), slot[:count], assembly)

    def factor(self, values: Floats) -> Factor:
        """Return the factors of the matrix with these values, reusing them if they are the latest."""
        factor: Factor | None = getattr(self._of_thread, "factor", None)
        if factor is None:
            # Ordered on a well-conditioned matrix of the same pattern, which cannot be refused.
            rows, column_starts, diagonal, assembly = self.pattern
            ones = assembly @ np.ones(assembly.shape[1])
            ones[diagonal] += 1
            factor = self._of_thread.factor = Factor(rows, column_starts, ones)
        if factor.values is not values:
            factor.update(values)
        return factor

    def across(self, head: Floats) -> Floats:
        """Return A H, the head across each branch."""
        drop = head.take(self.branch_start, axis=-1)
        drop[..., : self.link_count] -= head.take(self.network.links.end, axis=-1)
        return drop

    def drop(self, head: Floats, links: Ints) -> Floats:
        """Return the head across some links."""
        return head[self.network.links.start[links]] - head[self.network.links.end[links]]

    def link_outflow(self, flow: Floats) -> Floats:
        """Return what the links alone carry away from each node."""
        if len(self.outflows):
            flow = np.concatenate([flow[: self.link_count], np.zeros(len(self.outflows))])
        outflow: Floats = self.incidence_t @ flow
        return outflow


class Layouts:
    """A network's layouts for the sizes of batch that were last asked for."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.of = lru_cache(_LAYOUTS_KEPT)(partial(Layout, network))

    def __reduce__(self) -> tuple[Any, ...]:
        return Layouts, (self._network,)


def _by_branch(rows: int, *entries: tuple[Ints, Floats]) -> Any:
    """Return a sparse map with a column for each branch, from the rows and weights that each column has."""
    row, weight = (np.column_stack(parts).ravel() for parts in zip(*entries, strict=True))
    starts = np.arange(0, len(row) + 1, len(entries), dtype=np.int32)
    return sparse.csc_array((weight, row.astype(np.int32), starts), shape=(rows, len(starts) - 1))
