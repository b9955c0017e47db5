"""The MCP linearised at a point, in the terms of its normal map, and three ways to its solution.

The normal map is F(p(y)) + y - p(y), where p projects onto the bounds. Its zeros y give the
solutions p(y) of the MCP (Ralph 1991, Definition 4 and (NE)).
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, Matrix, Vector, absolute, largest, plus_diagonal
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.subproblems.pivoting import Path, trace

PERTURBATIONS = 0.0, 1e-7, 1e-4, 1e-2, 1e-1, 1.0, 10.0
"""Relative to the largest entry of the Jacobian."""


def preimage(problem: MCP, point: Point) -> Vector:
    """Of all y that project onto x, the one with the least value of the normal map."""
    x, f = point
    resting = ((x <= problem.lower) & (f > 0)) | ((x >= problem.upper) & (f < 0))
    return np.where(resting, x - f, x)


@dataclass(frozen=True)
class LinearMCP:
    """The problem for F(x0) + M (x - x0); its normal map is Ralph's approximation (14)."""

    problem: MCP
    at: Point
    matrix: Matrix
    last_pivot: float = np.inf
    """Paths end when the meter has counted so many pivots."""

    @property
    def pivots_left(self) -> float:
        return self.last_pivot - self.problem.meter.pivots

    def perturbed(self, weight: Vector | float) -> "LinearMCP":
        """With the proximal term weight * (x - x0), which makes a singular cell regular."""
        return replace(self, matrix=plus_diagonal(self.matrix, weight))

    def function(self, x: Vector) -> Vector:
        return self.at.f + self.matrix @ (x - self.at.x)

    def normal_map(self, y: Vector) -> Vector:
        x = self.problem.project(y)
        return self.function(x) + (y - x)

    def path_from(self, y: Vector) -> Path:
        """Ralph's path. Raises `SingularMatrix` if it cannot leave y."""
        patience = 100 + 5 * min(self.problem.size, 1000)
        return trace(self.problem, self.matrix, y, self.normal_map(y), patience, self.pivots_left)

    def _solve_in_cell(self, x: Vector, inside: Mask) -> Vector:
        """Zero the functions of the variables inside, leaving the others as they are."""
        solve = self.problem.linear_system.factor(self.matrix, 0.0, inside)
        return x - solve(self.function(x))

    def block_pivots(self, y: Vector) -> Vector | None:
        """A zero of the normal map, if exchanging all wrong variables at once soon finds one."""
        problem, fewest, setbacks = self.problem, np.inf, 0
        while setbacks < 2:
            problem.meter.check_time()
            x = problem.project(y)
            inside = (problem.lower < y) & (y < problem.upper)
            try:
                x = self._solve_in_cell(x, inside)
            except SingularMatrix:
                return None
            y = np.where(inside, x, x - self.function(x))
            wrong = int((np.abs(problem.project(y) - x) > 1e-12 * (1 + np.abs(x))).sum())
            if not wrong:
                exact = largest(self.normal_map(y)) <= 1e-9 * largest(self.at.f) + 1e-13
                return y if exact else None
            setbacks, fewest = setbacks + (wrong >= fewest), min(wrong, fewest)
        return None

    def lemke(self, cover: Vector, patience: int) -> Path:
        """Lemke's path, which comes in along a ray, for a positive covering vector.

        On the ray every variable that has a bound is at it, and the free ones solve their
        equations. Where those are singular, as for multipliers, the equations become a stiff
        penalty, so the end of the path is close to a solution rather than on it.
        """
        problem = self.problem
        free = ~(problem.has_lower | problem.has_upper)
        at_lower = np.abs(problem.lower) <= np.abs(problem.upper)
        corner = np.where(free, self.at.x, np.where(at_lower, problem.lower, problem.upper))
        inward = np.where(at_lower, cover, -cover) * ~free
        for weight in (0.0, 1e-5):
            linear = self.perturbed(weight * free) if weight else self
            with suppress(SingularMatrix):
                x = linear._solve_in_cell(corner, free)
                f = linear.function(x) * ~free
                r = -(1 + 2 * largest(f / cover)) * inward
                return trace(problem, linear.matrix, x - f + r, r, patience, self.pivots_left)
        return Path([], 0)

    def paths(self, y: Vector) -> Iterator[tuple[Path, float]]:
        """Paths from y, each with its perturbation, in the order in which they are worth trying."""
        if (newton_point := self.block_pivots(y)) is not None:
            yield Path([(1.0, newton_point)], 0, joined=False), 0.0
        scale, size = largest(self.matrix.data) or 1.0, self.problem.size
        for weight in PERTURBATIONS:
            if self.pivots_left <= 0:
                return
            with suppress(SingularMatrix):
                path = (self.perturbed(weight * scale) if weight else self).path_from(y)
                yield path, weight * scale
                if path.reach < 1 and not weight and self.pivots_left > 0:
                    ray = self.lemke(np.ones(size), patience=100 + min(size, 1000))
                    if ray.reach == 1:
                        yield Path(ray.points[-1:], ray.pivots, joined=False), 0.0

    def exact_lemke(self) -> Path:
        """Lemke's path for the cover of ones. If it reaches t = 1, it ends on a true solution."""
        size = self.problem.size
        path = self.lemke(np.ones(size), patience=1000 + 10 * size)
        if path.reach < 1:
            return path
        y = path.points[-1][1]
        terms = absolute(self.matrix) @ (np.abs(self.problem.project(y)) + np.abs(self.at.x))
        if largest(self.normal_map(y)) <= 1e-12 * largest(terms + np.abs(self.at.f)):
            return path
        with suppress(SingularMatrix):  # What is left is the penalty on the free variables.
            if (rest := self.path_from(y)).reach == 1:
                return replace(rest, pivots=path.pivots + rest.pivots, joined=False)
        return Path([], path.pivots)
