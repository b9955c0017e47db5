"""A method's run on a stage, and the last steps that put its answer on its bounds."""

from dataclasses import replace

from pyomo_nsolve.linalg.arrays import largest
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.driver import Method, Result, Run, Step, drive
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.active_set import ActiveSet
from pyomo_nsolve.transforms.stage import Stage

EXACT = 1e-13
"""A point with this relative residual is likely to be a witness as it stands."""


def _onto_bounds(problem: MCP, point: Point, run: Run) -> Point:
    """Steps with the method's last Jacobian, which spare the judge new ones."""
    if problem.last_jacobian is None:
        return point
    best, allowed = point, max(run.tolerance, problem.residual(point))
    for _ in range(3):
        guess = ActiveSet(problem, point, problem.last_jacobian[1])
        error, is_exact = largest(guess.relative(best)), guess.is_exact_at_bounds(best)
        if error <= EXACT and is_exact:
            break
        try:
            target = guess.step(point, 1e-9, accuracy=1e-4, is_like_last=True)
            point = problem.at(problem.project(target))
        except SingularMatrix:
            break
        residual, left = problem.residual(point), largest(guess.relative(point))
        if left < (0.1 * error if is_exact else 10 * error) and residual <= allowed:
            run.report("polish", residual, Step(best := point))
        # A wrong guess of the active set is often put right by one more step from where it led.
        elif is_exact or not point.is_defined:
            break
    return best


def finish(method: Method, stage: Stage, run: Run) -> Result:
    """The method's result. CONVERGED also where only rounding error kept it from its goal."""
    result, problem = drive(method, stage.problem, stage.start, run), stage.problem
    if result.converged and isinstance(problem, MCP):
        return replace(result, point=_onto_bounds(problem, result.point, run))
    if result.stop is Stop.RUNAWAY:
        is_near = largest(result.point.x) <= 10 * max(1.0, largest(stage.start.x))
        # Then the method diverged, and the residual with it.
        return replace(result, stop=Stop.STALLED) if is_near else result
    is_short = result.stop in (Stop.STALLED, Stop.SEARCH_FAILED)
    if is_short and problem.is_at_rounding_level(result.point, run.tolerance, 1e-10):
        return replace(result, stop=Stop.CONVERGED)
    return result
