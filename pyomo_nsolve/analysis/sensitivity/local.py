"""A model near one of its solutions: the MCP that holds there, and how the parameters move it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.analysis.parametric import Limits, Parametric
from pyomo_nsolve.analysis.sensitivity.kinks import ties
from pyomo_nsolve.analysis.sensitivity.linearised import Linearised
from pyomo_nsolve.analysis.sensitivity.motions import (
    Motion,
    placed,
    stacked,
)
from pyomo_nsolve.analysis.sensitivity.motions import moves as has_motion
from pyomo_nsolve.analysis.sensitivity.sizes import sizes
from pyomo_nsolve.first_order.conditions import ratio
from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    Assembly,
    Indices,
    Mask,
    Matrix,
    Vector,
    absolute,
    largest,
    ranges,
    row_counts,
    row_indices,
    with_data,
)
from pyomo_nsolve.model.assessment import Assessment
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.verdict.checker import THETA

Entries = tuple[Indices, Indices, Vector]


class Change(NamedTuple):
    """Of the model's variables and of its statements' duals, with a column for each direction."""

    values: Vector
    duals: Vector


class Walls(NamedTuple):
    """Functions sign * (row of the system - limit) that are 0 at the solution."""

    source: Indices
    sign: Vector
    limit_motion: Motion
    is_equation: Mask


def joined(walls: list[Walls]) -> Walls:
    source, sign, motion, is_equation = zip(*walls)
    return Walls(
        np.concatenate(source),
        np.concatenate(sign),
        stacked(list(motion)),
        np.concatenate(is_equation),
    )


def finite(matrix: Matrix) -> Matrix:
    """A slope that is infinite, as that of sqrt at 0, is taken for a steep one."""
    if np.isfinite(matrix.data.sum()):
        return matrix
    return with_data(matrix, np.nan_to_num(matrix.data, nan=0.0, posinf=1e8, neginf=-1e8))


def entries_of(matrix: Matrix, source: Indices, into: Indices, sign: Vector) -> Entries:
    counts = row_counts(matrix)[source]
    places = ranges(matrix.indptr[source], counts)
    return into.repeat(counts), matrix.indices[places], matrix.data[places] * sign.repeat(counts)


def assembled(parts: list[Entries], shape: tuple[int, int]) -> Matrix:
    rows, columns, data = map(np.concatenate, zip(*parts))
    return Assembly(rows, columns, shape)(data)


def zero_diagonal(size: int) -> Entries:
    return np.arange(size), np.arange(size), np.zeros(size)


def is_near(level: Vector, bound: Vector, share: float, size: Vector) -> Mask:
    """Both beside the level's size, and in the user's units."""
    return np.abs(level - bound) <= share * np.maximum(np.abs(level), np.minimum(size, 1))


class Local(ABC):
    """A subclass states the MCP: z, f, their bounds and their derivatives."""

    found: Assessment
    is_solved: bool
    z: Vector
    f: Vector
    box: Vector
    jacobian: Matrix
    owner: Indices
    """For each entry of z, its statement, or the count of statements plus its variable, or NONE."""

    def __init__(
        self,
        parametric: Parametric,
        point: Vector,
        system: System,
        tolerance: float,
        is_sparse: bool,
    ) -> None:
        """With `is_sparse`, every table with a column for each parameter is sparse."""
        self.is_sparse = is_sparse
        self.parametric, self.system, self.tolerance = parametric, system, tolerance
        self._point = point
        self.slopes = slopes = parametric.limit_slopes(point, is_sparse)
        model, count = system.model, len(point)
        variables, s = model.variables, model.statements
        # A variable whose bounds meet is no unknown of the system, and moves with them.
        is_pinned = ~variables.fixed & (variables.lower == variables.upper)
        self._pinned = np.flatnonzero(is_pinned & has_motion(slopes.variable_lower, axis=1))
        self._used = np.flatnonzero(parametric.nodes != NONE)
        self._count = count
        self.leaves = np.append(parametric.nodes[self._used], variables.nodes[self._pinned])
        """The leaves that move."""
        meet, pinned = np.flatnonzero(s.lower == s.upper), np.flatnonzero(is_pinned)
        apart = [
            slopes.upper[meet] - slopes.lower[meet],
            slopes.variable_upper[pinned] - slopes.variable_lower[pinned],
        ]
        self.parts_bounds = has_motion(stacked(apart), axis=0)
        """For each parameter, whether it moves two bounds apart that are now equal."""
        self.x = system.start

    def by_parameter(self, by_leaf: Matrix) -> Motion:
        by_leaf, used = by_leaf if self.is_sparse else by_leaf.toarray(), len(self._used)
        direct = placed(self._used, by_leaf[:, :used].T, self._count).T
        motion = direct + by_leaf[:, used:] @ self.slopes.variable_lower[self._pinned]
        return motion.tocsr() if self.is_sparse else motion

    def pinned_effects(self, gradients: Matrix) -> Matrix:
        """On functions with these gradients in the variables, of those whose bounds meet."""
        return gradients[:, self._pinned] @ self.slopes.variable_lower[self._pinned]

    def values(self, d: Vector, moves: bool) -> Vector:
        """The change in all the model's variables for each column of d."""
        system, variable = self.system, self.parametric.variable
        values = np.zeros((len(system.given), d.shape[1]))
        if moves:
            values[self._pinned] = self.slopes.variable_lower[self._pinned]
            values[variable[variable != NONE], np.flatnonzero(variable != NONE)] = 1.0
        values[system.free] = d[: len(system.free)]
        return values

    @abstractmethod
    def change(self, d: Vector, moves: bool = True) -> Change:
        """What a change of z amounts to, as the parameters move or as they stay."""

    @abstractmethod
    def linearised(self) -> Linearised: ...

    @abstractmethod
    def duals(self) -> Vector: ...

    @property
    def holds(self) -> bool:
        """To the tolerance, or as closely as a witness does in large units."""
        system, found = self.system, self.found
        if found.holds(self.tolerance):
            return True
        terms = system.terms(self.x)
        size = terms[: system.count] + terms[system.force_row] * (system.force_row != NONE)
        return bool((found.excess <= np.maximum(self.tolerance, 10 * THETA * size)).all())

    @cached_property
    def size(self) -> Vector:
        """Of each entry of z."""
        return self._measure()

    def _measure(self, motion: Motion | None = None) -> Vector:
        return sizes(self.jacobian, self.z, self.f, None if self.is_sparse else motion)

    @property
    def _row_size(self) -> Vector:
        """Of each of the system's rows."""
        response = absolute(finite(self.system.jacobian(self.x))) @ self.size[: len(self.x)]
        return response + self.system.terms(self.x)

    def _activity(self) -> tuple[Vector, Mask, float]:
        """The side at which each entry rests, whether without force, and what counts as zero."""
        z, f, (lower, upper) = self.z, self.f, self.box
        size = np.maximum(np.abs(z), np.minimum(self.size, 1))
        response = absolute(self.jacobian) @ size
        force, below, above = f / np.where(response > 0, response, 1), z - lower, upper - z
        error = largest(np.maximum(-above / size, np.minimum(below / size, force)))
        zero = min(max(10 * error, 1e-10), 1e-5)
        at_lower = below <= np.maximum(zero, force) * size
        at_upper = above <= np.maximum(zero, -force) * size
        at_lower &= below <= np.maximum(zero * size, self.tolerance)
        at_upper &= above <= np.maximum(zero * size, self.tolerance)
        side = np.where(at_lower & ~(at_upper & (f < 0)), 1, np.where(at_upper, -1, 0))
        is_idle = (np.abs(force) <= zero) & (np.abs(f) <= 10 * self.tolerance + 1e-13 * response)
        return side, (side != 0) & (lower < upper) & (is_idle | (side * f < 0)), zero

    def _statement_walls(self, which: Mask, slopes: Limits, zero: float) -> list[Walls]:
        """For the bounds that these constraints are at."""
        s, body, walls = self.system.model.statements, self.found.body, []
        size = self._row_size[: len(body)]
        for sign, is_at, motion in (
            (
                1.0,
                s.is_equation | is_near(body, s.lower, zero, size) | (body < s.lower),
                slopes.lower,
            ),
            (
                -1.0,
                ~s.is_equation & (is_near(body, s.upper, zero, size) | (body > s.upper)),
                slopes.upper,
            ),
        ):
            k = np.flatnonzero(which & is_at)
            walls.append(Walls(k, np.full(len(k), sign), motion[k], s.is_equation[k]))
        return walls

    def kinks(self) -> bool:
        """Whether a function or a bound is on a kink or a jump that can move."""
        function, bounds = self.system.function, self.parametric.bounds
        leaves = np.append(function.variables, self.leaves)
        count = ties(function.graph, function.node_values(self.x), leaves)
        if len(bounds.outputs):
            count += ties(bounds.graph, bounds.node_values(self._point), bounds.input_nodes)
        return count > 0

    def dust(self) -> Mask:
        """The model's variables that are not 0, yet are lost in the rounding of their rows."""
        system, is_dust = self.system, np.zeros(len(self.system.given), bool)
        weight = self._weights()[: len(system.free)]
        is_dust[system.free] = (weight > 0) & (weight <= 8 * EPSILON)
        return is_dust

    def _weights(self) -> Vector:
        """Each variable's largest share of the terms of a row that holds more than it alone."""
        slopes, weight = finite(self.system.jacobian(self.x)), np.zeros(len(self.x))
        terms = self.system.terms(self.x)[row_indices(slopes)]
        shares = ratio(np.abs(slopes.data * self.x[slopes.indices]), terms)
        np.maximum.at(weight, slopes.indices, shares * (shares < 0.9))
        return weight
