"""The ways from a start to a feasible point of an MPEC, which is the solution of a branch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import largest
from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.methods.equilibria.attempt import attempt
from pyomo_nsolve.methods.equilibria.auto import BRIEF_PATH_SEARCH
from pyomo_nsolve.methods.equilibria.interior import INTERIOR
from pyomo_nsolve.methods.mpecs.branches import (
    objective,
    solve_branch,
)
from pyomo_nsolve.methods.mpecs.homotopy import FIRST_MU, HOMOTOPIES, relaxations
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.tasks.mcp_task import McpTask
from pyomo_nsolve.tasks.mpec_task import MpecTask

RESTART_MU = 1e-3
"""A tight relaxation, since a loose one leads most starts to the same point."""
NEWTON_MU, THOROUGH_MU = 2e-4, 1e-6
"""From these on, the nearest branch is tried: by Newton's method, and by every means."""


def _is_no_better(task: MpecTask, relaxed: Point, mu: float, rival: Point) -> bool:
    """A relaxation's minimum bounds that of the branches near it from below."""
    mpec, level = task.mpec, task.program.levels_and_forces(rival)[0]
    pinned = mpec.nearest_branch(relaxed)
    holds_rival = np.where(pinned, mpec.a.gap(level), mpec.b.gap(level)).max(initial=0.0) <= 1e-9
    return objective(task, relaxed) >= objective(task, rival) or (holds_rival and mu <= 1e-2)


def reach_branch(
    name: str,
    task: MpecTask,
    start: Point,
    mu: float,
    run: Run,
    is_hasty: bool = False,
    rival: Point | None = None,
    **settings: float,
) -> Point | Stop:
    """The first phase: the solution of the branch to which a homotopy leads.

    If hasty, it gives up at the first early program that fails, as other ways remain. It gives up
    too once it can do no better than a `rival`.
    """
    stop, tries = Stop.STALLED, 0
    for point, reached, stop in (HOMOTOPIES | {"relaxations": relaxations})[name](
        task.mpec, start, run, mu, **settings
    ):
        if not point.is_defined:
            break
        if stop is Stop.RUNAWAY or largest(task.program.split(point)[0]) > task.horizon:
            # A relaxation can be unbounded where the MPEC is not.
            if task.is_feasible(point) and task.is_proven_unbounded(point):
                raise Halt(Stop.UNBOUNDED)
            at = task.conditions(point)
            task.note_runaway(at, task.growth(at) >= 1e-3 * task.growth(at).max())
            stop, near = Stop.RUNAWAY, task.mpec.nearest_branch(point)
            if (found := solve_branch(task, near, start, run, thorough=True)) is not None:
                return found
            break
        if rival is None:
            task.judge(point, converged=False)
        has_failed = stop is not Stop.CONVERGED
        if rival is not None and not has_failed and _is_no_better(task, point, reached, rival):
            return Stop.CONVERGED
        if has_failed and reached > NEWTON_MU and is_hasty:
            break
        if reached <= NEWTON_MU or has_failed:
            thorough, pinned = reached <= THOROUGH_MU or has_failed, task.mpec.nearest_branch(point)
            if (found := solve_branch(task, pinned, point, run, thorough)) is not None:
                return found
            tries += has_failed
        if tries == 2 or stop is Stop.LOCALLY_INFEASIBLE:
            break
    stop = Stop.REJECTED if stop is Stop.CONVERGED else stop
    run.give_up(name, stop)
    return stop


def _feasible_point(task: MpecTask, start: Point, run: Run) -> Point | None:
    """By the MCP solver, on the model without its objective."""
    system = task.system
    variables = replace(system.model.variables, value=system.all_variables(task.x_of(start)))
    model = replace(system.model, variables=variables, objective=None, agents=())
    lower_level = McpTask(System(model, system.meter), task.tolerance)
    if not lower_level.is_defined:
        return None
    given = lower_level.stage(lower_level.start).scaled
    for method in (INTERIOR, replace(BRIEF_PATH_SEARCH, iterations=30)):
        if attempt(method, given, lower_level, run) is Stop.CONVERGED:
            assert lower_level.best is not None
            point = task.at_values(lower_level.best.values)
            return point if point.is_defined else None
    return None


def first_phases(task: MpecTask, start: Point, mu: float, run: Run) -> Iterator[Point | Stop]:
    """Feasible points, or why a way to one failed. Later starts get only the cheaper ways."""
    is_first = mu == FIRST_MU
    if is_first and task.is_warm:
        pinned = task.mpec.nearest_branch(start)
        if (found := solve_branch(task, pinned, start, run, thorough=False)) is not None:
            yield found
    yield reach_branch("penalty", task, start, mu, run, is_hasty=True)
    if is_first and not task.has_feasible_point and task.is_proven_infeasible():
        raise Halt(Stop.INFEASIBLE)
    if is_first:
        yield reach_branch("relaxations", task, start, mu, run)
    if (feasible := _feasible_point(task, start, run)) is not None:
        task.judge(feasible, converged=False)
        level = task.program.levels_and_forces(feasible)[0]
        sizes = np.abs(task.mpec.a.gap(level)) + np.abs(task.mpec.b.gap(level))
        mu *= max(1.0, sizes.sum() / max(len(sizes), 1))  # As loose in any units.
    yield reach_branch("scholtes", task, feasible or start, mu, run)
    if is_first:
        yield reach_branch("smoothing", task, feasible or start, mu, run)
    if feasible is not None:
        yield feasible
    if is_first and task.program.n <= 1000:
        for name, first_mu in ("sqp", mu), ("scholtes", 100.0), ("penalty", RESTART_MU):
            yield reach_branch(name, task, start, first_mu, run)
