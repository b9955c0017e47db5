"""One attempt: a method is driven, its point is judged, and it goes on from a refused point.

A refused point is a start, and not an end. Its sizes are better units than those in which the
method began, and a better point beside a saddle is a way off it.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, finite_or_zero, largest
from pyomo_nsolve.methods.driver import Method, Run, Step
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Halt, Stop
from pyomo_nsolve.solving.rays import ray_towards
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Candidate, Task
from pyomo_nsolve.verdict.evidence import Better, Runaway, Solved, Verdict, Violated, measured
from pyomo_nsolve.verdict.judge import judge

ROUNDS = 10
"""The most times that it goes on, beside one for each agent. Each gains eight decades, or none."""

FARTHEST = 1e24
"""A variable that has grown by this factor, and is still growing, is given up."""

OUTWARD = 1e-3
"""Newton's relative step on exp(-x) exceeds this until that underflows."""

AT_ROUNDING, WORTH_JUDGING = 1e-12, 1e-3
"""Median relative errors at which a method that gave up is judged all the same: at first, and
when it was asked for more than the tolerance.
"""

LEAST_GOAL = 1e-14
"""For the relative residual of a method that goes on."""

OUTGROWN = 2.5
"""A method that failed may do better in units that are so many decades from those that it had."""

_HOPELESS = Stop.TIME_LIMIT, Stop.UNDEFINED, Stop.CYCLING, Stop.REJECTED
_ENDINGS = {Solved: Stop.CONVERGED, Better: Stop.SADDLE, Runaway: Stop.RUNAWAY}


class Attempt(NamedTuple):
    """Why it stopped, apart from what its point is."""

    stop: Stop
    verdict: Verdict
    rung: str = ""
    start: int = 0
    """The number of its start, with the option `starts`."""
    bound: float = -np.inf
    """No point costs less."""
    is_global: bool = False
    """Whether that bound is reached."""
    has_proved_replies: bool | None = None
    """Whether the followers' replies were proved best, or only searched. None without followers."""


class Trial(NamedTuple):
    """A method on some form of a task."""

    method: Method
    drive: Callable[[Run], tuple[Candidate, Stop]]
    onward: Callable[[Verdict], Iterable["Trial"]]
    """The ways to go on from a refused point, each tried if the one before it does not converge."""


def _judged(trial: Trial, task: Task, run: Run, goal: float | None = None) -> Attempt:
    at, stop = trial.drive(run if goal is None else replace(run, tolerance=goal))
    try:
        with task.meter.counting_jacobians(not trial.method.spares_jacobians):
            if stop is not Stop.CONVERGED and not _is_near(task, at, stop, goal is not None):
                return Attempt(stop, measured(task, at))
            verdict = judge(task, at)
    except Halt as halt:
        return Attempt(halt.stop, measured(task, at))
    if not np.array_equal(verdict.at.x, at.x):
        run.report("polish", verdict.residual, Step(Point(verdict.at.x, verdict.at.x[:0])))
    if isinstance(verdict.evidence, Violated) and stop is Stop.CONVERGED:
        is_unseen = not verdict.is_feasible and not verdict.evidence.error <= run.tolerance
        stop = Stop.REJECTED if is_unseen and goal is None and at.y is None else Stop.INACCURATE
    return Attempt(_ENDINGS.get(type(verdict.evidence), stop), verdict)


def _is_near(task: Task, at: Candidate, stop: Stop, has_gone_on: bool) -> bool:
    """Whether a method that gave up may only have been asked for more than rounding allows."""
    is_short = stop in (Stop.STALLED, Stop.SEARCH_FAILED) and at.y is not None
    if stop in (Stop.TIME_LIMIT, Stop.RUNAWAY) or not (is_short or has_gone_on):
        return False
    errors = task.conditions(at).row_errors
    return bool(np.median(errors) <= (WORTH_JUDGING if has_gone_on else AT_ROUNDING))


def _growing(task: Task, now: Attempt, before: Attempt) -> Indices:
    """The variables that have grown again, with no bound in their way. The fastest is first."""
    x, (lower, upper) = now.verdict.at.x, task.box
    growth, earlier = task.growth(x), task.growth(before.verdict.at.x)
    grows = (growth > 1.05 * np.maximum(earlier, 1)) & np.isinf(np.where(x > 0, upper, lower))
    grows &= now.verdict.is_feasible or now.stop is Stop.RUNAWAY
    return np.argsort(-np.log(growth * grows).round(3), kind="stable")[: np.count_nonzero(grows)]


def _led_outward(task: Task, at: Candidate) -> Indices:
    """The variables that Newton's steps take outward without getting shorter. The fastest first."""
    here = task.conditions(at)
    there = here.at(np.clip(here.x + finite_or_zero(here.correction.step), *here.box))
    further = np.clip(there.x + finite_or_zero(there.correction.step), *here.box)
    first, second = (task.candidate(z, at).x - at.x for z in (there.x, further))
    rates = finite_or_zero(first / at.x)
    rates *= (rates > OUTWARD) & (second / first > 1.9) & (task.growth(at.x) >= 1)
    return np.argsort(-rates.round(3), kind="stable")[: np.count_nonzero(rates)]


def _may_go_on(task: Task, now: Attempt, earlier: list[Attempt]) -> bool:
    evidence, x = now.verdict.evidence, now.verdict.at.x
    if now.stop in _HOPELESS or task.meter.iterations >= task.meter.iteration_limit:
        return False
    moved = [bool((np.abs(np.log(x / one.verdict.at.x)) > 0.5).any()) for one in earlier[-2:]]
    if isinstance(evidence, Better):
        return not any(np.allclose(x, other.verdict.at.x, task.tolerance, 0) for other in earlier)
    if not isinstance(evidence, Violated) or np.isinf(now.verdict.residual):
        return False
    if now.stop in (Stop.INACCURATE, Stop.RUNAWAY):
        return len(moved) < 2 or moved[0] or len(_growing(task, now, earlier[-1])) > 0
    sizes = task.growth(x)[x != 0]
    has_outgrown = len(sizes) > 0 and abs(np.log10(np.median(sizes))) > OUTGROWN
    return has_outgrown and len(earlier) < 4 and (not moved or moved[-1])


def _gone_on(trial: Trial, task: Task, run: Run, refused: Verdict) -> tuple[Trial, Attempt] | None:
    goal, found = None, None
    if isinstance(refused.evidence, Violated):
        goal = float(np.fmin(1e-2 * run.tolerance, max(1e-3 * refused.evidence.error, LEAST_GOAL)))
    for onward in trial.onward(refused):
        found = onward, _judged(onward, task, run, goal)
        is_back = np.allclose(found[1].verdict.at.x, refused.at.x, run.tolerance, 0)
        if found[1].stop in (Stop.CONVERGED, Stop.TIME_LIMIT) or (
            found[1].stop is Stop.SADDLE and not is_back
        ):
            break
    return found


def attempt(trial: Trial, task: Task, run: Run, is_wary: bool = False) -> Attempt:
    """If `is_wary`, as after a runaway, a point that keeps growing is given up at once."""
    now, earlier = _judged(trial, task, run), list[Attempt]()
    agents = len(task.system.model.agents) if isinstance(task, ModelTask) else 0
    try:
        while now.stop is not Stop.CONVERGED:
            growing = _growing(task, now, earlier[-1]) if earlier else np.arange(0)
            runs = now.stop is Stop.RUNAWAY or len(growing)
            if runs and (ray := ray_towards(task, now.verdict.at, run)) is not None:
                return Attempt(Stop.UNBOUNDED, ray)
            is_spent = len(earlier) == ROUNDS + agents or not _may_go_on(task, now, earlier)
            is_last = is_spent or is_wary or largest(task.growth(now.verdict.at.x)) > FARTHEST
            if is_last and len(growing) and isinstance(now.verdict.evidence, Violated):
                now = Attempt(Stop.RUNAWAY, now.verdict._replace(evidence=Runaway(growing)))
                break
            if is_spent or (found := _gone_on(trial, task, run, now.verdict)) is None:
                break
            earlier.append(now)
            now = found[1]
    except Halt as halt:
        now = now._replace(stop=halt.stop)
    if now.stop is not Stop.CONVERGED:
        is_near = any(one.stop is Stop.INACCURATE for one in (now, *earlier))
        now = _most_telling(now, earlier)
        if is_near and isinstance(now.verdict.evidence, Violated) and now.verdict.is_feasible:
            with suppress(Halt), task.meter.counting_jacobians(not trial.method.spares_jacobians):
                if len(growing := _led_outward(task, now.verdict.at)):
                    now = Attempt(Stop.RUNAWAY, now.verdict._replace(evidence=Runaway(growing)))
        run.give_up(trial.method.name, now.stop)
    return now


def _most_telling(now: Attempt, earlier: list[Attempt]) -> Attempt:
    """Of the rounds of an attempt that failed."""
    if not isinstance(now.verdict.evidence, Violated):
        return now
    best = min([now, *earlier], key=lambda one: one.verdict.rank)
    if now.stop is Stop.TIME_LIMIT:
        return best._replace(stop=now.stop)
    if saddles := [one for one in earlier if one.stop is Stop.SADDLE]:
        return saddles[-1]
    stop = (earlier[0] if earlier else now).stop
    return best._replace(stop=Stop.STALLED if stop is Stop.RUNAWAY else stop)
