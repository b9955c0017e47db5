"""Newton's step on the natural residual: guess the variables at bounds, solve for the others."""

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, Matrix, Vector, absolute, power_above
from pyomo_nsolve.problems.mcp import MCP, Point


class ActiveSet:
    """The guess at one point, made in units in which each variable and function is of size one."""

    def __init__(self, problem: MCP, point: Point, jacobian: Matrix) -> None:
        self._problem, self._jacobian = problem, jacobian
        self.size = np.maximum(np.abs(point.x), 1.0)
        response = absolute(jacobian) @ self.size
        self.slope = np.where(response > 0, response, 1.0) / self.size
        """How fast each function changes, if all variables change as much as its own."""

    def relative(self, point: Point) -> Vector:
        """The natural residual as the relative change in x that it stands for."""
        return self._problem.natural(Point(point.x, point.f / self.slope)) / self.size

    def _guess(self, point: Point) -> tuple[Vector, Mask]:
        """x with the resting variables on their bounds, and which variables do not rest."""
        problem, drawn_to = self._problem, point.x - point.f / self.slope
        below, above = drawn_to < problem.lower, drawn_to > problem.upper
        x = np.where(below, problem.lower, np.where(above, problem.upper, point.x))
        return x, ~(below | above)

    def is_exact_at_bounds(self, point: Point) -> bool:
        firm = np.abs(point.f) > 1e-9 * self.slope * self.size
        return not ((self._guess(point)[0] != point.x) & firm).any()

    def step(
        self, point: Point, regularisation: float, accuracy: float = 0.0, is_like_last: bool = False
    ) -> Vector:
        """The Newton point, perhaps outside the bounds. May raise `SingularMatrix`."""
        start, free = self._guess(point)
        # A power of two, so that like steps on a linear problem share one factorisation.
        shift = regularisation * power_above(self.slope)
        system, units = self._problem.linear_system, self._problem.units
        solve = system.factor(self._jacobian, shift, free, is_like_last, units)
        return start - solve(point.f + self._jacobian @ (start - point.x), accuracy)
