"""The option `starts`, for programs and equilibria. MPECs restart within their own methods."""

from dataclasses import replace

from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.methods.kinks import Solver
from pyomo_nsolve.model.extension import started_at
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.tasks.classification import task_for
from pyomo_nsolve.tasks.model_task import ModelTask

_FINAL = Stop.INFEASIBLE, Stop.UNBOUNDED, Stop.TIME_LIMIT


def _cost(task: ModelTask) -> float:
    goal = task.system.model.objective
    assert goal is not None and task.best is not None and task.best.objective is not None
    return goal.sense * task.best.objective


def from_starts(name: str, task: ModelTask, run: Run, solve: Solver) -> Stop:
    """The best optimum of a program, or the first solution of an equilibrium."""
    once, system = replace(run, starts=1), task.system
    stop, task.starts_made = solve(name, task, once), 1
    while task.starts_made < run.starts and stop not in _FINAL:
        is_solved = stop is Stop.CONVERGED
        if is_solved and (task.is_convex or not system.has_objective):
            break
        model = started_at(
            system.model, system.all_variables(task.scattered(run.seed, task.starts_made))
        )
        try:
            task.meter.check_limits()
            other = task_for(
                System(model, task.meter, as_program=system.has_objective), task.tolerance
            )
        except Halt as halt:  # A limit on later starts does not spoil an earlier answer.
            return stop if is_solved else halt.stop
        task.starts_made += 1
        if solve(name, other, once) is Stop.CONVERGED and (
            not is_solved or _cost(other) < _cost(task)
        ):
            task.adopt(other)
            stop = Stop.CONVERGED
    return stop
