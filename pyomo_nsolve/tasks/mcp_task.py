"""A model without an objective made ready for the methods, and the judge of their answers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.complementary_pairs import complementary_pairs
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.polyhedron import Variational
from pyomo_nsolve.tasks.equilibrium_task import EquilibriumTask
from pyomo_nsolve.tasks.marginals import marginals
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Task
from pyomo_nsolve.transforms.balance import balanced
from pyomo_nsolve.transforms.formulation import Formulation
from pyomo_nsolve.transforms.presolve import settle_singletons
from pyomo_nsolve.transforms.recognition import recognised
from pyomo_nsolve.transforms.residuals import residual_equations
from pyomo_nsolve.transforms.scaling import natural_units
from pyomo_nsolve.transforms.stage import Stage
from pyomo_nsolve.transforms.start import defined_start, scattered
from pyomo_nsolve.verdict import homogeneity
from pyomo_nsolve.verdict.assessment import Assessment, assess
from pyomo_nsolve.verdict.runaway import follows, least_settled
from pyomo_nsolve.verdict.uniqueness import Neighbours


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
        self.runaway_column = NONE
        """The system's variable that runs away."""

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

    def square_behind_residuals(self, x: Vector) -> Stage:
        return self.stage(x)

    def stage(self, x: Vector, guarded: bool = True, defined: bool = False) -> Stage:
        """The square MCP after presolve, from this point."""
        whole = self.whole_stage(x, guarded, defined)
        problem = whole.problem
        assert isinstance(problem, MCP)
        if not whole.start.is_defined:
            return whole
        stage = whole.restricted(*settle_singletons(problem, whole.start))
        assert isinstance(stage.problem, MCP)
        stage.problem.linear_system = problem.linear_system
        return stage

    def residuals(self, x: Vector) -> Stage:
        """Every statement, as equations to be met in the least-squares sense."""
        x = np.clip(x, *self._box)
        problem = residual_equations(self.system, x, *self._box)
        return Stage(problem, problem.at(x))

    def balanced_start(self) -> Vector:
        formulation, unit = self.formulation, np.ones(len(self.start))
        problem, rows = formulation.mcp(), formulation.rows
        point = problem.at(formulation.from_system(self.start))
        own = formulation.columns < len(unit)
        unit[formulation.columns[own]] = natural_units(point, problem.jacobian(point.x))[1][own]
        rows = rows[rows.slack == NONE]
        return balanced(self.system, rows.source, rows.offset, self.start, unit, *self._box)

    def random_start(self, seed: int) -> Vector:
        generator = np.random.default_rng(seed)
        x = scattered(self.start, *self._box, generator, decades=1 + seed / 3)
        if seed % 2:
            x = np.where(np.isinf(self._box).all(axis=0), x * generator.choice([-1, 1], len(x)), x)
        defined = defined_start(x, *self._box, self.system.suspects)
        return self.start if defined is None else defined

    def judge(self, x: Vector, converged: bool) -> bool:
        """Whether x solves the model. A point that solves only the MCP shows best what clashes."""
        found = assess(self.system, x)
        holds = converged and found.holds(self.tolerance) and not self._is_on_runaway(x, found)
        rank = (not converged, found.residual)
        if holds or self.best is None or rank < self._rank:
            self.best, self.best_point, self._rank = found, x, rank
        return holds

    def note_runaway(self, x: Vector) -> None:
        if self.runaway is None or not self.runaway.holds(self.tolerance):
            self.runaway = assess(self.system, x)
            self.runaway_column = least_settled(self.system, self.start, x, self.runaway)

    def _is_on_runaway(self, x: Vector, point: Assessment) -> bool:
        if self.runaway is None or not self.runaway.holds(self.tolerance):
            return False
        return follows(self.system, x, point, self.runaway, self.runaway_column)

    def running_away(self) -> Indices:
        return self.system.free[[self.runaway_column]]

    def vanishing_columns(self) -> Indices | None:
        if self.is_linear or self.best is None:
            return None
        return homogeneity.vanishing_columns(
            self.system, self.start, self.best_point, self.best, self.tolerance
        )

    def with_numeraires(self) -> Iterator["McpTask"] | None:
        if (columns := self.vanishing_columns()) is None:
            return None
        models = homogeneity.with_numeraire(
            self.system, self.start, self.best_point, columns, self.pairs.column
        )
        return (McpTask(System(model, self.meter), self.tolerance) for model in models)

    def started_at_answer_of(self, other: Task) -> "McpTask":
        assert isinstance(other, McpTask) and other.best is not None
        model = self.system.model
        start = replace(model.variables, value=other.best.values)
        return McpTask(System(replace(model, variables=start), self.meter), self.tolerance)

    def neighbours(self, is_degenerate: bool) -> Neighbours:
        """The search for other solutions near the best point."""
        assert self.best is not None
        # After presolve, the pattern is the one that the solve has already ordered.
        stage = self.stage(self.best_point)
        assert isinstance(stage.problem, MCP)
        return Neighbours(
            self.system,
            self.best,
            stage.problem,
            stage.start,
            stage.outward,
            self.tolerance,
            is_degenerate,
        )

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
