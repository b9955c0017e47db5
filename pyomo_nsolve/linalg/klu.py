"""rslab's KLU, for factors too thin for supernodes to pay.

It factors only the diagonal blocks of a block triangular form, a column at a time. The search for
pivots is half of its work, so the last matrix's pivots are kept for as long as they are stable.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from pyomo_nsolve.linalg.arrays import (
    Matrix,
    Vector,
    irregular,
    is_finite,
    largest,
    row_counts,
    with_data,
)
from pyomo_nsolve.linalg.factors import Hints, SingularMatrix, Solve
from pyomo_nsolve.linalg.supernodal import library, run

DIAGONAL, PARTIAL = 0.0, 1e-3
"""Thresholds for a pivot beside its column. Exchanges of rows commonly double the fill."""

STABLE = 1e-4
"""The most that a trial solve may leave of any row's size. A few steps of refinement undo it."""

SPREAD = 20_000_000
"""A row that becomes a pivot too early can fill every other. Rows stay if that could be more."""


class _Pivots:
    """They hold one factorisation, so an earlier solver repeats its own."""

    def __init__(self, symbolic: Any, entries: Vector, threshold: float, fill: int) -> None:
        flag = library().Interrupt()
        settings = {"pivot_threshold": threshold, "parallel": False, "interrupt": flag}
        self._factors = run(partial(symbolic.factor, entries, **settings), fill, flag.cancel)
        self._held: Vector | None = entries

    def solve(self, entries: Vector, b: Vector) -> Vector:
        if entries is not self._held:
            self._held = None
            run(partial(self._factors.refactor, entries), self._factors.factor_nnz)
            self._held = entries
        return self._factors.solve(b)


class Klu:
    """For a pattern that stores its diagonal. The `thresholds` are tried in turn."""

    def __init__(self, pattern: Matrix, fill: int, thresholds: Sequence[float]) -> None:
        places = csc_array(with_data(pattern, np.arange(pattern.nnz)))
        self._pattern, self._by_column, self.fill = pattern, places.data, fill
        ones = with_data(places, np.ones(pattern.nnz))
        work = partial(library().analyze, ones, path="klu", matching=False, parallel=False)
        self._symbolic, self._thresholds = run(work, pattern.nnz), thresholds
        self._last: _Pivots | None = None
        self._trial = irregular(pattern.shape[0])

    def _is_stable(self, data: Vector, solve: Solve) -> bool:
        matrix = with_data(self._pattern, data)
        left = matrix @ (solve(matrix @ self._trial) - self._trial)
        return largest(left / np.add.reduceat(np.abs(data), matrix.indptr[:-1])) <= STABLE

    def factor(self, data: Vector, hints: Hints) -> Solve:
        if not is_finite(entries := data[self._by_column]):
            raise SingularMatrix
        with suppress(SingularMatrix):
            if self._last and self._is_stable(data, partial(self._last.solve, entries)):
                return partial(self._last.solve, entries)
        for threshold in self._thresholds:
            with suppress(SingularMatrix):
                self._last = None  # Frees the old factors before the new ones are made.
                self._last = _Pivots(self._symbolic, entries, threshold, self.fill)
                solve = partial(self._last.solve, entries)
                if threshold == PARTIAL or self._is_stable(data, solve):
                    return solve
        raise SingularMatrix


def safe_thresholds(pattern: Matrix) -> tuple[float, ...]:
    may_exchange = int(row_counts(pattern).max()) * pattern.shape[0] < SPREAD
    return (DIAGONAL, PARTIAL) if may_exchange else (DIAGONAL,)
