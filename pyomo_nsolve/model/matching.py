"""Which equations and variables make a square system that its structure does not make singular."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from pyomo_nsolve.linalg.arrays import Indices, Matrix
from pyomo_nsolve.model.model import NONE


def maximum_matching(pattern: Matrix) -> Indices:
    """The column of each row, or NONE."""
    indices, indptr = pattern.indices.astype(np.intc), pattern.indptr.astype(np.intc)
    graph = csr_array((np.ones(len(indices)), indices, indptr), shape=pattern.shape)
    return maximum_bipartite_matching(graph, perm_type="column")


def extend(pattern: Matrix, paired: Indices) -> Indices:
    """Give the most rows a column, starting from the matching `paired`, which stays as it is.

    A new row's column need not occur in it: it is the far end of an augmenting path. These paths
    are the components of the union of `paired` with any maximum matching.
    """
    rows, columns = pattern.shape
    best, is_taken = maximum_matching(pattern), np.zeros(columns + 1, bool)
    is_taken[paired] = True
    if (best != NONE).all() and rows == columns:
        extended = paired.copy()
        extended[paired == NONE] = np.flatnonzero(~is_taken[:-1])
        return extended
    ends = np.append(best, paired)
    starts = np.tile(np.arange(rows), 2)[ends != NONE]
    union = csr_array(
        (np.ones(len(starts)), (starts, rows + ends[ends != NONE])), shape=(rows + columns,) * 2
    )
    count, component = connected_components(union, directed=False)
    open_columns = best[(best != NONE) & ~is_taken[best]]
    end_of = np.full(count, NONE)
    end_of[component[rows + open_columns]] = open_columns
    return np.where(paired != NONE, paired, end_of[component[:rows]])
