"""Some entries of the inverse of a sparse symmetric matrix, from its factors L D L' (Takahashi's equations).

With l the entries of column j of L, and R their rows, the inverse Z has

    Z[R, j] = -Z[R, R] l        Z[j, j] = 1 / D[j] - l . Z[R, j]

All of these lie on L's own pattern. R are ancestors of j in the elimination tree, so the columns at one depth of
that tree are independent, and are done together from the root down.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from wdsopt.arrays import Floats, Ints, runs


class SelectedInverse:
    def __init__(self, lower: Any, diagonal: Floats, order: Ints) -> None:
        lower = sparse.csc_array(lower)
        lower.sort_indices()
        size, counts = len(diagonal), np.diff(lower.indptr).astype(np.intp)
        rows, columns = lower.indices.astype(np.int64), np.repeat(np.arange(size, dtype=np.int64), counts)
        self._place = np.argsort(order)
        self._size, self._keys = size, np.append(columns * size + rows, size * size)
        # The entries below the diagonal, a zero for what is off the pattern, and the diagonal.
        self._z = z = np.concatenate([np.zeros(len(self._keys)), 1 / diagonal])

        depth = _depths(lower)[columns]
        entries = np.argsort(depth, kind="stable")
        partners = counts[columns[entries]]
        first_pair = np.append(0, np.cumsum(partners))
        other = runs(lower.indptr[columns[entries]], partners)
        between = self._positions(np.repeat(rows[entries], partners), rows[other])
        weight = -lower.data[other]
        ends = np.cumsum(np.bincount(depth)).tolist()
        for start, stop in pairwise(ends):
            level, pairs = entries[start:stop], slice(first_pair[start], first_pair[stop])
            z[level] = np.add.reduceat(z[between[pairs]] * weight[pairs], first_pair[start:stop] - pairs.start)
            np.subtract.at(z, len(self._keys) + columns[level], lower.data[level] * z[level])

    def _positions(self, rows: Ints, columns: Ints) -> Ints:
        keys = np.minimum(rows, columns).astype(np.int64) * self._size + np.maximum(rows, columns)
        found = np.searchsorted(self._keys, keys)
        found[self._keys[found] != keys] = len(self._keys) - 1
        return np.where(rows == columns, len(self._keys) + rows, found)

    def at(self, rows: Ints, columns: Ints) -> Floats:
        """Return entries on the diagonal, or at places where the matrix itself has one."""
        return self._z[self._positions(self._place[rows], self._place[columns])]


def _depths(lower: Any) -> Ints:
    """Return each column's depth in the elimination tree, in which its parent is its first row."""
    has_parent = np.diff(lower.indptr) > 0
    ancestor = np.arange(len(has_parent))
    ancestor[has_parent] = lower.indices[lower.indptr[:-1][has_parent]]
    depth: Ints = has_parent.astype(np.intp)
    while (further := depth[ancestor]).any():
        depth, ancestor = depth + further, ancestor[ancestor]
    return depth
