"""The methods that the option `method` can name for an MPEC, `auto`, and restarts."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.linalg.arrays import largest
from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.methods.equilibria.attempt import attempt
from pyomo_nsolve.methods.equilibria.interior import INTERIOR
from pyomo_nsolve.methods.equilibria.path_search import PATH_SEARCH
from pyomo_nsolve.methods.mpecs.branches import (
    Ending,
    descend,
    ending_at,
    objective,
    settled,
    solve_branch,
)
from pyomo_nsolve.methods.mpecs.homotopy import FIRST_MU, HOMOTOPIES
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.tasks.mcp_task import McpTask
from pyomo_nsolve.tasks.mpec_task import MpecTask
from pyomo_nsolve.verdict.lpec import Linearisation
from pyomo_nsolve.verdict.stationarity import examine, is_b_stationary

RESTART_MU = 1e-3
"""A tight relaxation, since a loose one leads most starts to the same point."""
NEWTON_MU, THOROUGH_MU = 2e-4, 1e-6
"""From these on, the nearest branch is tried: by Newton's method, and by every means."""


def _reach_branch(
    name: str,
    task: MpecTask,
    start: Point,
    mu: float,
    run: Run,
    is_hasty: bool = False,
    **settings: float,
) -> Point | Stop:
    """The first phase: the solution of the branch to which a homotopy leads.

    If hasty, it gives up at the first early program that fails, as other ways remain.
    """
    stop, tries = Stop.STALLED, 0
    for point, reached, stop in HOMOTOPIES[name](task.mpec, start, run, mu, **settings):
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
        task.judge(point, converged=False)
        has_failed = stop is not Stop.CONVERGED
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


def _named(name: str, task: MpecTask, start: Point, mu: float, run: Run) -> Ending:
    """It stays in the branch that it reaches, even at a false stationary point."""
    if isinstance(point := _reach_branch(name, task, start, mu, run), Stop):
        return Ending(point)
    point, stop = settled(task, point, run)
    if stop not in (Stop.CONVERGED, Stop.SADDLE):
        return Ending(stop)
    is_b = is_b_stationary(linear := Linearisation(task.mpec, point, task.tolerance))
    return ending_at(task, linear, is_b, Stop.SADDLE if is_b is False else stop)


def _feasible_point(task: MpecTask, start: Point, run: Run) -> Point | None:
    """By the MCP solver, on the model without its objective."""
    system = task.system
    variables = replace(system.model.variables, value=system.all_variables(task.x_of(start)))
    model = replace(system.model, variables=variables, objective=None, agents=())
    lower_level = McpTask(System(model, system.meter), task.tolerance)
    if not lower_level.is_defined:
        return None
    given = lower_level.stage(lower_level.start).scaled
    for method in (INTERIOR, replace(PATH_SEARCH, patience=8, iterations=30)):
        if attempt(method, given, lower_level, run) is Stop.CONVERGED:
            assert lower_level.best is not None
            point = task.at_values(lower_level.best.values)
            return point if point.is_defined else None
    return None


def _first_phases(task: MpecTask, start: Point, mu: float, run: Run) -> Iterator[Point | Stop]:
    """Feasible points, or why a way to one failed. Later starts get only the cheaper ways."""
    is_first = mu == FIRST_MU
    if is_first and task.is_warm:
        pinned = task.mpec.nearest_branch(start)
        if (found := solve_branch(task, pinned, start, run, thorough=False)) is not None:
            yield found
    yield _reach_branch("penalty", task, start, mu, run, is_hasty=True)
    if is_first and not task.has_feasible_point and task.is_proven_infeasible():
        raise Halt(Stop.INFEASIBLE)
    if (feasible := _feasible_point(task, start, run)) is not None:
        task.judge(feasible, converged=False)
        level = task.program.levels_and_forces(feasible)[0]
        sizes = np.abs(task.mpec.a.gap(level)) + np.abs(task.mpec.b.gap(level))
        mu *= max(1.0, sizes.sum() / max(len(sizes), 1))  # As loose in any units.
    yield _reach_branch("scholtes", task, feasible or start, mu, run)
    if is_first:
        yield _reach_branch("smoothing", task, feasible or start, mu, run)
    if feasible is not None:
        yield feasible
    if is_first and task.program.n <= 1000:
        for name, first_mu in ("sqp", mu), ("scholtes", 100.0), ("penalty", RESTART_MU):
            yield _reach_branch(name, task, start, first_mu, run)


def _descend(task: MpecTask, point: Point, run: Run) -> Ending:
    """It leaves the task in the units that it found it in."""
    units = task.units
    try:
        return descend(task, point, run)
    finally:
        task.use(units)


def _looser(task: MpecTask, start: Point, mu: float, run: Run, found: Ending) -> Ending:
    """A price that is high for the model's units holds every pair as it began, so try less."""
    try:
        for discount in (1e-4, 3e-3):
            reached = _reach_branch("penalty", task, start, mu, run, True, discount=discount)
            if (
                not isinstance(reached, Stop)
                and (other := _descend(task, reached, run)).rank < found.rank
            ):
                return other
    except Halt as halt:
        if halt.stop is Stop.UNBOUNDED:
            raise
    return found


def _auto(task: MpecTask, start: Point, mu: float, run: Run) -> Ending:
    endings = []
    for reached in _first_phases(task, start, mu, run):
        endings.append(
            Ending(reached) if isinstance(reached, Stop) else _descend(task, reached, run)
        )
        if endings[-1].stop is Stop.CONVERGED:
            break
    best = min(endings, key=lambda ending: ending.rank)
    f = task.units.objective * objective(task, start)
    margin = 1e-6 * (task.units.objective + abs(f))
    has_not_moved = best.stop is Stop.CONVERGED and abs(best.objective - f) <= margin
    if has_not_moved and not task.is_feasible(start):
        return _looser(task, start, mu, run, best)
    # A homotopy forgets its start, which may be a better point than it found.
    if (False, False, f + margin) < best.rank and task.is_feasible(start):
        endings.append(_descend(task, start, run))
        if endings[-1].stop is Stop.CONVERGED:
            return endings[-1]
    runaways = [e for e in endings if e.stop is Stop.RUNAWAY]
    return runaways[0] if runaways and best.linear is None else best


def run_method(name: str, task: MpecTask, run: Run) -> Stop:
    if name != "auto" and name not in HOMOTOPIES:
        able = ", ".join(["auto", *HOMOTOPIES])
        raise ModelError(f"Method '{name}' solves no MPECs. These can solve this model: {able}.")
    endings = []
    try:
        for k in range(run.starts):
            first = task.use(task.first_units)
            if task.is_badly_scaled and not task.is_warm:
                first = task.in_suggested_units(weighs=False)
            start, mu = (
                (task.point_at(task.scattered(run.seed, k)), RESTART_MU) if k else (first, FIRST_MU)
            )
            endings.append(
                _auto(task, start, mu, run)
                if name == "auto"
                else _named(name, task, start, mu, run)
            )
    except Halt as halt:
        # A limit on later starts does not spoil the answer of an earlier one.
        is_limit = halt.stop in (Stop.TIME_LIMIT, Stop.ITERATION_LIMIT)
        if not (is_limit and any(ending.stop is Stop.CONVERGED for ending in endings)):
            raise
    task.starts_made = len(endings)
    best = min(endings, key=lambda ending: ending.rank)
    if best.linear is None or best.units is None:
        if best.stop is Stop.ITERATION_LIMIT:  # That of one program, and not the user's.
            return Stop.STALLED
        is_unfounded = best.stop is Stop.LOCALLY_INFEASIBLE and task.has_feasible_point
        return Stop.STALLED if is_unfounded else best.stop
    task.program.meter.time_limit = math.inf
    task.use(best.units)
    task.record(best.linear, examine(best.linear, best.b_stationary))
    return best.stop
