"""What a modeller should know about a solution. Each note is true; none is sought at length."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pyomo_nsolve.explain import economies
from pyomo_nsolve.explain.case import Case
from pyomo_nsolve.explain.unpaired import two_conditions
from pyomo_nsolve.explain.words import listed
from pyomo_nsolve.expressions.graph import CONSTANT
from pyomo_nsolve.first_order.conditions import Conditions
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, ranges, row_counts, stacked
from pyomo_nsolve.linalg.sparse_system import SMALL
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.tasks.mcp_task import McpTask
from pyomo_nsolve.tasks.task import Kind
from pyomo_nsolve.verdict import uniqueness
from pyomo_nsolve.verdict.evidence import Solved


def notes(case: Case, searches: bool) -> Iterator[str]:
    """The search for a second solution costs a factorisation."""
    task = case.task
    yield from economies.remarks(task)
    if not isinstance(task, McpTask):
        is_curved = task.kind is Kind.PROGRAM and not task.is_linear
        yield from _undetermined(case) if searches and is_curved else ()
        return
    if (task.formulation.rows.slack != NONE).any():
        yield from _misplaced_condition(case)
    model, degenerate = task.system.model, _degenerate(case)
    if searches and not len(task.formulation.undetermined):
        is_scale, j = _moving(case, len(degenerate) > 0)
        if is_scale:
            degenerate = degenerate[
                ~np.isin(model.statements.body[degenerate], model.variables.nodes[j])
            ]
            yield (
                f"The price level, or another scale, is free: {listed(j, model.variables.name)} "
                "can be multiplied by a common factor. Fix one of them as the numeraire."
            )
        elif len(j):
            names = listed(j, model.variables.name)
            yield f"Not unique: a nearby solution has other values of {names}."
        else:
            yield from _undetermined(case)
    if searches and len(k := _falling(task, case)):
        yield (
            f"Check the sign of {listed(k, model.statements.name)}: the function holds its "
            "variable at a bound, yet falls as the variable rises. It may be reversed."
        )
    if len(degenerate):
        yield (
            f"Degenerate, with both sides tight: {listed(degenerate, model.statements.name)}. "
            "The solution may respond differently to a rise and a fall in the data."
        )


def _undetermined(case: Case) -> Iterator[str]:
    task, at, solved = case.task, case.verdict.at, case.evidence
    near = solved.near if isinstance(solved, Solved) else None
    x = case.conditions.x if near is None else stacked(at.x, at.y)
    loose = (near or case.conditions).undetermined(task.tolerance, x)
    if len(j := case.system.free[task.columns_among(loose)]):
        yield (
            f"Rounding error leaves {listed(j, task.system.model.variables.name)} undetermined: "
            "values that differ by more than the tolerance satisfy the model as closely."
        )


def _misplaced_condition(case: Case) -> Iterator[str]:
    twice = np.flatnonzero(case.conditions_on > 1)
    if len(twice) and len(orphans := np.flatnonzero(case.left_out)):
        names = listed(orphans, case.model.variables.name)
        yield f"{two_conditions(case, int(twice[0]))} None is written for {names}."


def _degenerate(case: Case) -> Indices:
    system, s, tolerance, point = case.system, case.model.statements, case.task.tolerance, case.best
    slack = np.minimum(point.body - s.lower, s.upper - point.body)
    k = np.flatnonzero((slack <= tolerance) & (s.force != NONE))
    if not len(k):
        return k
    # An economy's functions are in the units of its table.
    is_written, terms = economies.written(system.model)[k], system.terms(case.verdict.at.x)
    k = k[np.abs(point.force[k]) <= tolerance * np.where(is_written, terms[system.force_row[k]], 1)]
    return k[(s.lower[k] < s.upper[k]) & (system.function.degree[k] > CONSTANT)]


def _falling(task: McpTask, case: Case) -> Indices:
    """A reversed sign often leaves a model solvable, with the variable stuck at its bound."""
    pairs, system, point = task.pairs, task.system, case.best
    k = np.flatnonzero((pairs.column != NONE) & (np.abs(point.force) > task.tolerance))
    s = system.model.statements
    rests = np.minimum(point.body - s.lower, s.upper - point.body) <= task.tolerance
    k = k[(pairs.body_row[k] == k) & rests[k] & ~economies.written(system.model)[k]]
    if not len(k):
        return k
    jacobian, rows = system.jacobian(case.verdict.at.x), pairs.force_row[k]
    counts = row_counts(jacobian)[rows]
    entries, k = ranges(jacobian.indptr[rows], counts), k.repeat(counts)
    own = jacobian.indices[entries] == pairs.column[k]
    k, slope = k[own], jacobian.data[entries[own]]
    return k[slope * pairs.statements.sign[k] * pairs.slope[k] < -1e-12]


def _moving(case: Case, is_degenerate: bool) -> tuple[bool, Indices]:
    """Whether the solution has a free scale, and the variables that differ in another solution."""
    task, at, free = case.task, case.conditions, case.system.free
    # On a large linear model those steps would cost as much as the solve, and seldom help.
    along = partial(_moved_along, is_flat=task.is_linear and len(at.x) > 10 * SMALL)
    for v in uniqueness.directions(at, is_degenerate):
        for is_scale, search in (True, uniqueness.scaled_together), (False, along):
            if (moved := search(at, v)) is not None and len(j := task.columns_among(moved)):
                return is_scale, free[j]
    return False, free[:0]


def _moved_along(at: Conditions, v: Vector, is_flat: bool) -> Mask | None:
    """A continuum may be curved. Newton's steps then lead back onto it."""
    if (moved := uniqueness.moved_along(at, v)) is not None or is_flat:
        return moved
    other = at.at(np.clip(at.x + 1e-2 * v, *at.box))
    for _ in range(3):
        other = at.at(np.clip(other.x + np.nan_to_num(other.correction.step), *at.box))
    is_far = (np.abs(other.x - at.x) > 1e-3 * at.size).any()
    return uniqueness.moved_along(at, 1e2 * (other.x - at.x)) if is_far else None
