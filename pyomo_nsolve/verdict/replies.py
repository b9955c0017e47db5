"""Whether any agent of a game has a better reply, near its choice or far from it.

An agent whose program is certified convex needs only the first. The others' programs are searched
side by side, from several starts.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.methods.driver import Run, drive
from pyomo_nsolve.methods.programs.barrier import BARRIER
from pyomo_nsolve.model.model import Agent
from pyomo_nsolve.model.side_by_side import SideBySide, side_by_side
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.verdict.evidence import Better

FEW = 16
"""Up to so many agents are examined one by one."""

SAMPLES, STARTS = 50, 2
"""Random points that are evaluated, and those of them from which a method runs."""

BRIEF_BARRIER = replace(BARRIER, iterations=30, patience=10)

FEASIBLE = 1e-9
"""Beside its terms, the most by which a reply may break a row. The gain must be far larger."""


def together(
    task: ModelTask, at: Candidate, agents: Sequence[Agent]
) -> tuple[SideBySide, ProgramTask]:
    """Its work counts in no figure of the solve, but its time does."""
    whole = side_by_side(task.system.model, agents, task.system.all_variables(at.x))
    meter = Meter(task.meter.time_limit, began=task.meter.began)
    return whole, ProgramTask(System(whole.model, meter, as_program=True), task.tolerance)


def unproven(task: ModelTask, at: Candidate, agents: Sequence[Agent]) -> Sequence[Agent]:
    """Those whose own programs are not certified convex."""
    if not agents or together(task, at, agents)[1].is_convex:
        return ()
    if not 1 < len(agents) <= FEW:
        return agents
    return [agent for agent in agents if not together(task, at, [agent])[1].is_convex]


class _Scores:
    """What each agent gains at a point, beside the terms of its objective."""

    def __init__(self, whole: SideBySide, senses: Vector) -> None:
        model, self._whole, self._senses = whole.model, whole, senses
        outputs = np.append(whole.goals, model.statements.body)
        self._function = Function(model.graph, model.leaves, outputs, model.variables.nodes)
        self._here = self._function(model.variables.value)
        self._terms = self._function.node_terms(model.variables.value)[outputs]

    def __call__(self, values: Vector) -> Vector:
        count, s = len(self._senses), self._whole.model.statements
        rows = self._function(values)
        gain = self._senses * (self._here - rows)[:count]
        if not (gain > 0).any():
            return np.zeros(count)
        terms = np.fmax(self._function.node_terms(values)[self._function.outputs], self._terms)
        off = np.maximum(s.lower - rows[count:], rows[count:] - s.upper)
        is_broken = np.bincount(self._whole.bound, ~(off <= FEASIBLE * terms[count:]), count) > 0
        return np.where(is_broken | ~np.isfinite(gain), 0.0, np.nan_to_num(gain / terms[:count]))


def _samples(task: ProgramTask) -> list[Vector]:
    """At either bound, and then at random. A choice of 0 has the size at which it would count."""
    (lower, upper), x = task.box, task.start
    centre = np.clip(np.where(x == 0, task.conditions(task.origin).size[: len(x)], x), lower, upper)
    ends = [np.clip(np.where(np.isfinite(b), b, 0.0), lower, upper) for b in task.box]
    across = lower + (upper - lower) * np.random.default_rng(0).random((SAMPLES // 4, len(x)))
    scattered = [
        task.random_start(0, number, centre) for number in range(SAMPLES - len(across) - 2)
    ]
    return [*ends, *np.where(np.isfinite(across), across, scattered[: len(across)]), *scattered]


def _descended(task: ProgramTask, x: Vector) -> Vector:
    view = task.first
    start = view.point(task.at_values(task.system.all_variables(x)))
    return view.candidate(drive(BRIEF_BARRIER, view.program, start, Run(FEASIBLE)).point).x


def far_reply(task: ModelTask, at: Candidate, agents: Sequence[Agent]) -> Better | None:
    """Of the agent that gains most; None if no gain is found."""
    whole, joint = together(task, at, agents)
    system, senses = joint.system, np.array([agent.objective.sense for agent in agents])
    if not joint.is_defined:
        return None
    score, best, most = _Scores(whole, senses), system.given.copy(), np.zeros(len(agents))
    samples = _samples(joint)
    for points in samples, (_descended(joint, x) for x in samples[2 : 2 + STARTS]):
        for values in map(system.all_variables, points):
            gains = score(values)
            best, most = np.where((gains > most)[whole.chooser], values, best), np.fmax(most, gains)
        if most.max() > task.tolerance:
            values, is_own = task.system.all_variables(at.x), whole.chooser == most.argmax()
            values[whole.variables[is_own]] = best[is_own]
            return Better(task.at_values(values), agents[most.argmax()])
    return None
