"""The bounds of an MCP as slacks s > 0 and forces w > 0, and Newton's step toward a central path.

The step solves F(x) + J dx = sum of the signed forces, and w ds + s dw = target - s w. Eliminating
ds and dw leaves (J + diag(w / s)) dx, which has the pattern of J.
"""

from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector, accumulate, inner
from pyomo_nsolve.problems.mcp import MCP

REGULARISATION = 1e-8
"""A proximal term, which gives every free variable a pivot and changes no solution."""


class Direction(NamedTuple):
    x: Vector
    s: Vector
    w: Vector

    def plus(self, other: "Direction") -> "Direction":
        return Direction(self.x + other.x, self.s + other.s, self.w + other.w)


def longest_step(values: Vector, change: Vector) -> float:
    """That keeps positive values from going negative."""
    rates = change / values
    return 1 / max(1e-300, -rates.item(rates.argmin()) if len(rates) else 0.0)


class Barrier:
    """Guards get no slack or force: a force there would push an equation off its solution."""

    def __init__(self, problem: MCP) -> None:
        self._problem = problem
        bounds = np.array([problem.lower, problem.upper])
        held = (
            np.isfinite(bounds) if problem.guards is None else np.isfinite(bounds) & ~problem.guards
        )
        is_upper, self.variable = held.nonzero()
        self.side, self._bound = 1.0 - 2 * is_upper, bounds[held]

    def slacks(self, x: Vector) -> Vector:
        return self.side * (x[self.variable] - self._bound)

    def inward(self, vector: Vector) -> Vector:
        """For each bound, its variable's entry, signed so that positive points into the box."""
        return self.side * vector[self.variable]

    def imbalance(self, f: Vector, w: Vector) -> Vector:
        """The part of F that the forces do not bear."""
        return f - accumulate(self.variable, self.side * w, len(f))

    def linearise(self, jacobian: Matrix, s: Vector, w: Vector) -> None:
        self._s, self._ratio = s, w / s
        # It falls with the products, or it would hold back the last steps.
        proximal = min(max(inner(s, w) / len(s), 1e-12) if len(s) else np.inf, REGULARISATION)
        shift = accumulate(self.variable, self._ratio, self._problem.size) + proximal
        self.solve = self._problem.linear_system.factor(jacobian, shift, units=self._problem.units)

    def direction(
        self, f: Vector | float, products: Vector | float, w: Vector | float, accuracy: float = 0.0
    ) -> Direction:
        """Toward s w = products. With zeros for F and w, it changes the products by so much.

        `accuracy` is the share of the right side that an iterative solve may leave.
        """
        pull = products / self._s
        dx = self.solve(
            accumulate(self.variable, self.side * pull, self._problem.size) - f, accuracy
        )
        ds = self.inward(dx)
        return Direction(dx, ds, pull - self._ratio * ds - w)
