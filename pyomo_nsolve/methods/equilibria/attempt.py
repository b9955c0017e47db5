"""One attempt on a task: a method, the polish of its answer, and the verdict of the model."""

from dataclasses import replace

from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.methods.driver import Method, Result, Run, drive
from pyomo_nsolve.methods.equilibria.polish import polish
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.tasks.equilibrium_task import EquilibriumTask
from pyomo_nsolve.transforms.stage import Stage


def finish(method: Method, stage: Stage, run: Run) -> Result:
    """The method's result, polished if it converged."""
    result = drive(method, stage.problem, stage.start, run)
    if result.converged:
        return polish(stage.problem, result.point, run)
    is_near = largest(result.point.x) <= 10 * max(1.0, largest(stage.start.x))
    if result.stop is Stop.RUNAWAY and is_near:  # The method diverged, and the residual with it.
        return replace(result, stop=Stop.STALLED)
    return result


def attempt(method: Method, stage: Stage, task: EquilibriumTask, run: Run) -> Stop:
    """CONVERGED only if the whole model holds. Raises `Halt` at a user's limit."""
    result = finish(method, stage, run)
    x, stop = stage.outward(result.point.x), result.stop
    if result.converged and not isinstance(stage.problem, MCP):
        # Least squares lets the other rows hide a fading one, so the MCP's polish has a look too.
        square = task.square_behind_residuals(x)
        if square is not None and square.problem.residual(square.start) <= run.tolerance:
            check = polish(square.problem, square.start, Run(run.tolerance))
            if check.stop is Stop.RUNAWAY:
                x, stop = square.outward(check.point.x), check.stop
    if (stop := verdict(method.name, x, stop, task, run)) is Stop.TIME_LIMIT:
        raise Halt(stop)
    if stop is not Stop.CONVERGED:
        stage.problem.meter.check_limits()
    return stop


def verdict(name: str, x: Vector, stop: Stop, task: EquilibriumTask, run: Run) -> Stop:
    """How a method's ending at x stands once the task has judged it."""
    if stop is Stop.RUNAWAY:
        task.note_runaway(x)
    elif task.judge(x, stop is Stop.CONVERGED):
        return stop
    stop = Stop.REJECTED if stop is Stop.CONVERGED else stop
    run.give_up(name, stop)
    return stop
