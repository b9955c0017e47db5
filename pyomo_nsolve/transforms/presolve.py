"""The variables of an MCP that their own rows settle, and the blocks into which the rest falls."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Matrix,
    accumulate,
    row_counts,
    row_indices,
)
from pyomo_nsolve.problems.mcp import MCP, Point

ROUNDS = 5
"""Each round costs an evaluation; a longer chain of singletons is left to Newton's method."""


def settle_singletons(problem: MCP, point: Point) -> tuple[Point, Mask]:
    """Fix each variable with equal bounds, or with a rising linear function of itself alone.

    Variables that are fixed may leave further singletons. Returns which ones remain.
    """
    remaining = problem.lower < problem.upper
    if problem.linear_rows is None or not problem.linear_rows.any():
        return point, remaining
    jacobian = problem.jacobian(point.x)
    if remaining.all() and row_counts(jacobian).min() > 1:
        return point, remaining
    rows, columns, size = row_indices(jacobian), jacobian.indices, problem.size
    own = rows == columns
    slope = accumulate(rows[own], jacobian.data[own], size)
    rows, columns = rows[~own], columns[~own]
    for _ in range(ROUNDS):
        alone = np.bincount(rows[remaining[columns]], minlength=size) == 0
        # With a zero slope, a force sends its variable to the bound that it points at.
        target = problem.project(point.x - point.f / np.abs(slope))
        settled = remaining & alone & problem.linear_rows & (slope >= 0) & np.isfinite(target)
        if (
            not settled.any()
            or not (trial := problem.at(np.where(settled, target, point.x))).is_defined
        ):
            break
        if (np.abs(target) < 1e-3 * np.abs(point.x))[settled].any():  # Digits have cancelled.
            exact = problem.project(trial.x - trial.f / np.abs(slope))
            trial = problem.at(np.where(settled & (slope > 0), exact, trial.x))
        point, remaining = trial, remaining & ~settled
    return point, remaining


def triangular_blocks(pattern: Matrix) -> Indices:
    """Each variable's block, numbered so that a block's functions use no later block."""
    indices, indptr = pattern.indices.astype(np.intc), pattern.indptr.astype(np.intc)
    graph = csr_array((np.ones(len(indices)), indices, indptr), shape=pattern.shape)
    _, block = connected_components(graph, connection="strong")
    users, used = block[row_indices(pattern)], block[indices]
    if (used <= users).all():  # As SciPy's depth-first search numbers them, without promising to.
        return block
    return np.zeros_like(block)
