"""A local optimum at which no follower is found a better reply. Each that is found adds a cut."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.solving.attempt import Attempt
from pyomo_nsolve.solving.bilevel.cuts import with_cuts
from pyomo_nsolve.solving.bilevel.flat import rooted
from pyomo_nsolve.solving.bilevel.followers import Reply
from pyomo_nsolve.solving.bilevel.multipliers import other_multipliers
from pyomo_nsolve.solving.bilevel.replies import examined, has_sufficient_conditions, inside
from pyomo_nsolve.solving.climb import LIMITS, PROOFS, Ending, ending
from pyomo_nsolve.solving.mpecs.branches import descend
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.mpec_task import MpecTask
from pyomo_nsolve.verdict.evidence import Better, Ray, Runaway, Solved, Verdict, measured
from pyomo_nsolve.verdict.ties import may_have_kinks

Solver = Callable[[MpecTask, Run], list[Attempt]]

ROUNDS = 24
"""The most solves with cuts. Near a tie between two replies, each round doubles the digits."""

LOWER = 1e-7
"""The share by which one minimum must be below another to be a different one."""

FAR = 100.0
"""The factor by which a ray is followed, to see whether the followers stay on it."""


def form_of(task: ModelTask, model: Model) -> MpecTask:
    """For a model that has the task's variables and statements first."""
    return MpecTask(System(model, task.meter, as_program=True), task.tolerance)


def values_of(task: ModelTask, form: ModelTask, verdict: Verdict) -> Vector:
    return form.system.all_variables(verdict.at.x)[: len(task.system.given)]


def as_written(task: ModelTask, form: ModelTask, found: Attempt) -> Attempt:
    """An attempt on a form of the task as one on the task. A solution keeps its marginals."""
    if form is task:
        return found
    evidence, at = found.verdict.evidence, task.at_values(values_of(task, form, found.verdict))
    if isinstance(evidence, Solved):
        evidence = evidence._replace(forces=None, pieces=(form, found.verdict))
        return found._replace(verdict=measured(task, at, evidence))
    stop = found.stop if found.stop in LIMITS else Stop.STALLED
    return found._replace(stop=stop, verdict=measured(task, at))


def _as_conditions(task: MpecTask) -> MpecTask:
    """With the same candidates, but no agents for the judge to examine.

    Its refusal of a reply would send a ladder through all its rungs, where one cut will do.
    On a kink, though, it needs the agents to read their slopes.
    """
    old = task.system
    if not old.model.agents or may_have_kinks(task):
        return task
    return replace(task, system=System(replace(old.model, agents=()), old.meter, old.memory, True))


def downhill(task: MpecTask, run: Run) -> Attempt:
    """From the start's own branch, which a homotopy would forget."""
    if not task.is_defined:
        return Attempt(Stop.UNDEFINED, measured(task, task.origin))
    task = _as_conditions(task)
    return descend(task.first, task.first.point(task.origin), run)


def _past_multipliers(task: MpecTask, found: Attempt, run: Run) -> Attempt:
    """Onward from a solution, for as long as other multipliers of its replies lead lower."""
    cost = found.verdict.cost
    with suppress(Halt):
        for x in other_multipliers(task.system, found.verdict.at.x, task.tolerance):
            other = downhill(form_of(task, task.started_at(x).system.model), run)
            if other.stop is Stop.CONVERGED and other.verdict.cost < cost - LOWER * abs(cost):
                return _past_multipliers(task, other._replace(bound=found.bound), run)
    return found


def _by_roots(solve: Solver, task: MpecTask, run: Run) -> Attempt | None:
    """A solution at which a follower's objective is flat."""
    if (plain := rooted(task.system.model)) is None:
        return None
    form = form_of(task, plain.model)
    if (found := ending(solve(form, run)).telling).stop is not Stop.CONVERGED:
        return None
    at = task.at_values(values_of(task, form, found.verdict))
    slacks = task.system.body_and_force(task.system.rows(at.x))[1][plain.slack]
    if measured(task, at).is_feasible and (slacks > task.tolerance).all():
        return as_written(task, form, Attempt(Stop.CONVERGED, found.verdict))
    found = downhill(form_of(task, task.started_at(at.x).system.model), run)
    return found if found.stop is Stop.CONVERGED else None


def stationary(solve: Solver, task: MpecTask, run: Run) -> list[Attempt]:
    """On the followers' first-order conditions alone."""
    with suppress(Halt):
        if flat := _by_roots(solve, task, run):
            return [flat]
    attempts = solve(_as_conditions(task), run)
    end = ending(attempts)
    found = end.telling._replace(bound=end.bound, start=end.starts - 1)
    if end.stop is Stop.CONVERGED:
        return [found if found.is_global else _past_multipliers(task, found, run)]
    return attempts


def _further_out(task: MpecTask, form: MpecTask, ray: Verdict) -> Vector:
    assert isinstance(ray.evidence, Ray | Runaway)
    x, j = ray.at.x.copy(), ray.evidence.columns
    x[j] = FAR * (
        x[j] + np.where(x[j] != 0, np.sign(x[j]), np.where(np.isinf(form.box[1][j]), 1, -1))
    )
    return values_of(task, form, ray._replace(at=ray.at._replace(x=np.clip(x, *form.box))))


def _suspect(task: MpecTask, form: MpecTask, end: Ending) -> Vector | None:
    """The values at which a better reply would change how the solve ends."""
    if isinstance(end.telling.verdict.evidence, Ray | Runaway):
        is_sound = form is task and has_sufficient_conditions(task)
        return None if is_sound else _further_out(task, form, end.telling.verdict)
    is_telling = end.best.is_feasible and end.stop not in (*LIMITS, *PROOFS)
    return values_of(task, form, end.best) if is_telling else None


def _refuted(task: MpecTask, values: Vector, reply: Reply) -> Attempt:
    better = Better(task.at_values(reply.values), reply.agent)
    verdict = measured(task, task.at_values(values), better)
    return Attempt(Stop.SADDLE, verdict._replace(is_feasible=False))


def _unproven(attempts: list[Attempt], is_feasible: bool) -> list[Attempt]:
    """A ray of the followers' conditions need be none of their replies."""
    return [
        one._replace(
            stop=Stop.RUNAWAY if one.stop is Stop.UNBOUNDED else one.stop,
            verdict=one.verdict._replace(is_feasible=one.verdict.is_feasible and is_feasible),
        )
        for one in attempts
    ]


def with_best_replies(solve: Solver, task: MpecTask, run: Run) -> list[Attempt]:
    model, meter, attempts = task.system.model, task.meter, stationary(solve, task, run)
    form, end, cuts, seen = task, ending(attempts), list[Reply](), list[Vector]()
    first, failure = end, None
    if _suspect(task, task, end) is None:
        is_sound = not end.best.is_feasible or has_sufficient_conditions(task)
        return attempts if is_sound else _unproven(attempts, False)
    try:
        while len(seen) < ROUNDS and (values := _suspect(task, form, end)) is not None:
            is_solved = end.stop is Stop.CONVERGED
            better, is_proved = examined(model, values, meter, run, is_solved)
            if is_solved and not better:
                found = as_written(task, form, end.telling)._replace(has_proved_replies=is_proved)
                return [found._replace(is_global=found.is_global and is_proved)]
            if not better or sum(np.allclose(values, old, 1e-9, 0) for old in seen) > 1:
                break
            failure = _refuted(task, values, better[0])._replace(bound=first.bound)
            cuts += [inside(model, reply, values, meter, task.tolerance) for reply in better]
            form = form_of(task, with_cuts(model, cuts, better[0].values))
            is_repeat = any(np.allclose(values, old, 1e-9, 0) for old in seen)
            later = [] if is_repeat else stationary(solve, form, replace(run, starts=1))
            if not any(one.stop is Stop.CONVERGED for one in later):
                later.append(downhill(form, run))
            end, seen = ending(later), [*seen, values]
        if end.stop in LIMITS:
            meter.check_limits()
    except Halt as halt:
        return [Attempt(halt.stop, _unproven([first.telling], False)[0].verdict, "limit")]
    return [failure] if failure else _unproven(attempts, True)
