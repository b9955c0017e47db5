"""Newton steps that finish an answer, and that expose a point that is running away.

A small residual is not enough. Where functions are flat it leaves x inaccurate; an interior point
leaves variables just off their bounds; and a price that no supply meets has a residual that fades
as it grows without end. Newton's steps shrink at a solution, and in the last case they do not.
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import EPSILON, Matrix, absolute, largest
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.driver import Result, Run, Step
from pyomo_nsolve.problems.mcp import MCP, Equations, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.active_set import ActiveSet
from pyomo_nsolve.subproblems.least_squares import GaussNewton

ACCURACY = 1e-10
"""The relative change in x that a polished residual stands for."""

RUNAWAY_STEPS = 20
"""A variable that grows in this many steps, all within the tolerance, is running away."""


def _is_fading(problem: MCP, point: Point, jacobian: Matrix) -> bool:
    """Whether a large variable's effect on its own function has faded into the residual.

    Where the function has other terms that happen to be 0, such as a supply, Newton's regularised
    step no longer shows this.
    """
    x, f = point
    level = np.abs(x) * problem.x_unit * np.isinf(np.where(x > 0, problem.upper, problem.lower))
    if not (level > 10).any():
        return False
    own, terms = np.abs(jacobian.diagonal() * x), absolute(jacobian) @ np.abs(x)
    pushed = (level > 1e5) & (f * x < 0) & (np.abs(f) > 0.1 * own + 100 * EPSILON * terms)
    drowned = (own > 0.1 * terms) & (own * problem.f_unit <= 10 * problem.residual(point))
    suspects = (level > 10) & (own > 0) & (pushed | drowned)
    if not suspects.any():
        return False
    # A term that is small only because another variable is all but 0 has not faded.
    x = problem.project(np.where(np.abs(x) < 1e-7, 0.0, x))
    change = np.abs(problem.function(np.where(suspects, 1e3 * x, x)) - problem.function(x))
    return bool((suspects & (1e-3 * own <= change) & (change <= 5 * own)).any())


def polish(problem: Equations, point: Point, run: Run) -> Result:
    """Starts from the Jacobian that the method left, which is usually good enough."""
    best, growing, others, grows, gain = point, 0, 0, False, np.full(problem.size, np.inf)
    allowed = max(run.tolerance, problem.residual(point))
    jacobian = problem.last_jacobian[1] if problem.last_jacobian else problem.jacobian(point.x)
    while growing < RUNAWAY_STEPS and others < 4:
        local = (
            ActiveSet(problem, point, jacobian)
            if isinstance(problem, MCP)
            else GaussNewton(problem, point, jacobian)
        )
        error, exact = largest(local.relative(best)), local.is_exact_at_bounds(best)
        if error <= ACCURACY * (not grows) and exact:
            break
        if (others or growing) and (fresh := problem.jacobian(point.x)) is not jacobian:
            jacobian = fresh
            continue
        # It fades with a runaway's slope, or it would shorten the steps. That of least squares is
        # squared, and would be lost in rounding.
        regularisation = 1e-9 * (0.3**growing if isinstance(problem, MCP) else 1)
        try:
            trial = problem.at(problem.project(local.step(point, regularisation)))
        except SingularMatrix:
            break
        residual = problem.residual(trial)
        improves = largest(local.relative(trial)) < (0.95 * error if exact else 10 * error)
        if improves and (residual <= allowed or problem.is_at_rounding_level(trial, allowed)):
            before, gain = gain, np.abs(trial.x) - np.abs(best.x)
            steady = (gain > 1e-4 * local.size) & (gain > 0.98 * np.abs(before))
            grows = bool((steady | (gain > 1e-2 * local.size)).any())
            growing, others, best = growing + grows, others + (not grows), trial
            run.report("polish", residual, Step(trial))
        else:
            others += 1
        # A wrong guess of the active set is often put right by one more step from where it led.
        point = trial if trial.is_defined and not exact else best
    runs_away = growing == RUNAWAY_STEPS or (
        isinstance(problem, MCP) and _is_fading(problem, best, jacobian)
    )
    return Result(best, Stop.RUNAWAY if runs_away else Stop.CONVERGED, best)
