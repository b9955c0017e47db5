"""A look past a B-stationary point, at the branches that differ from its own in one pair."""

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices
from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.methods.mpecs.branches import objective, solve_branch
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.subproblems.working_set import newton_points
from pyomo_nsolve.tasks.mpec_task import MpecTask

SWITCHES = 3


def worth_switching(task: MpecTask, point: Point) -> Indices:
    """The pairs whose side that is held at 0 would gain by rising, as its multiplier shows.

    Those whose other side has least far to fall, for that gain, come first.
    """
    mpec, (level, force) = task.mpec, task.program.levels_and_forces(point)
    pinned = mpec.nearest_branch(point)
    gain = -np.where(pinned, *mpec.multipliers(force))
    way = np.where(pinned, mpec.b.gap(level), mpec.a.gap(level))
    candidates = np.flatnonzero(gain > 1e-9)
    return candidates[np.argsort(np.where(way > 0, way / gain, np.inf)[candidates], kind="stable")]


def after_switches(task: MpecTask, point: Point, run: Run) -> Point | None:
    """The solution of a better branch, or None."""
    pinned, f = task.mpec.nearest_branch(point), objective(task, point)
    for k in worth_switching(task, point)[:SWITCHES]:
        switched = pinned ^ (np.arange(len(pinned)) == k)
        branch, (x, y) = task.mpec.branch(switched), task.program.split(point)
        steps = newton_points(branch, branch.point(branch.project(x), y))
        first = next(steps, None)
        if first is not None and objective(task, first) < f:  # One step tells most.
            found = solve_branch(task, switched, first, run, False, f - 1e-7 * abs(f))
            if found is not None:
                return found
    return None
