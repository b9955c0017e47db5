"""How a solve on arrays ended, in terms of the user's indices."""

import numpy as np

from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.tasks.array_task import ArrayTask
from pyomo_nsolve.tasks.task import relative_to


def ending(task: ArrayTask, stop: Stop | None, methods: str) -> str:
    """`stop` is None if the callback ended the run."""
    violations = np.abs(task.problem.violations(task.best))
    if stop is Stop.CONVERGED:
        by = f"by {methods}" if methods else "at the start"
        return f"Solved {by}: the residual is {violations.max():.1e}."
    if stop is Stop.INFEASIBLE:
        return "There is no solution: no point satisfies the bounds and the linear constraints."
    if not task.is_defined:
        name = task.row_name(int(np.isfinite(task.best.f).argmin()))
        return f"Not solved: {name} is not finite at x0, or at any point tried near it."
    if stop is Stop.RUNAWAY and task.runaway is not None:
        x = task.runaway[: task.function.shape[1]]
        k = int(relative_to(task.start[: len(x)], x).argmax())
        return f"Not solved: x[{k}] is running away. It reached {x[k]:.3g} and was still growing."
    who = methods if methods and "," not in methods else "it"
    why = "the callback asked it to" if stop is None else stop.value
    worst = int(violations.argmax())
    return (
        f"Not solved: {who} stopped because {why}. "
        f"The worst violation is {violations[worst]:.3g}, for {task.row_name(worst)}."
    )
