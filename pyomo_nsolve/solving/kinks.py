"""The ladder for programs, MPECs and games whose solution may lie on a kink.

Epigraphs cost nothing, so they come first. The other exact forms are harder problems, and are tried
only if the model as written is not solved soon. Whatever a form finds is judged as written.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.model.extension import started_at
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.solving.attempt import Attempt
from pyomo_nsolve.solving.climb import Rung, Search, ending
from pyomo_nsolve.solving.equilibria import best_reply
from pyomo_nsolve.tasks.classification import task_for
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Task
from pyomo_nsolve.transforms.kinks import TIE, Kinks
from pyomo_nsolve.transforms.norms import Norms
from pyomo_nsolve.verdict.evidence import Better, marginals, measured
from pyomo_nsolve.verdict.judge import judge

BRIEF = 60
"""The iterations that the model gets as written, before its exact form is tried."""

RADII = 1e-2, 1e-4, 1e-6
"""To which the tip of a norm is rounded off, relative to its size."""

ROUNDS = 4

Solver = Callable[[str, Task, Run], list[Attempt]]
"""Runs a method on a task as it stands."""


def _values(search: Search) -> Vector:
    return search.task.system.all_variables(search.best.at.x)


def _smooth(model: Model, values: Vector) -> Model:
    model = started_at(model, values) if len(values) == len(model.variables.nodes) else model
    if len((kinks := Kinks(model, model.variables.value)).jumps):
        model = kinks.mixed()
        kinks = Kinks(model, model.variables.value)
    return kinks.split(kinks.nodes >= 0) if model.objective is not None else model


def _solved_as(solve: Solver, name: str, search: Search, form: Model) -> tuple[Attempt, Vector]:
    """The attempt on another form, with its point not yet judged; and that form's values."""
    task, system = search.task, search.task.system
    other = task_for(System(form, task.meter), task.tolerance)
    end = ending(solve(name, other, replace(search.run, is_local=True)))
    values, count = other.system.all_variables(end.best.at.x), len(system.given)
    duals = (
        np.nan_to_num(marginals(other, end.best)[0][: system.count]) if end.best.is_solved else None
    )
    at = task.at_values(values[:count], duals)
    found = measured(task, at._replace(shares=values[count:] if len(values) > count else None))
    is_same = abs(found.cost - end.best.cost) <= TIE * system.terms(at.x)[-1]
    stop = Stop.CONVERGED if end.stop is Stop.CONVERGED else Stop.STALLED
    return Attempt(
        stop, found, bound=end.bound, is_global=end.telling.is_global and is_same
    ), values


def _judged(search: Search, found: Attempt, is_whole: bool) -> Attempt:
    """A bound holds for the model only if the form `is_whole`: nowhere tighter than it."""
    if found.stop is Stop.CONVERGED:
        verdict = judge(search.task, found.verdict.at)
        stop = Stop.SADDLE if isinstance(verdict.evidence, Better) else Stop.INACCURATE
        found = found._replace(verdict=verdict, stop=found.stop if verdict.is_solved else stop)
    is_global = is_whole and found.is_global and found.stop is Stop.CONVERGED
    return found._replace(bound=found.bound if is_whole else -np.inf, is_global=is_global)


def _epigraphs(
    solve: Solver, name: str, kinks: Kinks, most: float, search: Search
) -> list[Attempt]:
    with search.task.meter.at_most(most):
        found, _ = _solved_as(solve, name, search, kinks.split(kinks.is_epigraph))
    return [_judged(search, found, is_whole=True)]


def _as_written(solve: Solver, name: str, most: float, search: Search) -> list[Attempt]:
    with search.task.meter.at_most(most):
        attempts = solve(name, search.task, search.run)
    end = ending(attempts)
    return (
        [Attempt(Stop.STALLED, end.best), end.telling]
        if most == np.inf
        else [
            end.telling._replace(stop=Stop.STALLED)
            if end.stop is Stop.ITERATION_LIMIT
            else end.telling
        ]
    )


def _split(solve: Solver, most: float, search: Search) -> Iterator[Attempt]:
    """Each Expr_if is a larger or smaller piece only around the point, so this may take rounds."""
    task, verdict = search.task, ending(search.attempts).telling.verdict
    for _ in range(ROUNDS):
        x = verdict.at.x
        if isinstance(better := verdict.evidence, Better):
            x, most = better.point.x, np.inf
            if better.agent is not None:
                x = best_reply(search, better, lambda own: with_kinks("auto", own, solve))
        values = task.system.all_variables(x)
        kinks = Kinks(started_at(task.system.model, values), values)
        extremes = kinks.as_extremes(kinks.pieces)
        with task.meter.at_most(most):
            found, _ = _solved_as(solve, "auto", search, _smooth(extremes, values))
        yield (judged := _judged(search, found, is_whole=extremes is kinks.model))
        verdict = judged.verdict
        if found.stop is not Stop.CONVERGED or np.array_equal(verdict.at.x, x):
            return


def _tips(solve: Solver, norms: Norms, search: Search) -> Iterator[Attempt]:
    """Rounding the tips off shows which norms vanish."""
    values, count = _values(search), len(search.task.system.given)
    size = max(largest(norms.sizes(v)) for v in (values, search.task.system.given)) or 1.0
    for radius in size * np.array(RADII):
        found, values = _solved_as(
            solve, "auto", search, _smooth(norms.rounded(radius), values[:count])
        )
        if found.stop is not Stop.CONVERGED:
            return
    held = norms.held_at_zero(norms.lengths(values[:count]) < 100 * radius)
    values = np.append(values[:count], held.variables.value[count:])
    yield _judged(search, _solved_as(solve, "auto", search, _smooth(held, values))[0], False)


def with_kinks(name: str, task: ModelTask, solve: Solver) -> list[Rung]:
    values = task.system.all_variables(task.start)
    kinks = Kinks(started_at(task.system.model, values), values)
    kinks.model = replace(kinks.model, duals=task.system.model.duals)
    norms, has_epigraphs = Norms(kinks), task.system.has_objective and kinks.is_epigraph.any()
    is_hard = (
        name == "auto" and (~kinks.is_epigraph).sum() + len(kinks.pieces) + len(kinks.jumps) > 0
    )
    has_tips = name == "auto" and len(norms.nodes) > 0
    most = BRIEF if is_hard or has_tips else np.inf
    rungs = [
        (has_epigraphs, Rung("epigraphs", partial(_epigraphs, solve, name, kinks, most))),
        (
            not has_epigraphs and most < np.inf,
            Rung("briefly", partial(_as_written, solve, name, most)),
        ),
        (is_hard, Rung("split", partial(_split, solve, 2 * BRIEF))),
        (has_tips, Rung("tips", partial(_tips, solve, norms))),
        (True, Rung("as_written", partial(_as_written, solve, name, np.inf))),
        (is_hard, Rung("split", partial(_split, solve, np.inf))),
    ]
    return [rung for applies, rung in rungs if applies]
