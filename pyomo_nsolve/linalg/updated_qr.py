"""Dense QR factorisations that follow changes of low rank, in O(n^2) operations for each rank."""

import numpy as np
from scipy.linalg import qr, qr_delete, qr_insert, qr_update, solve_triangular

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.linalg.arrays import Indices, Mask, Matrix, Vector, norm
from pyomo_nsolve.linalg.factors import SingularMatrix

LARGEST = 1000

DEPENDENT = 1e-10
"""A unit vector this near to the span of others depends on them."""


def refuse_if_large(size: int) -> None:
    if size > LARGEST:
        raise ModelError(
            f"Variant 'printed' with jacobian='broyden' keeps dense matrices, so takes at most "
            f"{LARGEST:,} conditions, and this model has {size:,}. Use another variant, whose "
            "updates are sparse, or exact Jacobians."
        )


def is_low(rank: int, size: int) -> bool:
    """Whether to update. Beyond this rank a new factorisation is quicker."""
    return rank <= max(10, size // 50)


class UpdatedQR:
    def __init__(self, matrix: Vector) -> None:
        self._q, self._r = qr(matrix, check_finite=False)

    def add(self, columns: Vector, rows: Vector) -> None:
        """Follows the matrix to itself plus `columns @ rows`."""
        if not is_low(*rows.shape):
            self._q, self._r = qr(self._q @ self._r + columns @ rows, check_finite=False)
            return
        for u, v in zip(columns.T, rows):
            self._q, self._r = qr_update(self._q, self._r, u, v, check_finite=False)

    def solve(self, b: Vector) -> Vector:
        """May raise `SingularMatrix`."""
        if not (np.abs(self._r.diagonal()) > 1e-14 * np.abs(self._r).max(axis=0)).all():
            raise SingularMatrix
        return solve_triangular(self._r, b @ self._q, check_finite=False)


class NullSpace:
    """The projector P onto the null space of those rows of a matrix that are active.

    It keeps the QR factors of an independent subset of them. Rows have unit length, or none.
    """

    def __init__(self, rows: Matrix, active: Mask) -> None:
        self._rows = rows
        self._factor(active)

    def _factor(self, active: Mask) -> None:
        chosen, size = np.flatnonzero(active), self._rows.shape[1]
        self._q, r, order = np.eye(size), np.zeros((size, 0)), chosen
        if len(chosen):
            self._q, r, order = qr(self._rows[chosen].toarray().T, pivoting=True)
        rank = np.count_nonzero(np.abs(r.diagonal()) > DEPENDENT)
        self._r, self._kept = r[:, :rank], list(chosen[order[:rank]])

    def project(self, v: Vector) -> Vector:
        """v P, for a vector or for the rows of a matrix."""
        basis = self._q[:, : len(self._kept)]
        return v - v @ basis @ basis.T

    def move_to(self, active: Mask) -> tuple[Vector, Vector] | None:
        """Rows U and signs with which P grows by U' diag(signs) U; None if it was found anew."""
        kept = np.array(self._kept, np.intp)
        leaving, entering = kept[~active[kept]], np.setdiff1d(np.flatnonzero(active), kept)
        if not is_low(len(leaving) + len(entering), len(self._q)):
            self._factor(active)
            return None
        freed, taken = self._drop(leaving), self._take(entering)
        signs = np.repeat([1.0, -1.0], [len(freed), len(taken)])
        return np.reshape(freed + taken, (len(signs), len(self._q))), signs

    def _drop(self, leaving: Indices) -> list[Vector]:
        freed = []
        for row in leaving:
            self._q, self._r = qr_delete(self._q, self._r, self._kept.index(row), which="col")
            self._kept.remove(row)
            freed.append(self._q[:, len(self._kept)].copy())
        return freed

    def _take(self, entering: Indices) -> list[Vector]:
        taken = []
        for row, normal in zip(entering, self._rows[entering].toarray()):
            if norm(self.project(normal)) > DEPENDENT:
                place = len(self._kept)
                self._q, self._r = qr_insert(self._q, self._r, normal, place, which="col")
                self._kept.append(row)
                taken.append(self._q[:, place].copy())
        return taken
