"""A nonlinear program on arrays: minimise f(x) with x and c(x) within bounds.

Its multipliers y have Pyomo's signs, so the reduced costs are z = grad f - A'y. The optimality
conditions then say the same of x and of c: with v = (x, c) and force = (z, y), each v_i is within
its bounds, and its force is >= 0 at the lower one, <= 0 at the upper one and 0 between.

For the driver, a point is (x, y) and its function value is (z, c).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    Indices,
    Mask,
    Matrix,
    Vector,
    absolute,
    finite_or,
    inside,
    is_finite,
    largest,
    norm,
    stacked,
    total,
    transposed_times,
    with_data,
)
from pyomo_nsolve.linalg.kkt import KKTSystem
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Meter


class Values(NamedTuple):
    f: float
    c: Vector

    @property
    def is_defined(self) -> bool:
        return math.isfinite(self.f) and is_finite(self.c)


class Slopes(NamedTuple):
    g: Vector
    a: Matrix


class Terms(NamedTuple):
    """The sizes of a program's terms before they cancel, where its expressions are known."""

    of_values: Callable[[Vector], Values]
    of_gradient: Callable[[Vector, Vector], Vector]
    """Of the Lagrangian, at (x, y)."""


class Costs(NamedTuple):
    """Free variables that are each a term of a linear objective and of one equation, and no more.

    That is how GAMS writes every objective.
    """

    columns: Indices
    rows: Indices
    slopes: Vector
    multipliers: Vector
    """Of those rows, which are the same at every solution."""


@dataclass(eq=False)
class Program:
    values: Callable[[Vector], Values]
    derivatives: Callable[[Vector], Slopes]
    curvature: Callable[[Vector, Vector, float], Matrix]
    """The Hessian of sigma f - y'c at (x, y, sigma), with its whole diagonal stored."""
    lower: Vector
    upper: Vector
    """Of x, then of c."""
    n: int
    meter: Meter = field(default_factory=Meter)
    f_unit: float = 1.0
    c_unit: Vector | float = 1.0
    """What 1 in the objective and in each constraint amounts to in the user's units."""
    kkt: KKTSystem = field(default_factory=KKTSystem)
    terms: Terms | None = None
    weight: Vector | None = None
    """What a unit of each of (x, c) is worth in the objective, if they differ by many decades."""
    is_degenerate: bool = False
    """Whether its constraints' gradients are likely to be dependent, as an MPEC's are."""
    costs: Costs | None = None
    _slopes: tuple[bytes, Slopes] | None = field(default=None, init=False)
    _hessian: tuple[bytes, Matrix] | None = field(default=None, init=False)
    _errors: tuple[Point, Vector] | None = field(default=None, init=False)

    @property
    def m(self) -> int:
        return len(self.lower) - self.n

    @cached_property
    def is_equality(self) -> Mask:
        return self.lower == self.upper

    @cached_property
    def is_unconstrained(self) -> bool:
        """But for the equations that define its `costs`."""
        bounded = np.count_nonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        return bounded == self.m == (0 if self.costs is None else len(self.costs.rows))

    @cached_property
    def _unit(self) -> Vector:
        return stacked(np.ones(self.n), self.c_unit * np.ones(self.m))

    @cached_property
    def kkt_scale(self) -> Vector | None:
        """For the rows and columns of Newton's system, which makes the weights alike."""
        if self.weight is None:
            return None
        return stacked(self.weight[: self.n] ** -0.5, self.weight[self.n :] ** 0.5)

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower[: self.n]), self.upper[: self.n])

    def with_costs(self, v: Vector) -> Vector:
        """(x, ...) with each of the `costs` set to its definition, as if that were substituted."""
        if (costs := self.costs) is None:
            return v
        c, v = self.values(self.project(v[: self.n])).c, v.copy()
        v[costs.columns] -= (c[costs.rows] - self.lower[self.n + costs.rows]) / costs.slopes
        return v

    def with_their_multipliers(self, y: Vector) -> Vector:
        if self.costs is not None:
            y = y.copy()
            y[self.costs.rows] = self.costs.multipliers
        return y

    def _beside(self, x: Vector) -> Vector:
        return self.project(inside(x, self.lower[: self.n], self.upper[: self.n]))

    def slopes(self, x: Vector) -> Slopes:
        if self._slopes is None or self._slopes[0] != x.tobytes():
            g, a = self.derivatives(x)
            if not (is_finite(g) and is_finite(a.data)):
                near = self.derivatives(self._beside(x))
                g, a = finite_or(g, near.g), with_data(a, finite_or(a.data, near.a.data))
            self._slopes = x.tobytes(), Slopes(g, a)
        return self._slopes[1]

    def hessian(self, point: Point) -> Matrix:
        if self._hessian is None or self._hessian[0] != point.x.tobytes():
            x, y = self.split(point)
            matrix = self.curvature(x, y, 1.0)
            if not is_finite(matrix.data):
                near = self.curvature(self._beside(x), y, 1.0)
                matrix = with_data(matrix, finite_or(matrix.data, near.data))
            self._hessian = point.x.tobytes(), matrix
        return self._hessian[1]

    def term_sizes(self, x: Vector) -> Values:
        """Without `terms`, those of the linearisation stand in."""
        if self.terms is not None:
            return self.terms.of_values(x)
        (f, c), (g, a), size = self.values(x), self.slopes(x), np.abs(x)
        return Values(abs(f) + float(np.abs(g) @ size), np.abs(c) + absolute(a) @ size)

    def split(self, point: Point) -> tuple[Vector, Vector]:
        return point.x[: self.n], point.x[self.n :]

    def point(self, x: Vector, y: Vector) -> Point:
        values = self.values(x)
        if not values.is_defined:
            return Point(stacked(x, y), np.full(len(self.lower), np.nan))
        g, a = self.slopes(x)
        return Point(stacked(x, y), stacked(g - transposed_times(a, y), values.c))

    def levels_and_forces(self, point: Point) -> tuple[Vector, Vector]:
        n = self.n
        return stacked(point.x[:n], point.f[n:]), stacked(point.f[:n], point.x[n:])

    def infeasibility(self, c: Vector) -> Vector:
        return np.maximum(np.maximum(self.lower[self.n :] - c, c - self.upper[self.n :]), 0.0)

    def errors(self, point: Point) -> Vector:
        """The natural residual of each optimality condition, in the user's units.

        A force is measured against the terms that should cancel in it, if they exceed 1. It must
        also be small against the objective over a change of its variable by that variable's own
        size, or log(x) would seem to have a maximum wherever x is large. And many small gaps to
        bounds with large forces can add up to a poor objective, so the worst answers for their sum.
        """
        if self._errors is not None and self._errors[0] is point:
            return self._errors[1]
        (x, y), (level, force) = self.split(point), self.levels_and_forces(point)
        g, a = self.slopes(x)
        terms = np.abs(g) + transposed_times(absolute(a), np.abs(y))
        one, unit, n = min(1.0, 1 / self.f_unit), self._unit, self.n
        size = max(one, abs(self.values(x).f))
        if self.weight is None:
            floor = np.minimum(one, size / np.maximum(np.abs(x), 1)), one * unit[n:]
        else:
            floor = self.weight[:n], self.weight[n:]
        scaled = force / stacked(np.maximum(terms, floor[0]), floor[1])
        below, above = (level - self.lower) * unit, (level - self.upper) * unit
        errors = np.maximum(above, np.minimum(below, scaled))
        gaps = np.where(errors == scaled, 0.0, force * errors / unit)
        if (gap := gaps.sum() / size) > 0:
            k = gaps.argmax()
            errors[k] = max(abs(errors[k]), gap)
        self._errors = point, errors
        return errors

    def merit(self, point: Point) -> float:
        return norm(self.errors(point)) if point.is_defined else np.inf

    def residual(self, point: Point) -> float:
        return largest(self.errors(point)) if point.is_defined else np.inf

    def is_at_rounding_level(self, point: Point, tolerance: float) -> bool:
        """Whether all that exceeds the tolerance comes from the last digits of x."""
        if not point.is_defined or self._hessian is None:
            return False
        x, wrong = self.split(point)[0], np.abs(self.errors(point)) > tolerance
        level, force = self.levels_and_forces(point)
        natural = np.maximum(level - self.upper, np.minimum(level - self.lower, force))
        steepest = max(largest(self._hessian[1].data), largest(self.slopes(x).a.data))
        if largest(natural[wrong]) > 4 * EPSILON * steepest * total(x):
            return False
        noise = (
            4
            * EPSILON
            * stacked(
                absolute(self._hessian[1]) @ np.abs(x), absolute(self.slopes(x).a) @ np.abs(x)
            )
        )
        return bool((np.abs(natural) <= noise)[wrong].all())
