"""Iterations for the systems that need no exact answer, or whose factors are not exact."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, add_multiple, inner, norm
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


def _has_stalled(errors: list[float], patience: int) -> bool:
    wait = patience if errors[-1] > 1e-2 else 5
    return len(errors) > wait + 1 and errors[-1] > 0.5 * errors[-1 - wait]


def gmres(
    times: Solve,
    solve: Solve,
    b: Vector,
    weight: Vector | float,
    goal: float,
    limit: int,
    patience: int = 5,
) -> tuple[Vector, float]:
    """From zero, with `solve` as preconditioner, until the weighted residual falls to this share.

    Returns the solution and the share left. This is the flexible form (Saad, SIAM J. Sci. Comput.
    14, 1993), which keeps each preconditioned vector, so that inaccurate factors do no harm.
    `patience` is the number of steps in which a residual that is still large must halve.
    """
    weight = weight if np.ndim(weight) else 1.0
    if not 0 < (size := norm(weighted := weight * b)) < np.inf:
        return b * 0.0, 0.0
    basis, moves, errors = [weighted / size], [], [1.0]
    hessenberg, normal = np.zeros((limit + 1, limit)), np.zeros(limit + 1)
    normal[0] = 1.0  # The unit vector orthogonal to its columns, along which the residual lies.
    for k in range(limit):
        check_in()
        move = solve(basis[k] / weight if np.ndim(weight) else basis[k])
        v, column = weight * times(move), hessenberg[:, k]
        for i, earlier in enumerate(basis):
            column[i] = share = inner(earlier, v)
            add_multiple(v, -share, earlier)
        column[k + 1] = length = norm(v)
        radius = math.hypot(along := inner(normal, column), length)
        if not 0 < radius < np.inf:
            break
        moves.append(move)
        normal *= length / radius
        normal[k + 1] = -along / radius
        errors.append(abs(normal[0]))
        if errors[-1] <= goal or _has_stalled(errors, patience):
            break
        basis.append(v / length)
    if (k := len(moves)) == 1:
        along, length = hessenberg[:2, 0].tolist()
        return size * (along / (radius := math.hypot(along, length))) / radius * moves[0], errors[1]
    y = np.linalg.lstsq(hessenberg[: k + 1, :k], np.eye(k + 1)[0], rcond=None)[0]
    x = np.zeros(len(b))
    for share, move in zip(y, moves):
        add_multiple(x, size * share, move)
    return x, norm(weight * (b - times(x))) / size


class Subspace:
    """Least residuals over all the directions that any right side has needed so far.

    This is GCR, for a small system whose products are costly, with `diagonal` as preconditioner.
    """

    def __init__(self, times: Solve, diagonal: Vector, limit: int) -> None:
        self._times, self._diagonal, self.count = times, diagonal, 0
        self._pairs = np.empty((limit, 2, len(diagonal)))  # Each move, and its image.

    def solve(self, b: Vector, weight: Vector, goal: float) -> tuple[Vector, Vector]:
        """The solution and its residual, once that has this weighted norm or can fall no more."""
        x, image = self._spanned(b)
        left = b - image
        while norm(weight * left) > goal and self.count < len(self._pairs):
            check_in()
            pair = np.array([move := left / self._diagonal, self._times(move)])
            for _ in range(2):  # Once is not enough where the image is nearly spanned.
                pair -= self._spanned(pair[1])
            if not 0 < (length := norm(pair[1])) < np.inf:
                break
            move, image = self._pairs[self.count] = pair / length
            share, self.count = inner(image, left), self.count + 1
            x, left = x + share * move, left - share * image
        return x, left

    def _spanned(self, image: Vector) -> Vector:
        """The nearest image and its move. `einsum` wakes none of BLAS's threads."""
        pairs = self._pairs[: self.count]
        return np.einsum("k,kpi->pi", np.einsum("ki,i->k", pairs[:, 1], image), pairs)
