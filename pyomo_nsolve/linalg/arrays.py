"""Array types, and whole-array helpers for sparse matrices whose pattern stays fixed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy
from scipy.sparse import csc_array, csr_array

# The names say what an array holds. NumPy's stubs infer exact dtypes differently in each release.
Vector = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[Any]
Matrix = Any  # A `scipy.sparse.csr_array`; SciPy ships no annotations.

EPSILON = float(np.finfo(float).eps)

ROUNDING = 8 * EPSILON
"""The error, relative to its terms, with which a row can be computed."""

UNDERFLOW = 1e-300
"""Doubles lose their digits below this, so a sum may be off by it too."""

_EMPTY = csr_array((0, 0))

# glibc hands freed memory back to the system in pieces larger than any it has yet seen freed, so
# each temporary array would begin with page faults. This one, never touched, raises that limit.
np.empty(31 * 2**20, np.uint8)


def irregular(count: int) -> Vector:
    """Numbers between -1 and 1 that follow no pattern of a model, and are the same each time."""
    return np.sin(np.arange(1, count + 1) ** 2)


def ranges(starts: Indices, counts: Indices) -> Indices:
    """The concatenation of `arange(start, start + count)` over the given pairs."""
    ends = counts.cumsum()
    return np.arange(ends[-1] if len(ends) else 0) + (starts - ends + counts).repeat(counts)


def accumulate(index: Indices, values: Vector, size: int) -> Vector:
    """The sum of the values that have each index."""
    return np.bincount(index, values, size).astype(float, copy=False)


def maxima(index: Indices, values: Vector, size: int) -> Vector:
    """The greatest of 0 and the values that have each index."""
    np.maximum.at(found := np.zeros(size), index, values)
    return found


def largest(values: Vector) -> float:
    """The maximum norm. NaN if any entry is."""
    sizes = np.abs(values)
    return float(sizes.item(sizes.argmax())) if sizes.size else 0.0  # `max` takes thrice as long.


def total(values: Vector) -> float:
    """The 1-norm."""
    return float(np.add.reduce(np.abs(values)))


def is_finite(values: Vector) -> bool:
    return np.count_nonzero(np.isfinite(values)) == values.size


def stacked(*parts: Any) -> Vector:
    """Vectors end to end, in a third of the time that `np.append` takes on short ones."""
    return np.concatenate(parts)


def finite_or_zero(values: Vector) -> Vector:
    return values if is_finite(values) else np.where(np.isfinite(values), values, 0.0)


def clipped(values: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    return np.minimum(np.maximum(values, lower), upper)


def norm(values: Vector) -> float:
    """The Euclidean norm, without the threads that BLAS would wake for it."""
    return inner(values, values) ** 0.5


def inner(a: Vector, b: Vector) -> float:
    return float(a.dot(b) if len(a) < 5000 else np.einsum("i,i", a, b))


def add_multiple(vector: Vector, factor: float, other: Vector) -> None:
    """In place, in pieces too short for BLAS to wake its threads."""
    for start in range(0, size := len(vector), 10_000):
        daxpy(other, vector, min(10_000, size - start), factor, offx=start, offy=start)


def power_above(sizes: Vector) -> Vector:
    """The next power of two, or 1 for 0. Scaling by it changes no digit."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


def power_of_two(sizes: Vector) -> Vector:
    """The nearest one."""
    return power_above(sizes * 0.5**0.5)


def power_near(sizes: Vector) -> Vector:
    """The nearest power of two that is not absurd as a unit."""
    return power_of_two(clipped(sizes, 1e-30, 1e30))


def inside(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """A point beside x, to stand in where a slope is infinite, as that of sqrt is at 0."""
    nudge = np.minimum(1e-8 * np.maximum(np.abs(x), 1), (upper - lower) / 2)
    return np.where(x + nudge <= upper, x + nudge, x - nudge)


def finite_slopes(slopes: Vector) -> Vector:
    return slopes if is_finite(slopes) else np.nan_to_num(slopes, posinf=1e8, neginf=-1e8)


def finite_or(slopes: Vector, beside: Vector) -> Vector:
    """Those of a point `inside` stand in only where they must, since they are off by its nudge."""
    return np.where(np.isfinite(slopes), slopes, finite_slopes(beside))


def row_counts(matrix: Matrix) -> Indices:
    return matrix.indptr[1:] - matrix.indptr[:-1]


def row_indices(matrix: Matrix) -> Indices:
    """The row of each stored entry."""
    return np.arange(matrix.shape[0]).repeat(row_counts(matrix))


def mirror_images(pattern: Matrix) -> Indices:
    """The place of a_ji for each a_ij; or the number of entries, where it is not stored."""
    transposed = with_data(pattern, np.arange(pattern.nnz)).tocsc()
    if has_pattern(transposed, pattern):
        return transposed.data
    # In a sum with the transpose, the entries that the pattern stores are those that are negative.
    count, mirrored = pattern.nnz, with_data(pattern, pattern.nnz - transposed.data)
    mirrored.indices, mirrored.indptr = transposed.indices, transposed.indptr
    both = (with_data(pattern, np.full(count, -count - 1)) + mirrored).data
    return -1 - both[both < 0]


def with_data(pattern: Matrix, data: Vector) -> Matrix:
    """A matrix that shares the pattern's index arrays, made without SciPy's costly checks."""
    matrix = object.__new__(type(pattern))
    matrix.__dict__.update(pattern.__dict__)
    matrix.data = data
    return matrix


def has_pattern(matrix: Matrix, pattern: Matrix | None) -> bool:
    return pattern is not None and (
        (matrix.indices is pattern.indices and matrix.indptr is pattern.indptr)
        or (
            np.array_equal(matrix.indptr, pattern.indptr)
            and np.array_equal(matrix.indices, pattern.indices)
        )
    )


def absolute(matrix: Matrix) -> Matrix:
    return with_data(matrix, np.abs(matrix.data))


def plus_diagonal(matrix: Matrix, diagonal: Vector | float) -> Matrix:
    """With every diagonal entry stored, even if it is zero."""
    places = np.flatnonzero(row_indices(matrix) == matrix.indices)
    if len(places) < matrix.shape[0]:
        every = np.arange(matrix.shape[0])
        rows, columns = np.append(row_indices(matrix), every), np.append(matrix.indices, every)
        values = np.append(matrix.data, np.broadcast_to(diagonal, len(every)))
        return Assembly(rows, columns, matrix.shape)(values)
    data = matrix.data.copy()
    data[places] += diagonal
    return with_data(matrix, data)


def rescaled(matrix: Matrix, by_row: Vector, by_column: Vector | None = None) -> Matrix:
    data = matrix.data * by_row.repeat(row_counts(matrix))
    return with_data(matrix, data if by_column is None else data * by_column[matrix.indices])


def transposed_times(matrix: Matrix, vector: Vector) -> Vector:
    """The same arrays, read by columns, are the transpose."""
    transposed = object.__new__(csc_array)
    transposed.__dict__.update(matrix.__dict__, _shape=matrix.shape[::-1])
    return transposed @ vector


def from_starts(starts: Indices, columns: Indices, data: Vector, width: int) -> Matrix:
    """The matrix whose rows begin at these places among its entries."""
    matrix = with_data(_EMPTY, np.asarray(data))
    matrix.indices, matrix.indptr = (
        np.ascontiguousarray(columns, np.intp),
        stacked(starts, [len(data)]),
    )
    matrix._shape = len(starts), int(width)
    return matrix


def from_sorted(rows: Indices, columns: Indices, data: Vector, shape: tuple[int, int]) -> Matrix:
    """The matrix with these entries, which are already in order of row."""
    counts = np.bincount(rows, minlength=shape[0])
    return from_starts(counts.cumsum() - counts, columns, data, shape[1])


def quarters(pattern: Matrix, last: Mask) -> list[Matrix]:
    """The four blocks, by rows, once some unknowns are put last. Their data are their places."""
    rows, columns = row_indices(pattern), pattern.indices
    block, sizes = 2 * last[rows].astype(np.int8) + last[columns], np.bincount(last, minlength=2)
    renumbered = np.where(last, last.cumsum(), (~last).cumsum()) - 1
    return [
        from_sorted(renumbered[rows[e]], renumbered[columns[e]], e, (sizes[k // 2], sizes[k % 2]))
        for k, e in ((k, np.flatnonzero(block == k)) for k in range(4))
    ]


def distinct(keys: Indices) -> tuple[Indices, Indices]:
    """The sorted distinct keys, and each key's place among them. Fast on nearly sorted keys."""
    order = keys.argsort(kind="stable")
    ordered = keys[order]
    first = np.empty(len(keys), bool)
    first[:1] = True
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    found, place = ordered[first], np.empty(len(keys), np.intp)
    first[:1] = False
    place[order] = first.cumsum(out=ordered.astype(np.intp, copy=False))  # Fresh memory is slow.
    return found, place


class Assembly:
    """Adds values, given again and again at the same rows and columns, into a sparse matrix."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        width = max(shape[1], 1)
        keys = np.multiply(rows, width, dtype=np.int64)
        keys, self.place = distinct(np.add(keys, columns, out=keys))
        self.rows = keys // width
        self.pattern = from_sorted(self.rows, keys - self.rows * width, np.ones(len(keys)), shape)

    def __call__(self, values: Vector) -> Matrix:
        return with_data(self.pattern, accumulate(self.place, values, len(self.rows)))
