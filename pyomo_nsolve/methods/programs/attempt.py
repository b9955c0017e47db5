"""One attempt on a program: a method from a start, and what follows from its answer."""

from dataclasses import replace

from pyomo_nsolve.linalg.arrays import largest
from pyomo_nsolve.methods.attempt import conclude
from pyomo_nsolve.methods.driver import Method, Run, Step, Steps, drive
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.tasks.program_task import ProgramTask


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


def _run(method: Method, start: Point, task: ProgramTask, run: Run) -> tuple[Point, Stop]:
    """The point that tells most about how the method ended, and why it did."""
    program = task.program
    result = drive(_watched(method, task.horizon), program, start, run)
    if result.stop is Stop.LOCALLY_INFEASIBLE:
        return result.last, result.stop
    if result.converged:
        return result.point, result.stop
    # Steep functions stop a method while x is still small, and so do its multipliers.
    has_fallen = program.values(program.split(result.last)[0]).f < -1e9 * max(
        1.0, abs(program.values(program.split(start)[0]).f)
    )
    is_far = largest(program.split(result.last)[0]) > task.horizon
    if result.stop is not Stop.TIME_LIMIT and result.last.is_defined and (is_far or has_fallen):
        return result.last, Stop.RUNAWAY
    return result.point, Stop.STALLED if result.stop is Stop.RUNAWAY else result.stop


def attempt(
    method: Method, start: Point, task: ProgramTask, run: Run, warm: Method | None = None
) -> Stop:
    """CONVERGED only at a verified optimum. `warm` is the method's form for going on."""

    def resume(point: Point, run: Run) -> tuple[Point, Stop]:
        return _run(warm or method, task.rescale(point), task, run)

    return conclude(method, *_run(method, start, task, run), resume, task, run)
