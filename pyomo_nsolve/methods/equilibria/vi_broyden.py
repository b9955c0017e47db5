"""Yang and Li's quasi-Newton method for the KKT system of a variational inequality.

Y. Yang and D. Li, Broyden's method for solving variational inequalities with global and superlinear
convergence, Algorithm 1. That system is an MCP, whose natural residual is their H (2.2); we treat
any MCP so. This file has the subproblem and the search, which uses no derivative. The update comes
from `broyden`, and covers the constraints' gradients too, which the paper evaluates.

The paper assumes that each subproblem has a solution (A0). Where we find none, we solve the
linearisation of the whole MCP. It gives no values for rho, epsilon and sigma_k.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, inner, norm
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.equilibria.path_search import josephy
from pyomo_nsolve.methods.search import backtrack, line
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.linear_mcp import LinearMCP

RHO, EPSILON = 0.5, 0.01

LENGTH_UNIT = 1e-4
"""(2.9) compares a step with a change in H, as if in like units. Where H is flat that allows only
tiny steps, so we count the step at this weight. Lemma 3.1 holds for any."""


def _directions(problem: MCP, point: Point) -> Iterator[tuple[Vector, float]]:
    """Solutions of (2.7) and of the whole linearisation, each with its shortest useful step."""
    (x, f), lower, upper = point, problem.lower, problem.upper
    # Only the pairs of beta, tied or wrong on both sides, stay complementarity conditions.
    alpha = (x - upper < f) & (f < x - lower) & (lower <= x) & (x <= upper)
    gamma_lower, gamma_upper = (x - lower < f) & (f >= 0), (x - upper > f) & (f <= 0)
    reduced = replace(
        problem,
        lower=np.select([alpha, gamma_upper], [-np.inf, upper], lower),
        upper=np.select([alpha, gamma_lower], [np.inf, lower], upper),
    )
    y = LinearMCP(reduced, point, problem.jacobian(x)).block_pivots(x - f)
    if y is not None:
        yield reduced.project(y) - x, 1e-2
    if (step := next(josephy(problem, point), None)) is not None:
        yield step.point.x - x, 1e-12


def _search(problem: MCP, point: Point, sigma: float) -> Step | None:
    """The next iterate, by the search (2.9); None if no step passes."""
    h = problem.natural(point)
    square = inner(h, h)

    def accepts(length: float, t: float, trial: Point) -> bool:
        fall = h - problem.natural(trial)
        numerator = inner(h, fall) + sigma * square / 2
        denominator = max(inner(fall, fall), min((t * length) ** 2, 2 / 3 * square))
        return trial.is_defined and numerator >= (0.5 + EPSILON) * denominator  # (2.9), (2.10)

    for d, shortest in _directions(problem, point):
        test = partial(accepts, LENGTH_UNIT * norm(d))
        if found := backtrack(line(problem, point, d), test, RHO, shortest):
            return Step(found[1], f"step {found[0]:.3g}")
    return None


def vi_broyden(problem: MCP, point: Point) -> Steps:
    for k in count(1):
        if (step := _search(problem, point, sigma=0.95**k)) is None:  # Summable, as (2.8) asks.
            break
        point = step.point
        yield step
    return Stop.SEARCH_FAILED


VI_BROYDEN = Method("vi_broyden", vi_broyden, patience=50)
