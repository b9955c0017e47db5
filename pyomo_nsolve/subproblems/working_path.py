"""Newton's step on a program's optimality conditions, along the path on which its residual fades.

This is the piecewise linear path of Ralph (1991, §5), as in `pivoting`, but on the symmetric system
K u of u = (dx, -dy). Each bend takes up or lets go of one bound, and costs one solve with the
factors of the first working set.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    Mask,
    Vector,
    add_multiple,
    clipped,
    stacked,
    transposed_times,
)
from pyomo_nsolve.linalg.factors import Iterated, SingularMatrix
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.working_set import held_bounds, minimum_on

MOST_BENDS = 100
"""So many cost as much as an interior method's whole run."""

SLACK = 1e-10
"""A bound or a sign that the step misses by less causes no bend. It also keeps pivots from 0."""

FINE, ROUGH = 1e-8, 1e-6
"""The accuracy of Newton's solve, and of a bend's. Each later step makes up for the last."""


class _Exchanges:
    """Solves K u + b = 0 in the rows `free`, with u + a = 0 in the others, as `free` changes."""

    def __init__(
        self, program: Program, point: Point, solve: Iterated, free: Mask, a: Vector, b: Vector
    ) -> None:
        self._hessian, self._n = program.hessian(point), program.n
        self._jacobian, self._solve = program.slopes(program.split(point)[0]).a, solve
        self._free, self._moves = free, dict[int, Vector]()
        u = -a * ~free
        self._first = self._sides(u - solve(self._sides(u)[1] + b, FINE)) + np.array([a, b])

    def _sides(self, u: Vector) -> Vector:
        dx, minus_dy = u[: self._n], u[self._n :]
        force = self._hessian @ dx + transposed_times(self._jacobian, minus_dy)
        return np.array([u, stacked(force, self._jacobian @ dx)])

    def exchange(self, j: int) -> None:
        if self._moves.pop(j, None) is None:
            unit = np.zeros(len(self._free))
            unit[j] = 1.0
            pull = unit if self._free[j] else -self._sides(unit)[1]
            self._moves[j] = self._sides(self._solve(pull, ROUGH) + unit * ~self._free)

    def rates(self) -> Vector:
        """u + a and K u + b, in two rows."""
        if not self._moves:
            return self._first
        places, moves = np.array(list(self._moves)), list(self._moves.values())
        pinned = np.where(self._free[places], 0, 1), places
        matrix = np.array([move[pinned] for move in moves]).T
        # Dependent bounds give huge entries, beside which SLACK alone is rounded away.
        firm = SLACK + 4 * EPSILON * np.abs(matrix.diagonal())
        matrix += np.diag(np.where(places < self._n, firm, -firm))
        shares, rates = np.linalg.solve(matrix, -self._first[pinned]), self._first.copy()
        for share, move in zip(shares, moves):
            add_multiple(rates.ravel(), share, move.ravel())
        return rates


def _followed(program: Program, point: Point, side: Vector) -> tuple[Point, Vector] | None:
    """The path's end, and `side` there: -1 or 1 for an entry of (x, c) held at either bound."""
    n, lower, upper, side = program.n, program.lower, program.upper, side.copy()
    if (found := minimum_on(program, point, side != 0)) is None:
        return None
    # It begins at the nearest levels and forces that are complementary.
    true_level, true_force = program.levels_and_forces(point)
    level = np.where(side == 0, clipped(true_level, lower, upper), np.where(side < 0, lower, upper))
    force = true_force * (program.is_equality | (side * true_force < 0))
    off, unmet = true_level - level, true_force - force
    a, b = stacked(off[:n], -unmet[n:]), stacked(unmet[:n], off[n:])
    free = stacked(side[:n] == 0, side[n:] != 0)
    system, left, last = _Exchanges(program, point, found[1], free, a, b), 1.0, -1
    for _ in range(MOST_BENDS):
        program.meter.check_time()
        u, ku = system.rates()
        rise, push = stacked(u[:n], ku[n:]) * (side == 0), stacked(ku[:n], -u[n:]) * (side != 0)
        room = np.where(side == 0, np.where(rise < 0, level - lower, upper - level), -side * force)
        room, loss = np.maximum(room, 0), np.abs(rise) + side * push * ~program.is_equality
        reach = np.where(left * loss > room + SLACK, room / loss, left)
        length = reach[j := int(reach.argmin())]
        level, force, left = level + length * rise, force + length * push, left - length
        if not left > 0 or (j == last and length == 0):  # Or it has met negative curvature.
            break
        side[j], last = np.sign(rise[j]), j
        system.exchange(j)
    x = np.where(side == 0, level, np.where(side < 0, lower, upper))[:n]
    return program.point(program.project(x), force[n:] * (side[n:] != 0)), side


def path_points(program: Program, point: Point) -> Iterator[Point]:
    """The iterates, for as long as each is defined and a minimum on its working set."""
    held, bound = held_bounds(program, point)
    side = held * np.where(bound == program.lower, -1.0, 1.0)
    with suppress(SingularMatrix, np.linalg.LinAlgError):
        while point.is_defined and (found := _followed(program, point, side)) is not None:
            point, side = found
            yield point
