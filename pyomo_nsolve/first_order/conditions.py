"""Newton's correction on the active set, in sizes that no choice of units can change.

Each row is measured against its own terms. Zero has no size, so a variable is measured by its
*reach*: the least value at which it would weigh as much as all the terms of one of its rows. Where
solutions are not unique the matrix is singular, and a small shift picks a correction.
"""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    ROUNDING,
    UNDERFLOW,
    Indices,
    Mask,
    Vector,
    accumulate,
    irregular,
    is_finite,
)
from pyomo_nsolve.linalg.factors import Iterated, SingularMatrix

SHIFT, LEAST_SHIFT = 1e-10, 1e-13
"""On the diagonal of Newton's system, once its rows and columns are of size one."""

NO_TERMS = 1e-280
"""A row whose terms are below this is about to underflow, and determines nothing."""

UNMEASURED = 1e150
"""A larger reach is no unit, since its square overflows."""

NOISE = 32
"""The error that rounding leaves in a value is at most this multiple of one random sample of it."""


class Entries(NamedTuple):
    """The absolute values in a Jacobian."""

    rows: Indices
    columns: Indices
    sizes: Vector


@dataclass(frozen=True, eq=False)
class Correction:
    onto_bounds: Vector
    unmet: Vector
    """The rows after that move, to first order."""
    solve: Iterated | None
    """None if the matrix could not be factored, and the step is NaN."""

    @cached_property
    def step(self) -> Vector:
        return self.onto_bounds - (np.nan if self.solve is None else self.solve(self.unmet))


def ratio(amount: Vector, size: Vector) -> Vector:
    """With 0 for no amount, whatever its size."""
    return np.divide(amount, size, out=np.zeros(len(amount)), where=amount != 0)


class Conditions(ABC):
    """The first-order conditions of a task at one point x.

    The first `len(lower)` rows of f are each paired with a variable, within those bounds. Any
    further row is a violation, which should be 0. Call it under `np.errstate(all="ignore")`.
    """

    x: Vector
    f: Vector
    terms: Vector
    lower: Vector
    upper: Vector
    box: tuple[Vector, Vector]
    """Of all the variables, with the guards, against which no force is allowed."""
    values: int
    """So many of the variables are the task's own. Multipliers may follow."""
    spare: Mask | None = None
    """The rows that Newton's step leaves alone, and whose errors do not count."""

    @property
    @abstractmethod
    def entries(self) -> Entries: ...

    @abstractmethod
    def times(self, step: Vector) -> Vector:
        """The change in the rows, to first order."""

    @abstractmethod
    def factor(self, shift: float) -> Iterated:
        """From a change in the `binding` rows to the change in the `free` variables that makes it.

        The shift is relative to `row_size` and `size`. May raise `SingularMatrix`.
        """

    @abstractmethod
    def _at(self, x: Vector) -> "Conditions": ...

    def residuals(self, x: Vector, rows: Vector, forces: Vector) -> Vector:
        """f at an x very near this one, from a witness's rows and its forces on the variables."""
        raise NotImplementedError

    def at(self, x: Vector) -> "Conditions":
        """The same conditions at another point."""
        other = self._at(x)
        other.spare = self.spare
        return other

    def without(self, spare: Mask) -> "Conditions":
        other = self._at(self.x)
        other.spare = spare
        return other

    @cached_property
    def is_defined(self) -> bool:
        return is_finite(self.f) and is_finite(self.x)

    @cached_property
    def row_errors(self) -> Vector:
        """The natural residual, relative to each row's terms and to each variable's own size."""
        k, force = len(self.lower), ratio(self.f, self.terms) * ~(np.abs(self.f) < UNDERFLOW)
        x = self.x[:k]
        below, above = (
            np.where(np.isinf(b), x - b, ratio(x - b, np.maximum(np.abs(x), np.abs(b))))
            for b in (self.lower, self.upper)
        )
        force[:k] = np.maximum(above, np.minimum(below, force[:k]))
        if self.spare is not None:
            force[self.spare] = 0.0
        return np.abs(force) if self.is_defined else np.full(len(force), np.inf)

    @cached_property
    def reach(self) -> Vector:
        """Infinite for a variable that has no effect on a row with any terms."""
        rows, columns, sizes = self.entries
        weight, unit = np.zeros(len(self.x)), np.where(self.terms > NO_TERMS, 1 / self.terms, 0.0)
        np.maximum.at(weight, columns, sizes * unit[rows])
        return 1 / weight

    @cached_property
    def size(self) -> Vector:
        """A unit for each variable, in which no entry of the Jacobian exceeds its row's terms."""
        own = np.abs(self.x)
        return np.where(self.reach < UNMEASURED, self.reach, np.where(own > 0, own, 1.0))

    @cached_property
    def row_size(self) -> Vector:
        """Its terms; or else its response to the variables that have a size; or to all."""
        size = np.where(self.terms > NO_TERMS, self.terms, 0.0)
        for is_measured in (self.reach < UNMEASURED) | (self.x != 0), True:
            if not size.all():
                (rows, columns, slopes), moves = self.entries, self.size * is_measured
                size = np.where(
                    size > 0, size, accumulate(rows, slopes * moves[columns], len(size))
                )
        return np.where(size > 0, size, 1.0)

    @cached_property
    def active_set(self) -> tuple[Vector, Mask]:
        """x with the variables that rest on a bound put there, and which variables are free."""
        k, x, free = len(self.lower), self.x.copy(), np.ones(len(self.x), bool)
        force = ratio(self.f[:k], self.terms[:k])
        for bound, push, gap in (
            (self.lower, force, x[:k] - self.lower),
            (self.upper, -force, self.upper - x[:k]),
        ):
            rests = np.where(
                gap > 0, push > np.maximum(gap / self.reach[:k], ROUNDING), push >= -ROUNDING
            )
            rests = np.flatnonzero(rests & np.isfinite(bound) & free[:k])
            x[rests], free[rests] = bound[rests], False
        return x, free

    @property
    def free(self) -> Mask:
        return self.active_set[1]

    @cached_property
    def binding(self) -> Mask:
        """The rows that should be 0."""
        k = len(self.lower)
        binding = np.append(self.free[:k], np.ones(len(self.f) - k, bool))
        return binding if self.spare is None else binding & ~self.spare

    def with_active_set(self, x: Vector, free: Mask) -> "Conditions":
        """At the same point, but for Newton's steps with other variables held, at x."""
        return self._with(active_set=(x, free))

    def on_active_set(self, x: Vector, free: Mask) -> "Conditions":
        """The same, with errors only for the rows that then bind."""
        other = self.with_active_set(x, free)
        errors = np.abs(ratio(self.f, self.terms)) * other.binding
        return other._with(row_errors=errors) if self.is_defined else other

    def in_own_sizes(self) -> "Conditions":
        """With the shift measured by each value itself, however little that weighs in the rows."""
        return self._with(
            size=np.where(self.x != 0, np.abs(self.x), self.size), active_set=self.active_set
        )

    def _with(self, **known: object) -> "Conditions":
        other = copy(self)
        for name in "binding", "correction", "noise", "scale":
            vars(other).pop(name, None)
        vars(other).update(known)
        return other

    def newton_step(self, shift: float) -> Correction:
        move = self.active_set[0] - self.x
        try:
            solve = self.factor(shift)
        except SingularMatrix:
            return Correction(move, self.f, None)
        return Correction(move, self.f + self.times(move) if move.any() else self.f, solve)

    @cached_property
    def correction(self) -> Correction:
        return self.newton_step(SHIFT)

    @cached_property
    def noise(self) -> Vector:
        """The response of each value to rounding error in the rows."""
        try:
            solve = self.correction.solve if "correction" in vars(self) else self.factor(SHIFT)
        except SingularMatrix:
            solve = None
        signs = irregular(len(self.f))
        return 0 * self.x if solve is None else EPSILON * solve(signs * self.terms, 1e-5)

    def undetermined(self, tolerance: float, x: Vector) -> Mask:
        """The values, other than zeros, that rounding error moves by more than the tolerance.

        x is a solution at this point or very near it.
        """
        size, noise = np.abs(x), np.abs(self.noise)
        gap = np.minimum(x - self.box[0], self.box[1] - x)
        is_zero = (size <= NOISE * EPSILON * self.reach) | (gap <= NOISE * noise)
        return ((noise > tolerance * size) & ~is_zero & self.free)[: self.values]
