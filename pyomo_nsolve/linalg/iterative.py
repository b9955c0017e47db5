"""Iterations for the systems that need no exact answer, or whose factors are not exact."""

from collections.abc import Callable

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector, inner, largest, norm
from pyomo_nsolve.linalg.factors import Solve
from pyomo_nsolve.linalg.waiting import check_in


def conjugate_gradients(
    times: Callable[[Vector], Vector],
    b: Vector,
    tolerance: float,
    limit: int,
    diagonal: Vector | float = 1.0,
) -> tuple[Vector, int]:
    """Solve a positive definite system from zero, until the residual's norm is within tolerance.

    `diagonal` is the preconditioner. Returns the solution and the number of iterations. SciPy's
    `cg` does the same, but reports no count and costs more to set up than a small problem's solve.
    """
    x, residual = np.zeros(len(b)), b.copy()
    direction, previous = np.zeros(len(b)), 1.0
    for iteration in range(limit):
        if not inner(residual, residual) > tolerance**2:
            return x, iteration
        preconditioned = residual / diagonal
        current = inner(residual, preconditioned)
        direction = preconditioned + (current / previous) * direction
        image = times(direction)
        if not (curvature := inner(direction, image)) > 0:
            return x, iteration
        x += (current / curvature) * direction
        residual -= (current / curvature) * image
        previous = current
    return x, limit


def refine(matrix: Matrix, solve: Solve, b: Vector) -> tuple[Vector, float]:
    """Iterative refinement while it pays. Returns the solution and its relative residual."""
    x, size = solve(b), largest(b) or 1.0
    residual = b - matrix @ x
    error = largest(residual) / size
    for _ in range(4):
        if not error > 1e-10:
            break
        better = x + solve(residual)
        residual = b - matrix @ better
        before, error = error, largest(residual) / size
        if not error < before:
            return x, before
        x = better
        if error > 0.3 * before:
            break
    return x, error


def gmres(
    times: Solve, solve: Solve, b: Vector, weight: Vector | float, goal: float, limit: int
) -> tuple[Vector, float]:
    """From zero, with `solve` as preconditioner, until the weighted residual falls to this share.

    Returns the solution and the share left. This is the flexible form (Saad, SIAM J. Sci. Comput.
    14, 1993), which keeps each preconditioned vector, so that inaccurate factors do no harm.
    """
    if not 0 < (size := norm(weight * b)) < np.inf:
        return b * 0.0, 0.0
    basis, moves = [weight * b / size], []
    hessenberg, target, errors = np.zeros((limit + 1, limit)), np.eye(limit + 1)[0], [1.0]
    y = np.zeros(0)
    for k in range(limit):
        check_in()
        moves.append(solve(basis[k] / weight))
        v = weight * times(moves[k])
        for i, earlier in enumerate(basis):
            hessenberg[i, k] = inner(earlier, v)
            v -= hessenberg[i, k] * earlier
        hessenberg[k + 1, k] = length = norm(v)
        if not np.isfinite(length):
            break
        y = np.linalg.lstsq(hessenberg[: k + 2, : k + 1], target[: k + 2], rcond=None)[0]
        errors.append(norm(target[: k + 2] - hessenberg[: k + 2, : k + 1] @ y))
        if errors[-1] <= goal or not length or (k >= 5 and errors[-1] > 0.5 * errors[-6]):
            break
        basis.append(v / length)
    x = size * sum((share * move for share, move in zip(y, moves)), np.zeros(len(b)))
    return x, norm(weight * (b - times(x))) / size
