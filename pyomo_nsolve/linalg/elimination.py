"""Block elimination of unknowns that share no entry, by whole arrays.

With those unknowns first, the matrix is [[D, U], [L, K]] for a diagonal D, and what remains to be
factored is the Schur complement K - L D^-1 U. The shipments, dispatch and flows that make up most
of an equilibrium model go this way, many times faster than through a general sparse LU.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Mask,
    Matrix,
    Vector,
    from_starts,
    quarters,
    ranges,
    row_counts,
    row_indices,
    stacked,
    transposed_times,
    with_data,
)
from pyomo_nsolve.linalg.factors import Factoriser, Hints, SingularMatrix, Solve


class Reduced(NamedTuple):
    data: Vector
    """Of the Schur complement."""
    right_side: Solve
    solution: Callable[[Vector, Vector], Vector]
    """Of the whole, from its right side and the complement's solution."""


class Complement:
    def __init__(self, pattern: Matrix, chosen: Mask) -> None:
        self._chosen, self.kept = chosen.nonzero()[0], (~chosen).nonzero()[0]
        k, self._l, self._u, d = quarters(pattern, chosen)
        self._in_k, self._in_d, repeats = k.data, d.data, row_counts(self._u)[self._l.indices]
        right = ranges(self._u.indptr[self._l.indices], repeats)
        assembly = Assembly(
            stacked(row_indices(k), row_indices(self._l).repeat(repeats)),
            stacked(k.indices, self._u.indices[right]),
            k.shape,
        )
        self.pattern, self.fill = assembly.pattern, pattern.nnz - k.nnz
        self._own, places = np.split(assembly.place, [k.nnz])
        starts = repeats.cumsum() - repeats
        self._partners = from_starts(starts, places, self._u.data[right], self.pattern.nnz)
        """For each entry of L, those of U that it multiplies, at the places of the products."""

    def __call__(self, data: Vector) -> Reduced:
        pivots = data[self._in_d]
        if not pivots.all():
            raise SingularMatrix
        minus_l = with_data(self._l, data[self._l.data] / -pivots[self._l.indices])
        u = with_data(self._u, data[self._u.data])
        partners = with_data(self._partners, data[self._partners.data])
        complement = transposed_times(partners, minus_l.data)
        complement[self._own] += data[self._in_k]

        def solution(b: Vector, rest: Vector) -> Vector:
            x = np.empty(len(b))
            x[self.kept], x[self._chosen] = rest, (b[self._chosen] - u @ rest) / pivots
            return x

        return Reduced(complement, lambda b: b[self.kept] + minus_l @ b[self._chosen], solution)


class Elimination:
    def __init__(
        self, pattern: Matrix, chosen: Mask, for_rest: Callable[[Matrix], Factoriser[Solve]]
    ) -> None:
        self._complement = Complement(pattern, chosen)
        self._rest = for_rest(self._complement.pattern)
        self.fill = self._rest.fill + self._complement.fill

    def factor(self, data: Vector, hints: Hints) -> Solve:
        rest, right_side, solution = self._complement(data)
        solve = self._rest.factor(rest, hints.among(self._complement.kept))
        return lambda b: solution(b, solve(right_side(b)))
