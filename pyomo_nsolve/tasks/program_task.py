"""A model with an objective made ready for the methods, and the judge of their answers."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import LINEAR, QUADRATIC
from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Vector,
    largest,
    transposed_times,
)
from pyomo_nsolve.linalg.kkt import is_convex
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Kind, relative_to
from pyomo_nsolve.transforms.program_scaling import (
    Units,
    is_far_from_one,
    present_units,
    program_in,
    start_units,
    suggested_sizes,
    suggested_units,
)
from pyomo_nsolve.transforms.start import defined_start, scattered
from pyomo_nsolve.verdict.conditions import Conditions
from pyomo_nsolve.verdict.program import ProgramConditions
from pyomo_nsolve.verdict.second_order import better_neighbour
from pyomo_nsolve.verdict.unboundedness import descent_ray


class ProgramTask(ModelTask):
    """Its points are those of `program`, which is the model in the present `units`."""

    kind = Kind.PROGRAM
    best_point: Point

    def __init__(self, system: System, tolerance: float) -> None:
        assert system.model.objective is not None
        super().__init__(system, tolerance)
        self._sense, self._rows, duals = system.model.objective.sense, system, system.model.duals
        self.given = system.start
        start = defined_start(self.given, system.lower, system.upper, system.suspects)
        self.is_defined = start is not None
        self.start = self.given if start is None else start
        self.is_warm = duals is not None
        self.units = self.first_units = start_units(system, self.start)
        self._build()
        y = np.zeros(self.program.m)
        if duals is not None:
            y[: system.count] = duals / self.dual_unit[: system.count]
        self.first = self.best_point = self.program.point(self.start / self.units.columns, y)
        self._rank = (np.inf, np.inf)

    def _build(self) -> None:
        self.program = program_in(self._rows, self.units)

    def use(self, units: Units, point: Point | None = None) -> Point:
        """Changes to these units. Returns the point in them; by default, the start."""
        if units is not self.units:
            old, self.units, self._last = self.units, units, None
            self._build()
            self.first, self.best_point = (
                units.taken(p, old) for p in (self.first, self.best_point)
            )
            point = point and units.taken(point, old)
        return point or self.first

    def rescale(self, point: Point) -> Point:
        """Changes to the sizes found at this point, and returns it in them."""
        at = self.conditions(point)
        assert isinstance(at, ProgramConditions)
        point = self.use(present_units(at, self.units), point)
        if (weight := self.units.weight) is None:
            return point
        x, y = self.program.split(point)  # A barrier that was blind to the weights left its mark.
        return self.program.point(x, y * (np.abs(y) <= 1e3 * weight[len(x) :]))

    @cached_property
    def _sizes(self) -> Vector:
        return suggested_sizes(self.program, self.use(self.first_units).x[: len(self.start)])

    @property
    def is_badly_scaled(self) -> bool:
        """Whether its data put the variables many decades from 1."""
        x = self.use(self.first_units).x[: len(self.start)]
        is_far = is_far_from_one(self.program, x)
        return is_far and bool(np.mean(np.abs(np.log10(self._sizes)) > 3) > 0.3)

    def in_suggested_units(self, weighs: bool = True) -> Point:
        """Changes to the units that the data suggest, and returns the start moved to suit them."""
        sizes, first = self._sizes, self.use(self.first_units)
        units, x = suggested_units(self.program, first.x[: len(sizes)], sizes, self.units)
        self.use(units if weighs else units._replace(weight=None))
        return self.point_at(x)

    def has_outgrown_units(self, point: Point) -> bool:
        units = present_units(self._conditions(point), self.units)
        change = np.append(
            units.columns / self.units.columns, units.objective / self.units.objective
        )
        return bool(np.abs(np.log10([np.median(change[:-1]), change[-1]])).max() > 4)

    @property
    def dual_unit(self) -> Vector:
        """What 1 in each multiplier is as Pyomo's dual."""
        return self._sense * self.units.objective / self.units.rows

    @property
    def horizon(self) -> float:
        """Beyond this size of x, in the present units, a method has run too far to go on."""
        if self.units.is_relative:
            return 1e12
        return 1e12 * max(1.0, largest(self.start), min(self.system.data_size, 1e6))

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the constraints are linear, and the objective at most quadratic."""
        degree = self._rows.function.degree
        return bool((degree[:-1] <= LINEAR).all() and degree[-1] <= QUADRATIC)

    @cached_property
    def is_convex(self) -> bool:  # type: ignore[override]
        return self.is_linear or (self.is_quadratic and is_convex(self.program.hessian(self.first)))

    @property
    def fills_in(self) -> bool:
        program, first = self.program, self.first
        return program.kkt.fills_in(
            program.hessian(first), program.slopes(program.split(first)[0]).a
        )

    def x_of(self, point: Point) -> Vector:
        return self.units.columns * point.x[: self.program.n]

    def point_at(self, x: Vector) -> Point:
        """With the system's variables at x, and no multipliers."""
        return self.program.point(x / self.units.columns, np.zeros(self.program.m))

    def at_values(self, values: Vector) -> Point:
        x = self.program.project(self.system.at_values(values) / self.units.columns)
        return self.program.point(x, np.zeros(self.program.m))

    def random_start(self, seed: int) -> Point:
        x = scattered(self.start, *self.box, np.random.default_rng(seed), decades=0.5 + seed / 2)
        defined = defined_start(x, *self.box, self.system.suspects)
        return self.first if defined is None else self.point_at(defined)

    def growth(self, conditions: Conditions) -> Vector:
        return relative_to(self.start, self.units.columns * conditions.x[: self.program.n])

    def _conditions(self, point: Point) -> ProgramConditions:
        return ProgramConditions(self.program, point, self.is_linear)

    def _point_of(self, conditions: ProgramConditions) -> Point:
        return conditions.point

    def _better_point(self, point: Point) -> Point | None:
        at = self.conditions(point)
        assert isinstance(at, ProgramConditions)
        x = None if self.is_convex else better_neighbour(at, self.is_quadratic)
        return None if x is None else self.program.point(x, self.program.split(point)[1])

    def _keep(self, point: Point, converged: bool, is_solution: bool) -> None:
        found = self.assess(self.x_of(point))
        error = largest(self._optimality_errors(point) if converged else self.program.errors(point))
        rank = (
            0.0 if found.holds(self.tolerance) else found.residual,
            error if point.is_defined else np.inf,
        )
        if is_solution or self.best is None or rank < self._rank:
            self.best, self.best_point, self._rank = replace(found, optimality=rank[1]), point, rank

    def _optimality_errors(self, point: Point) -> Vector:
        return self.conditions(point).errors

    def optimality_errors(self) -> Vector:
        errors = self._optimality_errors(self.best_point)
        return np.maximum(errors, np.abs(self.program.errors(self.best_point)))

    def undetermined_values(self) -> Indices:
        loose = self.conditions(self.best_point).undetermined(self.tolerance)
        return self.system.free[loose[: len(self.system.free)]]

    def note_runaway(self, conditions: Conditions, growing: Mask) -> None:
        x = self.units.columns * conditions.x[: self.program.n]
        self._keep_runaway(x, np.flatnonzero(growing[: len(self.system.free)]))

    def is_proven_unbounded(self, point: Point) -> bool:
        program, x = self.conditions(point).program, self.program.split(point)[0]  # type: ignore[attr-defined]
        ray = descent_ray(program, x, self.start / self.units.columns, self.tolerance)
        if ray is None or (not self.has_feasible_point and self.is_proven_infeasible()):
            return False
        self.runaway = None
        self._keep_runaway(self.x_of(point), np.flatnonzero(ray[: len(self.system.free)]))
        return True

    def start_residual(self) -> float:
        return self.program.residual(self.use(self.first_units)) if self.is_defined else np.nan

    def marginals(self) -> tuple[Vector, Vector]:
        system, x, units = self.system, self.x_of(self.best_point), self.units
        variables, duals = system.model.variables, self.best_point.x[len(x) :] * self.dual_unit
        forces = self._sense * units.objective * self.best_point.f[: len(x)] / units.columns
        costs = np.zeros(len(variables.nodes))
        costs[system.free] = forces[: len(system.free)]
        if len(held := np.delete(np.arange(len(costs)), system.free)):
            graph, leaves = system.function.graph, system.function.node_values(x)
            in_held = Function(
                graph,
                leaves,
                system.function.outputs,
                variables.nodes[held],
                None,
                system.function.unknowns,
            )
            jacobian = in_held.jacobian(leaves[variables.nodes[held]])
            costs[held] = np.nan_to_num(transposed_times(jacobian, np.append(-duals, 1.0)))
        return duals[: system.count] + 0.0, costs + 0.0
