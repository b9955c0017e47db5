"""What every factorisation offers; and the LU of a small, full or narrow pattern, by LAPACK."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from pyomo_nsolve.linalg.arrays import Indices, Mask, Matrix, Vector, row_indices

Solve = Callable[[Vector], Vector]


class Iterated(Protocol):
    def __call__(self, b: Vector, accuracy: float = 0.0) -> Vector:
        """A caller that can bear a residual of this share of b may be spared some iterations."""


def whatever_the_accuracy(solve: Solve) -> Iterated:
    return lambda b, accuracy=0.0: solve(b)


class SingularMatrix(Exception):
    pass


class Units(NamedTuple):
    """The factors by which a matrix's rows and columns have been multiplied."""

    rows: Vector | float = 1.0
    columns: Vector | float = 1.0


class Hints(NamedTuple):
    """What a factorisation may use to save work."""

    free: Mask | None = None
    """Rows and columns outside it are those of the identity."""
    row_factors: Callable[[], Vector | None] = lambda: None
    """Finds those that make the matrix symmetric, if any do."""
    weight: Vector | float = 1.0
    """Of each row's residual."""

    def among(self, kept: Indices) -> "Hints":
        """For the Schur complement in these unknowns."""
        return Hints(
            None if self.free is None else self.free[kept],
            lambda: None if (d := self.row_factors()) is None else d[kept],
        )


@dataclass(slots=True)
class Factors:
    """The solver of a symmetric matrix, which knows the number of its positive eigenvalues too."""

    solve: Solve
    positive: int

    def __call__(self, b: Vector) -> Vector:
        return self.solve(b)


Made = TypeVar("Made", bound=Solve, covariant=True)


class Factoriser(Protocol[Made]):
    """For one pattern, which it analyses once. `data` are the entries, in the pattern's order."""

    fill: int
    """The number of entries in the factors."""

    def factor(self, data: Vector, hints: Hints) -> Made:
        """May raise `SingularMatrix`."""


class Full:
    """A pattern's entries as a dense matrix, for LAPACK."""

    def __init__(self, pattern: Matrix) -> None:
        self._size, self.fill = pattern.shape[0], pattern.shape[0] ** 2
        self._places = row_indices(pattern) * self._size + pattern.indices

    def _matrix(self, data: Vector) -> Vector:
        matrix = np.zeros((self._size, self._size))
        matrix.ravel()[self._places] = data
        return matrix


class Dense(Full):
    def factor(self, data: Vector, hints: Hints) -> Solve:
        matrix = self._matrix(data)
        if (free := hints.free) is None or self._size < 64:
            return dense_solver(matrix)
        return on_subset(dense_solver(matrix[free][:, free]), free.nonzero()[0])


def dense_solver(matrix: Vector) -> Solve:
    """Overwrites the matrix."""
    if not len(matrix):
        return np.copy
    # LAPACK reads by column, so the transpose is the form that it can factor in place.
    lu, pivots, zero_pivot = lapack.dgetrf(matrix.T, overwrite_a=True)
    if zero_pivot:
        raise SingularMatrix
    return lambda b: lapack.dgetrs(lu, pivots, b, trans=1)[0]


def on_subset(solve: Solve, subset: Indices) -> Solve:
    """Extends a solver for the unknowns `subset`, taken in that order, by the identity."""

    def solve_all(b: Vector) -> Vector:
        x = b.copy()
        x[subset] = solve(b[subset])
        return x

    return solve_all


class Banded:
    def __init__(self, pattern: Matrix, order: Indices) -> None:
        rank = np.argsort(order)
        rows, columns = rank[row_indices(pattern)], rank[pattern.indices]
        self._below, self._above = int((rows - columns).max()), int((columns - rows).max())
        self._shape = len(order), 2 * self._below + self._above + 1
        self._places = columns * self._shape[1] + self._below + self._above + rows - columns
        self._order, self.fill = order, self._shape[0] * self._shape[1]

    def factor(self, data: Vector, hints: Hints) -> Solve:
        band = np.zeros(self._shape)
        band.ravel()[self._places] = data
        widths = self._below, self._above
        lu, pivots, zero_pivot = lapack.dgbtrf(band.T, *widths, overwrite_ab=True)
        if zero_pivot:
            raise SingularMatrix
        return on_subset(lambda b: lapack.dgbtrs(lu, *widths, b, pivots)[0], self._order)
