"""Some entries of the inverse of a sparse symmetric matrix, from its factors L D L' (Takahashi's equations).

With l the entries of column j of L, and R their rows, the inverse Z has

    Z[R, j] = -Z[R, R] l        Z[j, j] = 1 / D[j] - l . Z[R, j]

All of these lie on L's own pattern. R are ancestors of j in the elimination tree, so the columns at one depth of
that tree are independent, and are done together from the root down.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from wdsopt.arrays import Floats, Ints, runs
from wdsopt.hydraulics.steady.layout import Layout


class InversePlan:
    """The order of the work for one pattern of L, which serves every matrix that has it."""

    def __init__(self, lower: Any, order: Ints) -> None:
        self._pattern = lower.indptr, lower.indices, order
        size, counts = len(order), np.diff(lower.indptr).astype(np.intp)
        rows, self._columns = lower.indices.astype(np.int64), np.repeat(np.arange(size, dtype=np.int64), counts)
        self._size, self._place = size, np.argsort(order)
        self._keys = np.append(self._columns * size + rows, size * size)

        depth = _depths(lower)[self._columns]
        self._entries = np.argsort(depth, kind="stable")
        self._ends = np.cumsum(np.bincount(depth)).tolist()
        # Each entry is a sum over its partners, the entries of its own column.
        partners = counts[self._columns[self._entries]]
        self._first_pair = np.append(0, np.cumsum(partners))
        self._partner = runs(lower.indptr[self._columns[self._entries]], partners)
        self._between = self._positions(np.repeat(rows[self._entries], partners), rows[self._partner])

    def fits(self, lower: Any, order: Ints) -> bool:
        return all(map(np.array_equal, self._pattern, (lower.indptr, lower.indices, order)))

    def inverse(self, lower: Any, diagonal: Floats) -> Floats:
        """Return Z's entries below the diagonal, then a zero for all that is off the pattern, then its diagonal."""
        z, weight = np.concatenate([np.zeros(len(self._keys)), 1 / diagonal]), -lower.data[self._partner]
        for start, stop in pairwise(self._ends):
            level, pairs = self._entries[start:stop], slice(self._first_pair[start], self._first_pair[stop])
            terms = z[self._between[pairs]] * weight[pairs]
            z[level] = np.add.reduceat(terms, self._first_pair[start:stop] - pairs.start)
            np.subtract.at(z, len(self._keys) + self._columns[level], lower.data[level] * z[level])
        return z

    def positions(self, rows: Ints, columns: Ints) -> Ints:
        """Return where `inverse` has these entries, which lie on the diagonal or where the matrix itself has one."""
        return self._positions(self._place[rows], self._place[columns])

    def _positions(self, rows: Ints, columns: Ints) -> Ints:
        keys = np.minimum(rows, columns).astype(np.int64) * self._size + np.maximum(rows, columns)
        found = np.searchsorted(self._keys, keys)
        found[self._keys[found] != keys] = len(self._keys) - 1
        return np.where(rows == columns, len(self._keys) + rows, found)


_plans: WeakKeyDictionary[Layout, tuple[InversePlan, list[Ints]]] = WeakKeyDictionary()


def self_resistances(layout: Layout, values: Floats) -> Floats:
    """Return Z[a, a] - 2 Z[a, b] + Z[b, b] for the ends a and b of each link, in the matrix with these values."""
    lower, diagonal, order = layout.factor(values).parts()
    lower = sparse.csc_array(lower)
    lower.sort_indices()
    if layout not in _plans or not _plans[layout][0].fits(lower, order):
        plan, start, end = InversePlan(lower, order), layout.network.links.start, layout.network.links.end
        _plans[layout] = plan, [plan.positions(*ends) for ends in ((start, start), (start, end), (end, end))]
    plan, positions = _plans[layout]
    at_start, between, at_end = map(plan.inverse(lower, diagonal).take, positions)
    return np.maximum((at_start - between) + (at_end - between), 0)


def _depths(lower: Any) -> Ints:
    """Return each column's depth in the elimination tree, in which its parent is its first row."""
    has_parent = np.diff(lower.indptr) > 0
    ancestor = np.arange(len(has_parent))
    ancestor[has_parent] = lower.indices[lower.indptr[:-1][has_parent]]
    depth: Ints = has_parent.astype(np.intp)
    while (further := depth[ancestor]).any():
        depth, ancestor = depth + further, ancestor[ancestor]
    return depth
