"""Yang and Li's quasi-Newton method for the KKT system of a variational inequality.

Y. Yang and D. Li, Broyden's method for solving variational inequalities with global and superlinear
convergence, Algorithm 1. That system is an MCP, whose natural residual is their H (2.2); we treat
any MCP so. This file has the subproblem and the search, which uses no derivative. The update comes
from `broyden`, and covers the constraints' gradients too, which the paper evaluates.

The paper gives no values for rho, epsilon and sigma_k. It assumes that each subproblem has a
solution (A0), and the variant "printed" stops at one for which pivoting finds none. The default
departs from it twice:

- Where (2.7) has no solution, or its step is shorter than 0.01, every pair joins the set beta. That
  subproblem is the linearisation of the whole MCP. If it has no solution either, a multiple of the
  identity is added to B. The search stays (2.9).
- That search gives less weight to the length of the step: see `LENGTH_UNIT`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, inner, norm
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.search import SHORTEST, backtrack, line
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.linear_mcp import LinearMCP, preimage

RHO, EPSILON = 0.5, 0.01

LENGTH_UNIT = 1e-4
"""(2.9) compares a step with a change in H, as if in like units. Where H is flat that allows only
tiny steps, so we count the step at this weight. Lemma 3.1 holds for any."""


def _subproblem(problem: MCP, point: Point) -> MCP:
    """The problem whose linearisation is (2.7)."""
    (x, f), lower, upper = point, problem.lower, problem.upper
    # Only the pairs of beta, tied or wrong on both sides, stay complementarity conditions.
    alpha = (x - upper < f) & (f < x - lower) & (lower <= x) & (x <= upper)
    gamma_lower, gamma_upper = (x - lower < f) & (f >= 0), (x - upper > f) & (f <= 0)
    return replace(
        problem,
        lower=np.select([alpha, gamma_upper], [-np.inf, upper], lower),
        upper=np.select([alpha, gamma_lower], [np.inf, lower], upper),
    )


def _solution(linear: LinearMCP) -> Vector | None:
    """By block pivots, or else along the path from the iterate, or else from a ray."""
    reduced, (x, f) = linear.problem, linear.at
    if (y := linear.block_pivots(x - f)) is not None:
        return y
    with suppress(SingularMatrix):
        if (path := linear.path_from(preimage(reduced, Point(reduced.project(x), f)))).reach == 1:
            return path.points[-1][1]
    path = linear.exact_lemke()
    return path.last if path.reach == 1 else None


def _directions(problem: MCP, point: Point, is_printed: bool) -> Iterator[tuple[Vector, float]]:
    """That of (2.7), and then that with every pair in beta, each with its shortest useful step."""
    reduced, matrix = _subproblem(problem, point), problem.jacobian(point.x)
    if (y := _solution(LinearMCP(reduced, point, matrix))) is not None:
        yield reduced.project(y) - point.x, SHORTEST if is_printed else 1e-2
    if not is_printed:
        paths = LinearMCP(problem, point, matrix).paths(preimage(problem, point))
        if complete := next((path for path, _ in paths if path.reach == 1), None):
            yield problem.project(complete.points[-1][1]) - point.x, SHORTEST


def _search(problem: MCP, point: Point, sigma: float, is_printed: bool) -> Step | Stop:
    """The next iterate, by the search (2.9), or why there is none."""
    h = problem.natural(point)
    square = inner(h, h)

    def accepts(length: float, t: float, trial: Point) -> bool:
        fall = h - problem.natural(trial)
        numerator = inner(h, fall) + sigma * square / 2
        denominator = max(inner(fall, fall), min((t * length) ** 2, 2 / 3 * square))
        return trial.is_defined and numerator >= (0.5 + EPSILON) * denominator  # (2.9), (2.10)

    stop = Stop.NO_LINEAR_SOLUTION
    for d, shortest in _directions(problem, point, is_printed):
        test = partial(accepts, (1.0 if is_printed else LENGTH_UNIT) * norm(d))
        if found := backtrack(line(problem, point, d), test, RHO, shortest):
            return Step(found[1], f"step {found[0]:.3g}")
        stop = Stop.SEARCH_FAILED
    return stop


def vi_broyden(problem: MCP, point: Point, is_printed: bool = False) -> Steps:
    sigma = 1.0
    while True:
        sigma *= 0.95  # Summable, as (2.8) asks.
        if isinstance(step := _search(problem, point, sigma, is_printed), Stop):
            return step
        point = step.point
        yield step


VI_BROYDEN = Method("vi_broyden", vi_broyden, patience=50)
VI_BROYDEN_VARIANTS = {
    "default": VI_BROYDEN,
    "printed": replace(VI_BROYDEN, steps=partial(vi_broyden, is_printed=True)),
}
