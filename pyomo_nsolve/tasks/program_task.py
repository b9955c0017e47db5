"""A model with an objective made ready for the methods, in any units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import LINEAR, QUADRATIC
from pyomo_nsolve.first_order.conditions import Conditions
from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import Indices, Vector, largest, stacked, transposed_times
from pyomo_nsolve.model.convexity import Convexity
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Candidate, Kind
from pyomo_nsolve.transforms.program_scaling import (
    FAINT,
    Units,
    is_far_from_one,
    present_units,
    program_in,
    start_units,
    suggested_sizes,
    suggested_units,
)

HORIZON = 1e12
"""A method that takes x so far beyond its start and the model's data has run too far to go on."""


@dataclass(frozen=True, eq=False)
class InUnits:
    """A task's program in some units, with the ways between its points and the task's."""

    task: "ProgramTask"
    units: Units
    program: Program

    def point(self, at: Candidate) -> Point:
        units, program = self.units, self.program
        y = np.zeros(program.m) if at.y is None else at.y * units.rows / units.objective
        return program.point(at.x / units.columns, y)

    def candidate(self, point: Point) -> Candidate:
        units, (x, y) = self.units, self.program.split(point)
        return Candidate(x * units.columns, y * units.objective / units.rows)

    @property
    def horizon(self) -> float:
        if self.units.is_relative:
            return HORIZON
        return HORIZON * max(1.0, largest(self.task.start), min(self.task.system.data_size, 1e6))


class ProgramTask(ModelTask):
    kind = Kind.PROGRAM

    @property
    def sense(self) -> int:
        assert self.system.model.objective is not None
        return self.system.model.objective.sense

    @property
    def is_warm(self) -> bool:
        return self.origin.y is not None

    @cached_property
    def origin(self) -> Candidate:
        """The start, with the duals that were given, or else that were last found there."""
        system, count = self.system, len(self.system.free)
        if system.model.duals is None and system.memory.optimum is not None:
            plan, x, y = system.memory.optimum
            if plan is system.function.plan and np.array_equal(x[:count], self.start[:count]):
                return Candidate(self.start, y)
        return Candidate(self.start, self._multipliers(system.model.duals))

    def at_values(self, values: Vector, duals: Vector | None = None) -> Candidate:
        return super().at_values(values)._replace(y=self._multipliers(duals))

    def _multipliers(self, duals: Vector | None) -> Vector | None:
        lifted = np.zeros(len(self.system.lifted_rows))
        return None if duals is None else stacked(self.sense * duals, lifted)

    def in_units(self, units: Units) -> InUnits:
        return InUnits(self, units, program_in(self.system, units))

    def _kept(self, units: Units) -> Callable[..., InUnits]:
        """A view that lacks its task, or the two would keep their arrays until a collection."""
        view = self.in_units(units)
        return partial(type(view), **{k: part for k, part in vars(view).items() if k != "task"})

    @cached_property
    def _plain(self) -> Callable[..., InUnits]:
        m = len(self.system.function.outputs) - 1
        return self._kept(Units(np.ones(len(self.start)), np.ones(m), 1.0, False))

    @cached_property
    def _first(self) -> Callable[..., InUnits]:
        return self._kept(start_units(self.system, self.start))

    @property
    def plain(self) -> InUnits:
        """In the model's own units, as the judge has it."""
        return self._plain(task=self)

    @property
    def first(self) -> InUnits:
        """In the units of the start."""
        return self._first(task=self)

    def rescaled(self, at: Candidate) -> tuple[InUnits, Point]:
        """In the sizes found at this point, with the point in them."""
        view = self.in_units(present_units(self.conditions(at), self.plain.units))
        point = view.point(at)
        if (weight := view.units.weight) is None:
            return view, point
        x, y = view.program.split(point)  # A barrier that was blind to the weights left its mark.
        return view, view.program.point(x, y * (np.abs(y) <= 1e3 * weight[len(x) :]))

    @cached_property
    def _sizes(self) -> Vector:
        return suggested_sizes(self.first.program, self.start / self.first.units.columns)

    @cached_property
    def is_badly_scaled(self) -> bool:
        """Whether its data put the variables many decades from 1."""
        is_far = is_far_from_one(self.first.program, self.start / self.first.units.columns)
        return is_far and bool(np.mean(np.abs(np.log10(self._sizes)) > 3) > 0.3)

    @property
    def has_faint_costs(self) -> bool:
        """Whether many variables weigh next to nothing in the objective, as late periods do."""
        x = self.start / self.first.units.columns
        worth = np.abs(self.first.program.slopes(x).g) * np.maximum(np.abs(x), 1)
        return bool(worth.any() and np.mean(worth[worth > 0] < FAINT * largest(worth)) > 0.1)

    def suggested(self, weighs: bool = True) -> tuple[InUnits, Point]:
        """In the units that the data suggest, with the start moved to suit them."""
        old = self.first.units
        units, x = suggested_units(self.first.program, self.start / old.columns, self._sizes, old)
        view = self.in_units(units if weighs else units._replace(weight=None))
        return view, view.point(Candidate(x * old.columns))

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the constraints are linear, and the objective at most quadratic."""
        degree = self.system.function.degree
        return bool((degree[:-1] <= LINEAR).all() and degree[-1] <= QUADRATIC)

    @cached_property
    def _convexity(self) -> Convexity:
        return Convexity(self.system)

    @property
    def has_convex_relaxation(self) -> bool:
        """Whether it is a linear or convex quadratic program, any conditions apart."""
        return self.is_linear or (self.is_quadratic and self._convexity.of_objective)

    @property
    def is_convex(self) -> bool:
        return self._convexity.of_program

    def conditions(self, at: Candidate) -> ProgramConditions:
        return ProgramConditions(self.plain.program, self.plain.point(at))

    def candidate(self, z: Vector, like: Candidate) -> Candidate:
        return like._replace(x=z[: len(like.x)], y=z[len(like.x) :])

    def sources(self, at: Conditions) -> Indices:
        return stacked(np.full(at.values, NONE), np.arange(len(at.f) - at.values))

    def start_residual(self) -> float:
        first = self.first
        return first.program.residual(first.point(self.origin)) if self.is_defined else np.nan

    def marginals(self, at: Candidate, forces: Vector | None) -> tuple[Vector, Vector]:
        duals, costs = self._marginals(at, forces)
        return duals[: self.system.count], costs

    def _marginals(self, at: Candidate, forces: Vector | None) -> tuple[Vector, Vector]:
        """With the duals of all the rows."""
        system, point = self.system, self.plain.point(at)
        variables, duals = system.model.variables, self.sense * point.x[len(at.x) :]
        costs = np.zeros(len(variables.nodes))
        costs[system.free] = (
            self.sense * (point.f if forces is None else forces)[: len(system.free)]
        )
        if len(held := np.delete(np.arange(len(costs)), system.free)):
            function, nodes = system.function, variables.nodes[held]
            leaves = function.node_values(at.x)
            in_held = Function(
                function.graph, leaves, function.outputs, nodes, None, function.unknowns
            )
            jacobian = in_held.jacobian(leaves[nodes])
            costs[held] = np.nan_to_num(transposed_times(jacobian, np.append(-duals, 1.0)))
        return duals + 0.0, costs + 0.0
