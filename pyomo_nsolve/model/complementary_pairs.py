"""Which variable each condition bounds, and the box that this leaves for every variable.

A condition whose body is one variable, or a multiple of one plus a constant, is paired with that
variable in the MCP. A variable is in one pair at most. An inequality on one variable becomes a
bound, which like the variable's own bounds only guards it: no force may rest against it.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.expressions.graph import CONSTANT, LINEAR
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, row_counts
from pyomo_nsolve.model.model import NONE, Statements
from pyomo_nsolve.model.system import System

HUGE = 1e20
"""A bound of this size stands in for infinity."""


@dataclass(frozen=True)
class Pairs:
    statements: Statements
    """The model's, with sides exchanged where that made a pair possible."""
    body_row: Indices
    force_row: Indices
    column: Indices
    """For each statement, the variable that it is paired with, or NONE."""
    slope: Vector
    """Of a paired body in its variable."""
    lower: Vector
    upper: Vector
    """The bounds that the conditions put on each variable."""
    guarded_lower: Vector
    guarded_upper: Vector
    """The same, tightened by the guards."""


class _Singletons:
    """The rows of the form slope * x[column] + intercept."""

    def __init__(self, system: System) -> None:
        function, pattern = system.function, system.function.plan.pattern
        single = (row_counts(pattern) == 1) & (function.degree == LINEAR)
        self.is_bare = single & (function.graph.counts[function.outputs] == 0)
        self.column = np.full(len(single), NONE)
        self.column[single] = pattern.indices[pattern.indptr[:-1][single]]
        self.column[self.column >= len(system.free)] = NONE
        self._system = system

    def line(self, rows: Indices) -> tuple[Vector, Vector]:
        """The slope and the intercept of each of these rows."""
        slope, intercept = np.ones(len(rows)), np.zeros(len(rows))
        general = ~self.is_bare[rows]
        if general.any():
            system = self._system
            jacobian = system.jacobian(system.start)
            slope[general] = jacobian.data[jacobian.indptr[rows[general]]]
            intercept[general] = system.rows(np.zeros(len(system.start)))[rows[general]]
        return slope, intercept

    def interval(self, rows: Indices, low: Vector, high: Vector) -> tuple[Vector, Vector, Vector]:
        """Bounds on these rows as bounds on their variables, with the slopes."""
        slope, intercept = self.line(rows)
        ends = (low - intercept) / slope, (high - intercept) / slope
        return np.where(slope > 0, *ends), np.where(slope < 0, *ends), slope

    def usable(self, rows: Indices) -> Indices:
        """Those of these rows that are a line in one variable, with a slope."""
        rows = rows[self.column[rows] != NONE]
        slope, intercept = self.line(rows)
        return rows[np.isfinite(intercept / slope + slope)]


def complementary_pairs(system: System) -> Pairs:
    statements, singletons, size = system.model.statements, _Singletons(system), len(system.start)
    column, swap = np.full(system.count, NONE), np.zeros(system.count, bool)
    taken = np.zeros(size, bool)

    def pair_up(wanting: Mask, row_of: Indices) -> Indices:
        """Gives each statement the variable of its row, if still free. Returns those served."""
        wanting = wanting & (column == NONE) & (singletons.column[row_of] != NONE)
        candidates = np.flatnonzero(wanting)
        candidates = candidates[~taken[singletons.column[row_of[candidates]]]]
        if len(candidates):
            candidates = candidates[
                np.isin(row_of[candidates], singletons.usable(row_of[candidates]))
            ]
            wanted, first = np.unique(singletons.column[row_of[candidates]], return_index=True)
            candidates = candidates[first]
            column[candidates], taken[wanted] = wanted, True
        return candidates

    bodies, forces = np.arange(system.count), system.force_row
    pair_up(statements.is_condition & singletons.is_bare[bodies], bodies)
    if (column[system.conditions] == NONE).any():
        varies = system.function.degree[bodies] > CONSTANT
        pair_up(statements.is_condition, bodies)
        swap[pair_up(statements.is_symmetric & varies, forces)] = True
    statements = statements.swapped(swap)
    body_row, force_row = np.where(swap, forces, bodies), np.where(swap, bodies, forces)

    k = np.flatnonzero(column != NONE)
    lower, upper, slope = np.full(size, -np.inf), np.full(size, np.inf), np.ones(system.count)
    lower[column[k]], upper[column[k]], slope[k] = singletons.interval(
        body_row[k], statements.lower[k], statements.upper[k]
    )
    guarded_lower, guarded_upper = np.maximum(lower, system.lower), np.minimum(upper, system.upper)
    _refuse_crossed(system, column, guarded_lower > guarded_upper + 1e-9)

    k = singletons.usable(np.flatnonzero(~statements.is_condition & ~statements.is_equation))
    if len(k):
        low, high, _ = singletons.interval(k, statements.lower[k], statements.upper[k])
        # Clipped, so that an inequality that cannot hold is left for the verification to name.
        j = singletons.column[k]
        np.maximum.at(guarded_lower, j, np.minimum(low, guarded_upper[j]))
        np.minimum.at(guarded_upper, j, high)
    bounds = lower, upper, guarded_lower, np.maximum(guarded_upper, guarded_lower)
    opened = [np.where(np.abs(b) >= HUGE, np.copysign(np.inf, b), b) for b in bounds]
    return Pairs(statements, body_row, force_row, column, slope, *opened)


def _refuse_crossed(system: System, column: Indices, crossed: Mask) -> None:
    if crossed.any():
        j = int(crossed.argmax())
        condition = system.model.statements.name(int(np.argmax(column == j)))
        raise ModelError(
            f"Condition '{condition}' and the bounds ({system.lower[j]:g}, {system.upper[j]:g}) of "
            f"Var '{system.variable_name(j)}' leave it no value. Change one of them."
        )
