"""Factorisations of one symmetric pattern that also count the positive eigenvalues."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import qdldl
from scipy.linalg import lapack
from scipy.sparse import csc_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pyomo_nsolve.linalg.arrays import (
    Indices,
    Matrix,
    Vector,
    is_finite,
    norm,
    row_counts,
    row_indices,
    with_data,
)
from pyomo_nsolve.linalg.factors import Factoriser, Factors, Full, Hints, SingularMatrix, on_subset
from pyomo_nsolve.linalg.ordering import envelope, narrow_band
from pyomo_nsolve.linalg.supernodal import Analysis, library

LONG_COLUMN = 60
"""From this mean length of the factor's columns on, supernodes pay."""

HEAVY, NOTICED, REUSED = 150, 50_000_000, 3
"""Other orders are tried for so many flops an entry, and in all, once so many factors were made."""


class BunchKaufman(Full):
    def factor(self, data: Vector, hints: Hints) -> Factors:
        matrix = self._matrix(data)
        ldl, pivots, zero_pivot = lapack.dsytrf(matrix.T, lwork=32 * self._size, overwrite_a=True)
        if zero_pivot:
            raise SingularMatrix
        # Each 2 by 2 pivot has one eigenvalue of each sign.
        single = np.count_nonzero(ldl.diagonal()[pivots > 0] > 0)
        positive = int(single + np.count_nonzero(pivots < 0) // 2)
        return Factors(lambda b: lapack.dsytrs(ldl, pivots, b)[0], positive)


class _InOrder:
    """QDLDL holds one factorisation, so an earlier solver repeats its own."""

    def __init__(self, pattern: Matrix, order: Indices | None = None) -> None:
        places, self._order = with_data(pattern, np.arange(pattern.nnz)), order
        if order is not None:
            places = places[order][:, order].sorted_indices()
        # The lower triangle by rows is the upper triangle by columns.
        lower = places.indices <= (rows := row_indices(places))
        indptr = np.append(0, np.bincount(rows[lower], minlength=pattern.shape[0]).cumsum())
        self._upper = csc_array((places.data[lower], places.indices[lower], indptr), pattern.shape)
        self._solver: Any = None
        self._held: Vector | None = None

    def _holding(self, entries: Vector) -> Any:
        if self._solver is None:
            self._solver = qdldl.Solver(with_data(self._upper, entries), upper=True)
        elif entries is not self._held:
            self._solver.update(with_data(self._upper, entries), upper=True)
        self._held = entries
        return self._solver

    def __call__(self, data: Vector) -> tuple[Factors, Indices]:
        """With the length of each column of the factor."""
        try:
            lower, pivots, _ = self._holding(entries := data[self._upper.data]).factors()
        except RuntimeError:
            raise SingularMatrix from None
        if not (pivots.all() and is_finite(pivots)):
            raise SingularMatrix

        def solve(b: Vector) -> Vector:
            return self._holding(entries).solve(b)

        in_order = solve if self._order is None else on_subset(solve, self._order)
        return Factors(in_order, int(np.count_nonzero(pivots > 0))), row_counts(lower)


class ByColumns:
    """QDLDL, without pivots. `fill` is known from the first factors on.

    Its minimum degree breaks ties by the order in which it is given the unknowns, and on a model
    of many like periods that can treble the work. So costly factors are measured in other orders.
    """

    def __init__(self, pattern: Matrix) -> None:
        self._pattern, self._best, self.fill, self._uses = pattern, _InOrder(pattern), 0, 0

    def _orders(self) -> Iterator[Indices]:
        yield np.arange(self._pattern.shape[0])[::-1]
        yield reverse_cuthill_mckee(self._pattern, symmetric_mode=True)[::-1].astype(np.intp)

    def factor(self, data: Vector, hints: Hints) -> Factors:
        (factors, lengths), self._uses = self._best(data), self._uses + 1
        for order in self._orders() if self._uses == REUSED else ():
            if (flops := norm(1.0 * lengths) ** 2) < max(HEAVY * len(data), NOTICED):
                break
            with suppress(SingularMatrix):
                found = (other := _InOrder(self._pattern, order))(data)
                if norm(1.0 * found[1]) ** 2 < flops:
                    self._best, (factors, lengths) = other, found
        self.fill = int(lengths.sum())
        return factors


class BySupernodes:
    """rslab's L D L'. It pivots only within a supernode, so needs a quasidefinite matrix too."""

    def __init__(self, pattern: Matrix, once: bool = False) -> None:
        rows = row_indices(pattern)
        self._upper = upper = np.flatnonzero(pattern.indices >= rows)
        indptr = np.append(0, np.bincount(rows[upper], minlength=pattern.shape[0]).cumsum())
        lower = csc_array((np.ones(len(upper)), pattern.indices[upper], indptr), pattern.shape)
        self.analysis = Analysis(lower, "ldlt", once, preconditioner=1e-15)
        self.fill = self.analysis.fill

    def factor(self, data: Vector, hints: Hints) -> Factors:
        factors = self.analysis.factor(data[self._upper])
        return Factors(factors.solve, factors.inertia[0])


class BandedCholesky:
    """Unless every eigenvalue is positive, it counts none."""

    def __init__(self, pattern: Matrix, order: Indices) -> None:
        rank = np.argsort(order)
        rows, columns = rank[row_indices(pattern)], rank[pattern.indices]
        self._order, self._lower = order, np.flatnonzero(rows >= columns)
        width = int((rows - columns).max()) + 1
        self._places, self.fill = (
            (columns * width + rows - columns)[self._lower],
            len(order) * width,
        )

    def factor(self, data: Vector, hints: Hints) -> Factors:
        band, size = np.zeros(self.fill), len(self._order)
        band[self._places] = data[self._lower]
        if len(diagonals := band.reshape(size, -1).T) <= 2:  # The general routine is slow on these.
            d, e, failure = lapack.dpttrf(diagonals[0], diagonals[1:, :-1].sum(axis=0))
            solve = partial(lapack.dpttrs, d, e)
        else:
            root, failure = lapack.dpbtrf(diagonals, lower=True, overwrite_ab=True)
            solve = partial(lapack.dpbtrs, root, lower=True)
        return Factors(on_subset(lambda b: solve(b)[0], self._order), 0 if failure else size)


def is_dense(pattern: Matrix) -> bool:
    size = pattern.shape[0]
    return bool(size <= 120 or pattern.nnz > 0.25 * size * size)


def factoriser(pattern: Matrix, definite: bool) -> Factoriser[Factors]:
    """With `definite`, the only question will be whether all eigenvalues are positive."""
    if is_dense(pattern):
        return BunchKaufman(pattern)
    if definite and (order := narrow_band(pattern, widest=40)) is not None:
        return BandedCholesky(pattern, order)
    size = pattern.shape[0]
    if size < 1000 or library() is None or envelope(pattern) < 2 * LONG_COLUMN * size:
        return ByColumns(pattern)
    supernodal = BySupernodes(pattern)
    return supernodal if supernodal.fill > LONG_COLUMN * size else ByColumns(pattern)
