"""Ordered triangular factorization (equations 9 to 11), with the ordering and the pattern kept."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from wdsopt.arrays import Floats, Ints

try:
    import qdldl
except ImportError:  # no wheel on this platform
    qdldl = None


class _Unsolvable:
    """Stands for the factors of a matrix that is not finite, so that the iteration ends as not converged."""

    def solve(self, right: Floats) -> Floats:
        return np.full_like(right, np.nan)


class Factor:
    """The factors of a symmetric matrix, given as the values of its upper triangle by columns."""

    def __init__(self, rows: Ints, column_starts: Ints, values: Floats) -> None:
        size = len(column_starts) - 1
        self._upper = sparse.csc_matrix((values, rows, column_starts), shape=(size, size))
        self._factors: Any = qdldl.Solver(self._upper, upper=True) if qdldl else self._superlu()
        self.values = values

    def update(self, values: Floats) -> None:
        self.values, self._upper.data = values[:0], values  # they match no one's until the update is whole
        if qdldl:
            self._factors.update(self._upper, upper=True)
        else:
            self._factors = self._superlu()
        self.values = values

    def solve(self, right: Floats) -> Floats:
        """Solve for one right-hand side, or for each row of several."""
        solve = self._factors.solve
        solution: Floats = solve(right) if right.ndim == 1 else np.array([solve(row) for row in right])
        return solution

    def _superlu(self) -> Any:
        from scipy.sparse.linalg import splu

        whole = (self._upper + sparse.triu(self._upper, 1).T).tocsc()
        symmetric = partial(splu, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        with suppress(RuntimeError):
            return symmetric(whole)
        # A pivot cancelled to 0, between conductances that lie 16 digits apart. Newton's next step corrects the nudge.
        whole.setdiag(whole.diagonal() * (1 + 1e-14) + 1e-300)
        with suppress(RuntimeError):
            return symmetric(whole)
        return _Unsolvable()

    def parts(self) -> tuple[Any, Floats, Ints]:
        """Return L without its unit diagonal, D, and the order, such that the ordered matrix is L D L'."""
        if qdldl:
            lower, diagonal, order = self._factors.factors()
            return lower, diagonal, order
        return sparse.tril(self._factors.L, -1), self._factors.U.diagonal(), self._factors.perm_c.argsort()
