"""A model with an objective made ready for the methods, and the judge of their answers."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import CONSTANT, LINEAR, QUADRATIC
from pyomo_nsolve.linalg.arrays import (
    Indices,
    Matrix,
    Vector,
    absolute,
    from_sorted,
    largest,
    power_near,
    row_counts,
    row_indices,
    transposed_times,
    with_data,
)
from pyomo_nsolve.linalg.kkt import is_convex
from pyomo_nsolve.model.complementary_pairs import HUGE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.program import Program, Slopes, Values
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Kind
from pyomo_nsolve.transforms.start import defined_start, scattered
from pyomo_nsolve.verdict.assessment import assess

STEEPEST = 100.0
"""A function whose gradient at the start exceeds this is scaled down to it."""


def _units(system: System, x: Vector) -> Vector:
    """Of the constraints and, last, of the objective. Only a faint objective is scaled up."""
    jacobian, size = system.jacobian(x), np.maximum(np.abs(x), 1)
    slopes = np.nan_to_num(np.abs(jacobian.data), posinf=0.0)
    units = np.full(jacobian.shape[0], STEEPEST)
    np.maximum.at(units, row_indices(jacobian), slopes)
    units = np.minimum(units / STEEPEST, 1e8)
    last = slice(jacobian.indptr[-2], None)
    if (effect := largest(slopes[last] * size[jacobian.indices[last]])) < 1e-2:
        hessian = system.hessian(x, 1.0 * (np.arange(len(units)) == len(units) - 1))
        effect = max(effect, abs(system.rows(x)[-1]), largest(size * (absolute(hessian) @ size)))
        units[-1] = max(100 * effect, 1e-12) if 0 < effect < 1e-2 else 1.0
    return power_near(units)


def _program(system: System, x: Vector) -> Program:
    assert system.model.objective is not None
    statements, pattern, n = system.model.statements, system.function.plan.pattern, len(x)
    units, split = _units(system, x), pattern.indptr[-2]
    weights = np.append(1 / units[:-1], system.model.objective.sense / units[-1])
    factors = weights.repeat(row_counts(pattern))
    shape = len(units) - 1, n
    a = from_sorted(row_indices(pattern)[:split], pattern.indices[:split], np.ones(split), shape)

    def values(x: Vector) -> Values:
        rows = weights * system.rows(x)
        return Values(float(rows[-1]), rows[:-1])

    def derivatives(x: Vector) -> Slopes:
        data, g = factors * system.jacobian(x).data, np.zeros(n)
        g[pattern.indices[split:]] = data[split:]
        return Slopes(g, with_data(a, data[:split]))

    def curvature(x: Vector, y: Vector, sigma: float) -> Matrix:
        return system.hessian(x, weights * np.append(-y, sigma))

    # A statement without variables is no constraint; the verification still holds it to account.
    idle, zeros = (
        system.function.degree[: system.count] == CONSTANT,
        np.zeros(len(system.lifted_rows)),
    )
    lower = np.concatenate([system.lower, np.where(idle, -np.inf, statements.lower), zeros])
    upper = np.concatenate([system.upper, np.where(idle, np.inf, statements.upper), zeros])
    lower[lower <= -HUGE], upper[upper >= HUGE] = -np.inf, np.inf
    lower[n:] /= units[:-1]
    upper[n:] /= units[:-1]
    unit = float(units[-1])
    return Program(
        values,
        derivatives,
        curvature,
        lower,
        upper,
        n,
        system.meter,
        unit,
        units[:-1],
        system.memory.kkt,
    )


class ProgramTask(ModelTask):
    kind = Kind.PROGRAM
    best_point: Point

    def __init__(self, system: System, tolerance: float) -> None:
        duals = system.model.duals
        assert system.model.objective is not None
        super().__init__(system, tolerance)
        self._sense = system.model.objective.sense
        self.given = system.start
        start = defined_start(self.given, system.lower, system.upper, system.suspects)
        self.is_defined = start is not None
        self.start = self.given if start is None else start
        self.program = program = _program(system, self.start)
        self.is_warm = duals is not None
        self.horizon = 1e12 * max(1.0, largest(self.start), min(system.data_size, 1e6))
        self._dual_unit = self._sense * program.f_unit / np.broadcast_to(program.c_unit, program.m)
        y = np.zeros(program.m)
        if duals is not None:
            y[: system.count] = duals / self._dual_unit[: system.count]
        self.first = self.best_point = program.point(self.start, y)

        self._rank = (np.inf, np.inf)
        self.escape = self.start
        """A feasible point that is better than the last stationary one."""

    @cached_property
    def is_convex(self) -> bool:  # type: ignore[override]
        degree = self.system.function.degree
        if (degree[:-1] > LINEAR).any() or degree[-1] > QUADRATIC:
            return False
        return self.is_linear or is_convex(self.program.hessian(self.first))

    def _from(self, x: Vector) -> Point:
        return self.program.point(x, np.zeros(self.program.m))

    def beside_saddle(self) -> Point:
        return self.program.point(self.escape, self.program.split(self.best_point)[1])

    def random_start(self, seed: int) -> Point:
        box = self.system.lower, self.system.upper
        x = scattered(self.start, *box, np.random.default_rng(seed), decades=0.5 + seed / 2)
        defined = defined_start(x, *box, self.system.suspects)
        return self.first if defined is None else self._from(defined)

    def judge(self, point: Point, converged: bool) -> bool:
        found = assess(self.system, self.program.split(point)[0])
        is_feasible, residual = found.holds(self.tolerance), self.program.residual(point)
        rank = (0.0 if is_feasible else found.residual, residual)
        holds = converged and is_feasible
        if holds or self.best is None or rank < self._rank:
            self.best, self.best_point, self._rank = (
                replace(found, optimality=residual),
                point,
                rank,
            )
        return holds

    def note_runaway(self, point: Point) -> Stop:
        """UNBOUNDED if the point is feasible for its size and the objective still falls."""
        program, (x, _) = self.program, self.program.split(point)
        if largest(x) <= self.horizon and program.residual(point) > self.tolerance:
            return Stop.STALLED  # Only the multipliers ran away.
        self.runaway = assess(self.system, x)
        (g, a), c = program.slopes(x), point.f[program.n :]
        is_feasible = (
            program.infeasibility(c) <= self.tolerance + 1e-9 * (absolute(a) @ np.abs(x))
        ).all()
        return (
            Stop.UNBOUNDED
            if is_feasible and largest(x) > self.horizon and g @ x < -1e-3
            else Stop.RUNAWAY
        )

    def running_away(self) -> Indices:
        assert self.runaway is not None
        free = self.system.free
        growth = np.abs(self.runaway.values[free]) / np.maximum(np.abs(self.start[: len(free)]), 1)
        least = max(1e-3 * growth.max(), min(10, growth.max()))
        return free[np.argsort(-growth)[: np.count_nonzero(growth >= least)]]

    def start_residual(self) -> float:
        return self.program.residual(self.first) if self.is_defined else np.nan

    def optimality_errors(self) -> Vector:
        return np.abs(self.program.errors(self.best_point))

    def marginals(self) -> tuple[Vector, Vector]:
        system, (x, y) = self.system, self.program.split(self.best_point)
        variables, duals = system.model.variables, y * self._dual_unit
        costs = np.zeros(len(variables.nodes))
        costs[system.free] = (
            self._sense * self.program.f_unit * self.best_point.f[: len(system.free)]
        )
        if len(held := np.delete(np.arange(len(costs)), system.free)):
            graph, leaves = system.function.graph, system.function.node_values(x)
            in_held = Function(graph, leaves, system.function.outputs, variables.nodes[held])
            jacobian = in_held.jacobian(leaves[variables.nodes[held]])
            costs[held] = np.nan_to_num(transposed_times(jacobian, np.append(-duals, 1.0)))
        return duals[: system.count] + 0.0, costs + 0.0
