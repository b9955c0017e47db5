"""Jacobians by forward differences that never leave the bounds.

Columns that share no row are moved together, so a banded Jacobian costs a few evaluations whatever
its size (Curtis, Powell and Reid, J. Inst. Maths Applics 13, 1974).
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array

from pyomo_nsolve.linalg.arrays import EPSILON, Indices, Matrix, Vector, row_indices, with_data
from pyomo_nsolve.linalg.sparse_system import SMALL


def column_groups(pattern: Matrix) -> Indices:
    """For each column, the first group that holds no column with which it shares a row."""
    by_column = pattern.tocsc()
    rows, first = by_column.indices.tolist(), by_column.indptr.tolist()
    taken = [0] * pattern.shape[0]  # Bit g is set once the row has a column of group g.
    groups = np.empty(pattern.shape[1], np.intp)
    for column in range(len(groups)):
        own, used = rows[first[column] : first[column + 1]], 0
        for row in own:
            used |= taken[row]
        lowest_clear_bit = ~used & (used + 1)
        for row in own:
            taken[row] |= lowest_clear_bit
        groups[column] = lowest_clear_bit.bit_length() - 1
    return groups


class Differences:
    def __init__(self, lower: Vector, upper: Vector, pattern: Matrix | None = None) -> None:
        self._lower, self._upper, self._pattern = lower, upper, pattern
        self._groups: Indices | None = None

    def __call__(self, function: Callable[[Vector], Vector], x: Vector, f: Vector) -> Matrix:
        """The Jacobian at x, where the function has the value f. It is 0 for a fixed variable."""
        step = EPSILON**0.5 * np.maximum(np.abs(x), 1.0)
        step = np.where(x == 0, step, np.clip(1e-3 * np.abs(x), 1e-13, step))  # For small units.
        forward = self._upper - x >= np.minimum(step, x - self._lower)
        moved = np.clip(np.where(forward, x + step, x - step), self._lower, self._upper)
        inverse_step = np.where(moved != x, 1 / (moved - x), 0.0)

        def change(columns: Vector) -> Vector:
            return function(np.where(columns, moved, x)) - f

        if (pattern := self._pattern) is None:
            return self._by_single_columns(change, inverse_step, len(f))
        if self._groups is None:
            self._groups = column_groups(pattern)
        rows, group, data = row_indices(pattern), self._groups[pattern.indices], pattern.data * 0.0
        for k in range(self._groups.max() + 1):
            data[group == k] = change(self._groups == k)[rows[group == k]]
        return with_data(pattern, data * inverse_step[pattern.indices])

    @staticmethod
    def _by_single_columns(
        change: Callable[[Vector], Vector], inverse_step: Vector, height: int
    ) -> Matrix:
        """Of a large matrix only the nonzeros are kept."""
        every, rows, data = np.arange(len(inverse_step)), [], []
        for j in every:
            column = change(every == j) * inverse_step[j]
            rows.append(np.arange(height) if len(every) <= SMALL else np.flatnonzero(column))
            data.append(column[rows[-1]])
        first = np.cumsum([0, *map(len, rows)])
        arrays = np.concatenate(data), np.concatenate(rows), first
        return csc_array(arrays, shape=(height, len(every))).tocsr()
