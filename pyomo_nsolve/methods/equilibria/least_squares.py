"""A projected Levenberg-Marquardt method, for all of a model's statements at once.

It is the last resort of `auto`: it needs no square system, and where a model has no solution its
limit shows which statements clash. The damping follows Nielsen's rule (Madsen, Nielsen and
Tingleff, Methods for non-linear least squares problems, 2004, §3.2).
"""

from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import inner, rescaled, transposed_times
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.problems.mcp import Equations, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.least_squares import DampedLeastSquares, can_move


def least_squares(
    problem: Equations, point: Point, damping: float = 1e-4, is_relative: bool = True
) -> Steps:
    """If `is_relative`, a step in a large variable is measured against its size."""
    solver = DampedLeastSquares()
    while True:
        x, f = point
        size, jacobian = np.maximum(np.abs(x) * is_relative, 1.0), problem.jacobian(x)
        scaled = rescaled(jacobian, np.ones(len(f)), size)
        free = can_move(problem, x, transposed_times(jacobian, f))
        for growth in 2.0 ** np.arange(1, 12):
            step = size * solver.step(scaled, f, damping**0.5, free)
            trial = problem.at(problem.project(x + step))
            expected = f + jacobian @ (trial.x - x)
            promised, gained = (inner(f - g, f + g) for g in (expected, trial.f))
            if gained > 1e-4 * promised > 0:
                break
            damping *= growth
        else:
            return Stop.SEARCH_FAILED
        damping = max(damping * max(0.1, 1 - (2 * min(gained / promised, 1) - 1) ** 3), 1e-16)
        point = trial
        yield Step(point, f"damping {damping:.0e}")


LEAST_SQUARES = Method("least_squares", least_squares, patience=15, iterations=200)
IN_LOGARITHMS = Method(
    "logarithms", partial(least_squares, damping=1.0, is_relative=False), 25, 200
)
LEAST_CHANGE = Method(
    "least_squares", partial(least_squares, damping=1e-16), patience=1, iterations=2
)
