"""A test for a point that is running away, which needs no Jacobian.

A price that no supply meets has a residual that fades as it grows without end. So the variables
that their functions still draw outward are moved far out. At a solution the residual then grows or
changes sign; at a runaway it changes, yet stays small and keeps its sign. Where other
variables would have to follow them out, the method resumes from there to let them.
"""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, Vector, inner
from pyomo_nsolve.methods.driver import Method, Run, drive
from pyomo_nsolve.methods.equilibria.attempt import finish, verdict
from pyomo_nsolve.problems.mcp import Equations, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.tasks.equilibrium_task import EquilibriumTask
from pyomo_nsolve.transforms.stage import Stage

FACTORS = 2.0, 2.0**10, 2.0**20

SINGLES = 20
"""So many variables, the largest, are also tried alone."""


def runaway(method: Method, problem: Equations, point: Point, run: Run) -> Vector | None:
    """A far point that shows this one to be no solution, if there is one."""
    x, pull = point.x, -problem.natural(point)
    # The sign of an equation is arbitrary, so a large variable is a suspect under either.
    sense = np.sign(pull)
    outward = np.where(np.abs(x) > 1, np.sign(x), sense)
    is_open = np.where(outward > 0, problem.upper, -problem.lower) == np.inf
    suspects = is_open & (pull != 0) & (outward * x >= 0)

    def moved(which: Mask, factor: float) -> Point:
        return problem.at(x + which * outward * np.maximum(np.abs(x), 1) * (factor - 1))

    def escape(which: Mask) -> Vector | None:
        for factor in FACTORS:
            far = moved(which, factor)
            turns = (sense * far.f > 0)[which].any()
            if turns or problem.residual(far) > 2 * max(run.tolerance, problem.residual(point)):
                return None
        return None if np.array_equal(-problem.natural(far), pull) else far.x

    def escape_with_followers(which: Mask) -> Vector | None:
        far = moved(which, FACTORS[-1])
        weights = (sense * np.abs(far.x - x))[which]
        if not inner(weights, far.f[which]) <= 0:  # A sum, in which multipliers cancel.
            return None
        again = drive(replace(method, patience=100), problem, moved(which, FACTORS[0]), run)
        stays_out = outward * (again.point.x - x) > 0.1 * np.maximum(np.abs(x), 1)
        return again.point.x if again.converged and stays_out[which].all() else None

    fading = suspects
    for _ in range(SINGLES):
        if not fading.any():
            break
        remaining = -sense * moved(fading, FACTORS[0]).f
        still = fading & (remaining >= 0) & (remaining < np.abs(pull))
        if np.array_equal(still, fading):
            far = escape(fading)
            if far is not None or (far := escape_with_followers(fading)) is not None:
                return far
            break
        fading = still
    # The function of a price need not contain it: it may act through a demand that has its own row.
    largest_first = np.flatnonzero(suspects)[np.argsort(-np.abs(x[suspects]))[:SINGLES]]
    groups = (np.arange(len(x)) == k for k in largest_first)
    return next((far for far in map(escape, groups) if far is not None), None)


def probed_attempt(
    method: Method, stage: Stage, task: EquilibriumTask, run: Run, polishes: bool
) -> Stop:
    """As `attempt`, with this test after the polish or in its place."""
    problem = stage.problem
    result = finish(method, stage, run) if polishes else drive(method, problem, stage.start, run)
    stop, x = result.stop, result.point.x
    far = runaway(method, problem, result.point, run) if result.converged else None
    if far is not None:
        stop, x = Stop.RUNAWAY, far
    return verdict(method.name, stage.outward(x), stop, task, run)
