"""A sparse factorisation with pivots on or near the diagonal: L D L' where it can be, or else LU.

Once its rows are rescaled to make a matrix symmetric, half of the factors suffice. Where they are
thin, QDLDL and KLU make and apply them faster than any supernodal code.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Matrix,
    Vector,
    row_counts,
    row_indices,
    stacked,
    with_data,
)
from pyomo_nsolve.linalg.factors import Factoriser, Hints, Solve
from pyomo_nsolve.linalg.fallbacks import first_of
from pyomo_nsolve.linalg.klu import Klu, safe_thresholds
from pyomo_nsolve.linalg.ordering import is_long, width
from pyomo_nsolve.linalg.supernodal import Supernodal, library, sparse_lu
from pyomo_nsolve.linalg.symmetric import ByColumns, BySupernodes

THIN, THIN_LU = 7000, 5000
"""Up to so many flops for each unknown, QDLDL and KLU are quicker."""

LONGEST_WAIT = 2_000_000_000
"""The most flops for these two, which nothing can interrupt."""

NARROW = 48
"""An envelope of this mean width shows that the factors are thin."""

CANCELLED = 1e-15
"""A pivot that has cancelled to 0 comes back if the diagonal is raised by this share."""

NEGLIGIBLE = 1e-40
"""Stands for the row factor 0 of an output, beside the least of the others."""


def _narrow_fill(pattern: Matrix) -> int | None:
    """A bound on the entries of L and U, if it spares an analysis. The pattern is symmetric."""
    long = is_long(row_counts(pattern))
    if np.count_nonzero(long) > NARROW or (below := width(pattern, long)) > NARROW:
        return None
    return int((2 * below + 1) * len(long))


def _factored(ways: Iterable[Callable[[], Factoriser[Solve]]], data: Vector) -> Solve:
    return first_of(partial(way().factor, data, Hints()) for way in ways)


class Symmetrised:
    """For matrices whose hints have row factors."""

    def __init__(self, pattern: Matrix, once: bool) -> None:
        self._rows, self._columns = rows, columns = row_indices(pattern), pattern.indices
        union = Assembly(stacked(rows, columns), stacked(columns, rows), pattern.shape)
        self._own, self._mirrored = np.split(union.place, 2)
        self._count, size = union.pattern.nnz, pattern.shape[0]
        # Supernodes raise a pivot that cancels, so they stand behind QDLDL too.
        self._ways: list[Callable[[], Factoriser[Solve]]] = [
            supernodal := cache(partial(BySupernodes, union.pattern, once))
        ]
        bound = _narrow_fill(union.pattern)
        if bound or supernodal().analysis.flops < min(THIN * size, LONGEST_WAIT):
            self._ways.insert(0, cache(partial(ByColumns, union.pattern)))
        self.fill = bound or 2 * supernodal().fill

    def _attempts(self, symmetric: Vector) -> Iterator[Callable[[], Solve]]:
        for way in self._ways:
            yield partial(way().factor, symmetric, Hints())
            raised = symmetric.copy()
            raised[self._own[self._rows == self._columns]] *= 1 + CANCELLED
            yield partial(way().factor, raised, Hints())

    def factor(self, data: Vector, hints: Hints) -> Solve:
        """Rows and columns share d between them, so that the diagonal keeps its size."""
        d = hints.row_factors()
        assert d is not None
        root = np.sqrt(np.where(d == 0, NEGLIGIBLE * np.abs(d[d != 0]).min(initial=1), np.abs(d)))
        by_row, symmetric = np.copysign(root, d), np.zeros(self._count)
        symmetric[self._own] = scaled = data * by_row[self._rows] / root[self._columns]
        if not d.all():
            outputs = np.flatnonzero((d == 0)[self._rows] & (scaled != 0))
            symmetric[self._mirrored[outputs]] = scaled[outputs]
        solve = first_of(self._attempts(symmetric))
        return lambda b: solve(by_row * b) / root


class General:
    """For any other matrices."""

    def __init__(self, pattern: Matrix, once: bool) -> None:
        self._ways = [lu := cache(partial(sparse_lu, pattern, exchanges=False, once=once))]
        ones, most = with_data(pattern, np.ones(pattern.nnz)), THIN_LU * pattern.shape[0]
        bound = None if library() is None else _narrow_fill(ones + ones.T)
        self.fill = bound or lu().fill
        if bound or (isinstance(one := lu(), Supernodal) and one.flops < min(most, LONGEST_WAIT)):
            self._ways.insert(0, cache(partial(Klu, pattern, self.fill, safe_thresholds(pattern))))

    def factor(self, data: Vector, hints: Hints) -> Solve:
        return _factored(self._ways, data)


class NearDiagonal:
    """Each form is analysed when it is first needed. `fill` is that for the first matrix."""

    def __init__(self, pattern: Matrix, hints: Hints, once: bool) -> None:
        self._symmetrised = cache(partial(Symmetrised, pattern, once))
        self._general = cache(partial(General, pattern, once))
        self.fill = self._form(hints).fill

    def _form(self, hints: Hints) -> Factoriser[Solve]:
        is_general = library() is None or hints.row_factors() is None  # The other needs rslab.
        return self._general() if is_general else self._symmetrised()

    def factor(self, data: Vector, hints: Hints) -> Solve:
        return self._form(hints).factor(data, hints)
