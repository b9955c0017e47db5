"""Orders of elimination for a square sparse pattern that includes its diagonal."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Matrix,
    from_sorted,
    row_counts,
    row_indices,
    with_data,
)


def _column_counts(pattern: Matrix) -> Indices:
    return np.bincount(pattern.indices, minlength=pattern.shape[0])


def narrow_band(pattern: Matrix, widest: float) -> Indices | None:
    """An order that keeps every entry within `widest` of the diagonal, if one is found."""
    if max(row_counts(pattern).max(), _column_counts(pattern).max()) > 2 * widest + 1:
        return None
    rows = row_indices(pattern)
    if np.abs(rows - pattern.indices).max() <= widest:
        return np.arange(pattern.shape[0])
    order = reverse_cuthill_mckee(with_data(pattern, np.ones(len(rows))))
    rank = np.argsort(order)
    return order if np.abs(rank[rows] - rank[pattern.indices]).max() <= widest else None


def cheap_pivots(pattern: Matrix) -> Mask:
    """Unknowns that share no entry, so can be eliminated at once, and that cause little fill."""
    size = pattern.shape[0]
    products = (row_counts(pattern) - 1) * (_column_counts(pattern) - 1)
    candidate = products <= 4 * np.median(products) + 16
    rows, columns = row_indices(pattern), pattern.indices
    # Luby's rounds: a candidate is chosen unless a neighbour has a better priority.
    priority = products + np.random.default_rng(0).random(size)
    chosen, rivals = np.zeros(size, bool), rows != columns
    for _ in range(3):
        rivals &= candidate[rows] & candidate[columns]
        rows, columns, rivals = rows[rivals], columns[rivals], rivals[rivals]
        winner = candidate.copy()
        winner[np.where(priority[rows] > priority[columns], rows, columns)] = False
        chosen |= winner
        candidate &= ~winner
        candidate[rows[winner[columns]]] = candidate[columns[winner[rows]]] = False
    return chosen


def largest_block(pattern: Matrix) -> int:
    """The size of the largest diagonal block, once the pattern is in block triangular form."""
    arrays = np.ones(pattern.nnz), pattern.indices.astype(np.intc), pattern.indptr.astype(np.intc)
    blocks = connected_components(csr_array(arrays, pattern.shape), connection="strong")[1]
    return int(np.bincount(blocks).max())


def is_long(counts: Indices) -> Mask:
    """The rows that an order should put last."""
    return counts > 10 * counts.mean()


def width(pattern: Matrix, long: Mask) -> float:
    """The mean width of an envelope that holds the factors, if the `long` rows are put last."""
    return envelope(pattern, long) / len(long) + np.count_nonzero(long)


def envelope(pattern: Matrix, long: Mask | None = None) -> int:
    """A quick bound on the fill of a symmetric pattern, but for a few long rows."""
    rows, counts = row_indices(pattern), row_counts(pattern)
    is_short = ~(is_long(counts) if long is None else long)
    kept = is_short[rows] & is_short[pattern.indices] | (rows == pattern.indices)
    short = from_sorted(rows[kept], pattern.indices[kept], np.ones(kept.sum()), pattern.shape)
    rank = np.argsort(reverse_cuthill_mckee(short, symmetric_mode=True))
    return int((rank - np.minimum.reduceat(rank[short.indices], short.indptr[:-1])).sum())
