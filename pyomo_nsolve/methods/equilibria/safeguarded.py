"""Newton's method on x - project(x - F(x)) = 0, falling back on projection and contraction.

D. Sun, thesis (1994), ch. 6, §4. It converges from any start if F is pseudomonotone, and
superlinearly near a regular solution. Here r is half the squared residual. The departures:

- Trial points are projected onto the set, outside which F may be undefined. That brings them no
  farther from a solution, so the rate is kept.
- Steps 3 and 4 are left out. The slope of r along Newton's step is -2r except on a kink, and the
  search of step 5 takes that value; where it is wrong, the search fails and step 6 follows.
"""

from contextlib import suppress
from functools import partial

from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.equilibria.entry import JACOBIANS, Entry
from pyomo_nsolve.methods.equilibria.on_polyhedron import Inequality, solve_on_polyhedron
from pyomo_nsolve.methods.equilibria.projection import npc2
from pyomo_nsolve.methods.search import backtrack
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop

SIGMA, ALPHA, GAMMA = 0.1, 0.5, 1e-3
"""The decrease asked for, the factor of the search, and its least step. Sun gives no values."""


def _r(problem: Inequality, point: Point) -> float:
    merit = problem.merit(point)
    return merit * merit / 2


def _newton_step(problem: Inequality, point: Point, r: float) -> Step | None:
    """Steps 1 to 5."""
    with suppress(SingularMatrix):
        jacobian = problem.jacobian(point.x)
        s = problem.projector.newton_point(problem.face(point), point, jacobian).x - point.x
        found = backtrack(
            lambda t: problem.at(problem.project(point.x + t * s)),
            lambda t, trial: _r(problem, trial) <= (1 - SIGMA * min(1, 2 * t)) * r,  # (4.1), step 5
            ALPHA,
            GAMMA,
        )
        if found is not None:
            return Step(found[1], f"Newton, step {found[0]:.3g}")
    return None


def safeguarded(problem: Inequality, point: Point) -> Steps:
    while r := _r(problem, point):
        if (newton := _newton_step(problem, point, r)) is not None:
            point = newton.point
            yield newton
            continue
        for step in npc2(problem, point):  # Step 6
            point = step.point
            yield Step(point, f"contraction, {step.note}")
            if _r(problem, point) <= (1 - SIGMA) * r:
                break
        else:
            return Stop.SEARCH_FAILED
    return Stop.STALLED


_METHOD = Method("safeguarded", safeguarded, patience=2000, iterations=50_000)
SAFEGUARDED = Entry(_METHOD.name, partial(solve_on_polyhedron, _METHOD), jacobians=JACOBIANS)
