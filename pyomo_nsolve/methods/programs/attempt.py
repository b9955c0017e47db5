"""One attempt on a program: a method, the polish of its answer, and the verdict on it."""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import largest
from pyomo_nsolve.methods.driver import Method, Result, Run, Step, Steps, drive
from pyomo_nsolve.methods.equilibria.polish import ACCURACY, RUNAWAY_STEPS
from pyomo_nsolve.methods.programs.saddle import better_neighbour
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.working_set import newton_points
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.transforms.rescaling import RescaledProgram
from pyomo_nsolve.verdict.assessment import assess

LARGE = 1e3
"""An answer beyond this, or a tiny one with such multipliers, is checked again after rescaling."""


def _watched(method: Method, horizon: float) -> Method:
    """The method, stopped once the point is beyond the horizon."""

    def steps(program: Program, point: Point) -> Steps:
        inner = method.steps(program, point)
        try:
            while largest(program.split(point)[0]) <= horizon:
                point, note, gains = next(inner)
                yield Step(point, note, gains)
        except StopIteration as end:
            return end.value
        return Stop.RUNAWAY

    return replace(method, steps=steps)


def _polish(program: Program, point: Point, run: Run) -> Result:
    """As for an MCP: Newton's steps shrink at a solution, and not where x is running away."""
    growing = others = 0
    residual, steps = program.residual(point), newton_points(program, point)
    while (
        (residual > ACCURACY or growing) and others < 3 and (trial := next(steps, None)) is not None
    ):
        (x, _), (moved, _) = program.split(point), program.split(trial)
        if not (trial_residual := program.residual(trial)) < residual:
            break
        grows = bool((np.abs(moved) - np.abs(x) > 2e-2 * np.maximum(np.abs(x), 1)).any())
        point, residual, growing, others = (
            trial,
            trial_residual,
            growing + grows,
            others + (not grows),
        )
        run.report("polish", residual, Step(point))
        if growing == RUNAWAY_STEPS:
            return Result(point, Stop.RUNAWAY, point)
    return Result(point, Stop.CONVERGED, point)


def _rescaled_until_settled(method: Method, found: Result, task: ProgramTask, run: Run) -> Result:
    """Carry on from an answer, until it is one in units of its own size too."""
    program, point, has_settled = task.program, found.point, False
    for _ in range(8):
        if largest(program.split(point)[0]) > task.horizon:
            return Result(found.point, Stop.RUNAWAY, point)
        units = RescaledProgram(program, point)
        result = _polish(units.program, units.inward(point), run)
        if result.converged and units.program.residual(result.point) <= run.tolerance:
            point = units.outward(result.point)
            if largest(units.program.split(result.point)[0]) > 4:
                continue
            is_sound = program.residual(point) <= max(run.tolerance, program.residual(found.point))
            return Result(point, Stop.CONVERGED, point) if is_sound else found
        if has_settled:  # Only the objective's unit still changes, as where its infimum is 0.
            break
        result = drive(_watched(method, LARGE), units.program, result.point, run)
        sizes = [largest(units.program.split(p)[0]) for p in (units.inward(point), result.point)]
        has_settled = result.converged and sizes[0] / 2 <= sizes[1] <= 2 * sizes[0]
        point = units.outward(result.last if result.stop is Stop.RUNAWAY else result.point)
        if result.stop in (Stop.TIME_LIMIT, Stop.ITERATION_LIMIT):
            return Result(found.point, result.stop, point)
        if result.stop not in (Stop.CONVERGED, Stop.RUNAWAY):
            break
    return found


def _verdict_on_runaway(task: ProgramTask, point: Point) -> Stop:
    """Steep functions stop a method while x is still small, so its path is followed further."""
    program, (x, y) = task.program, task.program.split(point)
    if largest(x) > task.horizon:
        return task.note_runaway(point)
    growth = np.abs(x) / np.maximum(np.abs(task.start), 1)
    d, (f, _) = (x - task.start) * (growth > max(2, 0.1 * growth.max())), program.values(x)
    for t in 2.0 ** np.arange(-2, 50 if d.any() else -2):
        trial = program.project(x + t * d)
        further, c = program.values(trial)
        overflows = f < -1e100 and not np.isfinite(further)
        if not ((further < f or overflows) and (program.infeasibility(c) <= task.tolerance).all()):
            break
        if not overflows:
            f, point = further, program.point(trial, y)
        if largest(trial) > task.horizon:
            if not overflows:
                return task.note_runaway(point)
            task.runaway = assess(task.system, program.split(point)[0])
            return Stop.UNBOUNDED
    return task.note_runaway(point) if growth.max() > LARGE else Stop.STALLED


def conclude(name: str, result: Result, task: ProgramTask, run: Run) -> Stop:
    """CONVERGED only at a verified stationary point with no better neighbour."""
    program = task.program
    if result.converged:
        result = _polish(program, result.point, run)
    stop = result.stop
    if stop is Stop.RUNAWAY:
        stop = _verdict_on_runaway(task, result.last)
    elif (
        result.converged
        and not task.is_convex
        and (better := better_neighbour(program, result.point)) is not None
    ):
        stop, task.escape = Stop.SADDLE, better
        task.judge(result.point, converged=False)
    elif task.judge(
        result.last if stop is Stop.LOCALLY_INFEASIBLE else result.point, result.converged
    ):
        return Stop.CONVERGED
    stop = Stop.REJECTED if stop is Stop.CONVERGED else stop
    run.give_up(name, stop)
    if stop is Stop.TIME_LIMIT:
        raise Halt(stop)
    program.meter.check_limits()
    return stop


def attempt(method: Method, start: Point, task: ProgramTask, run: Run) -> Stop:
    result = drive(_watched(method, task.horizon), task.program, start, run)
    size, force = map(largest, task.program.split(result.point))
    is_off_scale = size > LARGE or (1e-9 < size < 1e-2 and force > LARGE)
    if result.converged and is_off_scale and not task.is_linear:
        result = _rescaled_until_settled(method, result, task, run)
    return conclude(method.name, result, task, run)
