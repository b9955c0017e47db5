"""The path to a zero of a piecewise-linear normal map, by complementary pivoting.

The map is A(y) = q + M p(y) + y - p(y), where p projects onto a box. From a point y0 with
A(y0) = r, the path solves A(y) = (1 - t) r as t goes from 0 to 1 (Ralph 1991, §5, (LCP)(t) and
(20)). Each y_j lies below, inside or above its bounds; within such a cell A is linear, with column
j equal to that of M inside and to that of the identity outside. A pivot crosses one cell's wall.

Ralph stops where t first decreases. `trace` goes on, as Lemke's does, since the path often turns
forward again. Ties are broken by an infinitesimal move of y0 in a random direction, carried beside
the values; like the lexicographic rule it rules out cycling, and it costs one vector.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector, largest
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.subproblems.basis import Basis

BELOW, INSIDE, ABOVE = -1, 0, 1
SMALLEST_PIVOT = 1e-11
"""Relative to the largest entry of its column."""


def breakpoints(problem: MCP, matrix: Matrix, y: Vector, r: Vector) -> Iterator[Vector]:
    """The path's breakpoints (y, t), in an array that is reused.

    They end at t = 1, on a ray, or where the path closes on itself. Raises `SingularMatrix` if the
    cell of y is singular.
    """
    n = problem.size
    lower, upper = np.append(problem.lower, -np.inf), np.append(problem.upper, 1.0)
    point = np.append(y, 0.0)
    cell = np.where(point <= lower, BELOW, np.where(point >= upper, ABOVE, INSIDE))
    floor = np.where(cell == BELOW, -np.inf, np.where(cell == ABOVE, upper, lower))
    ceiling = np.where(cell == ABOVE, np.inf, np.where(cell == BELOW, lower, upper))
    basis = Basis(matrix, r, cell[:n] == INSIDE)
    generator = np.random.default_rng(0)
    nudge = cell * generator.uniform(1, 2, n + 1)
    keys, key, visited = generator.integers(2**62, size=n + 1), 0, set()

    entering, direction = n, 1
    while (key, entering) not in visited:
        visited.add((key, entering))
        problem.meter.check_time()
        solved, basic = basis.solve_for(entering, cell[entering] == INSIDE), basis.variables
        rate = -direction * solved
        moving = np.flatnonzero(np.abs(rate) > SMALLEST_PIVOT * largest(rate))
        j, speed = basic[moving], rate[moving]
        steps = np.maximum((np.where(speed > 0, ceiling[j], floor[j]) - point[j]) / speed, 0.0)
        across = (ceiling if direction > 0 else floor)[entering] - point[entering]
        step = min(steps.min(initial=np.inf), abs(across))
        if not step < np.inf:
            return
        leaving, place = entering, None
        if step < abs(across):
            tied = np.flatnonzero(steps <= step + 1e-11 * (1e-2 + step))
            # Of the tied variables, t goes first, since that ends the path.
            k = tied[np.where(j[tied] == n, -np.inf, -nudge[j[tied]] / speed[tied]).argmin()]
            leaving, place = int(j[k]), int(moving[k])
        nudged_step = -nudge[leaving] / (direction if place is None else rate[place])
        for values, length in (point, step), (nudge, nudged_step):
            values[basic] += length * rate
            values[entering] += length * direction
        if place is not None:
            direction = 1 if rate[place] > 0 else -1
        point[leaving] = (ceiling if direction > 0 else floor)[leaving]
        yield point
        if leaving == n:
            return

        problem.meter.pivots += 1
        if place is not None:
            try:
                basis.exchange(place, solved)
            except SingularMatrix:
                return
        entering, key = leaving, key + direction * int(keys[leaving])
        cell[entering] += direction
        walls = -np.inf, lower[entering], upper[entering], np.inf
        floor[entering], ceiling[entering] = walls[cell[entering] + 1 : cell[entering] + 3]


@dataclass(frozen=True)
class Path:
    """Points (t, y) of a path in rising order of t, the last being the furthest that it reached."""

    points: list[tuple[float, Vector]]
    pivots: int
    joined: bool = True
    """Whether it starts from the current iterate."""
    last: Vector | None = None
    """The breakpoint at which the pivots ended, whatever its t."""

    @property
    def reach(self) -> float:
        return self.points[-1][0] if self.points else 0.0


def trace(
    problem: MCP, matrix: Matrix, y: Vector, r: Vector, patience: int, most: float = np.inf
) -> Path:
    """The path, kept where it first reaches t = 1/1024, ..., 1/2 and at its first and last gain.

    It is given up after `patience` pivots in a row without a gain in t, or `most` in all.
    """
    points: list[tuple[float, Vector]] = []
    mark, furthest, previous, gained, pivots = 2.0**-10, 0.0, np.append(y, 0.0), 0, 0
    best = previous
    for pivots, point in enumerate(breakpoints(problem, matrix, y, r)):
        point, t = point.copy(), float(point[-1])
        if t > furthest + 1e-14 or t == 1:
            while mark < t:
                share = (mark - previous[-1]) / (t - previous[-1])
                points.append((mark, (previous + share * (point - previous))[:-1]))
                mark *= 2
            if not points:
                points.append((t, point[:-1]))
            furthest, best, gained = t, point, pivots
        previous = point
        if pivots - gained > patience or pivots >= most:
            break
    if points and furthest > points[-1][0]:
        points.append((furthest, best[:-1]))
    return Path(points, pivots, last=previous[:-1])
