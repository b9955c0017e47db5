"""The problems that the methods solve, on arrays.

The mixed complementarity problem (MCP): find x in [lower, upper] with F_i(x) >= 0 where x_i is at
its lower bound, F_i(x) <= 0 where it is at its upper bound, and F_i(x) = 0 between.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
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
    finite_slopes,
    inside,
    is_finite,
    largest,
    norm,
    plus_diagonal,
    with_data,
)
from pyomo_nsolve.linalg.factors import Units
from pyomo_nsolve.linalg.shifted import ShiftedSystem
from pyomo_nsolve.problems.meter import Meter


class Point(NamedTuple):
    x: Vector
    f: Vector

    @property
    def is_defined(self) -> bool:
        return is_finite(self.f)


class Definitions(NamedTuple):
    """Variables x_i with F_i = slope * x_i - g(other variables)."""

    inverse_slope: Vector
    """0 for the other variables."""
    rounds: int
    """Definitions that use one another are applied several times."""


@dataclass(eq=False)
class Equations:
    """F(x) = 0 for x in [lower, upper], with any number of equations."""

    function: Callable[[Vector], Vector]
    derivative: Callable[[Vector], Matrix]
    lower: Vector
    upper: Vector
    meter: Meter = field(default_factory=Meter)
    is_linear: bool = False
    x_unit: Vector | float = 1.0
    f_unit: Vector | float = 1.0
    """What 1 in each variable and function amounts to in the user's units."""
    last_jacobian: tuple[Vector, Matrix] | None = field(default=None, init=False)

    @property
    def size(self) -> int:
        return len(self.lower)

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def at(self, x: Vector) -> Point:
        return Point(x, self.function(x))

    def jacobian(self, x: Vector) -> Matrix:
        last = self.last_jacobian
        if last is None or not (self.is_linear or last[0] is x):
            matrix = self.derivative(x)
            if not is_finite(matrix.data):
                matrix = self.derivative(inside(x, self.lower, self.upper))
                matrix = with_data(matrix, finite_slopes(matrix.data))
            self.last_jacobian = last = x, matrix
        return last[1]

    def natural(self, point: Point) -> Vector:
        """A vector that is zero exactly at a solution."""
        return point.f

    def merit(self, point: Point) -> float:
        return norm(self.natural(point)) if point.is_defined else np.inf

    def violations(self, point: Point) -> Vector:
        """`natural` in the user's units."""
        return point.f * self.f_unit

    def residual(self, point: Point) -> float:
        return largest(self.violations(point)) if point.is_defined else np.inf

    def is_at_rounding_level(
        self, point: Point, tolerance: float, share: float = 4 * EPSILON
    ) -> bool:
        """Whether all that exceeds the tolerance is rounding error in large terms."""
        if self.last_jacobian is None:
            return False
        noise = share * self.f_unit * (absolute(self.last_jacobian[1]) @ np.abs(point.x))
        return bool((np.abs(self.violations(point)) <= tolerance + noise).all())


@dataclass(eq=False)
class MCP(Equations):
    linear_system: ShiftedSystem = field(default_factory=ShiftedSystem)
    units: Units = Units()
    """Beside those of the other problems that share the linear system."""
    definitions: Definitions | None = None
    linear_rows: Mask | None = None
    multipliers: Indices | None = None
    """Those of linear constraints, if it is a KKT system and a method asks for them."""
    guards: Mask | None = None
    """In two rows, the lower and upper bounds that only keep x in the model's domain.

    The model allows no force against them, so a solution of the MCP that has one is rejected.
    """

    def at(self, x: Vector) -> Point:
        """With each defined variable moved to the value that its definition gives."""
        f = self.function(x)
        if self.definitions is not None:
            for _ in range(self.definitions.rounds):
                gap = np.where(np.isfinite(f), f, 0.0) * self.definitions.inverse_slope
                x = np.where(gap != 0, self.project(x - gap), x)
                f = self.function(x)
        return Point(x, f)

    def natural(self, point: Point) -> Vector:
        """x - project(x - F(x)), in a form that loses no digits of F."""
        x, f = point
        return np.maximum(x - self.upper, np.minimum(x - self.lower, f))

    def violations(self, point: Point) -> Vector:
        x, unit = point.x, self.x_unit
        below, above = (x - self.lower) * unit, (x - self.upper) * unit
        return np.maximum(above, np.minimum(below, point.f * self.f_unit))

    @cached_property
    def has_lower(self) -> Mask:
        return np.isfinite(self.lower)

    @cached_property
    def has_upper(self) -> Mask:
        return np.isfinite(self.upper)

    def regularised(self, weight: float, centre: Vector) -> "MCP":
        """The problem for F(x) + weight * (x - centre), with the same bounds."""
        return replace(
            self,
            function=lambda x: self.function(x) + weight * (x - centre),
            derivative=lambda x: plus_diagonal(self.jacobian(x), weight),
            x_unit=1.0,
            f_unit=1.0,
            definitions=None,
        )
