"""A run of the path search or of Josephy's method in two variables, with all that it tried."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.words import counted, listed
from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.methods.equilibria.broyden import with_broyden
from pyomo_nsolve.methods.equilibria.path_search import JOSEPHY, PATH_SEARCH, Trial
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.model.system import System
from pyomo_nsolve.options import Options
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.meter import Halt, Meter, Stop
from pyomo_nsolve.solving.attempt import attempt
from pyomo_nsolve.solving.trials import on_stage
from pyomo_nsolve.subproblems.linear_mcp import preimage
from pyomo_nsolve.subproblems.pivoting import breakpoints
from pyomo_nsolve.tasks.equilibrium_task import EquilibriumTask
from pyomo_nsolve.tasks.mcp_task import McpTask
from pyomo_nsolve.transforms.stage import Stage

METHODS = {method.name: method for method in (PATH_SEARCH, JOSEPHY)}


class Move(NamedTuple):
    """One iteration, in points y of the normal map."""

    taken: Vector
    """The Newton path up to the accepted point. Just its first point, if no path joins them."""
    beyond: Vector
    """The rest of the path."""
    accepted: Vector
    iterate: Vector
    """Where the next iteration starts: the best y that projects as the accepted point does."""


@dataclass(frozen=True)
class NewtonRun:
    """Points are in the user's units and order. Only `problem` is in the solver's."""

    problem: MCP
    outward: Callable[[Vector], Vector]
    start: Vector
    moves: list[Move]
    rejected: Vector
    stop: Stop

    @property
    def iterates(self) -> Vector:
        return np.array([self.start, *(move.iterate for move in self.moves)])

    @property
    def box(self) -> Vector:
        """The lower and the upper bounds, in two rows."""
        return np.array([self.outward(self.problem.lower), self.outward(self.problem.upper)])

    @np.errstate(all="ignore")
    def merit(self, points: Vector) -> Vector:
        """The norm of the normal map at each row, as the search measures it."""
        y = points @ np.linalg.inv([self.outward(unit) for unit in np.eye(2)])
        x, place = np.unique(self.problem.project(y), axis=0, return_inverse=True)
        f = np.array([self.problem.function(row) for row in x])
        return np.linalg.norm(y + (f - x)[place.ravel()], axis=1)


def model_task(model: Model, meter: Meter, tolerance: float) -> McpTask:
    """Refuses all but a square problem in two variables."""
    system, name = System(model, meter), f"Model '{model.name}'"
    if system.has_objective:
        raise ModelError(
            f"{name} has an objective, and the normal map is that of conditions and equations. "
            "For an MPEC, see plots.feasible_set."
        )
    if len(free := system.free) != 2:
        which = f" ({listed(free, model.variables.name)})" if len(free) else ""
        raise ModelError(
            f"{name} has {counted(len(free), 'free variable')}{which}, and the normal map can "
            "be drawn for exactly two."
        )
    task = McpTask(system, tolerance)
    if len(loose := task.formulation.undetermined):
        raise ModelError(
            f"{name} has no condition or equation for Var {listed(loose, system.variable_name)}."
        )
    if len(task.formulation.columns) != 2:
        unpaired = np.setdiff1d(system.conditions, np.flatnonzero(task.pairs.column >= 0))
        raise ModelError(
            f"Condition {listed(unpaired, model.statements.name)} bounds no variable of its own, "
            "so it adds a dimension to the normal map, which can be drawn for exactly two."
        )
    return task


def _stage(task: EquilibriumTask, guarded: bool) -> Stage:
    """Without presolve, which would leave no plane to draw."""
    return task.whole_stage(task.start, guarded).scaled


def _split_path(trial: Trial) -> tuple[Vector, Vector]:
    """The search keeps only a few points of a path, and none if block pivots find its end."""
    linear = trial.linear.perturbed(trial.weight) if trial.weight else trial.linear
    corners = [np.append(trial.y, 0.0)]
    with suppress(SingularMatrix):
        path = breakpoints(linear.problem, linear.matrix, trial.y, linear.normal_map(trial.y))
        corners += [corner.copy() for corner in path]
    goal = np.append(trial.tried, trial.t)
    for k, (a, b) in enumerate(pairwise(corners), 1):
        share = np.clip(np.nan_to_num((goal - a) @ (b - a) / ((b - a) @ (b - a))), 0, 1)
        if largest(a + share * (b - a) - goal) <= 1e-7 * largest(goal):
            return np.array([*corners[:k], goal])[:, :2], np.array([goal, *corners[k:]])[:, :2]
    return trial.y[None], np.array(corners)[:, :2]


def _attempt(
    task: EquilibriumTask, options: Options, guarded: bool
) -> tuple[Stage, list[Trial], Stop]:
    """The stage that was solved, every point that the method tried, and why it ended."""
    trials: list[Trial] = []
    method, stage = METHODS[options.method], _stage(task, guarded)
    steps: Any = method.steps
    watched = replace(method, steps=partial(steps, watch=trials.append))
    watched = with_broyden(watched) if options.jacobian == "broyden" else watched
    meter = stage.problem.meter
    meter.time_limit, meter.iteration_limit = options.time_limit, options.iteration_limit
    try:
        return (
            stage,
            trials,
            attempt(on_stage(watched, stage, task), task, Run(options.tolerance)).stop,
        )
    except Halt as limit:
        return stage, trials, limit.stop
    finally:
        meter.time_limit = np.inf


def watch(task: EquilibriumTask, options: Options) -> NewtonRun:
    """The attempts of `solving.named.on_mcp`. If there are two, the last is kept."""
    stage, trials, stop = _attempt(task, options, guarded=True)
    if stop is Stop.REJECTED and task.has_guards:
        stage, trials, stop = _attempt(task, options, guarded=False)
    problem = stage.problem
    assert isinstance(problem, MCP)

    def outward(points: Any) -> Vector:
        return np.array([stage.outward(y) for y in points]).reshape(-1, 2)

    moves = [
        Move(
            *map(outward, _split_path(trial)),
            *outward([trial.tried, preimage(problem, trial.point)]),
        )
        for trial in trials
        if trial.is_accepted
    ]
    start = stage.outward(preimage(problem, stage.start))
    rejected = outward(trial.tried for trial in trials if not trial.is_accepted)
    return NewtonRun(problem, stage.outward, start, moves, rejected, stop)
