"""The symmetric system of a program's Newton step, with the test of its inertia.

    [ H + diag(primal)   A'            ] [ dx ]   [ a ]
    [ A                  -diag(dual)   ] [ v  ] = [ b ]

H + diag(primal) is positive definite on the null space of A exactly when this matrix has as many
positive eigenvalues as H has rows. A small system is factored densely by Bunch and Kaufman's
method. A large one is equilibrated, made slightly quasidefinite so that any order of pivots will
do (Vanderbei, SIAM J. Optim. 5, 1995), factored, and refined. H stores its whole diagonal.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Mask,
    Matrix,
    Vector,
    absolute,
    from_sorted,
    has_pattern,
    is_finite,
    largest,
    maxima,
    rescaled,
    row_counts,
    row_indices,
    stacked,
    with_data,
)
from pyomo_nsolve.linalg.factors import (
    Hints,
    Iterated,
    SingularMatrix,
    Solve,
    whatever_the_accuracy,
)
from pyomo_nsolve.linalg.fallbacks import first_of
from pyomo_nsolve.linalg.iterative import gmres
from pyomo_nsolve.linalg.supernodal import PartialPivoting
from pyomo_nsolve.linalg.symmetric import ByColumns, BySupernodes, factoriser, is_dense

_NONE = np.zeros(0, np.intp)

DENSE, SPARSE = 1e-13, (1e-14, 1e-11, 1e-8, 1e-6)
"""The regularisation with pivots chosen for stability; and without, each if the last fails."""

FAINTEST = 1e-12
"""Less curvature than this, in an equilibrated matrix, is no guide to a variable's unit."""

Way = Callable[[], tuple[Iterated, int]]
"""It gives a solver, and the number of positive eigenvalues."""

TURNS = frozenset(4**k for k in range(16))
"""Once a slight weight is unstable on an active set, it is tried only on these of the next."""


class KKTSystem:
    def __init__(self) -> None:
        self._given: tuple[Matrix, Matrix] = None, None
        self.is_dense, self._turns = True, Counter[int]()

    def _analyse(self, hessian: Matrix, jacobian: Matrix) -> None:
        m, n = jacobian.shape
        if not m:
            self._rows = row_indices(hessian)
            self._diagonal = np.flatnonzero(self._rows == hessian.indices)
            self._factoriser = factoriser(hessian, definite=True)
            return
        rows, columns, every = n + row_indices(jacobian), jacobian.indices, np.arange(n + m)
        self._assembly = Assembly(
            np.concatenate([row_indices(hessian), rows, columns, every]),
            np.concatenate([hessian.indices, columns, rows, every]),
            (n + m, n + m),
        )
        pattern = self._assembly.pattern
        self._diagonal = self._assembly.place[len(self._assembly.place) - n - m :]
        self._rows, self.is_dense = self._assembly.rows, is_dense(pattern)
        self._factoriser = factoriser(pattern, definite=False)
        self._sign = np.append(np.ones(n), -np.ones(m))
        self._probe = np.cos(every)

    def _prepare(self, hessian: Matrix, jacobian: Matrix) -> None:
        if not all(map(has_pattern, (hessian, jacobian), self._given)):
            self._analyse(hessian, jacobian)
        self._given = hessian, jacobian

    def fills_in(self, hessian: Matrix, jacobian: Matrix) -> bool:
        """Whether the factors are so full that only supernodes make them quick."""
        if hessian.shape[0] < 2000:
            return False
        self._prepare(hessian, jacobian)
        return isinstance(self._factoriser, BySupernodes)

    def factor(
        self,
        hessian: Matrix,
        jacobian: Matrix,
        primal: Vector,
        dual: Vector,
        free: Mask | None = None,
        scale: Vector | None = None,
        pivots: bool = False,
    ) -> tuple[Iterated, bool]:
        """A solver for the stacked unknowns, 0 outside `free`; and whether the inertia is right.

        `scale` is applied to the rows and columns first. Equilibration alone cannot find it. With
        `pivots`, an LU stands in for factors that need much regularisation, and tells no inertia.
        """
        if scale is not None:
            by_x, by_row = scale[: len(primal)], scale[len(primal) :]
            hessian, jacobian = rescaled(hessian, by_x, by_x), rescaled(jacobian, by_row, by_x)
            shifts = primal * by_x**2, dual * by_row**2
            solve, is_right = self.factor(hessian, jacobian, *shifts, free, None, pivots)
            return lambda b, accuracy=0.0: scale * solve(scale * b, accuracy), is_right
        self._prepare(hessian, jacobian)
        if not len(dual):
            return self._factor_definite(hessian, primal, free)
        matrix = self._assembly(stacked(hessian.data, jacobian.data, jacobian.data, primal, -dual))
        by = self._equilibrate(matrix, free)
        inner, positive = first_of(self._ways(matrix, free is not None and not pivots, pivots))
        return lambda b, accuracy=0.0: by * inner(by * b, accuracy), positive == len(primal)

    def _equilibrate(self, matrix: Matrix, free: Mask | None) -> Vector:
        """In place, with the identity outside `free`. Returns the factors, which are 0 there."""
        data, columns = matrix.data, matrix.indices
        if free is not None:
            data *= free.repeat(row_counts(matrix)) & free.take(columns)
            data[self._diagonal[~free]] = self._sign[~free]
        # The matrix is symmetric, and maxima by column are the quicker.
        sizes, scale, counts = np.abs(data), np.ones(len(self._sign)), row_counts(matrix)
        for is_first in True, False:
            by_row = sizes if is_first else sizes * scale.repeat(counts)
            size = scale * maxima(columns, by_row, len(scale))
            scale = scale / np.sqrt(size + (size == 0))
        data *= scale.repeat(counts) * scale[columns]
        if not is_finite(data):
            raise SingularMatrix
        return scale if free is None else scale * free

    def _factor_definite(
        self, hessian: Matrix, primal: Vector, free: Mask | None
    ) -> tuple[Iterated, bool]:
        """Cholesky's method is stable whenever it succeeds, and needs none of the precautions."""
        data, diagonal = hessian.data.copy(), hessian.data[self._diagonal] + primal
        data[self._diagonal] = diagonal * (1 + 1e-14) + 1e-11 * (diagonal == 0)
        if free is not None and not free.all():
            data *= free[self._rows] & free[hessian.indices]
            data[self._diagonal[~free]] = 1.0
        if not is_finite(data):
            raise SingularMatrix
        factors = self._factoriser.factor(data, Hints())
        held = factors.solve if free is None else lambda b: factors(b * free)
        return whatever_the_accuracy(held), factors.positive == len(primal)

    def factor_alone(self, hessian: Matrix, primal: Vector) -> tuple[Iterated, bool]:
        """Without constraints, so that the inertia is right if the matrix is positive definite."""
        return self.factor(
            hessian, from_sorted(_NONE, _NONE, np.zeros(0), (0, len(primal))), primal, np.zeros(0)
        )

    def _ways(self, matrix: Matrix, may_rest: bool, pivots: bool) -> Iterator[Way]:
        """From the least regularisation on."""
        if self.is_dense:
            yield partial(self._with_weight, matrix, DENSE, False)
            return
        ways: list[Way] = [partial(self._with_weight, matrix, w, True) for w in SPARSE[:-1]]
        ways.append(partial(self._by_curvature, matrix))
        for k, way in enumerate(ways):
            if k == 1 and pivots and isinstance(self._factoriser, ByColumns):
                yield partial(_with_pivots, matrix)
            if not may_rest or k >= 2:
                yield way
                continue
            self._turns[k] += 1
            if (turn := self._turns[k]) in TURNS:
                self._turns[k] = 0
                yield way
                self._turns[k] = turn
        yield partial(self._with_weight, matrix, SPARSE[-1], False)

    def _with_weight(self, matrix: Matrix, weight: float, probes: bool) -> tuple[Iterated, int]:
        data = matrix.data.copy()
        data[self._diagonal] += weight * self._sign
        factors = self._factoriser.factor(data, Hints())
        # Only rounding can give a dependent row a positive pivot.
        if probes and factors.positive > np.count_nonzero(self._sign > 0):
            raise SingularMatrix
        if probes and not _is_stable(with_data(matrix, data), factors, self._probe):
            raise SingularMatrix
        return partial(_accurate, matrix, factors.solve), factors.positive

    def _by_curvature(self, matrix: Matrix) -> tuple[Iterated, int]:
        """In units that raise faint curvature halfway to 1, before more regularisation swamps it.

        Equilibration leaves that open, since x may grow by any factor by which the rows shrink.
        A long discounted horizon needs it.
        """
        is_x, diagonal = self._sign > 0, np.abs(matrix.data[self._diagonal])
        by = np.maximum(diagonal, FAINTEST) ** -0.25 * is_x
        rows = maxima(self._rows, np.abs(matrix.data) * by[matrix.indices], len(by))
        by = np.where(is_x, by, 1 / np.maximum(rows + (rows == 0), np.sqrt(diagonal)))
        by *= self._equilibrate(scaled := rescaled(matrix, by, by), None)
        inner, positive = self._with_weight(scaled, SPARSE[-2], True)
        return lambda b, accuracy=0.0: by * inner(by * b, accuracy), positive


def _with_pivots(matrix: Matrix) -> tuple[Iterated, int]:
    return partial(_accurate, matrix, PartialPivoting(matrix).factor(matrix.data, Hints())), 0


def is_convex(hessian: Matrix) -> bool:
    diagonal, reach = hessian.diagonal(), absolute(hessian) @ np.ones(hessian.shape[0])
    if (diagonal < 0).any() or (reach <= 2 * diagonal).all():
        return bool((diagonal >= 0).all())
    try:
        return KKTSystem().factor_alone(hessian, 1e-10 * reach + (reach == 0))[1]
    except SingularMatrix:
        return False


def _accurate(matrix: Matrix, solve: Solve, b: Vector, accuracy: float = 0.0) -> Vector:
    """Where the matrix is singular and b is not in its range, the regularised answer stands."""
    if accuracy >= 1:
        return solve(b)
    left = b - matrix @ (x := solve(b))
    if largest(left) > (goal := max(accuracy, 1e-10) * largest(b)):
        more, share = gmres(matrix.dot, solve, left, 1.0, goal / largest(left), 20)
        return x + more if share < 0.3 else x
    return x


def _is_stable(matrix: Matrix, solve: Solve, probe: Vector) -> bool:
    b = matrix @ probe
    return largest(matrix @ solve(b) - b) <= 1e-4 * largest(b)
