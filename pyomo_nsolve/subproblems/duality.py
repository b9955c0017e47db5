"""What multipliers prove of linear rows: a bound on a convex objective, or that no point exists.

A solver's opinion rests on its tolerances. These checks use the data as given, and excuse only
rounding. All bounds are those of x, then those of A x.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack
from scipy.sparse.linalg import lsqr

from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    Matrix,
    Vector,
    absolute,
    inner,
    largest,
    rescaled,
    transposed_times,
)
from pyomo_nsolve.linalg.highs import Status
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.subproblems.linear_program import by_highs, lp_units

CANCELLED = 8 * EPSILON
"""A weighted sum of a column is 0 if it is below this share of its terms."""

NEARLY = 1e-9
"""Below this share, a solver meant it to be 0."""

DUST = 1e-13
"""A multiplier below this share of the largest may be meant to be 0."""

Box = tuple[Vector, Vector]


def _usable(y: Vector, box: Box) -> list[Vector]:
    """Without those that press on no bound; and then without dust too. Any of them is valid."""
    lower, upper = (side[len(side) - len(y) :] for side in box)
    y = y * np.isfinite(np.where(y > 0, lower, upper))
    clean = y * (np.abs(y) > DUST * largest(y))
    return [y] if np.array_equal(y, clean) else [y, clean]


def duality_gap(
    gradient: Vector, noise: Vector, a: Matrix, box: Box, x: Vector, y: Vector
) -> float:
    """The most by which a convex function, with this gradient at x, can be lower within the box."""
    level, magnitudes, gaps = np.append(x, a @ x), absolute(a), []
    rounding = DUST * np.append(np.abs(x), magnitudes @ np.abs(x))
    for weights in _usable(y, box):
        z = gradient - transposed_times(a, weights)
        z *= np.abs(z) > noise + DUST * transposed_times(magnitudes, np.abs(weights))
        force = np.append(z, weights)
        room = np.where(force > 0, level - box[0], box[1] - level)
        counts = (force != 0) & (room > rounding)
        gaps.append(inner(np.abs(force[counts]), room[counts]))
    return min(gaps)


def _cancelling(a: Matrix, y: Vector) -> Vector:
    """The weights, moved a little so that the columns that nearly cancel do so to rounding."""
    slope, terms = transposed_times(a, y), transposed_times(absolute(a), np.abs(y))
    scale = np.where((np.abs(slope) <= NEARLY * terms) & (terms > 0), 1 / terms, 0.0)
    change = lsqr(rescaled(a, y, scale).T, slope * scale / EPSILON, atol=1e-8, iter_lim=200)[0]
    return y * (1 - (EPSILON * change).clip(-0.5, 0.5))


def _clashes(a: Matrix, box: Box, y: Vector, terms: Vector, tolerance: float) -> bool:
    (lower, upper), n = box, a.shape[1]
    slope = transposed_times(a, y)
    counts = np.abs(slope) > CANCELLED * transposed_times(absolute(a), np.abs(y))
    best = (slope * np.where(slope > 0, upper[:n], lower[:n]))[counts]
    needed = (y * np.where(y > 0, lower[n:], upper[n:]))[y != 0]
    size = np.abs(needed).sum() + np.abs(best).sum() + inner(np.abs(y), terms)
    margin = max(1e-12 * size, tolerance * min(np.abs(y).sum(), size))
    return bool(needed.sum() - best.sum() > margin)


@np.errstate(all="ignore")
def is_farkas(a: Matrix, box: Box, y: Vector, terms: Vector, tolerance: float) -> bool:
    """Whether no x meets the rows' weighted sum. `terms` are the sizes behind their bounds."""
    return any(
        _clashes(a, box, weights, terms, tolerance)
        or _clashes(a, box, _cancelling(a, weights), terms, tolerance)
        for weights in _usable(y, box)
    )


def farkas_weights(
    a: Matrix, box: Box, terms: Vector, tolerance: float, meter: Meter
) -> Vector | None:
    """How much each row weighs in a certificate, from the program that comes closest; or None."""
    (m, n), ones, (lower, upper) = a.shape, np.ones(a.shape[0]), box
    rows, columns = lp_units(a, lower, upper)
    unit, slacks = np.append(columns, 1 / rows), eye_array(m)
    elastic = csr_array(hstack([rescaled(a, rows, columns), slacks, -slacks]))
    low, high = (
        np.insert(lower / unit, n, np.zeros(2 * m)),
        np.insert(upper / unit, n, np.full(2 * m, np.inf)),
    )
    meter.check_time()
    seconds = min(1 + meter.seconds, meter.time_limit - meter.seconds)
    found = by_highs(np.concatenate([np.zeros(n), ones, ones]), elastic, low, high, seconds)
    if found.status is not Status.SOLVED or not found.x[n:].any():
        return None
    is_proof = is_farkas(a, box, found.y * rows, terms, tolerance)
    return np.abs(_usable(found.y, box)[0]) if is_proof else None
