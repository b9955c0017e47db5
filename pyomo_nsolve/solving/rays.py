"""The search for a feasible point from which a ray may prove a program unbounded."""

from contextlib import suppress
from dataclasses import replace

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.linalg.arrays import Vector, is_finite
from pyomo_nsolve.methods.driver import Run, drive
from pyomo_nsolve.methods.equilibria.least_squares import LEAST_SQUARES
from pyomo_nsolve.tasks.classification import without_objective
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate, Task
from pyomo_nsolve.verdict.evidence import Verdict
from pyomo_nsolve.verdict.unboundedness import directions, unbounded

BACK = 1e-9
"""A far point is brought back along its ray to this share of its distance."""


def nearly_feasible(task: ProgramTask, x: Vector, run: Run) -> Candidate:
    """By least squares from x. An objective can hold a method far from its constraints."""
    rows = without_objective(task)
    stage = rows.residuals(rows.at_values(task.system.all_variables(x)).x)
    found = drive(replace(LEAST_SQUARES, patience=40), stage.problem, stage.start, run).point.x
    return task.at_values(rows.system.all_variables(found))


def ray_towards(task: Task, far: Candidate, run: Run) -> Verdict | None:
    """It begins as near to the origin as it can, since rounding hides less there."""
    if not isinstance(task, ProgramTask) or not is_finite(far.x):
        return None
    start, quiet = far._replace(x=task.start), Run(run.tolerance)
    # Whether a condition holds along a ray depends on the branch, which the start may not be on.
    ends = [(start, far), (far, far._replace(x=2 * far.x - start.x))][
        : 1 + (far.branch is not None)
    ]
    with suppress(ModelError):
        for d in (d for pair in ends for d in directions(task, *pair)):
            back = far.x - max(0.0, (1 - BACK) * (far.x / d)[d != 0].min()) * d
            for x in task.start, back, far.x:
                if (ray := unbounded(task, nearly_feasible(task, x, quiet), d)) is not None:
                    return ray
    return None
