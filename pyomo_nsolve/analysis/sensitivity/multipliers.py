"""The multipliers that go with a solution. A Pyomo model need not have kept them."""

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from pyomo_nsolve.analysis.sensitivity.least_norm import LeastNorm
from pyomo_nsolve.linalg.arrays import ROUNDING, Mask, Matrix, Vector, absolute, largest, rescaled
from pyomo_nsolve.linalg.highs import Highs, Status


def multipliers(
    matrix: Matrix, f: Vector, at_bounds: Mask, signs: Vector, sizes: tuple[Vector, Vector]
) -> Vector:
    """y of these signs (0 for either), such that f + matrix y vanishes as nearly as it can.

    A row whose variable is at its lower bound may stay positive, and at its upper bound negative.
    The sizes are those of the rows, and of y.
    """
    if not len(signs):
        return np.zeros(0)
    rows = 1 / np.where(sizes[0] > 0, sizes[0], 1.0)
    y = _at_size_one(rescaled(matrix, rows, sizes[1]), f * rows, at_bounds, signs)
    return y * sizes[1] * (np.abs(y) > ROUNDING)


def _at_size_one(matrix: Matrix, f: Vector, at_bounds: Mask, signs: Vector) -> Vector:
    at_lower, at_upper = at_bounds
    unit = 1 / np.maximum(absolute(matrix) @ np.ones(len(signs)), 1e-12)
    inside = rescaled(matrix, unit * ~(at_lower | at_upper)).copy()
    inside.eliminate_zeros()
    y = LeastNorm(inside)(-f * unit * ~(at_lower | at_upper))
    y = np.where(y * signs < 0, 0.0, y)

    def error(y: Vector) -> float:
        force = (f + matrix @ y) / np.maximum(np.abs(f) + absolute(matrix) @ np.abs(y), 1)
        return largest(np.maximum(force * ~at_lower, -force * ~at_upper).clip(0))

    if error(y) <= 1e-9:
        return y
    # They are not unique, so the signs decide among them: minimise the largest error.
    unit = 1 / np.maximum(np.abs(f), 1)
    rows = rescaled(matrix, unit)
    both = vstack([rows[np.flatnonzero(~at_lower)], -rows[np.flatnonzero(~at_upper)]])
    lower, upper = np.where(signs > 0, 0.0, -np.inf), np.where(signs < 0, 0.0, np.inf)
    limits = np.append(-(f * unit)[~at_lower], (f * unit)[~at_upper])
    found = Highs(
        np.append(np.zeros(len(signs)), 1.0),
        csr_array(hstack([both, csr_array(-np.ones((len(limits), 1)))])),
        np.concatenate([lower, [0.0], np.full(len(limits), -np.inf)]),
        np.concatenate([upper, [np.inf], limits]),
    ).solve()
    return min(y, found.x[:-1], key=error) if found.status is Status.SOLVED else y
