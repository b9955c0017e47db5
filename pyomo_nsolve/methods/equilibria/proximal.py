"""Billups' way out of a false minimum: a chain of proximal problems, F(x) + weight (x - centre).

S. C. Billups, Algorithms for complementarity problems and generalized equations, thesis, Wisconsin
(1995). With enough weight each problem is monotone near its centre, and its solution is a step of
the adjustment dx/dt = -F(x), which climbs out of the merit function's hollows. The weight rises
when Newton's method fails on a problem and falls when it succeeds.
"""

from itertools import islice

from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.equilibria.crash import crash
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop


def _solve_roughly(problem: MCP, start: Point) -> tuple[Point | None, int]:
    """A point with a tenth of the residual, or None, and the Newton steps that it took."""
    target = 0.1 * problem.merit(start)
    try:
        for count, step in enumerate(islice(crash(problem, start), 6), 1):
            if problem.merit(step.point) <= target:
                return step.point, count
    except SingularMatrix:
        pass
    return None, 0


def proximal(problem: MCP, point: Point) -> Steps:
    weight = 1.0
    while weight < 1e8:
        found, count = _solve_roughly(problem.regularised(weight, point.x), point)
        if found is None:
            weight = max(4 * weight, 1e-4)
            continue
        point = problem.at(found.x)
        yield Step(point, f"weight {weight:.2g}")
        weight *= 0.25 if count == 1 else 0.7
    return Stop.SEARCH_FAILED


PROXIMAL = Method("proximal", proximal, patience=50, iterations=200)
