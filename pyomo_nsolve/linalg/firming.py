"""The least pivots that a factorisation without exchanges is given, which refinement must undo.

In the conditions of a hidden program, quantities and prices are two sides, told apart by the signs
of the rows' factors. The error of the factors depends on the *product* of the two sides' least
pivots. So the side on which refinement is slow gets smaller ones, and the other side larger.
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector, maxima, row_indices, total
from pyomo_nsolve.linalg.factors import Hints

LEAST_PIVOT = 1e-8
"""Beside its row. A smaller one on both sides would cost more than half of the digits."""

MOST_TILT = 3
"""The decades by which one side's may be smaller."""

LOPSIDED = 0.8
"""A side is to blame if it bears this share of the error more than the other."""


class Firming:
    """For one pattern, which stores its whole diagonal."""

    def __init__(self, pattern: Matrix) -> None:
        self._rows = row_indices(pattern)
        self._diagonal = np.flatnonzero(self._rows == pattern.indices)
        self._shares: Vector | float = LEAST_PIVOT
        self.tilt = 0

    def __call__(self, data: Vector, free: Vector | None) -> Vector:
        firm, diagonal = data.copy(), data[self._diagonal]
        # The system of an active set is often singular but for its shift, so needs more.
        shares = self._shares if free is None else 10 * LEAST_PIVOT
        least = shares * maxima(self._rows, np.abs(data), len(diagonal))
        firm[self._diagonal] = np.copysign(np.maximum(np.abs(diagonal), least), diagonal)
        return firm

    def lean(self, tilt: int, data: Vector, firm: Vector, hints: Hints, move: Vector) -> None:
        """For the next matrix, given a slow move of refinement with factors made at this tilt."""
        if hints.free is not None or (d := hints.row_factors()) is None:
            return
        errors = (firm[self._diagonal] - data[self._diagonal]) * d * move**2
        if abs(balance := errors.sum()) > LOPSIDED * total(errors):
            self.tilt = int(np.clip(tilt - np.sign(balance), -MOST_TILT, MOST_TILT))
            decades = self.tilt * np.sign(d)
            # A decade to spare, since pivots that cancel would cost a factorisation with exchanges.
            self._shares = LEAST_PIVOT * 10.0 ** (decades + (decades > 0))
