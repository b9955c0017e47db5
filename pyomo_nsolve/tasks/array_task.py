"""Problems given by callbacks, made ready for the methods. Nothing is evaluated out of bounds."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import bmat, csr_array, identity

from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    Assembly,
    Indices,
    Mask,
    Matrix,
    Vector,
    absolute,
    largest,
    plus_diagonal,
    rescaled,
)
from pyomo_nsolve.model.array_constraints import Box, KKTSystem
from pyomo_nsolve.model.callbacks import Callbacks, SteadyPattern
from pyomo_nsolve.model.matching import extend
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.pairing import suit
from pyomo_nsolve.problems.fischer_burmeister import fischer_burmeister
from pyomo_nsolve.problems.mcp import MCP, Equations, Point
from pyomo_nsolve.problems.polyhedron import Variational
from pyomo_nsolve.tasks.equilibrium_task import EquilibriumTask
from pyomo_nsolve.tasks.task import relative_to
from pyomo_nsolve.transforms.stage import Stage
from pyomo_nsolve.transforms.start import defined_start, scattered
from pyomo_nsolve.verdict.callbacks import callback_rows
from pyomo_nsolve.verdict.conditions import Conditions
from pyomo_nsolve.verdict.equilibrium import EquilibriumConditions, Rows
from pyomo_nsolve.verdict.infeasibility import is_empty
from pyomo_nsolve.verdict.matrix_free import MatrixFreeConditions

MANY = 1000
"""Beyond so many variables, the verdict differences no Jacobian that the method did without."""


def _without_fixed(stage: Stage) -> Stage:
    return stage.restricted(stage.start, stage.problem.lower < stage.problem.upper)


class ArrayTask(EquilibriumTask):
    """A point holds the user's variables first, and then any multipliers or slacks."""

    has_guards = False

    def __init__(
        self, problem: Equations, function: Callbacks, start: Vector, tolerance: float
    ) -> None:
        self.problem, self.function, self.tolerance = problem, function, tolerance
        self.is_linear, self.meter = problem.is_linear, problem.meter
        defined = defined_start(start, problem.lower, problem.upper, self._suspects)
        self.is_defined = defined is not None
        self.start = self.best_point = start if defined is None else defined
        self.best = problem.at(self.start)
        self.runaway: Vector | None = None

    @property
    def box(self) -> tuple[Vector, Vector]:
        return self.problem.lower, self.problem.upper

    def _suspects(self, x: Vector) -> Mask | None:
        if self.problem.at(x).is_defined:
            return None
        return np.arange(len(x)) < self.function.shape[1]

    def stage(self, x: Vector, guarded: bool = True, defined: bool = False) -> Stage:
        return _without_fixed(Stage(self.problem, self.problem.at(x)))

    def residuals(self, x: Vector) -> Stage:
        """Fischer-Burmeister functions, each row measured against its response at x."""
        problem, lower, upper = self.problem, self.problem.lower, self.problem.upper
        unit, size = self._response(x), np.maximum(np.abs(x), 1.0)

        def evaluate(x: Vector) -> tuple[Vector, Vector, Vector]:
            f = problem.function(x)
            return fischer_burmeister(x / size, f / unit, lower / size, upper / size)

        def derivative(x: Vector) -> Matrix:
            _, by_x, by_f = evaluate(x)
            return plus_diagonal(rescaled(problem.jacobian(x), by_f / unit), by_x / size)

        f_unit = 2 * np.maximum(unit, size)
        equations = Equations(
            lambda x: evaluate(x)[0], derivative, lower, upper, problem.meter, f_unit=f_unit
        )
        return Stage(equations, equations.at(x))

    def _response(self, x: Vector) -> Vector:
        response = absolute(self.problem.jacobian(x)) @ np.maximum(np.abs(x), 1.0)
        return np.where(response > 0, response, 1.0)

    def balanced_start(self) -> Vector:
        """Callbacks show no terms to balance, so this is only the start moved off its bounds."""
        lower, upper = self.problem.lower, self.problem.upper
        room = np.minimum(1.0, (upper - lower) / 2)
        return self._if_defined(np.clip(self.start, lower + room, upper - room))

    def random_start(self, seed: int) -> Vector:
        generator, box = np.random.default_rng(seed), (self.problem.lower, self.problem.upper)
        x = scattered(self.start, *box, generator, decades=1 + seed / 3)
        signs = generator.choice([-1, 1], len(x)) if seed % 2 else 1
        return self._if_defined(self.problem.project(x * signs))

    def _if_defined(self, x: Vector) -> Vector:
        return x if self._suspects(x) is None else self.start

    def measured(self, x: Vector) -> Point:
        """With the values of the user's own functions."""
        return self.problem.at(self.problem.project(x))

    def judge(self, point: Vector, converged: bool) -> bool:
        meter = self.meter
        limit, meter.time_limit = meter.time_limit, np.inf  # A late point is still worth keeping.
        try:
            return super().judge(point, converged)
        finally:
            meter.time_limit = limit

    def excess(self, point: Vector) -> float:
        residual = self.problem.residual(found := self.measured(point))
        is_excused = residual > self.tolerance and self._is_rounding_error(found)
        return 0.0 if is_excused else residual

    def growth(self, conditions: Conditions) -> Vector:
        return relative_to(self.start, conditions.x)

    @cached_property
    def _rows(self) -> Rows:
        return callback_rows(self.problem)

    def _conditions(self, point: Vector) -> Conditions:
        x = self.measured(point).x
        is_costly = (
            self.function.is_opaque and len(x) > MANY and not self.meter.jacobian_evaluations
        )
        if is_costly and isinstance(self.problem, MCP):
            return MatrixFreeConditions(self.problem, x)
        return EquilibriumConditions(self._rows, x)

    def _point_of(self, conditions: Conditions) -> Vector:
        return conditions.x

    def _keep(self, point: Vector, converged: bool, is_solution: bool) -> None:
        found = self.measured(point)
        if is_solution or self.problem.residual(found) < self.problem.residual(self.best):
            self.best, self.best_point = found, point if is_solution else found.x

    def settle_on(self, x: Vector, step: Vector) -> None:
        """End at these values of the user's variables, which a method's step stands for."""
        others = [self.best_point, self._latest(), step]
        points = [
            self.measured(np.append(x, z[len(x) :])) for z in others if len(z) == len(self.start)
        ]
        self.best = min(points, key=self.problem.residual)
        self.best_point = self.best.x

    def _latest(self) -> Vector:
        return self.best_point

    def _is_rounding_error(self, point: Point) -> bool:
        """At a point that has run away, rounding error would excuse anything."""
        problem = self.problem
        if problem.last_jacobian is None or largest(point.x) > 1e12 or not point.is_defined:
            return False
        problem.jacobian(point.x)
        if not problem.is_at_rounding_level(point, self.tolerance):
            return False
        # The user's Jacobian may be wrong, so the function itself must show that much noise.
        signs = np.random.default_rng(0).choice([-1, 1], (8, len(point.x)))
        nearby = [problem.at(problem.project(point.x * (1 + 8 * EPSILON * s))).f for s in signs]
        noise = np.abs(np.array(nearby) - point.f).max(axis=0)
        return bool((np.abs(problem.violations(point)) <= self.tolerance + noise).all())

    def note_runaway(self, conditions: Conditions, growing: Mask) -> None:
        if self.runaway is None and growing[: self.function.shape[1]].any():
            self.runaway = conditions.x * growing

    def is_proven_infeasible(self) -> bool:
        return False

    def multipliers(self) -> Vector:
        return np.zeros(0)

    def row_name(self, row: int) -> str:
        return f"fun(x)[{row}]"


class InequalityTask(ArrayTask):
    """A variational inequality; without constraints, an MCP."""

    def __init__(self, function: Callbacks, system: KKTSystem, tolerance: float) -> None:
        self._system = system
        super().__init__(system.problem, function, system.latest, tolerance)

    def variational(self, x: Vector, guarded: bool = True) -> tuple[Variational, Stage]:
        return self._system.variational(x), Stage(self.problem, self.problem.at(x))

    def _latest(self) -> Vector:
        return self._system.latest

    def is_proven_infeasible(self) -> bool:
        return self._is_empty

    @cached_property
    def _is_empty(self) -> bool:
        return is_empty(self._system.variational(self.start).set, self.tolerance, self.meter)

    def multipliers(self) -> Vector:
        return self._system.multipliers(self.best_point)

    def row_name(self, row: int) -> str:
        extra = row - self.function.shape[1]
        return f"constraint row {self._system.row[extra]}" if extra >= 0 else super().row_name(row)


class ImplicitTask(ArrayTask):
    """min(f(x), g(x)) = 0, as the MCP that pairs x with g(x) - s, and a slack s >= 0 with f(x)."""

    def __init__(self, f: Callbacks, g: Callbacks, x: Vector, tolerance: float) -> None:
        size, steady, self._g = len(x), SteadyPattern(), g

        def function(z: Vector) -> Vector:
            return np.append(g(z[:size]) - z[size:], f(z[:size]))

        def derivative(z: Vector) -> Matrix:
            blocks = [[g.jacobian(z[:size]), -identity(size)], [f.jacobian(z[:size]), None]]
            return steady(plus_diagonal(csr_array(bmat(blocks, format="csr")), 0.0))

        lower, upper = np.repeat([-np.inf, 0.0], size), np.full(2 * size, np.inf)
        problem = MCP(function, derivative, lower, upper, f.meter, f.is_linear and g.is_linear)
        super().__init__(problem, f, self._with_slacks(x), tolerance)

    def _with_slacks(self, x: Vector) -> Vector:
        return np.append(x, np.maximum(np.nan_to_num(self._g(x), posinf=0.0), 0.0))

    def measured(self, x: Vector) -> Point:
        return super().measured(self._with_slacks(x[: len(x) // 2]))

    def row_name(self, row: int) -> str:
        return f"min(fun(x), other(x))[{row % self.function.shape[1]}]"


class EquationsTask(ArrayTask):
    """Any number of equations. The bounds guard them: no force is allowed against a bound."""

    def __init__(self, function: Callbacks, x: Vector, box: Box, tolerance: float) -> None:
        problem = Equations(function, function.jacobian, *box, function.meter, function.is_linear)
        self.is_square = function.shape[0] == function.shape[1]
        super().__init__(problem, function, x, tolerance)

    def _as_given(self, x: Vector) -> Stage:
        given, steady = self.problem, SteadyPattern()
        problem = MCP(
            given.function,
            lambda x: steady(plus_diagonal(given.jacobian(x), 0.0)),
            given.lower,
            given.upper,
            given.meter,
            given.is_linear,
            guards=np.isfinite([given.lower, given.upper]),
        )
        return Stage(problem, problem.at(x))

    def variational(self, x: Vector, guarded: bool = True) -> tuple[Variational, Stage]:
        if not self.is_square:
            return super().variational(x)
        stage = self._as_given(x)
        assert isinstance(stage.problem, MCP)
        matrix = stage.problem.jacobian(x) if self.is_linear else None
        return replace(Variational.on_box(stage.problem), matrix=matrix), stage

    @cached_property
    def _pairing(self) -> tuple[Indices, Indices, Vector]:
        """Equations, their variables and their signs. Those left over are only verified."""
        problem = self.problem
        movable = np.flatnonzero(problem.lower < problem.upper)
        jacobian = problem.jacobian(self.start)[:, movable]
        telling = jacobian.copy()
        telling.eliminate_zeros()
        matched = extend(jacobian, extend(telling, np.full(jacobian.shape[0], NONE)))
        rows = np.flatnonzero(matched != NONE)
        if not len(rows):
            return rows, rows, np.zeros(0)
        columns, signs = suit(jacobian[rows], np.full(len(rows), NONE), np.sort(matched[rows]))
        return rows, movable[columns], signs

    def stage(self, x: Vector, guarded: bool = True, defined: bool = False) -> Stage:
        given = self.problem
        if self.is_square and np.isinf([given.lower, given.upper]).all():
            return self._as_given(x)
        (rows, columns, signs), steady = self._pairing, SteadyPattern()
        arranged = Assembly(columns, rows, (given.size, self.function.shape[0]))(signs)
        whole = self._as_given(x).problem
        problem = replace(
            whole,
            function=lambda x: arranged @ given.function(x),
            derivative=lambda x: steady(plus_diagonal(_sorted(arranged @ given.jacobian(x)), 0.0)),
        )
        stage = Stage(problem, problem.at(x))
        return stage.restricted(stage.start, np.isin(np.arange(given.size), columns))

    def residuals(self, x: Vector) -> Stage:
        given, unit = self.problem, self._response(x)
        equations = replace(
            given,
            function=lambda x: given.function(x) / unit,
            derivative=lambda x: rescaled(given.jacobian(x), 1 / unit),
            f_unit=unit,
        )
        return Stage(equations, equations.at(x))


def _sorted(matrix: Matrix) -> Matrix:
    matrix.sort_indices()
    return matrix
