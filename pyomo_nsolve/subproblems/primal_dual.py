"""The barrier problem of a program, and its primal-dual Newton step.

The levels v are x and a slack for each constraint, with c(x) = slack. Each finite bound of v has a
distance d > 0 and a multiplier w > 0 (Wächter and Biegler, Math. Program. 106, 2006, §2.2).
"""

from typing import NamedTuple, Protocol

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    ROUNDING,
    Vector,
    absolute,
    accumulate,
    inner,
    largest,
    stacked,
    total,
    with_data,
)
from pyomo_nsolve.linalg.factors import Iterated
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.inertia import FIRST, Shift

DAMPING = 1e-5
"""Keeps the barrier from pushing a variable with one bound away without end (§3.7)."""


BEND = 0.1
"""On a sphere, it allows a step of 0.2 of the radius."""

BREADTH = 1e-9
"""Gives an interior to inequalities that together make an equation."""


class Move(NamedTuple):
    v: Vector
    y: Vector
    d: Vector
    w: Vector


class Errors(NamedTuple):
    """Of the barrier problem's optimality conditions, (5)."""

    unbalanced: float
    """The largest in the forces and the constraints."""
    products: Vector
    scale: float

    def at(self, mu: float) -> float:
        return max(self.unbalanced, largest(self.products - mu) / self.scale)


class Newton(Protocol):
    def __call__(
        self, gap: Vector, mu: float, second: Vector | float = 0.0, accuracy: float = 0.0
    ) -> Move:
        """That closes the gap c(x) - slack, and takes each product d w to mu, less `second`."""


class BarrierProblem:
    def __init__(self, program: Program, breadth: float = BREADTH) -> None:
        self.program, n = program, program.n
        bounds = np.array([program.lower, program.upper])
        # A hair's breadth gives an interior to inequalities that together make an equation.
        give = stacked(np.zeros(n), ~program.is_equality[n:] / np.maximum(program.c_unit, 1))
        bounds += np.outer([-breadth, breadth], give)
        self._lower, self._upper = bounds
        finite = np.isfinite(bounds) & ~program.is_equality
        is_upper, self._entry = finite.nonzero()
        self._side, self._bound = 1.0 - 2 * is_upper, bounds[finite]
        self._breadth, self._give = breadth, give[self._entry]
        self._worth = np.ones(len(self._lower)) if program.weight is None else program.weight
        self._shifted = self._worth[:n].copy()
        """A shift on a variable that stands for the objective would hold the objective itself."""
        self._shifted[[] if program.costs is None else program.costs.columns] = 0.0
        self.weight = self._worth[self._entry]
        """Of each bound's term in the barrier."""
        self._damping = DAMPING * (finite.sum(axis=0) == 1)[self._entry]
        self._least = EPSILON * np.abs(self._bound) + 1e-300
        self._shift, self._is_loose = Shift(program.meter), ~program.is_equality

    def inside(self, v: Vector, push: float) -> Vector:
        """The first len(v) levels, moved off their bounds (§3.6)."""
        lower, upper = self._lower[: len(v)], self._upper[: len(v)]
        margins = [
            push * np.minimum(np.maximum(np.abs(b), 1), upper - lower) for b in (lower, upper)
        ]
        return np.fmin(np.fmax(v, lower + margins[0]), upper - margins[1])

    def narrow(self, v: Vector, mu: float) -> Vector:
        """Takes the breadth down to mu. Returns v, with each slack as far from its bound as it was.

        Any that remained would decide which of two bounds holds, where they nearly coincide.
        """
        if mu >= self._breadth:
            return v
        shift = self._side * self._give * (self._breadth - mu)
        is_near = self.distances(v) < 0.5 * (self._upper - self._lower)[self._entry]
        self._breadth, self._bound = mu, self._bound + shift
        return v + self._spread(shift * is_near)

    def distances(self, v: Vector) -> Vector:
        return np.maximum(self._side * (v[self._entry] - self._bound), self._least)

    def inward(self, vector: Vector) -> Vector:
        return self._side * vector[self._entry]

    def _spread(self, per_bound: Vector) -> Vector:
        return accumulate(self._entry, per_bound, len(self._lower))

    def measures(self, v: Vector, mu: float) -> tuple[tuple[float, float], Vector]:
        """The violation and the barrier objective; and c(x) - slack."""
        n, d = self.program.n, self.distances(v)
        f, c = self.program.values(self.program.project(v[:n]))
        phi = f + mu * inner(self.weight, self._damping * d - np.log(d))
        return (total(gap := c - v[n:]), phi), gap

    def errors(self, point: Point, v: Vector, w: Vector) -> Errors:
        program = self.program
        (level, force), y = program.levels_and_forces(point), program.split(point)[1]
        dual = (force - self._spread(self._side * w)) * self._is_loose / self._worth
        y, w = y / self._worth[program.n :], w / self.weight
        scale = max(1.0, (total(y) + total(w)) / max(len(y) + len(w), 1) / 100)
        unbalanced = max(largest(dual) / scale, largest(level - v))
        return Errors(unbalanced, self.distances(v) * w, scale)

    def first_multipliers(self, point: Point, w: Vector) -> Vector:
        """By least squares, or 0 if those are large (§3.6)."""
        program, n = self.program, self.program.n
        h, (g, a) = program.hessian(point), program.slopes(program.split(point)[0])
        forces, slack = self._spread(self._side * w), ~program.is_equality[n:]
        worth, flat = self._worth, with_data(h, 0 * h.data)
        solve, _ = program.kkt.factor(
            flat, a, worth[:n], (slack + 1e-10) / worth[n:], None, program.kkt_scale
        )
        y = solve(stacked(g - forces[:n], -forces[n:] / worth[n:]))[n:]
        return y if largest(y / worth[n:]) <= 1e3 else np.zeros(len(y))

    def bends(self, point: Point, step: Vector, surprise: Vector) -> bool:
        """Whether the rows' departure from their linearisation matters beside its own terms."""
        x = self.program.split(point)[0]
        allowed = BEND * np.abs(step[: len(x)]) + ROUNDING**0.5 * np.abs(x)
        return total(surprise) > total(absolute(self.program.slopes(x).a) @ allowed)

    def slope(self, point: Point, d: Vector, mu: float, move: Move) -> float:
        """Of the barrier objective along the move."""
        g, pull = self.program.slopes(self.program.split(point)[0]).g, self._damping - 1 / d
        return inner(g, move.v[: len(g)]) + mu * inner(self.weight * pull, move.d)

    def linearise(
        self, point: Point, v: Vector, w: Vector, mu: float, least_shift: float = 0.0
    ) -> tuple[Newton, float]:
        """The step (11), and the shift that gave its matrix the right inertia."""
        program, n, d = self.program, self.program.n, self.distances(v)
        (x, y), hessian = program.split(point), program.hessian(point)
        a, sigma = program.slopes(x).a, self._spread(w / d)
        slack, worth = self._is_loose[n:], self._worth
        stabiliser = (1e-9 if program.is_degenerate else 1e-13) * mu**0.25 * ~slack / worth[n:]
        give = np.zeros(0)

        def factor(shift: float) -> tuple[Iterated, bool]:
            nonlocal give
            give = slack / (sigma[n:] + (shift + 1e-20) * worth[n:])
            diagonals = sigma[:n] + shift * self._shifted, give + stabiliser
            return program.kkt.factor(hessian, a, *diagonals, None, program.kkt_scale)

        solve, shift = self._shift.find(factor, least_shift, min(FIRST, 1e2 * mu))

        def step(
            gap: Vector, mu: float, second: Vector | float = 0.0, accuracy: float = 0.0
        ) -> Move:
            force = (mu * self.weight - second) / d
            pull = self._spread(self._side * (mu * self.weight * self._damping - force))
            on_slack, residual = y + pull[n:], point.f[:n] + pull[:n]
            solution = solve(-stacked(residual, gap + give * on_slack), accuracy)
            dx, minus_dy = solution[:n], solution[n:]
            ds = give * (minus_dy - on_slack)
            if np.count_nonzero(is_soft := give * worth[n:] >= 1):
                ds = np.where(is_soft, a @ dx + gap, ds)
            dd = self.inward(dv := stacked(dx, ds))
            return Move(dv, -minus_dy, dd, force - w * dd / d - w)

        return step, shift
