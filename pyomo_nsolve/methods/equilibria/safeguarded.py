"""Newton's method on x - project(x - F(x)) = 0, falling back on projection and contraction.

D. Sun, thesis (1994), ch. 6, §4. It converges from any start if F is pseudomonotone, and
superlinearly near a regular solution. Here r is half the squared residual. The departures:

- Trial points are projected onto the set, outside which F may be undefined. That brings them no
  farther from a solution, so the rate is kept.
- Steps 3 and 4 are left out. The slope of r along Newton's step is -2r except on a kink, and the
  search of step 5 takes that value; where it is wrong, the search fails and step 6 follows.

The variant "line_search" is the Newton method with a line search of §3. It has the same rate, takes
steps 3 and 4, leaves trial points where they fall, and stops where the other would contract. Its
departures:

- Step 5 goes to x + t d, as in §4. The print has x - t d, along which r need not fall.
- The start is projected onto the set, and so is a trial point at which F is undefined.
- The search gives up below a step of 1e-12.
"""

from contextlib import suppress
from functools import partial

from pyomo_nsolve.linalg.arrays import Matrix, Vector, inner
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.driver import Method, Run, Step, Steps
from pyomo_nsolve.methods.equilibria.entry import JACOBIANS, Entry
from pyomo_nsolve.methods.equilibria.on_polyhedron import Inequality, solve_on_polyhedron
from pyomo_nsolve.methods.equilibria.projection import npc2
from pyomo_nsolve.methods.search import armijo, backtrack, line
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.critical_cone import projection_derivative
from pyomo_nsolve.tasks.equilibrium_task import EquilibriumTask

SIGMA, ALPHA, GAMMA = 0.1, 0.5, 1e-3
"""The decrease asked for, the factor of the search, and its least step. Sun gives no values."""


def _r(problem: Inequality, point: Point) -> float:
    merit = problem.merit(point)
    return merit * merit / 2


def _direction(problem: Inequality, point: Point, jacobian: Matrix) -> Vector:
    """The s with W s + H = 0. May raise `SingularMatrix`."""
    return problem.projector.newton_point(problem.face(point), point, jacobian).x - point.x


def _newton_step(problem: Inequality, point: Point, r: float) -> Step | None:
    """Steps 1 to 5."""
    with suppress(SingularMatrix):
        s = _direction(problem, point, problem.jacobian(point.x))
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


def _search(problem: Inequality, point: Point, jacobian: Matrix, s: Vector) -> Step | None:
    """Steps 3 to 5 of §3, with the slope r'(x; d) of (3.21)."""
    h, r, face = problem.natural(point), _r(problem, point), problem.face(point)
    derivative = projection_derivative(problem.form.set, point.x - point.f, face, problem.meter)
    for d, note in (s, ""), (-s, ", backwards"):
        if (slope := inner(h, d - derivative(d - jacobian @ d).x)) < 0:
            found = armijo(line(problem, point, d), partial(_r, problem), r, slope, SIGMA, ALPHA)
            return None if found is None else Step(found[1], f"step {found[0]:.3g}{note}")
    return None


def line_search(problem: Inequality, point: Point) -> Steps:
    while r := _r(problem, point):
        s = _direction(problem, point, jacobian := problem.jacobian(point.x))
        step: Step | None = Step(whole := line(problem, point, s)(1.0), "step 1")
        if not _r(problem, whole) <= (1 - SIGMA) * r:  # Step 2
            step = _search(problem, point, jacobian, s)
        if step is None:
            return Stop.SEARCH_FAILED
        point = step.point
        yield step
    return Stop.STALLED


VARIANTS = {
    "default": Method("safeguarded", safeguarded, patience=2000, iterations=50_000),
    "line_search": Method("safeguarded", line_search, patience=50),
}


def _solve(task: EquilibriumTask, run: Run) -> Stop:
    return solve_on_polyhedron(VARIANTS[run.variant or "default"], task, run)


SAFEGUARDED = Entry("safeguarded", _solve, jacobians=JACOBIANS, variants=tuple(VARIANTS))
