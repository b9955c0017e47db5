"""The first-order conditions of a program, as an MCP in x and the multipliers y.

Each constraint is paired with its multiplier at the bound that the multiplier's sign points to.
"""

from functools import cached_property

import numpy as np

from pyomo_nsolve.first_order.conditions import LEAST_SHIFT, NO_TERMS, Conditions, Entries
from pyomo_nsolve.linalg.arrays import (
    Mask,
    Matrix,
    Vector,
    absolute,
    clipped,
    power_of_two,
    row_indices,
    stacked,
    transposed_times,
)
from pyomo_nsolve.linalg.factors import Iterated
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.program import Program


class ProgramConditions(Conditions):
    def __init__(self, program: Program, point: Point) -> None:
        self.program, self.point = program, point
        self.values = n = program.n
        self.x, y, c = point.x, point.x[n:], point.f[n:]
        low, high, equal = program.lower[n:], program.upper[n:], program.is_equality[n:]
        is_nearer = np.where(y == 0, high - c < c - low, y < 0)
        at_upper = np.isfinite(high) & (is_nearer | np.isinf(low))
        bound = np.where(at_upper, high, low)
        has_bound = np.isfinite(bound)
        self._bound, self._has_bound = np.where(has_bound, bound, 0.0), has_bound
        self.f = self.residuals(self.x, c, point.f[:n])
        self.lower = stacked(program.lower[:n], np.where(equal | at_upper, -np.inf, 0.0))
        self.upper = stacked(
            program.upper[:n], np.where(equal | (has_bound & ~at_upper), np.inf, 0.0)
        )
        self.box = self.lower, self.upper

    def residuals(self, x: Vector, rows: Vector, forces: Vector) -> Vector:
        return stacked(forces, (rows[: self.program.m] - self._bound) * self._has_bound)

    @cached_property
    def active_set(self) -> tuple[Vector, Mask]:
        """A spare row has no multiplier."""
        x, free = super().active_set
        return (x, free) if self.spare is None else (x * ~self.spare, free & ~self.spare)

    @cached_property
    def hessian(self) -> Matrix:
        return self.program.hessian(self.point)

    @cached_property
    def a(self) -> Matrix:
        return self.program.slopes(self.x[: self.values]).a

    @cached_property
    def terms(self) -> Vector:  # type: ignore[override]
        program, (x, y) = self.program, self.program.split(self.point)
        if program.terms is None:
            gradient = np.abs(program.slopes(x).g) + absolute(self.hessian) @ np.abs(x)
            gradient += transposed_times(absolute(self.a), np.abs(y))
        else:
            gradient = program.terms.of_gradient(x, y)
        rows = program.term_sizes(x).c + np.abs(self._bound)
        return np.maximum(stacked(gradient, rows), np.abs(self.f))

    @cached_property
    def row_errors(self) -> Vector:
        errors, n = super().row_errors, self.values
        if self.is_defined:  # The methods put a finite slope in place of an infinite one.
            g = self.program.derivatives(self.x[:n]).g
            is_drawn = np.isinf(g) & (self.x[:n] != np.where(g > 0, self.lower[:n], self.upper[:n]))
            errors[:n][is_drawn] = 1.0
        return errors

    @cached_property
    def entries(self) -> Entries:
        h, a, n = self.hessian, self.a, self.values
        rows = n + row_indices(a)
        return Entries(
            np.concatenate([row_indices(h), a.indices, rows]),
            np.concatenate([h.indices, rows, a.indices]),
            np.abs(np.concatenate([h.data, a.data, a.data])),
        )

    def times(self, step: Vector) -> Vector:
        dx, dy = step[: self.values], step[self.values :]
        return stacked(self.hessian @ dx - transposed_times(self.a, dy), self.a @ dx)

    @cached_property
    def scale(self) -> Vector:
        """Of the rows and the columns alike, so that the matrix stays symmetric."""
        root = np.sqrt(self.size) / np.sqrt(self.row_size)
        return power_of_two(clipped(root, NO_TERMS**0.5, NO_TERMS**-0.5))

    def with_sized_zeros(self) -> "ProgramConditions":
        """A 0 that no row measures gets the size at which its curvature matches the objective."""
        n, size = self.values, self.size.copy()
        if not (is_bare := (self.x[:n] == 0) & np.isinf(self.reach[:n])).any():
            return self
        own = np.sqrt(self.program.term_sizes(self.x[:n]).f / (absolute(self.hessian) @ is_bare))
        size[:n] = np.where(is_bare & (own > 0) & np.isfinite(own), own, size[:n])
        other = ProgramConditions(self.program, self.point)
        vars(other).update(size=size, hessian=self.hessian, terms=self.terms)
        return other

    def factor_with_inertia(
        self, primal: Vector | float, dual: float, free: Mask, pivots: bool = False
    ) -> tuple[Iterated, bool]:
        """With these shifts; and whether the Hessian is then positive where the rows allow."""
        n, scale = self.values, self.scale
        self.program.meter.check_time()
        shifts = primal / scale[:n] ** 2, dual / scale[n:] ** 2
        kkt = self.program.kkt
        solve, is_convex = kkt.factor(self.hessian, self.a, *shifts, free, scale, pivots)
        signs = np.repeat([1.0, -1.0], [n, len(scale) - n])
        return lambda b, accuracy=0.0: signs * solve(b, accuracy), is_convex

    def factor(self, shift: float) -> Iterated:
        """The least shift would be lost beneath the regularisation of factors without pivots."""
        return self.factor_with_inertia(shift, shift, self.free, shift <= LEAST_SHIFT)[0]

    def _at(self, x: Vector) -> "ProgramConditions":
        point = self.program.point(x[: self.values], x[self.values :])
        return ProgramConditions(self.program, point)
