"""Newton's method on a nonsmooth equation Phi(x) = 0 that has the MCP's solutions.

The step is V d = -Phi, for V in the generalised Jacobian (Sun 1994, ch. 3, (3.2)). Phi is Sun's
projection equation (4.1), his min(f, g) (4.34), or the Fischer-Burmeister function, which makes
this the generalised Newton method of Dan (2004, §2.2 and §2.4). The first two differ only where
neither side of a condition is a variable.

Sun's method is local. We add a nonmonotone Armijo search on |Phi|^2 / 2, and a Levenberg-Marquardt
direction for where Newton's is singular or useless. For Fischer-Burmeister that merit is smooth,
and its stationary points solve a monotone problem; for the other two it is not.
The variant "printed" adds neither: see `undamped`.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, inner, norm
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.equilibria.broyden import WithOwnUpdate
from pyomo_nsolve.methods.equilibria.undamped import undamped, undamped_broyden
from pyomo_nsolve.methods.search import SHORTEST, armijo, line
from pyomo_nsolve.problems.fischer_burmeister import fischer_burmeister
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.projection_equation import projection_equation
from pyomo_nsolve.subproblems.generalised_newton import GeneralisedJacobian, Reformulation
from pyomo_nsolve.subproblems.least_squares import DampedLeastSquares
from pyomo_nsolve.transforms.slacks import Slacks

MEMORY = 5


def merit_of(problem: MCP, phi: Reformulation) -> Callable[[Point], float]:
    """|Phi|^2 / 2."""

    def merit(point: Point) -> float:
        value = phi(*point, problem.lower, problem.upper)[0]
        return inner(value, value) / 2 if point.is_defined else np.inf

    return merit


def _directions(
    v: GeneralisedJacobian, x: Vector, value: Vector, solver: DampedLeastSquares
) -> Iterator[tuple[Vector, float, str]]:
    """Each with the shortest step that is worth taking along it, and a note for the log."""
    if (newton := v.newton(value)) is not None:
        yield newton, 0.03, ""
    size = min(norm(value), 1.0) ** 0.5
    yield v.damped(x, value, 1e-2 * size, solver), 1e-3, ", damped"
    yield v.damped(x, value, 1.0, solver), SHORTEST, ", damped"


def semismooth(
    problem: MCP,
    point: Point,
    phi: Reformulation = fischer_burmeister,
    settle: Callable[[Point], Point] = lambda point: point,
) -> Steps:
    merit, solver = merit_of(problem, phi), DampedLeastSquares()
    recent = deque([merit(point)], maxlen=MEMORY)
    mark, idle = recent[0], 0

    def search(d: Vector, slope: float, shortest: float) -> tuple[float, Point] | None:
        along = line(problem, point, d)
        # A long memory lets the iterates almost cycle, so it lapses while they gain nothing.
        reference = max(recent) if idle < MEMORY else recent[-1]
        return armijo(lambda t: settle(along(t)), merit, reference, slope, shortest=shortest)

    while True:
        value = phi(*point, problem.lower, problem.upper)[0]
        v = GeneralisedJacobian.at(problem, point, phi)
        for d, shortest, note in _directions(v, point.x, value, solver):
            if (slope := inner(value, v @ d)) < 0 and (found := search(d, slope, shortest)):
                t, point = found
                recent.append(merit(point))
                mark, idle = (recent[-1], 0) if recent[-1] < 0.9 * mark else (mark, idle + 1)
                yield Step(point, f"step {t:.3g}{note}")
                break
        else:
            return Stop.SEARCH_FAILED


def _on_min(problem: MCP, point: Point) -> Steps:
    slacks = Slacks(problem, point)
    start = slacks.settled(point)
    if start is not point and problem.merit(start) < problem.merit(point):
        yield Step(start, "slacks set by their equations")  # It may be the solution already.
    return (yield from semismooth(problem, start, projection_equation, slacks.settled))


FISCHER_BURMEISTER = Method("semismooth", semismooth, patience=50)
PROJECTION_EQUATION = replace(
    FISCHER_BURMEISTER, steps=partial(semismooth, phi=projection_equation)
)
SEMISMOOTH_VARIANTS = {
    "fischer_burmeister": FISCHER_BURMEISTER,
    "projection": PROJECTION_EQUATION,
    "min": replace(FISCHER_BURMEISTER, steps=_on_min),
    "printed": WithOwnUpdate("semismooth", undamped, patience=50, quasi_newton=undamped_broyden),
}
