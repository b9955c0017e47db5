"""Newton's method on the normal map of a polyhedron, with one linear system a step.

D. Sun, thesis (1994), ch. 5, (3.1) and (3.2); with Broyden's update, §4. The normal map is
H(z) = F(p(z)) + z - p(z), where p projects onto the polyhedron. With P the projector onto the face
of p(z), the system (F' P + I - P) s = -H(z) says that the linearised F is normal to the face at
p(z) + P s, and that z + s is that point less the linearised F there.

The method is local, and the zero of H is x - F(x) for a solution x. So the variant "printed" takes
its first z to be x - F(x) at the start x, and then only full steps. The default departs twice:

- Far from a solution x - F(x) can be a poor guess. Unless H there is below a tenth of H at x, the
  first z stays beside x.
- A step to where F is undefined is shortened.
"""

from collections import deque
from functools import partial

from pyomo_nsolve.linalg.arrays import Vector, largest, norm
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.equilibria.broyden import WithOwnUpdate
from pyomo_nsolve.methods.equilibria.normal_broyden import normal_broyden
from pyomo_nsolve.methods.equilibria.on_polyhedron import Inequality
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.projection import Face

NEAR = 0.1
"""Near a solution that rests on a constraint, H at x - F(x) is a vanishing share of H at x."""


def _first(problem: Inequality, start: Point, is_printed: bool) -> tuple[Vector, Face, Point]:
    """The first z, with its face and the point at which to linearise."""
    z, face = start.x - start.f, problem.face(start)
    point = problem.at(face.x)
    if is_printed or norm(point.f + z - point.x) < NEAR * norm(start.f):
        return z, face, point
    # This z lies just outside the constraints against which F pushes the start.
    z = start.x - 1e-9 * max(largest(start.x), 1) / (largest(start.f) or 1) * start.f
    return z, problem.projector(z), start


def normal_newton(problem: Inequality, point: Point, is_printed: bool = False) -> Steps:
    z, face, point = _first(problem, point, is_printed)
    if not point.is_defined:
        return Stop.UNDEFINED
    visited = deque([z], maxlen=20)
    while True:
        x, f = problem.projector.newton_point(face, point, problem.jacobian(point.x))
        s = x - f - z
        for halvings in range(1 if is_printed else 60):
            face = problem.projector(z + 0.5**halvings * s)
            if (point := problem.at(face.x)).is_defined:
                break
        else:
            return Stop.UNDEFINED
        z = z + 0.5**halvings * s
        yield Step(point, f"step {0.5**halvings:.3g}")
        returns = [largest(z - earlier) <= 1e-14 * largest(z) for earlier in visited]
        if any(returns):
            return Stop.STALLED if returns[-1] else Stop.CYCLING
        visited.append(z)


VARIANTS = {
    "default": Method("normal_newton", normal_newton, patience=50),
    "printed": WithOwnUpdate(
        "normal_newton",
        partial(normal_newton, is_printed=True),
        patience=50,
        quasi_newton=normal_broyden,
    ),
}
