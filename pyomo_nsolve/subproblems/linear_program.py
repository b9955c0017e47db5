"""Linear programs, in any units: minimise g'x with x and A x within bounds.

HiGHS drops coefficients below 1e-9 and has absolute tolerances, so it is given the problem in its
natural units. Costs that it cannot tell apart there are settled by iterative refinement: it solves
again with the reduced costs, magnified, for costs.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from pyomo_nsolve.linalg.arrays import (
    Matrix,
    Vector,
    absolute,
    clipped,
    largest,
    power_of_two,
    rescaled,
    transposed_times,
)
from pyomo_nsolve.linalg.equilibration import natural_units
from pyomo_nsolve.linalg.highs import Highs, Solution, Status
from pyomo_nsolve.problems.meter import Meter

REFINEMENTS = 40


def by_highs(
    g: Vector, a: Matrix, lower: Vector, upper: Vector, seconds: float, **options: float
) -> Solution:
    """As it stands, with no scaling. The bounds are those of x, then those of A x."""
    found = Highs(g, a, lower, upper, **options).solve(seconds)
    return found._replace(x=clipped(found.x, lower[: len(g)], upper[: len(g)]))


def nearest_bound(lower: Vector, upper: Vector) -> Vector:
    """The least size among the bounds that are neither 0 nor infinite; 0 if there is none."""
    sizes = np.abs([lower, upper])
    least = np.where(sizes > 0, sizes, np.inf).min(axis=0)
    return np.where(np.isfinite(least), least, 0.0)


def lp_units(a: Matrix, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """A factor for each row and a size for each variable, as powers of two."""
    n, sizes = a.shape[1], nearest_bound(lower, upper)
    numbers = np.abs(np.append(a.data[a.data != 0], sizes[sizes > 0]))
    if ((numbers >= 1e-4) & (numbers <= 1e6)).all():
        return np.ones(a.shape[0]), np.ones(n)
    width = np.where(np.isfinite(upper - lower), np.maximum(np.abs(lower), np.abs(upper)), sizes)[
        :n
    ]
    rows, columns = natural_units(a, sizes[n:], np.where(width > 0, width, 1.0))
    columns = np.minimum(
        columns, np.where(np.isfinite(upper - lower)[:n] & (width > 0), width, np.inf)
    )
    return power_of_two(rows), power_of_two(columns)


def _refined(
    g: Vector, a: Matrix, lower: Vector, upper: Vector, found: Solution, meter: Meter
) -> Solution:
    (m, n), (_, x, y, steps) = a.shape, found
    for _ in range(REFINEMENTS):
        terms = np.abs(g) + transposed_times(absolute(a), np.abs(y))
        z = g - transposed_times(a, y)
        level, force = np.append(x, a @ x), np.append(z * (np.abs(z) > 1e-13 * terms), y)
        near = 1e-9 * np.append(np.abs(x), absolute(a) @ np.abs(x))
        is_right = np.where(force > 0, level - lower, upper - level) <= near
        if not (error := largest(force[~is_right & (lower < upper)])):
            break
        # A level that a far larger force holds stays where it is.
        is_held, bound = is_right & (np.abs(force) > 1e7 * error), np.where(force > 0, lower, upper)
        costs = np.where(is_held | (lower == upper), 0.0, force / error)
        low, high = (np.append(np.where(is_held, bound, b), np.zeros(m)) for b in (lower, upper))
        wide = csr_array(hstack([a, -eye_array(m)]))
        better = by_highs(costs, wide, low, high, meter.time_limit - meter.seconds)
        if better.status is not Status.SOLVED:
            return (
                better
                if better.status is Status.UNBOUNDED
                else Solution(Status.SOLVED, x, y, steps)
            )
        is_slack = (low[n : n + m] < better.x[n:]) & (better.x[n:] < high[n : n + m])
        x, y, steps = better.x[:n], (y + error * better.y) * ~is_slack, steps + better.steps
    return Solution(Status.SOLVED, x, y, steps)


def solve_lp(g: Vector, a: Matrix, lower: Vector, upper: Vector, meter: Meter) -> Solution:
    rows, columns = lp_units(a, lower, upper)
    unit, cost = (
        np.append(columns, 1 / rows),
        float(power_of_two(np.array(largest(g * columns) or 1.0))),
    )
    problem = g * columns / cost, rescaled(a, rows, columns), lower / unit, upper / unit
    found = by_highs(*problem, meter.time_limit - meter.seconds, primal_feasibility_tolerance=1e-10)
    if found.status is Status.SOLVED:
        found = _refined(*problem, found, meter)
    if found.status is not Status.SOLVED:
        return found
    return found._replace(x=found.x * columns, y=found.y * rows * cost)
