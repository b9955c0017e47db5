"""A second solution beside a first, if a cheap search finds one.

Where solutions are not isolated, the Jacobian of the rows that bind is singular. One step of
inverse iteration then gives a null vector. Nothing is claimed until a step along it has reached a
point at which the whole model holds.
"""

from collections.abc import Callable, Iterator
from copy import copy

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, Matrix, Vector, accumulate, largest, row_indices
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.linalg.shifted import SMALL
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.verdict.assessment import Assessment, assess

SHIFT = 1e-9
"""Added to the diagonal, relative to each row."""

SINGULAR = 1e4
"""A solve that magnifies its right side this much may have met a null vector."""


def null_vector(problem: MCP, jacobian: Matrix, size: Vector, free: Mask) -> Vector | None:
    """In the free variables, with 1 as its largest entry relative to `size`."""
    response = accumulate(
        row_indices(jacobian), np.abs(jacobian.data) * size[jacobian.indices], len(size)
    )
    response[response == 0] = 1.0
    try:
        solve = problem.linear_system.factor(jacobian, SHIFT * response / size, free)
    except SingularMatrix:
        return None
    v = solve(response * np.sin(np.arange(1, len(size) + 1) ** 2))
    if not (growth := largest(v / size)) > SINGULAR:
        return None
    v = solve(response * v / size / growth)
    return v / largest(v / size)


class Neighbours:
    """The other solutions near one, as values of the model's variables."""

    def __init__(
        self,
        system: System,
        best: Assessment,
        problem: MCP,
        point: Point,
        outward: Callable[[Vector], Vector],
        tolerance: float,
        is_degenerate: bool,
    ) -> None:
        """`outward` takes the problem's variables to the system's."""
        self._system, self._best, self._is_degenerate = system, best, is_degenerate
        self._problem, (self._z, self._f), self._outward = problem, point, outward
        self._tolerance = tolerance
        if system.is_linear:  # The next solve may want the factors that this one left.
            problem.linear_system = copy(problem.linear_system)

    def directions(self) -> Iterator[Vector]:
        """First with all that rests on a bound held there. Then only what a force holds."""
        problem, z, tolerance = self._problem, self._z, self._tolerance
        if not len(z):
            return
        jacobian, size = problem.jacobian(z), np.maximum(np.abs(z), 1.0)
        below, above = z - problem.lower <= tolerance, problem.upper - z <= tolerance
        free = ~(below | above)
        if (v := null_vector(problem, jacobian, size, free)) is not None:
            yield from (v, -v)
        if not self._is_degenerate or len(z) > 10 * SMALL:
            return
        loose = ~free & (below != above) & (np.abs(self._f) <= tolerance)
        for _ in range(3):
            if not loose.any() or (v := null_vector(problem, jacobian, size, free | loose)) is None:
                return
            inward = np.where(below, v, -v) * loose / size
            sign = 1.0 if inward.sum() >= 0 else -1.0
            if not (blocked := sign * inward < -1e-7).any():
                yield sign * v
                return
            loose &= ~blocked

    def solution_at(self, z: Vector, allowed: Vector | None = None) -> Vector | None:
        """If each statement is off by no more than allowed: by default, much as it was before."""
        point = self._problem.at(self._problem.project(z))
        found = assess(self._system, self._outward(point.x))
        if allowed is None:
            allowed = np.minimum(self._tolerance, 1e-9 + 4 * self._best.excess.max(keepdims=True))
        holds = (found.excess <= allowed).all() and largest(found.outside) <= self._tolerance
        return found.values if holds else None

    def raised(self) -> Vector | None:
        """With a level that has fallen to a tiny lower bound raised again."""
        size, best = np.abs(self._z), self._best
        if (vanishing := (size > 1e-13) & (size < 1e-4)).sum() < 2:
            return None
        # A price so low has hidden the last of its market's excess.
        hidden = np.minimum(np.abs(best.force), 100 * self._tolerance)
        raised = np.where(vanishing, self._z * 0.01 / size[vanishing].max(), self._z)
        return self.solution_at(raised, 1e-9 + 2 * (best.excess + hidden))

    def rescaled(self, v: Vector) -> Vector | None:
        """With the variables that v moves in one proportion doubled, if they can be halved too."""
        z = self._z
        ratio = np.where(np.abs(z) > 1e-7, v / z, 0.0)
        moving = np.sort(ratio[np.abs(ratio) > 1e-6])
        if len(moving) < 2:
            return None
        alike = np.abs(ratio / moving[len(moving) // 2] - 1) < 1e-3
        if alike.sum() < 2 or self.solution_at(np.where(alike, z / 2, z)) is None:
            return None
        return self.solution_at(np.where(alike, 2 * z, z))

    def along(self, v: Vector) -> Vector | None:
        steps = (self.solution_at(self._z + length * v) for length in (1e-2, 1e-3))
        return next((values for values in steps if values is not None), None)
