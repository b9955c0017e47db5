"""A weighted sum of symmetric products of pairs of gradients, as its upper triangle.

A term is u v' + v u' or, for a square, u u'. Short gradients are multiplied fastest from a list of
the products of their entries. But n gradients of length n have n^3 products, for a sum of n^2
entries, so long ones go through a product of sparse matrices.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, triu, vstack

from pyomo_nsolve.expressions.gradients import Gradients
from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Indices,
    Mask,
    Matrix,
    Vector,
    accumulate,
    ranges,
    with_data,
)
from pyomo_nsolve.linalg.waiting import check_in

LISTED, LISTED_PER_ENTRY = 2**17, 8
"""The most products that are listed: in any case, or per entry of the gradients and the sum."""
AT_ONCE = 2**25
"""The multiplications between two looks at the clock, which take about a tenth of a second."""


class Terms(NamedTuple):
    first: Indices
    second: Indices
    is_square: Mask


def times_unless_zero(weights: Vector, factors: Vector) -> Vector:
    return np.where(weights == 0, 0.0, weights * factors)


def _with_diagonal(rows: Indices, columns: Indices, size: int) -> Assembly:
    every = np.arange(size, dtype=np.int32)
    return Assembly(np.append(rows, every), np.append(columns, every), (size, size))


class Listed:
    def __init__(self, gradients: Gradients, terms: Terms, size: int) -> None:
        (first, second, is_square), starts, counts = terms, gradients.starts, gradients.counts
        self._term = np.arange(len(first)).repeat(counts[first])
        self._left = ranges(starts[first], counts[first])
        # A square needs each pair of entries once.
        begins = np.where(is_square[self._term], self._left, starts[second][self._term])
        self._repeats = (starts[second] + counts[second])[self._term] - begins
        self._right = ranges(begins, self._repeats)
        columns = gradients.columns.astype(np.int32)
        i, j = columns[self._left].repeat(self._repeats), columns[self._right]
        self._doubled = np.flatnonzero((i == j) & ~is_square[self._term].repeat(self._repeats))
        upper = _with_diagonal(np.minimum(i, j), np.maximum(i, j), size)
        self.rows, self.columns = upper.rows, upper.pattern.indices
        # Column k holds the entries that the k-th left entry multiplies, at their products' places.
        self._products = csc_array(
            (np.ones(len(i)), upper.place[: len(i)], np.append(0, self._repeats.cumsum())),
            shape=(len(self.rows), len(self._left)),
        )

    def factors(self, entries: Vector) -> tuple[Vector, Vector]:
        right = entries[self._right]
        right[self._doubled] *= 2
        return entries[self._left], right

    def __call__(self, weights: Vector, left: Vector, right: Vector, skips_zeros: bool) -> Vector:
        left = (times_unless_zero if skips_zeros else np.multiply)(weights[self._term], left)
        if skips_zeros:
            right = np.where(left.repeat(self._repeats) == 0, 0.0, right)
        return with_data(self._products, right) @ left


class Multiplied:
    def __init__(self, gradients: Gradients, terms: Terms, size: int) -> None:
        left, places = gradients.rows(terms.first)
        transposed = with_data(left, places).T.tocsr()
        self._left, self._term = transposed.data, transposed.indices
        self._transposed = with_data(transposed, np.ones(transposed.nnz))
        self._second, self._right = gradients.rows(terms.second)
        self._halves, self._size = np.where(terms.is_square, 0.5, 1.0), size
        work = (self._transposed @ gradients.counts[terms.second]).cumsum()
        self._cuts = np.unique([0, *work.searchsorted(np.arange(0, work[-1], AT_ONCE)), size])
        upper = _with_diagonal(*self._upper(self._transposed, self._second)[:2], size)
        self.rows, self.columns = upper.rows, upper.pattern.indices
        self._keys = self.rows * size + self.columns

    def factors(self, entries: Vector) -> tuple[Vector, Vector]:
        return entries[self._left], entries[self._right]

    def __call__(self, weights: Vector, left: Vector, right: Vector, skips_zeros: bool) -> Vector:
        scaled = self._transposed.copy()
        scaled.data = times_unless_zero((weights * self._halves)[self._term], left)
        scaled.eliminate_zeros()
        rows, columns, values = self._upper(scaled, with_data(self._second, right))
        # SciPy leaves out the entries that come to 0.
        return accumulate(
            self._keys.searchsorted(rows * self._size + columns), values, len(self._keys)
        )

    def _upper(self, left: Matrix, right: Matrix) -> tuple[Indices, Indices, Vector]:
        parts = []
        for begin, end in pairwise(self._cuts.tolist()):
            check_in()
            parts.append(left[begin:end] @ right)
        product = vstack(parts, format="csr")
        upper = triu(product + product.T)
        return upper.row.astype(np.int64), upper.col, upper.data


def outer_products(gradients: Gradients, terms: Terms, size: int) -> Listed | Multiplied:
    first, second = gradients.counts[terms.first], gradients.counts[terms.second]
    products = first * second // (1 + terms.is_square)
    entries = first.sum() + second.sum() + products.max(initial=0)
    is_short = products.sum() <= max(LISTED, LISTED_PER_ENTRY * entries)
    return (Listed if is_short else Multiplied)(gradients, terms, size)
