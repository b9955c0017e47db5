"""The Levenberg-Marquardt step, by a direct solve that keeps J sparse."""

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Mask,
    Matrix,
    Vector,
    absolute,
    rescaled,
    row_indices,
    transposed_times,
)
from pyomo_nsolve.linalg.factors import Solve
from pyomo_nsolve.linalg.shifted import ShiftedSystem
from pyomo_nsolve.problems.mcp import Equations, Point


class DampedLeastSquares:
    """Minimises |J d + f|^2 + mu^2 |d|^2 through [[mu I, J'], [-J, mu I]] (d, r) = (0, f).

    One dense row of J would fill J'J, whose condition number is also the square of this matrix's.
    """

    def __init__(self) -> None:
        self._system = ShiftedSystem()
        self._known: tuple[Vector, Assembly] | None = None

    def step(self, jacobian: Matrix, f: Vector, mu: float, free: Mask) -> Vector:
        return self.factor(jacobian, mu, free)(f)

    def factor(self, jacobian: Matrix, mu: float, free: Mask) -> Solve:
        """From f to d."""
        m, n = jacobian.shape
        if self._known is None or self._known[0] is not jacobian.indices:
            rows, columns, every = n + row_indices(jacobian), jacobian.indices, np.arange(n + m)
            places = np.concatenate([columns, rows, every]), np.concatenate([rows, columns, every])
            self._known = columns, Assembly(*places, (n + m, n + m))
        matrix = self._known[1](np.concatenate([jacobian.data, -jacobian.data, np.zeros(n + m)]))
        solve = self._system.factor(matrix, mu, np.append(free, np.ones(m, bool)))
        return lambda f: solve(np.append(np.zeros(n), f))[:n]


def can_move(problem: Equations, x: Vector, gradient: Vector) -> Mask:
    """The variables that descent does not press against a bound."""
    return ~(((x <= problem.lower) & (gradient >= 0)) | ((x >= problem.upper) & (gradient <= 0)))


class GaussNewton:
    """The counterpart of `ActiveSet` for equations, square or not."""

    def __init__(self, problem: Equations, point: Point, jacobian: Matrix) -> None:
        self._problem = problem
        self.size = np.maximum(np.abs(point.x), 1.0)
        response = absolute(jacobian) @ self.size
        self._weight = 1 / np.where(response > 0, response, 1.0)
        self._jacobian = rescaled(jacobian, self._weight, self.size)

    def relative(self, point: Point) -> Vector:
        return self._weight * point.f

    def is_exact_at_bounds(self, point: Point) -> bool:
        return True

    def step(self, point: Point, regularisation: float) -> Vector:
        f = self.relative(point)
        free = can_move(self._problem, point.x, transposed_times(self._jacobian, f))
        step = DampedLeastSquares().step(self._jacobian, f, 100 * regularisation, free)
        return point.x + self.size * step
