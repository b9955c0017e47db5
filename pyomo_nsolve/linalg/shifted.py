"""The one linear system that the methods share: (J + diag(shift)) d = b, in the free unknowns.

The pattern of J is analysed once.
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Mask,
    Matrix,
    Vector,
    has_pattern,
    row_indices,
    stacked,
    with_data,
)
from pyomo_nsolve.linalg.bordered import totals
from pyomo_nsolve.linalg.factors import Hints, Iterated, Units, whatever_the_accuracy
from pyomo_nsolve.linalg.sparse_system import SparseSystem, dense_or_banded


class ShiftedSystem:
    def __init__(self) -> None:
        self._given: Matrix | None = None
        self._sparse: SparseSystem | None = None
        self._last: tuple[Vector, Iterated] | None = None
        self.recycles = False
        """Whether the last factors are tried first, as for a model that is solved again."""

    def forget(self) -> None:
        self._last = None
        if self._sparse is not None:
            self._sparse.forget()

    def _analyse(self, matrix: Matrix) -> None:
        self._given, size = with_data(matrix, np.zeros(0)), matrix.shape[0]
        self._rows, self._assembly = row_indices(matrix), None
        self._pattern = matrix
        if np.count_nonzero(self._rows == matrix.indices) < size:
            every = np.arange(size)
            self._assembly = Assembly(
                stacked(self._rows, every), stacked(matrix.indices, every), matrix.shape
            )
            self._pattern, self._rows = self._assembly.pattern, self._assembly.rows
        self._diagonal = np.flatnonzero(self._rows == self._pattern.indices)
        self._direct = dense_or_banded(self._pattern)
        self._border = totals(matrix, self._pattern) if self._direct is None else None
        self._sparse = self._last = None

    def factor(
        self,
        matrix: Matrix,
        shift: Vector | float,
        free: Mask | None = None,
        is_like_last: bool = False,
        units: Units = Units(),  # noqa: B008
    ) -> Iterated:
        """A solver that ignores b, and returns 0, outside `free`. May raise `SingularMatrix`.

        If the matrix `is_like_last`, but for its `units`, factors that were costly are tried again.
        """
        if not has_pattern(matrix, self._given):
            self._analyse(matrix)
        if self._assembly is None:
            data = matrix.data.copy()
        else:
            data = self._assembly(stacked(matrix.data, np.zeros(matrix.shape[0]))).data
        data[self._diagonal] += shift
        if free is not None and free.all():
            free = None
        if free is not None:
            data *= free[self._rows] & free[self._pattern.indices]
            data[self._diagonal[~free]] = 1.0
        if self._last is None or not np.array_equal(data, self._last[0]):
            self._last = None  # Frees the old factors before the new ones are made.
            if self._direct is not None:
                self._last = data, whatever_the_accuracy(self._direct.factor(data, Hints(free)))
            else:
                sparse = self._sparse = self._sparse or SparseSystem(
                    self._pattern, data, self._border
                )
                recycles = self.recycles or (is_like_last and sparse.has_full_factors)
                weight = 1 / np.sqrt(1 + np.abs(shift))  # A large shift makes a row easy to mend.
                self._last = data, sparse.factor(data, free, weight, recycles, units)
        solve = self._last[1]
        if free is None:
            return solve
        return lambda b, accuracy=0.0: solve(np.where(free, b, 0.0), accuracy)
