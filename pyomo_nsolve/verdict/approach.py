"""A minimum that has no multipliers, as at a cusp or where two discs touch.

It has a feasible witness, and the minima of the model approach it as its rows are loosened by less
and less. Each of those is a lower bound on the objective near the point.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, absolute, finite_or_zero, largest
from pyomo_nsolve.model.system import System
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.verdict.evidence import Solved, Verdict, Violated, measured
from pyomo_nsolve.verdict.judge import judge
from pyomo_nsolve.verdict.second_order import better_neighbour
from pyomo_nsolve.verdict.witnessed import feasible

LOOSENINGS = 1e-4, 1e-7, 1e-10
"""Of each row, beside its terms."""

LARGE = 100.0
"""A multiplier that makes its row outweigh the objective so many times may have no limit."""

SHRINKS = 0.5
"""At each of them the distance and the gap in the objective must fall to this share, or less."""


def _terms(task: ProgramTask, at: Candidate) -> Vector:
    """Of the rows and the objective beside the point, since at it they may all vanish."""
    size = np.where(at.x != 0, np.abs(at.x), largest(at.x) or 1.0)
    slopes = absolute(task.system.jacobian(np.clip(at.x + 0.5 * size, *task.box)))
    return finite_or_zero(np.fmax(task.system.terms(at.x), slopes @ size))


def may_lack_duals(task: ProgramTask, verdict: Verdict) -> bool:
    """Whether a feasible point was refused with multipliers that are running away."""
    evidence, y = verdict.evidence, verdict.at.y
    if (
        task.is_quadratic
        or y is None
        or not (verdict.is_feasible and isinstance(evidence, Violated))
    ):
        return False
    terms = _terms(task, verdict.at)
    return evidence.error == 0 or largest(y * terms[:-1]) > LARGE * terms[-1]


def loosened(task: ProgramTask, at: Candidate, share: float) -> ProgramTask:
    system, s = task.system, task.system.model.statements
    room = share * _terms(task, at)[: system.count]
    statements = replace(s, lower=s.lower - room, upper=s.upper + room)
    model = replace(system.model, statements=statements, duals=None)
    return replace(task, system=System(model, task.meter, system.memory, as_program=True))


def judge_limit(task: ProgramTask, at: Candidate, approach: Sequence[Candidate]) -> Verdict:
    """`approach` holds a minimum for each of `LOOSENINGS`."""
    if (limit := feasible(task, at)) is None:
        return measured(task, at)
    verdict = measured(task, limit._replace(y=None))
    minima = [judge(loosened(task, at, k), point) for k, point in zip(LOOSENINGS, approach)]
    if len(minima) < len(LOOSENINGS) or not all(minimum.is_solved for minimum in minima):
        return verdict
    gaps = np.array([verdict.cost - minimum.cost for minimum in minima])
    ways = np.array([largest(limit.x - minimum.at.x) for minimum in minima])
    closes = all((v[1:] >= 0).all() and (v[1:] <= SHRINKS * v[:-1]).all() for v in (gaps, ways))
    # Gaps that end at a value other than 0 shrink ever more slowly.
    if not closes or gaps[2] * gaps[0] > gaps[1] ** 2 / SHRINKS:
        return verdict
    if better_neighbour(task.conditions(verdict.at), is_blind=True) is not None:
        return verdict
    return verdict._replace(evidence=Solved(has_duals=False), is_feasible=True)
