"""The conditions of an MCP, with any rows and variables that it leaves unpaired."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyomo_nsolve.first_order.conditions import ROUNDING, Conditions, Entries
from pyomo_nsolve.linalg.arrays import (
    Matrix,
    Vector,
    absolute,
    largest,
    power_of_two,
    rescaled,
    row_indices,
)
from pyomo_nsolve.linalg.factors import Iterated, Units, whatever_the_accuracy
from pyomo_nsolve.linalg.shifted import ShiftedSystem
from pyomo_nsolve.subproblems.least_squares import DampedLeastSquares


@dataclass(eq=False)
class Rows:
    """What a task must hold, as functions of its variables. The paired ones come first."""

    function: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], Matrix]
    lower: Vector
    upper: Vector
    """Of the paired variables."""
    box: tuple[Vector, Vector]
    terms: Callable[[Vector], Vector] | None = None
    """None where the functions show no terms. Those of their linearisation then stand in."""
    limits: tuple[Vector, Vector] | None = None
    """Of the unpaired rows, unless they are all equations."""
    square_jacobian: Callable[[Vector], Matrix] | None = None
    """Of the paired rows alone, if there are others and every variable is paired."""
    of_outputs: Callable[[Vector, Vector], Vector] | None = None
    """`function`, with these values for the outputs of the graph."""
    linear_system: ShiftedSystem = field(default_factory=ShiftedSystem)
    least_squares: DampedLeastSquares = field(default_factory=DampedLeastSquares)


class EquilibriumConditions(Conditions):
    def __init__(self, rows: Rows, x: Vector) -> None:
        self.rows, self.x, self.f, self.values = rows, x, rows.function(x), len(x)
        self.lower, self.upper, self.box = rows.lower, rows.upper, rows.box
        self._levels, self.f = self.f, self._beyond_limits(self.f)

    def _beyond_limits(self, f: Vector) -> Vector:
        k, limits = len(self.lower), self.rows.limits
        return f if limits is None else np.append(f[:k], f[k:] - np.clip(f[k:], *limits))

    def residuals(self, x: Vector, rows: Vector, forces: Vector) -> Vector:
        assert self.rows.of_outputs is not None
        return self._beyond_limits(self.rows.of_outputs(x, rows))

    @cached_property
    def jacobian(self) -> Matrix:
        return self.rows.jacobian(self.x)

    @cached_property
    def terms(self) -> Vector:  # type: ignore[override]
        if self.rows.terms is not None:
            return np.maximum(self.rows.terms(self.x), np.abs(self.f))
        constant = self._levels - self.jacobian @ self.x
        return absolute(self.jacobian) @ np.abs(self.x) + np.abs(constant)

    @cached_property
    def entries(self) -> Entries:
        jacobian = self.jacobian
        return Entries(row_indices(jacobian), jacobian.indices, np.abs(jacobian.data))

    @cached_property
    def binding(self) -> Vector:
        binding, k = super().binding, len(self.lower)
        if (limits := self.rows.limits) is not None:
            slack = np.minimum(self._levels[k:] - limits[0], limits[1] - self._levels[k:])
            binding[k:] &= slack <= ROUNDING * self.terms[k:]
        return binding

    def times(self, step: Vector) -> Vector:
        return self.jacobian @ step

    @cached_property
    def _square_jacobian(self) -> Matrix | None:
        """None if the paired rows cannot decide, or hold so well that the others must."""
        k = len(self.lower)
        if self.spare is not None and self.spare[:k].any():
            return None
        if len(self.f) == len(self.x) == k:
            return self.jacobian
        paired, others = largest(self.row_errors[:k]), largest(self.row_errors[k:])
        if self.rows.square_jacobian is None or others > max(1e3 * paired, 1e-7):
            return None
        return self.rows.square_jacobian(self.x)

    def factor(self, shift: float) -> Iterated:
        # Powers of two, so that like points of a linear problem share one factorisation.
        by_row, size, k = 1 / power_of_two(self.row_size), power_of_two(self.size), len(self.lower)
        if (square := self._square_jacobian) is not None:
            matrix = rescaled(square, by_row[:k], size)
            system, units = self.rows.linear_system, Units(by_row[:k], size)
            solve = system.factor(matrix, shift, self.free, is_like_last=True, units=units)
            return lambda b, accuracy=0.0: size * solve((by_row * b)[:k], accuracy)
        by_row = by_row * self.binding
        matrix, solver = rescaled(self.jacobian, by_row, size), self.rows.least_squares
        damped = solver.factor(matrix, 1e-2 * shift**0.5, self.free)
        return whatever_the_accuracy(lambda b: -size * damped(by_row * b))

    def _at(self, x: Vector) -> "EquilibriumConditions":
        return EquilibriumConditions(self.rows, x)
