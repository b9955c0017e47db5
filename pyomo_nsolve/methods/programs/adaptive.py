"""The barrier method with a new mu at every step, for large programs.

It has the two modes of IPOPT's `mu_strategy=adaptive`. In the free mode mu comes from Mehrotra's
probing, and the step has his corrector. When that makes no progress, the monotone mode takes over
until it does. There is no restoration: where that is needed, an elastic or monotone barrier does
better from the start.
"""

from collections import deque
from collections.abc import Generator
from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, inner, largest
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.programs.barrier import LEAST_MU, Found, Iteration, steps_from
from pyomo_nsolve.methods.programs.filter import Filter
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.barrier import longest_step
from pyomo_nsolve.subproblems.primal_dual import Newton

INSIDE = 0.3
"""A variable that starts on an end of its interval has no considered start, and goes so far in."""

PRODUCT = 100.0
"""The most that a distance times its multiplier is at the start, or loose bounds would set mu."""

MEMORY = 4
"""A free step must improve on the worst of so many before it."""

LEAD = 1e-2
"""Below its square, mu waits for the other conditions, or the steps would jam on the bounds."""

STRAY = 1e3
"""The most by which a free step may raise the violation, since its filter remembers nothing."""

PROBE = 1e-3
"""The accuracy of the affine step, which only predicts."""


def _well_inside(program: Program, point: Point) -> Point:
    x, y = program.split(point)
    lower, upper = program.lower[: len(x)], program.upper[: len(x)]
    margin = INSIDE * np.minimum(np.maximum(np.abs(x), 1), upper - lower)
    inward = np.isfinite(upper - lower) * (1.0 * (x <= lower) - (x >= upper))
    moved = program.point(x + inward * margin, y)
    return moved if moved.is_defined else point


class Adaptive(Iteration):
    def __init__(
        self, program: Program, point: Point, mu: float, is_warm: bool, product: float
    ) -> None:
        self._product = product
        super().__init__(program, point if is_warm else _well_inside(program, point), mu, is_warm)
        self._is_free, self._errors = True, deque[float](maxlen=MEMORY)

    def _first_forces(self, x: Vector, d: Vector) -> Vector:
        """As large as the objective's slope, which they may have to bear."""
        return np.minimum(max(1.0, largest(self.program.slopes(x).g)), self._product / d)

    def _mean(self, d: Vector, w: Vector) -> float:
        return inner(d, w / self.problem.weight) / len(w)

    def lower_mu(self) -> bool:
        d, was_free = self.problem.distances(self.v), self._is_free
        error = self.violation + inner(d, self.w)
        self._is_free = len(self._errors) < MEMORY or error < 0.9999 * max(self._errors)
        self._is_free &= not self.is_leaving
        if self._is_free:
            self._errors.append(error)
            return False
        if was_free:
            self.mu = max(LEAST_MU, 0.8 * self._mean(d, self.w))
            self.filter.clear()
        return super().lower_mu()

    def _found(self, newton: Newton, shift: float) -> Found | None:
        if not self._is_free:
            return super()._found(newton, shift)
        d, w, n = self.problem.distances(self.v), self.w, self.program.n
        gap = self.point.f[n:] - self.v[n:]
        affine = newton(gap, 0.0, accuracy=PROBE)
        primal, dual = min(1.0, longest_step(d, affine.d)), min(1.0, longest_step(w, affine.w))
        now, reached = self._mean(d, w), self._mean(d + primal * affine.d, w + dual * affine.w)
        floor = min(0.1 * self.problem.errors(self.point, self.v, w).unbalanced, LEAD) ** 2
        sigma = max(min(reached / now, 1.0) ** 3, 1e-3)
        self.mu = max(sigma * now, min(floor, now), LEAST_MU)
        self.filter = Filter(self.violation, most=max(STRAY * self.violation, LEAD))
        # An affine step that is cut short overstates the term of second order.
        second = affine.d * affine.w * (primal * dual) ** 0.5
        corrected = self._search(
            partial(newton, mu=self.mu, second=second), shift, backtracks=False
        )
        return corrected or super()._found(newton, shift)

    def restore(self) -> Generator[Step, None, Stop | None]:
        yield from ()
        return Stop.STALLED


def adaptive(
    program: Program, point: Point, mu: float = 0.1, is_warm: bool = False, product: float = PRODUCT
) -> Steps:
    return (yield from steps_from(Adaptive(program, point, mu, is_warm, product)))


ADAPTIVE = Method("interior", adaptive, patience=50, iterations=300, aim=1e-8)
"""Its last steps settle which bounds hold, at a fraction of what that costs the judge."""
