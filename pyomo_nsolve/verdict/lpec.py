"""The linearisation of an MPEC at a feasible point, and the linear programs over it.

The point is B-stationary if d = 0 solves the linear program with complementarity constraints
(LPEC): minimise g'd over the cone of the active bounds, with one side of each biactive pair held at
zero. Here each |d_i| also costs the tolerance on its reduced cost, so that the least value is zero
exactly when the point is stationary to that tolerance.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from pyomo_nsolve.first_order.conditions import ratio
from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    absolute,
    inner,
    largest,
    rescaled,
    row_indices,
    stacked,
)
from pyomo_nsolve.linalg.highs import Highs, Status
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.mpec import MPEC, Side

NO_DESCENT = -1e-6
MOST_NODES = 2000
LEAST_PATIENCE = 10.0
"""Seconds. One linear program may take this long, or as long as the whole solve before it."""


class CutShort(Exception):
    """A limit, or numerical trouble in HiGHS, left the question open."""


class Cone(NamedTuple):
    """The levels that may not fall, so have a force >= 0; and those that may not rise."""

    floor: Mask
    ceiling: Mask

    def with_signs(self, side: Side, positive: Any, negative: Any) -> "Cone":
        """In which the multipliers of these sides may have just these signs."""
        floor, ceiling, up = self.floor.copy(), self.ceiling.copy(), side.direction > 0
        floor[side.entry] = np.where(up, positive, negative)
        ceiling[side.entry] = np.where(up, negative, positive)
        return Cone(floor, ceiling)


class Linearisation:
    def __init__(self, mpec: MPEC, point: Point, tolerance: float) -> None:
        self.mpec, self.point, self.tolerance = mpec, point, tolerance
        self.program = program = mpec.program
        self.time_limit = program.meter.time_limit
        """Kept here, so that it still cuts the checks short once the meter no longer halts."""
        self.x, level = program.split(point)[0], program.levels_and_forces(point)[0]
        self._unit, nil = self._measures(ProgramConditions(program, point))
        self.zeros = at_bound, idle = tuple(
            np.abs(side.gap(level)) <= nil[side.entry] for side in (mpec.a, mpec.b)
        )
        """The pairs in which a is zero, and those in which b is."""
        self.pinned = mpec.nearest_branch(point) & ~idle
        self.biactive = np.flatnonzero(at_bound & idle)
        # Within the tolerance of both its bounds, a body is biactive at one of them.
        self.biactive = self.biactive[
            np.unique(mpec.statement[self.biactive], return_index=True)[1]
        ]
        self.a, self.b = mpec.a.part(self.biactive), mpec.b.part(self.biactive)
        branch = mpec.branch(self.pinned)
        active = Cone(
            (level - branch.lower <= nil) | branch.is_equality,
            (branch.upper - level <= nil) | branch.is_equality,
        )
        self.weak = active.with_signs(self.a, True, True).with_signs(self.b, True, True)
        self.strong = active.with_signs(self.a, True, False).with_signs(self.b, True, False)

    def _measures(self, at: ProgramConditions) -> tuple[Vector, Vector]:
        """A unit for each variable, and the gap within which each level is at a bound.

        A gap must be within the tolerance both in the user's units and beside the other terms of
        some row, so that a point that is only near a solution can be certified too.
        """
        n, (rows, columns, sizes), one = len(self.x), at.entries, 1 / self.mpec.unit
        self._terms, typical, x = at.terms, np.zeros(len(at.x)), np.abs(self.x)
        np.maximum.at(typical, columns, ratio(at.terms[rows] * (sizes > 0), sizes))
        has_entries = np.bincount(rows[sizes > 0], minlength=len(at.f)) > 0
        has_constants = (np.abs(at.f - at.times(at.x)) > 1e-3 * at.terms)[has_entries].any()
        typical = np.where((typical[:n] > 0) & has_constants, typical[:n], np.inf)
        unit = np.maximum(x, np.minimum(typical, one[:n]))
        size = np.append(unit, absolute(at.a) @ unit + at.terms[n:])
        rounding = 1e-11 * np.append(x, at.terms[n:])
        return unit, np.maximum(self.tolerance * np.minimum(size, one), rounding)

    def error(self, cone: Cone, point: Point) -> float:
        """By how much the point's multipliers fail to show that nothing in the cone descends."""
        force = self.program.levels_and_forces(point)[1]
        wrong = np.maximum(force * ~cone.floor, -force * ~cone.ceiling).clip(0)
        return largest(ratio(wrong, self.force_size))

    @cached_property
    def _gradient_terms(self) -> Vector:
        """The objective's own, with what a change of each variable by its unit adds."""
        program, zeros = self.program, np.zeros(self.program.m)
        point = Point(
            np.append(self.x, zeros),
            np.append(program.slopes(self.x).g, self.point.f[len(self.x) :]),
        )
        at = ProgramConditions(program, point)
        return at.terms[: len(self.x)] + absolute(at.hessian) @ self._unit

    @cached_property
    def _one(self) -> float:
        """The most by which the objective changes with a unit of one variable."""
        return largest(self._gradient_terms * self._unit) or 1.0

    @cached_property
    def _scale(self) -> Vector:
        """What counts as 1 in each reduced cost."""
        own = np.maximum(self._gradient_terms, self._terms[: len(self.x)])
        return np.maximum(own, 1e-3 * self._one / self._unit)

    @cached_property
    def force_size(self) -> Vector:
        """Of the reduced costs, and of the multipliers: the least that matters in any of them."""
        a, weight = self.program.slopes(self.x).a, np.zeros(self.program.m)
        np.maximum.at(weight, row_indices(a), np.abs(a.data) / self._scale[a.indices])
        return np.append(self._scale, 1 / weight)

    @cached_property
    def _linear(self) -> tuple[Vector, Matrix, Vector]:
        """The costs, the levels' changes (at most 1) and units, in d+ and d- within [0, 1]."""
        (g, a), size = self.program.slopes(self.x), self._unit
        levels = csr_array(vstack([eye_array(len(g)), a]))
        reach = absolute(levels) @ size
        reach[reach == 0] = 1.0
        levels, toll = rescaled(levels, 1 / reach, size), 0.5 * self.tolerance * self._scale
        costs = np.append((toll + g) * size, (toll - g) * size) / self._one
        return costs, csr_array(hstack([levels, -levels])), reach

    def _seconds(self) -> float:
        meter = self.program.meter
        left = min(max(LEAST_PATIENCE, meter.seconds), self.time_limit - meter.seconds)
        if left <= 0:
            raise CutShort
        return left

    def _within(self, cone: Cone) -> tuple[Indices, Vector, Vector]:
        """The constraints that the cone limits; and the bounds of d+, d- and their changes."""
        n = len(self.x)
        rows = n + np.flatnonzero((cone.floor | cone.ceiling)[n:])
        lower = np.append(np.zeros(2 * n), np.where(cone.floor[rows], 0, -np.inf))
        upper = stacked(~cone.ceiling[:n], ~cone.floor[:n], np.where(cone.ceiling[rows], 0, np.inf))
        return rows, lower, upper

    def multipliers(self, cone: Cone) -> Point | None:
        """The point with multipliers of the cone's signs. None if the cone holds a descent."""
        if self.error(cone, self.point) <= self.tolerance:
            return self.point
        (costs, levels, reach), n = self._linear, len(self.x)
        rows, lower, upper = self._within(cone)
        least = Highs(costs, levels[rows], lower, upper)
        if (found := least.solve(self._seconds())).status is not Status.SOLVED:
            raise CutShort
        if inner(costs, found.x) < NO_DESCENT:
            return None
        # The toll leaves its mark on the multipliers, so exact ones are taken if there are any.
        least.set_costs(costs := 0.5 * (costs - np.roll(costs, n)))
        exact = least.solve(self._seconds())
        if exact.status is Status.SOLVED and inner(costs, exact.x) >= 1e-6 * NO_DESCENT:
            found = exact
        y = np.zeros(len(reach))
        y[rows] = found.y
        return self.program.point(self.x, (self._one * y / reach)[n:])

    def descending_branch(self) -> Mask | None:
        """By the LPEC, with a binary for each biactive pair. None proves that there is none."""
        (costs, levels, _), n, k = self._linear, len(self.x), len(self.biactive)
        cone, a, b = self.strong, self.a, self.b
        rows, lower, upper = self._within(cone)
        sides = rescaled(levels[np.append(a.entry, b.entry)], np.append(a.direction, b.direction))
        pins = vstack([csr_array((len(rows), k)), eye_array(k), diags_array(-np.ones(k))])
        lpec = Highs(
            costs := np.append(costs, np.zeros(k)),
            csr_array(hstack([vstack([levels[rows], sides]), pins])),
            stacked(lower[: 2 * n], np.zeros(k), lower[2 * n :], np.full(2 * k, -np.inf)),
            stacked(upper[: 2 * n], np.ones(k), upper[2 * n :], np.ones(k), np.zeros(k)),
            mip_max_nodes=MOST_NODES,
            mip_rel_gap=10.0,
        )
        lpec.set_integers(2 * n + np.arange(k))
        if inner(costs, (found := lpec.solve(self._seconds())).x) < NO_DESCENT:
            pins, pinned = found.x[2 * n :] > 0.5, self.pinned.copy()
            pinned[self.biactive] = pins
            # A binary that is off by HiGHS's tolerance can show a descent that no branch has.
            if self.multipliers(cone.with_signs(a, True, pins).with_signs(b, True, ~pins)) is None:
                return pinned
        if found.status is not Status.SOLVED or lpec.bound < 100 * NO_DESCENT:
            raise CutShort
        return None
