"""A model with an objective as a `Program`, in units that are powers of two."""

from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT
from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import (
    Matrix,
    Vector,
    absolute,
    accumulate,
    finite_or_zero,
    from_sorted,
    largest,
    power_near,
    power_of_two,
    rescaled,
    row_counts,
    row_indices,
    stacked,
    with_data,
)
from pyomo_nsolve.linalg.equilibration import natural_units
from pyomo_nsolve.model.complementary_pairs import HUGE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.program import Program, Slopes, Terms, Values
from pyomo_nsolve.subproblems.linear_program import nearest_bound
from pyomo_nsolve.transforms.definitions import defined_costs
from pyomo_nsolve.transforms.scaling import variable_units

STEEPEST = 100.0
"""A function whose gradient at the start exceeds this is scaled down to it."""

CANCELS = 1e-2
"""A row's terms cancel if their sum is a smaller share of them."""


class Units(NamedTuple):
    """What 1 in each variable, in each constraint and in the objective is in the model's units."""

    columns: Vector
    rows: Vector
    objective: float
    is_relative: bool
    """Whether the methods measure their errors in these units, and not in the model's."""
    weight: Vector | None = None
    """As in `Program`."""


def start_units(system: System, x: Vector) -> Units:
    """The author's, or else steep functions are scaled down and only a faint objective up."""
    jacobian, (columns, rows) = system.jacobian(x), system.given_sizes
    size = np.maximum(np.abs(x), columns)
    slopes = finite_or_zero(np.abs(jacobian.data))
    units = np.full(jacobian.shape[0], STEEPEST)
    np.maximum.at(units, row_indices(jacobian), slopes * columns[jacobian.indices])
    units = np.minimum(units / STEEPEST, 1e8)
    last = slice(jacobian.indptr[-2], None)
    if (effect := largest(slopes[last] * size[jacobian.indices[last]])) < 1e-2:
        hessian = system.hessian(x, 1.0 * (np.arange(len(units)) == len(units) - 1))
        effect = max(effect, abs(system.rows(x)[-1]), largest(size * (absolute(hessian) @ size)))
        units[-1] = max(100 * effect, 1e-12) if 0 < effect < 1e-2 else 1.0
    units = np.where(np.isnan(rows), power_near(units), rows)
    return Units(columns, units[:-1], float(units[-1]), system.model.sizes is not None)


def _weights(a: Matrix, worth: Vector) -> Vector:
    """Of (x, c), from those of the variables in the objective. The others inherit them by rows."""
    (m, n), rows, columns = a.shape, row_indices(a), a.indices
    entries, of_row = np.abs(a.data), np.zeros(m)
    for _ in range(8):
        known = (worth[columns] > 0) & (entries > 1e-12)
        count = accumulate(rows, known, m)
        logs = accumulate(rows[known], np.log(worth[columns] / entries)[known], m)
        of_row = np.where((of_row > 0) | (count == 0), of_row, np.exp(logs / count))
        inherited = np.zeros(n)
        np.maximum.at(inherited, columns, of_row[rows] * entries)
        if not ((worth == 0) & (inherited > 0)).any():
            break
        worth = np.where(worth > 0, worth, inherited)
    weights = np.append(worth, of_row)
    return np.where(weights > 0, weights, np.median(weights[weights > 0]))


def _with_columns(program: Program, x: Vector, columns: Vector, old: Units) -> Units:
    """The units of the rows and the objective that go with these sizes of the variables at x."""
    at = ProgramConditions(program, program.point(x, np.zeros(program.m)))
    response = absolute(at.a) @ columns
    rows = power_of_two(np.where(response > 0, response, at.row_size[len(x) :]))
    worth = columns * (at.terms[: len(x)] + absolute(at.hessian) @ (columns * (x == 0)))
    objective = float(power_of_two(np.array(largest(worth) or 1.0)))
    weight = None
    if (worth[worth > 0] < 1e-6 * objective).any():
        weight = power_of_two(
            np.maximum(_weights(rescaled(at.a, 1 / rows, columns), worth / objective), 1e-200)
        )
    return Units(old.columns * columns, old.rows * rows, old.objective * objective, True, weight)


def present_units(at: ProgramConditions, old: Units) -> Units:
    """The sizes found at a point."""
    n = at.values
    x, width = at.x[:n], at.upper[:n] - at.lower[:n]
    columns = np.minimum(variable_units(at)[:n], power_of_two(np.maximum(width, np.abs(x))))
    return _with_columns(
        at.program, x, np.where(np.isfinite(width), columns, variable_units(at)[:n]), old
    )


def _limits(program: Program, x: Vector) -> tuple[Vector, Vector]:
    """The size of each linearised constraint's constant, or 0; and of each variable's box."""
    n, a, c = program.n, program.slopes(x).a, program.values(x).c
    lower, upper, constant = program.lower[:n], program.upper[:n], c - a @ x
    limit = nearest_bound(program.lower[n:] - constant, program.upper[n:] - constant)
    width = np.where(lower < upper, np.maximum(np.abs(lower), np.abs(upper)), np.inf)
    return limit * (limit > 1e-8 * (absolute(a) @ np.abs(x))), width


def is_far_from_one(program: Program, x: Vector) -> bool:
    """Whether the start, the bounds or the constraints' constants are typically so."""
    (limit, width), a = _limits(program, x), program.slopes(x).a
    # A small constant beside terms that cancel is a difference, as in a fine step of time.
    terms = absolute(a) @ np.abs(x)
    is_difference = (limit > 0) & (np.maximum(limit, np.abs(a @ x)) < CANCELS * terms)
    limit = np.where(is_difference, terms, limit)
    for sizes in np.abs(x), limit / (absolute(a) @ np.ones(len(x))), width * (width < 1e-3):
        if (
            len(sizes := sizes[(sizes > 0) & (sizes < np.inf)])
            and abs(np.log10(sizes).mean()) > 3.5
        ):
            return True
    return False


def suggested_sizes(program: Program, x: Vector) -> Vector:
    """Of the variables, by the coefficients and constants of the constraints, and by the bounds."""
    (limit, width), a = _limits(program, x), program.slopes(x).a
    guess = np.where(x != 0, np.abs(x), np.where(np.isfinite(width), width, 1.0))
    # Rows that limit differences say nothing of levels, which the bounds may keep far from 0.
    least = np.abs(program.project(np.zeros(len(x))))
    return power_of_two(np.clip(natural_units(a, limit, guess, least=1e-30)[1], least, width))


def suggested_units(program: Program, x: Vector, sizes: Vector, old: Units) -> tuple[Units, Vector]:
    """Those with these sizes, and x moved so as to be of them. It is in the old units."""
    lower, upper = program.lower[: program.n], program.upper[: program.n]
    room = np.minimum(0.1 * sizes, (upper - lower) / 4)
    moved = np.clip(
        np.where(np.abs(x) > 100 * sizes, np.sign(x) * sizes, x), lower + room, upper - room
    )
    x = moved if program.values(moved).is_defined else x
    return _with_columns(program, x, sizes, old), x


def program_in(system: System, units: Units) -> Program:
    assert system.model.objective is not None
    statements, pattern, size = system.model.statements, system.function.plan.pattern, units.columns
    n, split, is_plain = len(size), pattern.indptr[-2], bool((size == 1).all())
    weights = np.append(1 / units.rows, system.model.objective.sense / units.objective)
    factors = weights.repeat(row_counts(pattern)) * size[pattern.indices]
    shape = len(units.rows), n
    a = from_sorted(row_indices(pattern)[:split], pattern.indices[:split], np.ones(split), shape)

    last: tuple[bytes, Values] | None = None

    def values(x: Vector) -> Values:
        nonlocal last
        if last is None or last[0] != x.tobytes():
            rows = weights * system.rows(x if is_plain else size * x)
            last = x.tobytes(), Values(rows.item(-1), rows[:-1])
        return last[1]

    def derivatives(x: Vector) -> Slopes:
        data, g = factors * system.jacobian(size * x).data, np.zeros(n)
        g[pattern.indices[split:]] = data[split:]
        return Slopes(g, with_data(a, data[:split]))

    def curvature(x: Vector, y: Vector, sigma: float) -> Matrix:
        hessian = system.hessian(size * x, weights * stacked(-y, [sigma]))
        return hessian if is_plain else rescaled(hessian, size, size)

    def value_terms(x: Vector) -> Values:
        rows = np.abs(weights) * system.terms(size * x)
        return Values(float(rows[-1]), rows[:-1])

    terms = Terms(
        value_terms,
        lambda x, y: size * system.gradient_terms(size * x, weights * np.append(y, 1.0)),
    )
    # A statement without variables is no constraint; the verdict still holds it to account.
    idle = system.function.degree[: system.count] == CONSTANT
    zeros = np.zeros(len(system.lifted_rows))
    lower = np.concatenate([system.lower, np.where(idle, -np.inf, statements.lower), zeros])
    upper = np.concatenate([system.upper, np.where(idle, np.inf, statements.upper), zeros])
    lower[lower <= -HUGE], upper[upper >= HUGE] = -np.inf, np.inf
    lower, upper = np.array([lower, upper]) / np.append(size, units.rows)
    program = Program(
        values, derivatives, curvature, lower, upper, n, system.meter, kkt=system.memory.kkt
    )
    program.terms, program.weight, program.c_unit = terms, units.weight, np.ones(len(units.rows))
    program.costs = defined_costs(system, program, system.start / size)
    if not units.is_relative:
        program.f_unit, program.c_unit = units.objective, units.rows
    return program
