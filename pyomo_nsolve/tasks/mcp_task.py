"""A model without an objective made ready for the methods, and the judge of their answers."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.complementary_pairs import complementary_pairs
from pyomo_nsolve.model.extension import with_constant_objective
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.polyhedron import Variational
from pyomo_nsolve.tasks import agents
from pyomo_nsolve.tasks.equilibrium_task import EquilibriumTask
from pyomo_nsolve.tasks.marginals import marginals
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import relative_to
from pyomo_nsolve.transforms.balance import Balance
from pyomo_nsolve.transforms.formulation import Formulation
from pyomo_nsolve.transforms.presolve import settle_singletons
from pyomo_nsolve.transforms.recognition import recognised
from pyomo_nsolve.transforms.residuals import residual_equations
from pyomo_nsolve.transforms.scaling import units_at
from pyomo_nsolve.transforms.stage import Stage
from pyomo_nsolve.transforms.start import defined_start, scattered
from pyomo_nsolve.transforms.whole import WholeModel
from pyomo_nsolve.verdict.assessment import assess
from pyomo_nsolve.verdict.conditions import Conditions


class McpTask(ModelTask, EquilibriumTask):
    def __init__(self, system: System, tolerance: float) -> None:
        super().__init__(system, tolerance)
        self.pairs = pairs = complementary_pairs(system)
        self._box = pairs.guarded_lower, pairs.guarded_upper
        self.given = np.clip(system.start, *self._box)
        start = defined_start(self.given, *self._box, self.system.suspects)
        self.is_defined = start is not None
        self.start = self.given if start is None else start
        self.formulation = Formulation(system, pairs, self.start)
        self.has_guards = self.formulation.has_guards
        self.has_kinks = system.function.graph.applies("abs", "max", "min", "Expr_if")

        self.best_point = self.start
        self._rank = (True, np.inf)
        self.agent_count = len(system.model.agents)
        self._reply: agents.Reply | None = None

    @property
    def box(self) -> tuple[Vector, Vector]:
        return self._box

    def whole_stage(self, x: Vector, guarded: bool = True, defined: bool = False) -> Stage:
        formulation = self.formulation
        problem = formulation.mcp(guarded, defined)
        return Stage(problem, problem.at(formulation.from_system(x)), formulation.to_system)

    def variational(self, x: Vector, guarded: bool = True) -> tuple[Variational, Stage]:
        stage = self.whole_stage(x, guarded)
        assert isinstance(stage.problem, MCP)
        return recognised(self.formulation, stage.problem, x), stage

    def stage(self, x: Vector, guarded: bool = True, defined: bool = False) -> Stage:
        """The square MCP after presolve, from this point."""
        whole = self.whole_stage(x, guarded, defined)
        problem = whole.problem
        assert isinstance(problem, MCP)
        if not whole.start.is_defined:
            return whole
        if self.system.model.sizes is not None:
            (columns, rows), f = self.system.given_sizes, self.formulation
            columns = np.append(columns, np.ones(len(f.with_slack)))[f.columns]
            whole = whole.in_units(1 / np.nan_to_num(rows[f.rows.source], nan=1.0), columns)
            problem = cast(MCP, whole.problem)
        stage = whole.restricted(*settle_singletons(problem, whole.start))
        assert isinstance(stage.problem, MCP)
        if stage.problem is not problem:
            stage.problem.linear_system = self.system.memory.presolved_system
        return stage

    def residuals(self, x: Vector) -> Stage:
        """Every statement, as equations to be met in the least-squares sense."""
        x = np.clip(x, *self._box)
        problem = residual_equations(self.system, x, *self._box)
        return Stage(problem, problem.at(x))

    def balanced_start(self) -> Vector:
        formulation, unit = self.formulation, np.ones(len(self.start))
        problem = formulation.mcp()
        point = problem.at(formulation.from_system(self.start))
        own = formulation.columns < len(unit)
        unit[formulation.columns[own]] = units_at(point, problem.jacobian(point.x))[1][own]
        return self._balance.rough(self.start, unit)

    @cached_property
    def _balance(self) -> Balance:
        rows = self.formulation.rows[self.formulation.rows.slack == NONE]
        return Balance(self.system, rows.source, rows.offset, *self._box)

    def starts_in_logarithms(self) -> Iterator[Stage]:
        yield self._balance.in_logarithms(self.start)
        if not np.array_equal(x := self.start_in_common_scale(), self.start):
            yield self._balance.in_logarithms(x)

    def start_in_common_scale(self) -> Vector:
        return self._balance.in_common_scale(self.start)

    @property
    def has_spare_variables(self) -> bool:
        return len(self.undetermined) > 0 and not len(self.system.conditions)

    def as_program(self) -> ProgramTask | None:
        system, s = self.system, self.system.model.statements
        is_square = s.is_equation.all() and not (self.has_guards or len(self.undetermined))
        if len(system.conditions) or is_square:
            return None
        model = with_constant_objective(system.model)
        return ProgramTask(System(model, self.meter, as_program=True), self.tolerance)

    def at_values(self, values: Vector) -> Vector:
        return np.clip(self.system.at_values(values), *self._box)

    def random_start(self, seed: int) -> Vector:
        generator = np.random.default_rng(seed)
        x = scattered(self.start, *self._box, generator, decades=1 + seed / 3)
        if seed % 2:
            x = np.where(np.isinf(self._box).all(axis=0), x * generator.choice([-1, 1], len(x)), x)
        defined = defined_start(x, *self._box, self.system.suspects)
        return self.start if defined is None else defined

    @cached_property
    def whole(self) -> WholeModel:
        return WholeModel(self.formulation, self.start, self.tolerance)

    def x_of(self, point: Vector) -> Vector:
        return point

    def growth(self, conditions: Conditions) -> Vector:
        return relative_to(self.whole.start, conditions.x)

    def _conditions(self, point: Vector) -> Conditions:
        return self.whole.conditions(point)

    def _point_of(self, conditions: Conditions) -> Vector:
        return self.whole.outward(conditions.x)

    def _better_point(self, point: Vector) -> Vector | None:
        if not self.system.model.agents:
            return None
        self._reply = agents.better_reply(self.system, point, self.tolerance)
        if self._reply is None:
            return None
        self.dissatisfied = self._reply.agent
        return self.system.at_values(self._reply.values())

    def best_reply(self, solve: Callable[[Any], Stop]) -> Vector:
        assert self._reply is not None
        return self.system.at_values(self._reply.values(solve))

    def _keep(self, point: Vector, converged: bool, is_solution: bool) -> None:
        """A point that solves only the MCP shows best what clashes."""
        found = self.assess(point)
        rank = (not converged, found.residual)
        if is_solution or self.best is None or rank < self._rank:
            self.best, self.best_point, self._rank = found, point, rank

    def note_runaway(self, conditions: Conditions, growing: Mask) -> None:
        self._keep_runaway(self.whole.outward(conditions.x), self.whole.chosen(growing))

    def note_vanishing(self, prices: Mask) -> None:
        self.vanishing = np.flatnonzero(prices[: len(self.system.free)])

    def columns_among(self, which: Mask) -> Indices:
        """The system's own variables among these of the conditions."""
        return self.whole.chosen(which)

    def undetermined_values(self) -> Indices:
        loose = self.conditions(self.best_point).undetermined(self.tolerance)
        return self.system.free[self.whole.chosen(loose)]

    def inaccurate_statements(self) -> tuple[Indices, Vector]:
        errors, statements = self.conditions(self.best_point).errors, self.whole.statements
        order = np.argsort(-errors, kind="stable")[: np.count_nonzero(errors > self.tolerance)]
        order = order[statements[order] != NONE]
        return statements[order], errors[order]

    def start_residual(self) -> float:
        return assess(self.system, self.start).residual

    def marginals(self) -> tuple[Vector, Vector]:
        assert self.best is not None
        return marginals(self.formulation, self.best)

    def paired_columns(self) -> Indices:
        return self.pairs.column

    def matched_columns(self) -> Indices:
        rows, columns = self.formulation.rows, np.full(self.system.count, NONE)
        rows = rows[(rows.statement != NONE) & (rows.column < len(self.system.free))]
        columns[rows.statement] = rows.column
        return columns

    @property
    def surplus(self) -> Indices:
        return self.formulation.surplus

    @property
    def undetermined(self) -> Indices:
        return self.formulation.undetermined

    def unpaired_statements(self) -> Indices:
        used = self.formulation.rows.statement
        unused = ~self.system.model.statements.is_condition | (self.pairs.column == NONE)
        unused[used[used != NONE]] = False
        return np.flatnonzero(unused)
