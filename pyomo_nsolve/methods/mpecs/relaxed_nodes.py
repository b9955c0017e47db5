"""The program at a node of branch and bound, and what its multipliers prove."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_nsolve.linalg.arrays import Mask, Vector, absolute, inner, largest
from pyomo_nsolve.linalg.highs import Status
from pyomo_nsolve.problems.mpec import MPEC
from pyomo_nsolve.subproblems.duality import DUST, Box, duality_gap, farkas_weights, is_farkas
from pyomo_nsolve.subproblems.linear_program import solve_lp
from pyomo_nsolve.subproblems.quadratic import Quadratic
from pyomo_nsolve.subproblems.warm_lp import WarmProgram

OPEN, FIRST_IS_ZERO, SECOND_IS_ZERO = range(3)

GAP = 1e-9
"""A gain counts if it exceeds this share of the terms in which two points differ."""


class Relaxed(NamedTuple):
    status: Status
    """If INFEASIBLE, that is proved, by the rows that have a y."""
    x: Vector
    y: Vector
    doubt: float = np.inf
    """No point of the node is better than x by more than this."""


class Relaxations:
    def __init__(self, mpec: MPEC) -> None:
        self._mpec, program, zeros = mpec, mpec.program, np.zeros(mpec.program.n)
        self._g, self._a = program.slopes(zeros)
        self._hessian = program.hessian(program.point(zeros, np.zeros(program.m)))
        self._shift = np.append(zeros, program.values(zeros).c)
        self._terms = program.term_sizes(zeros).c
        self._is_linear, self._meter = not self._hessian.data.any(), program.meter
        self._magnitudes, self._curvatures = absolute(self._a), absolute(self._hessian)
        box = program.lower - self._shift, program.upper - self._shift
        self._lp = WarmProgram(self._g * self._is_linear, self._a, *box)

    def _gradient(self, x: Vector) -> tuple[Vector, Vector]:
        """With the size of its terms."""
        return self._g + self._hessian @ x, np.abs(self._g) + self._curvatures @ np.abs(x)

    def gain(self, x: Vector, rival: Vector) -> float:
        """Of x over its rival, less its error. What the two have in common does not enter."""
        (gradient, terms), d = self._gradient(rival), x - rival
        differing = inner(np.abs(d), np.abs(gradient) + self._curvatures @ np.abs(d))
        rounding = inner(np.abs(d), terms) + inner(np.abs(rival) * (d != 0), np.abs(gradient))
        gain = -inner(d, gradient + 0.5 * (self._hessian @ d))
        return gain - GAP * differing - DUST * rounding

    def gaps(self, x: Vector) -> Vector:
        """Of each pair's two sides, or 0 where that is rounding error."""
        level = np.append(x, self._a @ x) + self._shift
        size = np.append(np.abs(x), self._magnitudes @ np.abs(x)) + np.abs(self._shift)
        noise = np.maximum(1e-12 * size, 1e-14 * largest(size))
        sides = self._mpec.a, self._mpec.b
        return np.array([(gap := side.gap(level)) * (gap > noise[side.entry]) for side in sides])

    def _box(self, choices: Vector) -> Box:
        lower, upper = self._mpec.program.lower.copy(), self._mpec.program.upper.copy()
        for side, choice in (self._mpec.a, FIRST_IS_ZERO), (self._mpec.b, SECOND_IS_ZERO):
            for limit, which in (upper, side.direction > 0), (lower, side.direction < 0):
                which &= choices == choice
                limit[side.entry[which]] = side.bound[which]
        return lower - self._shift, upper - self._shift

    def feasible_point(self, choices: Vector) -> Vector:
        return solve_lp(0 * self._g, self._a, *self._box(choices), self._meter).x

    def _has_ray(self, lower: Vector, upper: Vector) -> bool:
        """Whether the quadratic objective seems to fall without end within these bounds."""
        n, flat = len(self._g), np.zeros(len(self._g))
        reach = np.append(np.ones(n), np.full(len(lower) - n, np.inf))
        low, high = np.where(np.isinf(lower), -reach, 0.0), np.where(np.isinf(upper), reach, 0.0)
        rows = csr_array(vstack([self._a, self._hessian]))
        ray = solve_lp(self._g, rows, np.append(low, flat), np.append(high, flat), self._meter)
        fall = -inner(self._g, ray.x)
        return ray.status is Status.SOLVED and fall > GAP * inner(np.abs(self._g), np.abs(ray.x))

    def _bounded(self, box: Box, x: Vector, y: Vector) -> Relaxed:
        gradient, terms = self._gradient(x)
        bends = self._hessian.diagonal()
        # Along a curved variable, an error in the slope costs only its square.
        size = inner(np.abs(x), terms) + (self._g[bends > 0] ** 2 / bends[bends > 0]).sum()
        noise = DUST * terms + GAP * np.sqrt(bends * size)
        return Relaxed(Status.SOLVED, x, y, duality_gap(gradient, noise, self._a, box, x, y))

    def _quadratic(self, box: Box, centre: Vector, y: Vector | None) -> Relaxed | None:
        level, kkt = np.append(centre, self._a @ centre), self._mpec.program.kkt
        g, (lower, upper) = self._gradient(centre)[0], np.array(box) - level
        problem = Quadratic(self._hessian, g, self._a, lower, upper, self._meter, kkt)
        if (point := problem.solve(y)) is None:
            return None
        step, y = problem.program.split(point)
        return self._bounded(box, centre + step, y)

    def _at_vertex(self, box: Box, near: Relaxed) -> Relaxed:
        """An interior method leaves the variables without curvature just short of their bounds."""
        (lower, upper), curved = np.array(box), np.flatnonzero(self._hessian.diagonal())
        lower[curved] = upper[curved] = near.x[curved]
        status, x, y, _ = solve_lp(self._gradient(near.x)[0], self._a, lower, upper, self._meter)
        if status is not Status.SOLVED:
            return near
        found = near, self._bounded(box, x, y), self._quadratic(box, x, y) or near
        return min(found, key=lambda one: one.doubt)

    def _clash(self, box: Box, ray: Vector) -> Mask | None:
        if is_farkas(self._a, box, ray, self._terms, 0.0):
            return ray != 0
        weights = farkas_weights(self._a, box, self._terms, 0.0, self._meter)
        return None if weights is None else weights != 0

    def solve(self, choices: Vector, y: Vector | None) -> Relaxed:
        """From its parent's multipliers."""
        box, n = self._box(choices), len(self._g)
        if (is_crossed := box[0] > box[1]).any():
            return Relaxed(Status.INFEASIBLE, 0 * self._g, 1.0 * is_crossed[n:])
        status, x, duals, _ = self._lp.solve(*box)
        if status is Status.INFEASIBLE and (rows := self._clash(box, duals)) is not None:
            return Relaxed(status, x, 1.0 * rows)
        if self._is_linear:
            if status is Status.SOLVED and not (warm := self._bounded(box, x, duals)).doubt:
                return warm
            status, *refined, _ = solve_lp(self._g, self._a, *box, self._meter)
            x, duals = refined if status is Status.SOLVED else (x, duals)
        elif status is Status.SOLVED:
            found = self._quadratic(box, 0 * x, y)
            if found is None or found.doubt:  # Far from the origin, steps are lost in rounding.
                found = self._quadratic(box, x if found is None else found.x, None) or found
            if found is not None:
                return self._at_vertex(box, found) if found.doubt else found
            status = Status.UNBOUNDED if self._has_ray(*box) else Status.UNKNOWN
        if status is Status.SOLVED:
            return self._bounded(box, x, duals)
        return Relaxed(status if status is Status.UNBOUNDED else Status.UNKNOWN, x, duals)
