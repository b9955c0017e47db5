"""Whether a degenerate solution can move while the data stay, in any combination of its pieces.

Such a motion is a solution d, other than 0, of the linearised problem without its constants. One
LPEC covers every combination. Where the problem is strictly monotone, it need not be solved.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import block_array, diags_array, eye_array

from pyomo_nsolve.linalg.arrays import Mask, Matrix, Vector, inner, rescaled, stacked
from pyomo_nsolve.linalg.highs import Highs, Status

MOST_VARIABLES, MOST_NODES, MOST_SECONDS = 2000, 500, 5.0
"""Beyond these, the answer is that it is not known."""

MOVES = 1e-3
"""A motion of size 1 gains more than this, and HiGHS's tolerances do not."""

FIRM = 1e-6
"""The least eigenvalue, at a unit diagonal, of a matrix that counts as positive definite."""


def is_monotone(responses: Vector, weights: Vector) -> bool:
    """Whether this dense matrix is positive definite, with its rows weighed so or left alone."""
    if not (responses.diagonal() > FIRM).all():
        return False
    for matrix in responses * weights[:, None], responses:
        unit = matrix.diagonal() ** -0.5
        if np.linalg.eigvalsh((matrix + matrix.T) * unit * unit[:, None])[0] > FIRM:
            return True
    return False


def suspects(
    jacobian: Matrix, side: Vector, is_weak: Mask, outside: Matrix, is_equation: Mask
) -> Iterator[Vector | None]:
    """Motions for the caller to check, or None where a limit was reached.

    No row's entries may sum to more than 1 in size. If nothing is yielded, there is no motion.
    """
    if (n := len(side)) > MOST_VARIABLES:
        yield None
        return
    weak, free = np.flatnonzero(is_weak), np.flatnonzero(side == 0)
    forces, k = rescaled(jacobian[weak], 1.0 * side[weak]), len(weak)
    levels = diags_array(1.0 * side).tocsr()[weak]
    rows = block_array(
        [
            [jacobian[free], None],
            [outside, None],
            [forces, None],
            [forces, eye_array(k)],
            [levels, -eye_array(k)],
        ],
        format="csr",
    )
    moves, zeros, ones = (side == 0) | is_weak, np.zeros(k), np.ones(k)
    lower = -1.0 * (moves & (side <= 0)), zeros, np.zeros(len(free) + len(is_equation) + 2 * k)
    upper = 1.0 * (moves & (side >= 0)), ones, 0.0 * free, 2.0 * ~is_equation, ones, ones, zeros
    generic = np.random.default_rng(0).uniform(1, 2, n) * np.where(side, side, 1)
    for sign in -1, 1:  # A generic function of a motion is not 0, so it has one of these signs.
        costs = np.append(sign * generic, zeros)
        lpec = Highs(costs, rows, stacked(*lower, -ones), stacked(*upper), mip_max_nodes=MOST_NODES)
        lpec.set_integers(n + np.arange(k))
        if inner(costs, (found := lpec.solve(MOST_SECONDS)).x) < -MOVES:
            yield found.x[:n]
        elif found.status is not Status.SOLVED:
            yield None
