"""The first-order half of a verdict: a witness that the checker accepts, and that stays."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.first_order.conditions import Conditions, ratio
from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.tasks.classification import without_objective
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate, Task
from pyomo_nsolve.verdict.callbacks import CallbackChecker, has_true_terms
from pyomo_nsolve.verdict.checker import Checker, Witness
from pyomo_nsolve.verdict.duals import (
    MODEST,
    are_idle,
    are_swollen,
    are_unbounded,
    least_duals,
    without_needless_forces,
)
from pyomo_nsolve.verdict.evidence import Runaway, Solved, Verdict, Violated, measured
from pyomo_nsolve.verdict.finder import Finder, Found
from pyomo_nsolve.verdict.multiple_roots import deflated
from pyomo_nsolve.verdict.runaway import STRIDES, staying
from pyomo_nsolve.verdict.slides import ORDER, inward
from pyomo_nsolve.verdict.spare import allowances, without_spare_rows


class Witnessed(NamedTuple):
    verdict: Verdict
    witness: Witness | None = None
    conditions: Conditions | None = None
    """At the witness or just short of it."""


def _finder(task: Task, at: Candidate, conditions: Conditions) -> Finder:
    if not isinstance(task, ModelTask):
        return Finder(task, at, CallbackChecker())
    if isinstance(conditions, ProgramConditions):
        bounds = conditions.program.lower, conditions.program.upper
        return Finder(task, at, Checker(task.system, bounds))
    return Finder(task, at, Checker(task.system))


def _past_multiple_roots(finder: Finder, task: ModelTask, near: Conditions) -> Iterator[Found]:
    for regular, at in deflated(task, finder.candidate(near.x)):
        inner = _finder(regular, at, start := regular.conditions(at))
        if (witness := inner.find(start).witness) is not None:
            duals = None if at.y is None else regular.marginals(witness.at, None)[0]
            values = regular.system.all_variables(witness.at.x)
            root = task.at_values(values, duals if duals is None else duals[: task.system.count])
            yield finder.find(task.conditions(finder.like._replace(x=root.x, y=root.y)))


def _searches(finder: Finder, start: Conditions) -> Iterator[tuple[Finder, Found]]:
    """To rounding error. Failing that, with what an opaque function or a spare row is allowed."""
    yield finder, (found := finder.find(start))
    task, near = finder.task, found.conditions
    if isinstance(task, ModelTask) and near.is_defined:
        with suppress(ModelError):
            yield from ((finder, other) for other in _past_multiple_roots(finder, task, near))
    if not largest(near.row_errors) <= task.tolerance:
        return
    if not isinstance(task, ModelTask) or task.system.function.graph.has_external_functions:
        finder = replace(finder, checker=replace(finder.checker, opaque=task.tolerance))
        yield finder, finder.find(near)
    with suppress(SingularMatrix):
        for kept in without_spare_rows(finder, near):
            spare = allowances(finder, kept)
            finder = replace(finder, checker=replace(finder.checker, spare=spare))
            yield finder, finder.find(kept)


def _from(task: Task, at: Candidate) -> Witnessed:
    start = task.conditions(at)
    searches = _searches(_finder(task, at, start), start)
    finder, (best, _) = first = next(searches)
    finder, (conditions, witness) = (
        first if first[1].witness else next((s for s in searches if s[1].witness), first)
    )
    if witness is None:
        error = Violated(largest(best.row_errors))
        verdict = measured(task, finder.candidate(best.x), error)
        given = measured(task, at, error)  # The finder may have strayed from a feasible point.
        return Witnessed(given if given.is_feasible and not verdict.is_feasible else verdict)
    if not isinstance(found := staying(finder, Found(conditions, witness)), Found):
        rates = (finder.candidate(found).x - finder.candidate(0 * found).x).round(3)
        columns = np.argsort(-rates, kind="stable")[: np.count_nonzero(rates > ORDER)]
        evidence = Runaway(columns) if len(columns) else Violated(0.0)  # Or only its multipliers.
        return Witnessed(measured(task, witness.at, evidence))
    near = conditions if conditions.spare is None else None
    conditions, witness = found.conditions, found.witness or witness
    solved, verdict = Solved(), measured(task, witness.at)
    if verdict.residual > task.tolerance and (nearer := _nearer(finder, conditions)) is not None:
        other = measured(task, nearer.at)
        if other.residual < verdict.residual:
            witness, verdict, near = nearer, other, None
    if isinstance(finder.checker, CallbackChecker):
        if verdict.residual > task.tolerance and not has_true_terms(conditions):
            return Witnessed(verdict)
    elif finder.checker.bounds is not None:
        forces = witness.signs[2, -len(finder.checker.bounds[0]) :]
        solved = Solved(finder.checker.error(witness), forces, near=near)
    return Witnessed(verdict._replace(evidence=solved, is_feasible=True), witness, conditions)


def _nearer(finder: Finder, at: Conditions) -> Witness | None:
    """Of a continuum, a witness nearer to the origin, where rounding leaves a smaller residual."""
    with suppress(SingularMatrix):
        for step in inward(finder, at):
            found = finder.find(at.at(np.clip(at.x + (1 - 1 / STRIDES[0]) * step, *at.box)))
            if found.witness is not None and isinstance(kept := staying(finder, found), Found):
                return kept.witness
    return None


def witnessed(task: Task, at: Candidate) -> Witnessed:
    """`Solved` here says nothing of second order."""
    if not isinstance(task, ProgramTask):
        return _from(task, at)
    if at.y is None:
        return _from(task, _with_least_duals(task, at))
    verdict = (first := _from(task, at)).verdict
    if first.witness and are_idle(task, first.witness):
        return _better_of(first, _from(task, verdict.at._replace(y=0 * at.y)))
    if not verdict.is_feasible or not len(at.y):
        return first
    if len(at.x) + len(at.y) > MODEST:
        near = first.conditions
        near = near if isinstance(near, ProgramConditions) else task.conditions(verdict.at)
        y = without_needless_forces(near)
        return first if y is None else _better_of(first, _from(task, verdict.at._replace(y=y)))
    if isinstance(verdict.evidence, Violated) or (
        first.witness and are_swollen(task, first.witness)
    ):
        first = _better_of(first, _from(task, _with_least_duals(task, verdict.at)))
    if first.witness and are_swollen(task, first.witness) and are_unbounded(task, first.witness):
        solved = Solved(has_duals=False)
        return first._replace(verdict=first.verdict._replace(evidence=solved))
    return first


def _better_of(first: Witnessed, with_least_duals: Witnessed) -> Witnessed:
    """Needless multipliers can pin a runaway to a bound, where no slide finds it."""
    is_telling = with_least_duals.witness or isinstance(with_least_duals.verdict.evidence, Runaway)
    return with_least_duals if is_telling else first


def _with_least_duals(task: ProgramTask, at: Candidate) -> Candidate:
    conditions = task.conditions(at)
    has_rows = conditions.is_defined and conditions.program.m
    return at._replace(
        y=least_duals(conditions, task.tolerance) if has_rows else conditions.x[len(at.x) :]
    )


def feasible(task: ModelTask, at: Candidate) -> Candidate | None:
    """A point beside this one that has a witness for all that is written, the objective apart."""
    with suppress(ModelError):
        rows = without_objective(task)
        found = witnessed(rows, rows.at_values(task.system.all_variables(at.x)))
        if found.witness is not None:
            return at._replace(x=task.at_values(rows.system.all_variables(found.verdict.at.x)).x)
    return None


def distances(task: ModelTask, x: Vector) -> Vector | None:
    """Of each free variable from a feasible witness, beside its size there; None if none is found.

    The size of a 0 is the least value at which it would count in a row, or else 1.
    """
    with suppress(ModelError):
        rows, count = without_objective(task), len(task.system.free)
        found = witnessed(rows, rows.at_values(task.system.all_variables(x)))
        if found.witness is not None:
            there, conditions = found.verdict.at.x[:count], rows.conditions(found.verdict.at)
            size = rows.candidate(conditions.size, found.verdict.at).x[:count]
            return ratio(np.abs(there - x[:count]), np.maximum(np.abs(there), size))
    return None
