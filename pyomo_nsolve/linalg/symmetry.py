"""The factors d for its rows that make a matrix symmetric, if there are any.

The conditions of a market or a network are often those of a hidden program, each multiplied by a
factor and a sign of the modeller's choosing. If d_i a_ij = d_j a_ji, the ratios along any spanning
tree give d. An *output*, an unknown that no other row uses, has the limit d = 0.
"""

from functools import cache, cached_property, partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    accumulate,
    mirror_images,
    rescaled,
    row_indices,
    with_data,
)
from pyomo_nsolve.linalg.factors import Hints

MISMATCH = 1e-10
"""Between mirrored entries, relative to their size."""

WIDEST = 1e80
"""Of the range of d. A wider one would bring the factorisation near to overflow."""

FAINT = 1e-40
"""Of a column, beside its diagonal entry."""

MISSES = 3
"""After so many matrices in a row that have no factors, none are sought any more."""


def _graph(counts: Indices, neighbours: Indices) -> Matrix:
    indptr, size = np.append(0, counts.cumsum()).astype(np.intc), len(counts)
    return csr_array((np.ones(len(neighbours)), neighbours.astype(np.intc), indptr), (size, size))


def _parents(rows: Indices, columns: Indices, size: int) -> Indices:
    """In a spanning forest of these edges, which are sorted by row. A root is its own parent."""
    counts = np.bincount(rows, minlength=size)
    trees, tree = connected_components(_graph(counts, columns), connection="strong")
    roots = np.empty(trees, np.intp)
    roots[tree] = np.arange(size)
    # One further node joins the roots, so that one search reaches every tree.
    joined = _graph(np.append(counts, trees), np.append(columns, roots))
    parent = breadth_first_order(joined, size)[1][:size].astype(np.intp)
    parent[roots] = roots
    return parent


def _without_faint_columns(rows: Indices, columns: Indices, data: Vector) -> Vector:
    """An unknown with next to no effect, as a high power of a small flow has, is an output."""
    is_own, sizes = rows == columns, np.abs(data)
    is_faint = accumulate(columns, sizes * ~is_own, rows[-1] + 1) < FAINT * sizes[is_own]
    return data * (is_own | ~is_faint[columns])


class _Tree:
    """A spanning forest of the entries that are not 0 and whose mirror images are not."""

    def __init__(
        self, rows: Indices, columns: Indices, mirror: Indices, edges: Indices, is_output: Mask
    ) -> None:
        self._size, self._outputs = len(is_output), is_output.nonzero()[0]
        self._parent = _parents(rows[edges], columns[edges], self._size)
        self._branches = edges[self._parent[rows[edges]] == columns[edges]]
        self._children, self._mirrored = rows[self._branches], mirror[self._branches]

    def row_factors(self, data: Vector) -> Vector:
        d, parent = np.ones(self._size), self._parent
        d[self._children] = data[self._mirrored] / data[self._branches]
        # Each round doubles the length of the path whose ratios have been multiplied.
        while not np.array_equal(further := parent[parent], parent):
            d, parent = d * d[parent], further
        d[self._outputs] = 0.0
        return d


def _spanning_tree(rows: Indices, columns: Indices, mirror: Indices, data: Vector) -> _Tree | None:
    """None if an entry has no mirror image, and its row is no output."""
    is_link, is_mirrored = (data != 0) & (rows != columns), np.append(data != 0, False)[mirror]
    is_output = np.zeros(rows[-1] + 1, bool)
    is_output[rows[is_link & ~is_mirrored]] = True
    if (is_link & is_output[columns]).any():
        return None
    return _Tree(rows, columns, mirror, np.flatnonzero(is_link & is_mirrored), is_output)


class Symmetry:
    """For the matrices of one pattern, which stores its whole diagonal."""

    def __init__(self, pattern: Matrix) -> None:
        self._pattern, self._misses = pattern, 0
        self._tree: _Tree | None = None
        self._last: tuple[Vector, Vector] | None = None

    def hints(self, data: Vector, free: Mask | None = None, weight: Vector | float = 1.0) -> Hints:
        return Hints(free, cache(partial(self.row_factors, data)), weight)

    @cached_property
    def _mirror(self) -> Indices:
        return mirror_images(self._pattern)

    @cached_property
    def _is_link(self) -> Mask:
        return row_indices(self._pattern) != self._pattern.indices

    def _differs_only_on_diagonal(self, data: Vector, other: Vector) -> bool:
        return not ((data != other) & self._is_link).any()

    def _fits(self, d: Vector, data: Vector) -> bool:
        sizes, matrix = np.abs(d), with_data(self._pattern, data)
        if not 1 / WIDEST < sizes[d != 0].min(initial=1) <= sizes.max(initial=1) < WIDEST:
            return False
        if not d.all():  # Two outputs must not use one another.
            among_outputs = matrix[outputs := np.flatnonzero(d == 0)][:, outputs]
            if np.count_nonzero(among_outputs.data) > np.count_nonzero(among_outputs.diagonal()):
                return False
        scaled = rescaled(matrix, d).data
        gap = scaled - np.append(scaled, 0.0)[self._mirror]
        return bool((np.abs(gap) <= MISMATCH * np.abs(scaled)).all())

    def row_factors(self, data: Vector) -> Vector | None:
        """The last tree is tried first, and then the last factors."""
        given = data
        if self._misses >= MISSES:
            return None
        if self._last is not None and self._differs_only_on_diagonal(data, self._last[0]):
            return self._last[1]
        with np.errstate(all="ignore"):
            if self._tree is None or not self._fits(d := self._tree.row_factors(data), data):
                if self._last is not None and self._fits(self._last[1], data):
                    return self._last[1]
                rows, columns = row_indices(self._pattern), self._pattern.indices
                data = _without_faint_columns(rows, columns, data)
                self._tree = _spanning_tree(rows, columns, self._mirror, data)
                if self._tree is None or not self._fits(d := self._tree.row_factors(data), data):
                    self._tree, self._last, self._misses = None, None, self._misses + 1
                    return None
        self._misses, self._last = 0, (given, d)
        return d
