"""Gaussian elimination with complete pivoting, for the small matrices that border the sparse one.

Two valves may regulate one node, and then a matrix is singular. The unknowns beyond its rank are left at 0.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import FloatRows, Floats, Ints
from wdsopt.compiled.language import Struct, kernel

_NEGLIGIBLE = 1e-14  # of the first pivot


class Dense(Struct):
    """The first `size` rows and columns are in use. They stay in their places, and the pivots are listed."""

    size: int
    rank: int
    matrix: FloatRows
    rows: Ints
    columns: Ints
    work: Floats

    def __init__(self, room: int) -> None:
        self.matrix, self.work = np.zeros((room, room)), np.zeros(room)
        self.rows, self.columns = np.zeros((2, room), dtype=np.intp)


@kernel
def eliminate(dense: Dense) -> None:
    matrix, rows, columns, size = dense.matrix, dense.rows, dense.columns, dense.size
    for k in range(size):
        rows[k] = columns[k] = k
    dense.rank, least = 0, 0.0
    for k in range(size):
        largest, row, column = 0.0, k, k
        for i in range(k, size):
            for j in range(k, size):
                if abs(matrix[rows[i]][columns[j]]) > largest:
                    largest, row, column = abs(matrix[rows[i]][columns[j]]), i, j
        if largest <= least:
            return
        dense.rank, least = k + 1, max(least, _NEGLIGIBLE * largest)
        rows[k], rows[row] = rows[row], rows[k]
        columns[k], columns[column] = columns[column], columns[k]
        top = matrix[rows[k]]
        for i in rows[k + 1 : size]:
            matrix[i][columns[k]] /= top[columns[k]]
            for j in columns[k + 1 : size]:
                matrix[i][j] -= matrix[i][columns[k]] * top[j]


@kernel
def solve_dense(dense: Dense, x: Floats) -> None:
    """Turn a right-hand side into the solution."""
    matrix, rows, columns, y = dense.matrix, dense.rows, dense.columns, dense.work
    for i in range(dense.rank):
        y[i] = x[rows[i]]
        for j in range(i):
            y[i] -= matrix[rows[i]][columns[j]] * y[j]
    x[: dense.size] = 0.0
    for i in range(dense.rank - 1, -1, -1):
        for j in columns[i + 1 : dense.rank]:
            y[i] -= matrix[rows[i]][j] * x[j]
        x[columns[i]] = y[i] / matrix[rows[i]][columns[i]]


@kernel
def solve_dense_transposed(dense: Dense, x: Floats) -> None:
    matrix, rows, columns, y = dense.matrix, dense.rows, dense.columns, dense.work
    for j in range(dense.rank):
        y[j] = x[columns[j]]
        for i in range(j):
            y[j] -= matrix[rows[i]][columns[j]] * y[i]
        y[j] /= matrix[rows[j]][columns[j]]
    x[: dense.size] = 0.0
    for j in range(dense.rank - 1, -1, -1):
        for i in rows[j + 1 : dense.rank]:
            y[j] -= matrix[i][columns[j]] * x[i]
        x[rows[j]] = y[j]
