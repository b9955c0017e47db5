"""The implicit complementarity problem min(f(x), g(x)) = 0 inside an MCP.

An MCP holds it as a slack s >= 0 against f(x), and an equation g(x) - s = 0. Where every point has
s = g(x), Newton's method on the projection equation takes the steps of that on min(f, g).
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import row_indices
from pyomo_nsolve.problems.mcp import MCP, Point


class Slacks:
    """The bounded variables that occur only in one equation each, with a constant coefficient."""

    def __init__(self, problem: MCP, point: Point) -> None:
        self._problem, jacobian = problem, problem.jacobian(point.x)
        rows, columns = row_indices(jacobian), jacobian.indices
        bounds = np.array([problem.has_lower, problem.has_upper])
        lower, upper = bounds if problem.guards is None else bounds & ~problem.guards
        is_paired = lower | upper
        present = jacobian.data != 0
        occurs_once = np.bincount(columns[present], minlength=problem.size) == 1
        found = np.flatnonzero(present & (occurs_once & is_paired)[columns] & ~is_paired[rows])
        found = found[np.bincount(rows[found], minlength=problem.size)[rows[found]] == 1]
        self._rows, self._columns, self._slopes = rows[found], columns[found], jacobian.data[found]
        if len(found):
            self._keep_constant_slopes(point)

    def _keep_constant_slopes(self, point: Point) -> None:
        """One Jacobian cannot show that a slope is constant. A second point nearly always does."""
        problem, size = self._problem, np.maximum(np.abs(point.x), 1.0)
        x = problem.project(point.x + size * np.random.default_rng(0).uniform(0, 0.1, len(size)))
        moved = x.copy()
        moved[self._columns] += size[self._columns]
        change = (problem.function(moved) - problem.function(x))[self._rows]
        kept = np.isclose(change, self._slopes * size[self._columns], rtol=1e-6, atol=0)
        self._rows, self._columns = self._rows[kept], self._columns[kept]
        self._slopes = self._slopes[kept]

    def settled(self, point: Point) -> Point:
        """With each slack at the value that its equation gives, be that outside its bounds."""
        if not len(self._rows) or not point.is_defined:
            return point
        x = point.x.copy()
        x[self._columns] -= point.f[self._rows] / self._slopes
        return self._problem.at(x)
