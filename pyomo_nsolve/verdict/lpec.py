"""The linearisation of an MPEC at a feasible point, and the linear programs over it.

The point is B-stationary if d = 0 solves the linear program with complementarity constraints
(LPEC): minimise g'd over the cone of the active bounds, with one side of each biactive pair held at
zero. Here each |d_i| also costs the tolerance on its reduced cost, so that the least value is zero
exactly when the point is stationary to that tolerance. A slope is so compared with the terms that
make it, and no large cost elsewhere can hide it.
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
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.problems.mpec import MPEC, Side
from pyomo_nsolve.subproblems.linear_program import solve_lp

NO_DESCENT = -1e-6
MOST_NODES = 2000
MOST_BRANCHES = 40
"""The linear programs of the search that gives multipliers for every branch."""
WIDEST = 1e3
"""Costs that differ by more than this factor are too unlike for HiGHS's own search to settle."""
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
    def _weights(self) -> tuple[float, float]:
        """The least and the most by which the objective changes with a unit of one variable."""
        weights = self._gradient_terms * self._unit
        return (weights[weights > 0].min(), weights.max()) if (weights > 0).any() else (1.0, 1.0)

    @cached_property
    def _scale(self) -> Vector:
        """What counts as 1 in each reduced cost."""
        own = np.maximum(self._gradient_terms, self._terms[: len(self.x)])
        return np.maximum(own, 1e-3 * self._weights[0] / self._unit)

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
        costs = np.append((toll + g) * size, (toll - g) * size) / self._weights[1]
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

    def _least(self, costs: Vector, cone: Cone) -> tuple[Vector | None, Vector]:
        """A direction of descent in the cone, or None; and the multipliers."""
        (_, levels, reach), (rows, lower, upper) = self._linear, self._within(cone)
        found = solve_lp(costs, levels[rows], lower, upper, Meter(self._seconds()))
        if found.status is not Status.SOLVED:
            raise CutShort
        d, y = found.x * (found.x > 1e-9), np.zeros(len(reach))
        y[rows] = found.y
        descends = inner(costs, d) < -1e-12 * inner(np.abs(costs), d)
        return d if descends else None, (self._weights[1] * y / reach)[len(self.x) :]

    def multipliers(self, cone: Cone) -> Point | None:
        """The point with multipliers of the cone's signs. None if the cone holds a descent."""
        if self.error(cone, self.point) <= self.tolerance:
            return self.point
        descent, y = self._least(costs := self._linear[0], cone)
        if descent is not None:
            return None
        # The toll leaves its mark on the multipliers, so exact ones are taken if there are any.
        descent, exact = self._least(0.5 * (costs - np.roll(costs, len(self.x))), cone)
        return self.program.point(self.x, exact if descent is None else y)

    def _pinning(self, held_a: Mask, held_b: Mask) -> Cone:
        return self.strong.with_signs(self.a, True, held_a).with_signs(self.b, True, held_b)

    def _branch(self, pins: Mask) -> Mask:
        pinned = self.pinned.copy()
        pinned[self.biactive] = pins
        return pinned

    def descending_branch(self) -> Mask | None:
        """None if multipliers show that there is none. Each cone that holds a descent is split."""
        (costs, levels, _), none = self._linear, np.zeros(len(self.biactive), bool)
        waiting = [(none, none)]
        for _ in range(MOST_BRANCHES):
            held_a, held_b = waiting.pop()
            if (d := self._least(costs, self._pinning(held_a, held_b))[0]) is not None:
                a, b = (np.abs(levels[side.entry] @ d) for side in (self.a, self.b))
                overlap = np.minimum(a, b) * ~(held_a | held_b)
                if not overlap.any():
                    return self._branch(held_a | ~held_b & (a < b))
                split = np.arange(len(a)) == overlap.argmax()
                waiting += [(held_a | split, held_b), (held_a, held_b | split)]
            if not waiting:
                return None
        return self._by_binaries()

    def _by_binaries(self) -> Mask | None:
        """The LPEC as one mixed-integer program, for many biactive pairs."""
        (costs, levels, _), n, k = self._linear, len(self.x), len(self.biactive)
        (rows, lower, upper), a, b = self._within(self.strong), self.a, self.b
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
            pins = found.x[2 * n :] > 0.5
            # A binary that is off by HiGHS's tolerance can show a descent that no branch has.
            if self.multipliers(self._pinning(pins, ~pins)) is None:
                return self._branch(pins)
        is_alike = self._weights[1] <= WIDEST * self._weights[0]
        if found.status is not Status.SOLVED or lpec.bound < 100 * NO_DESCENT or not is_alike:
            raise CutShort
        return None
