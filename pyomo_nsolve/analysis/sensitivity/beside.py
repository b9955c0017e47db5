"""The derivatives at a solution a short step away, where the linearised problem cannot tell.

This serves where the solution first jumps to one end of a set of solutions, and at a kink.
"""

from dataclasses import replace

import numpy as np

from pyomo_nsolve import pipeline
from pyomo_nsolve.analysis.parametric import Parametric
from pyomo_nsolve.analysis.sensitivity.kinks import Tips, smoothed
from pyomo_nsolve.analysis.sensitivity.local import Change, Local
from pyomo_nsolve.analysis.sensitivity.local_equilibrium import Equilibrium
from pyomo_nsolve.analysis.sensitivity.local_optimum import Optimum
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.linalg.arrays import Mask, Vector
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.model.system import Memory, System
from pyomo_nsolve.options import Options
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.transforms.kinks import TIE

BESIDE = 1e-5
"""The step moves the parameter, the functions and the bounds by at most this share of each."""


CLOSELY = 1e-3 * BESIDE
"""The tolerance there, so that a row which the step leaves slack does not count as tight."""


MOST_ITERATIONS = 200


def is_mpec(model: Model) -> bool:
    return model.objective is not None and bool(model.statements.is_condition.any())


def _may_optimise(model: Model) -> bool:
    """Even if the data now make its objective 0, as they need not once they move."""
    if model.objective is None or model.statements.is_condition.any():
        return False
    is_used = model.graph.below(np.array([model.objective.node]))
    return bool(is_used[model.variables.nodes[~model.variables.fixed]].any())


def local_model(
    parametric: Parametric,
    point: Vector,
    model: Model,
    tolerance: float,
    own: int,
    is_sparse: bool = False,
) -> Local:
    system = System(model, Meter(), as_program=_may_optimise(model))
    if not system.has_objective:
        return Equilibrium(parametric, point, system, tolerance, is_sparse, own)
    return Optimum(parametric, point, system, tolerance, is_sparse)


def _solved_at(
    written: Parametric, point: Vector, values: Vector, tolerance: float
) -> Parametric | None:
    options = Options(tolerance=min(tolerance, CLOSELY), iteration_limit=MOST_ITERATIONS)
    meter = Meter(iteration_limit=options.iteration_limit)
    try:
        model = written.at(point, values)
        outcome = pipeline.solve(model, options, meter, (), Memory(), False, True)
    except ModelError:
        return None
    if not outcome.solved or outcome.values is None:
        return None
    return smoothed(replace(written, model=written.at(point, outcome.values), values=point))[0]


def small_steps(point: Vector, speeds: Vector) -> Vector:
    """For each parameter. Even so, a step must be long enough to leave a kink."""
    steps = BESIDE * np.minimum(np.where(point, np.abs(point), np.inf), 1 / speeds)
    return np.maximum(np.where(np.isfinite(steps), steps, BESIDE), 10 * TIE * np.abs(point))


def may_leave(local: Local, tips: Tips | None) -> bool:
    """Whether the force that holds some norm at its tip is as large as the norm can bear."""
    if tips is None:
        return False
    at = Candidate(local.x, local.z[len(local.x) :])
    duals, costs = ProgramTask(local.system, local.tolerance).marginals(at, None)
    return not tips[0].bear(tips[1], (1 + BESIDE) * duals, costs)


def is_an_answer(local: Local) -> bool:
    """Whether a solve that starts at these values stays there."""
    parametric, values = local.parametric, local.found.values
    again = _solved_at(parametric, parametric.values, values, local.tolerance)
    if again is None:
        return False
    moved = np.abs(again.model.variables.value[: len(values)] - values)[local.system.free]
    return bool((moved <= BESIDE * local.size[: len(moved)]).all())


def beside(
    written: Parametric, local: Local, k: int, step: float, may_jump: Mask, own: int
) -> tuple[Change, Vector] | None:
    """With the values that it tends to as the step shrinks. None if the solution jumps."""
    point, values = written.values.copy(), local.found.values
    n, m = len(written.model.variables.nodes), len(written.model.statements.body)
    point[k] += step
    moved = _solved_at(written, point, values[:n], local.tolerance)
    if moved is None or is_mpec(moved.model):
        return None
    there = local_model(moved, point, moved.model, min(local.tolerance, CLOSELY), own)
    d = there.linearised().derivatives()[int(step < 0)]
    if np.isnan(d[:, k].sum()) or not there.is_solved:
        return None
    change, found = there.change(d), Change(0 * values, 0.0 * local.system.model.statements.body)
    found.values[:n], found.duals[:m] = change.values[:n, k], change.duals[:m, k]
    landing, free = values.copy(), local.system.free
    landing[:n] = there.found.values[:n] - step * found.values[:n]
    size = np.abs(values) + np.abs(step / BESIDE * found.values)
    size[free] += local.size[: len(free)]
    has_jumped = np.abs(landing - values) > 0.1 * BESIDE * size
    return (
        None if (has_jumped & ~may_jump).any() else (found, np.where(has_jumped, landing, values))
    )
