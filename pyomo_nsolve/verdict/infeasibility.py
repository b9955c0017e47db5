"""A proof that a model has no solution, from its linear statements alone.

Every solution keeps each body within its bounds, and gives the force of a one-sided condition its
sign. If no point comes within the tolerance of the linear ones among these inequalities, the
multipliers of the linear program that comes closest are a Farkas certificate.
"""

import numpy as np

from pyomo_nsolve.expressions.graph import LINEAR
from pyomo_nsolve.linalg.arrays import (
    Indices,
    Vector,
)
from pyomo_nsolve.model.complementary_pairs import HUGE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.problems.polyhedron import Polyhedron
from pyomo_nsolve.subproblems.duality import farkas_weights
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Candidate, Task
from pyomo_nsolve.verdict.evidence import Farkas, Verdict, measured


def _implied_bounds(system: System) -> tuple[Vector, Vector, Indices]:
    """On each row of the system, with the row's statement (or -1)."""
    s, k, lifted = system.model.statements, system.conditions, np.zeros(len(system.lifted_rows))
    never_negative, never_positive = s.upper[k] == np.inf, s.lower[k] == -np.inf
    at_least = np.where(s.sign[k] > 0, never_negative, never_positive)
    at_most = np.where(s.sign[k] > 0, never_positive, never_negative)
    return (
        np.concatenate([s.lower, np.where(at_least, s.offset[k], -np.inf), lifted]),
        np.concatenate([s.upper, np.where(at_most, s.offset[k], np.inf), lifted]),
        np.concatenate([np.arange(system.count), k, lifted.astype(int) - 1]),
    )


def _is_empty(polyhedron: Polyhedron, tolerance: float, meter: Meter) -> bool:
    c = polyhedron
    lower = np.append(c.lower, np.where(c.y_upper > 0, c.b, -np.inf))
    upper = np.append(c.upper, np.where(c.y_lower < 0, c.b, np.inf))
    return (
        len(c.b) > 0 and farkas_weights(c.a, (lower, upper), 0 * c.b, tolerance, meter) is not None
    )


def _clashing_statements(system: System, x: Vector, tolerance: float) -> Indices | None:
    """Statements that cannot all hold, the weightiest first; None if no proof is found."""
    low, high, statement = _implied_bounds(system)
    low, high = np.where(low <= -HUGE, -np.inf, low), np.where(high >= HUGE, np.inf, high)
    values, linear = system.rows(x)[: len(low)], system.function.degree[: len(low)] <= LINEAR
    rows = np.flatnonzero(linear & np.isfinite(values) & (np.isfinite(low) | np.isfinite(high)))
    if ((low <= values) & (values <= high))[rows].all():
        return None
    a, origin = system.jacobian(x)[rows], np.zeros(len(x))
    constant, terms = system.rows(origin)[rows], system.terms(origin)[rows]
    lower = np.append(system.lower, low[rows] - constant)
    upper = np.append(system.upper, high[rows] - constant)
    if not np.isfinite(constant.sum() + a.data.sum()):
        return None
    if (y := farkas_weights(a, (lower, upper), terms, tolerance, system.meter)) is None:
        return None
    involved = statement[rows[np.argsort(-y, kind="stable")[: np.count_nonzero(y)]]]
    involved = involved[np.sort(np.unique(involved, return_index=True)[1])]
    return involved[involved >= 0]


def refuted(task: Task) -> Verdict | None:
    """That the task has no solution; None if no proof is found."""
    clash = None
    if isinstance(task, ModelTask):
        clash = _clashing_statements(task.system, task.start, task.tolerance)
    elif task.polyhedron is not None and _is_empty(task.polyhedron, task.tolerance, task.meter):
        clash = np.zeros(0, np.intp)
    return None if clash is None else measured(task, Candidate(task.start), Farkas(clash))
