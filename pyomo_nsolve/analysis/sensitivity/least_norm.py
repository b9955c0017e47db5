"""Linear equations that may be too many, too few or dependent."""

import numpy as np

from pyomo_nsolve.linalg.arrays import Assembly, Matrix, Vector, rescaled, row_indices
from pyomo_nsolve.linalg.shifted import ShiftedSystem

DAMPING = 1e-7
"""Singular values below this count as zero, once rows and columns have been equilibrated."""


def _equilibrated(matrix: Matrix) -> tuple[Vector, Vector]:
    """Factors that bring the largest entry of each row and column near 1 (Ruiz's iteration).

    A column of mere rounding error must stay small, so no column is scaled up without limit.
    """
    rows, columns, entries = row_indices(matrix), matrix.indices, np.abs(matrix.data)
    by_row, by_column = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(4):
        scaled = entries * by_row[rows] * by_column[columns]
        for factors, index in (by_row, rows), (by_column, columns):
            most = np.zeros(len(factors))
            np.maximum.at(most, index, scaled)
            factors[:] = np.minimum(factors / np.sqrt(np.where(most > 0, most, 1.0)), 1e3)
    return by_row, by_column


class LeastNorm:
    """Iterated Tikhonov regularisation, through [[a I, A], [A', -a I]], which is as sparse as A.

    The rows and columns of A are to be in units in which 1 is a typical change.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._by_row, self._by_column = _equilibrated(matrix)
        self._matrix = a = rescaled(matrix, self._by_row, self._by_column)
        (m, n), rows = a.shape, row_indices(a)
        places = np.append(rows, m + a.indices), np.append(m + a.indices, rows)
        augmented = Assembly(*places, (m + n, m + n))(np.tile(a.data, 2))
        shift = DAMPING * np.repeat([1.0, -1.0], [m, n])
        self._solve = ShiftedSystem().factor(augmented, shift)

    def __call__(self, b: Vector, start: Vector | None = None) -> Vector:
        """Of the least-squares solutions of A x = b, that nearest to the start."""
        a, b = self._matrix, b * self._by_row
        x = np.zeros(a.shape[1]) if start is None else start.copy()
        for _ in range(3):
            x += self._solve(np.append(b - a @ x, np.zeros(len(x))))[len(b) :]
        return x * self._by_column
