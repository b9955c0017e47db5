"""Newton's method on the normal map of a polyhedron, with one linear system a step.

D. Sun, thesis (1994), ch. 5, (3.1) and (3.2); with Broyden's update, §4. The normal map is
H(z) = F(p(z)) + z - p(z), where p projects onto the polyhedron. With P the projector onto the face
of p(z), the system (F' P + I - P) s = -H(z) says that the linearised F is normal to the face at
p(z) + P s, and that z + s is that point less the linearised F there.

The method is local, as in the print, but a step to where F is undefined is shortened.
"""

from collections import deque
from functools import partial

from pyomo_nsolve.linalg.arrays import largest
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.equilibria.entry import JACOBIANS, Entry
from pyomo_nsolve.methods.equilibria.on_polyhedron import Inequality, solve_on_polyhedron
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop


def normal_newton(problem: Inequality, point: Point) -> Steps:
    # The first z lies just outside the constraints against which F pushes the start.
    z = point.x - 1e-9 * max(largest(point.x), 1) / (largest(point.f) or 1) * point.f
    face, visited = problem.projector(z), deque([z], maxlen=20)
    while True:
        x, f = problem.projector.newton_point(face, point, problem.jacobian(point.x))
        s = x - f - z
        for halvings in range(60):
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


_METHOD = Method("normal_newton", normal_newton, patience=50)
NORMAL_NEWTON = Entry(_METHOD.name, partial(solve_on_polyhedron, _METHOD), jacobians=JACOBIANS)
