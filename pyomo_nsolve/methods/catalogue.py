"""Every name that the option `method` takes, and who runs it on each kind of task."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.methods.equilibria import catalogue as equilibria
from pyomo_nsolve.methods.kinks import with_kinks
from pyomo_nsolve.methods.mpecs import catalogue as mpecs
from pyomo_nsolve.methods.programs import catalogue as programs
from pyomo_nsolve.methods.programs.sqp import SQP_VARIANTS
from pyomo_nsolve.methods.programs.wilson import WILSON
from pyomo_nsolve.methods.restarts import from_starts
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Kind, Task


class Choices(NamedTuple):
    """The values that a method takes for two options. The first of each is its default."""

    jacobians: tuple[str, ...] = ("exact",)
    variants: tuple[str, ...] = ()


CHOICES = {
    **{name: Choices(e.jacobians, e.variants) for name, e in equilibria.ENTRIES.items()},
    "sqp": Choices(variants=tuple(SQP_VARIANTS)),
    "wilson": Choices(variants=tuple(WILSON)),
    **dict.fromkeys(("scholtes", "penalty", "smoothing", "branch_and_bound"), Choices()),
}
NAMES = tuple(CHOICES)

_RUNNERS: dict[Kind, Callable[[str, Any, Run], Stop]] = {
    Kind.EQUILIBRIUM: equilibria.run_method,
    Kind.PROGRAM: programs.run_method,
    Kind.MPEC: mpecs.run_method,
}


def _as_it_stands(name: str, task: Task, run: Run) -> Stop:
    try:
        return _RUNNERS[task.kind](name, task, run) if task.is_defined else Stop.UNDEFINED
    except Halt as halt:
        return halt.stop


def run_method(name: str, task: Task, run: Run) -> Stop:
    """Why it ended; CONVERGED only at a point that the task has judged a solution."""
    if not isinstance(task, ModelTask):
        return _as_it_stands(name, task, run)
    solve = partial(with_kinks, solve=_as_it_stands)
    if run.starts > 1 and task.kind is not Kind.MPEC:
        return from_starts(name, task, run, solve)
    return solve(name, task, run)
