"""The least multipliers that suit a point, by a linear program.

Where constraints are dependent, a method's own may be so large that they hide the objective.
"""

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import (
    Vector,
    largest,
    rescaled,
    row_indices,
    stacked,
    total,
    with_data,
)
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.linalg.highs import Status
from pyomo_nsolve.subproblems.linear_program import by_highs
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Task
from pyomo_nsolve.verdict.checker import Witness
from pyomo_nsolve.verdict.slides import slider

SWOLLEN = 1e6
"""Multipliers whose terms are so many times the objective's are worth a look for smaller ones."""

MODEST = 3000
"""Beyond so many variables and rows, the linear program costs more than a solve."""

TOLL = 1e-6
"""What a multiplier costs in the linear program, beside a force that it leaves unbalanced."""


def are_swollen(task: Task, witness: Witness) -> bool:
    """Whether a multiplier's terms dwarf the objective's, in their values or in their slopes."""
    if not isinstance(task, ProgramTask) or witness.at.y is None or not witness.at.y.any():
        return False
    function, x = task.system.function, witness.at.x
    g, rows = task.plain.program.slopes(x).g, witness.nodes.sizes[function.outputs[:-1]]
    pairs = (
        (total(g * x), witness.at.y * rows),
        (largest(g), witness.adjoints.sizes[function.variables]),
    )
    return any(0 < SWOLLEN * own < largest(others) for own, others in pairs)


def are_idle(task: ProgramTask, witness: Witness) -> bool:
    """Whether there are multipliers, though the objective has no slope for them to balance."""
    at = witness.at
    return at.y is not None and bool(at.y.any()) and not task.plain.program.slopes(at.x).g.any()


def are_unbounded(task: ProgramTask, witness: Witness) -> bool:
    """Whether the least multipliers are still as large as only rounding lets them be.

    The rows then leave the largest undetermined, as they do where two discs touch.
    """
    at, sizes = task.conditions(witness.at), witness.nodes.sizes[task.system.function.outputs]
    k = at.values + np.abs(witness.at.y * sizes[:-1]).argmax()
    with suppress(SingularMatrix):
        return bool(slider(at)(-1.0 * (np.arange(len(at.x)) >= at.values))[k] / at.x[k] < -0.1)
    return False


def without_needless_forces(at: ProgramConditions) -> Vector | None:
    """The multipliers once the bounds are let go whose forces dwarf the objective's slopes.

    Where equations hold a variable on its bound, as they do a stock that starts empty, a barrier
    has no interior, and that force and their multipliers grow together. None if all are needed.
    """
    n, (x, free) = at.values, at.active_set
    g, flat = at.program.slopes(at.x[:n]).g, with_data(at.hessian, 0 * at.hessian.data)
    is_needless = (np.arange(len(x)) < n) & (np.abs(at.f) > SWOLLEN**0.5 * largest(g))
    if not (is_needless & ~free).any():
        return None
    with suppress(SingularMatrix):  # By least squares.
        solve, _ = at.program.kkt.factor(flat, at.a, np.ones(n), 0 * x[n:], free | is_needless)
        unbalanced, y = np.split(solve(stacked(g, 0 * x[n:])), [n])
        return y if largest(unbalanced[is_needless[:n]]) <= TOLL * largest(g) else None
    return None


def least_duals(at: ProgramConditions, tolerance: float) -> Vector:
    """Of the constraints that are within the tolerance of a bound. They come as near as any can."""
    program, n = at.program, at.values
    bare = ProgramConditions(program, program.point(x := at.x[:n], np.zeros(program.m)))
    size = np.where(x != 0, np.abs(x), bare.size[:n])
    level = program.levels_and_forces(at.point)[0]
    near = tolerance * stacked(bare.size[:n], bare.row_size[n:])
    floor, ceiling = level - program.lower <= near, program.upper - level <= near
    by_column = size / (largest(bare.terms[:n] * size) or 1.0)
    a, heaviest = rescaled(at.a, np.ones(program.m), by_column), np.zeros(program.m)
    np.maximum.at(heaviest, row_indices(a), np.abs(a.data))
    unit = 1 / np.where(heaviest > 0, heaviest, np.inf)
    a, g = rescaled(a, unit).T, by_column * program.slopes(x).g
    costs = stacked(np.full(2 * program.m, TOLL), ~floor[:n], ~ceiling[:n])
    upper = np.where(stacked(floor[n:], ceiling[n:], np.ones(2 * n, bool)), np.inf, 0.0)
    matrix = csr_array(hstack([a, -a, eye_array(n), -eye_array(n)]))
    meter = program.meter
    seconds = min(1 + meter.seconds, meter.time_limit - meter.seconds)
    found = by_highs(costs, matrix, stacked(0 * costs, g), stacked(upper, g), seconds)
    rises, falls = found.x[: 2 * program.m].reshape(2, -1)
    return unit * (rises - falls) if found.status is Status.SOLVED else np.zeros(program.m)
