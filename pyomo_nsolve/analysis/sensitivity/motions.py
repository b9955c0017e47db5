"""Tables with a column for each parameter: dense for a few parameters, and sparse for many."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector

Motion = Any


def scaled(factors: Vector, motion: Motion) -> Motion:
    """Each row by its factor. A row whose factor is 0 becomes 0, whatever it held."""
    if not sparse.issparse(motion):
        return np.where(factors[:, None] != 0, factors[:, None] * motion, 0.0)
    rows = np.flatnonzero(factors)
    return sparse.csr_array((1.0 * factors[rows], (rows, rows)), (len(factors),) * 2) @ motion


def chosen(which: Mask, motion: Motion, otherwise: Motion) -> Motion:
    return scaled(which, motion) + scaled(~which, otherwise)


def placed(rows: Indices, motion: Motion, height: int) -> Motion:
    """In these rows of a table that is otherwise 0."""
    if sparse.issparse(motion):
        places = rows, np.arange(len(rows))
        return sparse.csr_array((np.ones(len(rows)), places), (height, len(rows))) @ motion
    table = np.zeros((height, motion.shape[1]))
    table[rows] = motion
    return table


def stacked(motions: list[Motion]) -> Motion:
    return sparse.vstack(motions, "csr") if sparse.issparse(motions[0]) else np.vstack(motions)


def moves(motion: Motion, axis: int) -> Mask:
    """Whether each row (axis 1) or column (axis 0) has an entry that is not 0."""
    return abs(motion).sum(axis=axis) != 0
