"""A model's statements as functions of its free variables."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import CONSTANT, LINEAR, Graph
from pyomo_nsolve.expressions.hessian import HessianPlan
from pyomo_nsolve.expressions.jacobian import JacobianPlan
from pyomo_nsolve.expressions.sharing import (
    Lifted,
    curved_sums,
    lift,
    merge_equal_sums,
    shared_sums,
)
from pyomo_nsolve.expressions.terms import gradient_term_sizes
from pyomo_nsolve.linalg.arrays import Indices, Mask, Matrix, Vector, row_counts
from pyomo_nsolve.linalg.kkt import KKTSystem
from pyomo_nsolve.linalg.shifted import ShiftedSystem
from pyomo_nsolve.linalg.sparse_system import SMALL
from pyomo_nsolve.model.model import NONE, Model
from pyomo_nsolve.model.square import Square
from pyomo_nsolve.problems.meter import Meter


@dataclass
class Memory:
    """Work that a solve leaves for the next one on the same graph. Each part checks its own fit."""

    key: tuple[Graph, bytes] | None = None
    graph: Graph | None = None
    lifted: Lifted | None = None
    function: Function | None = None
    square: Square | None = None
    linear_system: ShiftedSystem = field(default_factory=ShiftedSystem)
    presolved_system: ShiftedSystem = field(default_factory=ShiftedSystem)
    hessian: tuple[JacobianPlan, HessianPlan] | None = None
    explicit_slopes: tuple[tuple[Graph, bytes], Vector] | None = None
    kkt: KKTSystem = field(default_factory=KKTSystem)
    optimum: tuple[JacobianPlan, Vector, Vector] | None = None
    """A program's last solution and its multipliers."""

    def recycle(self, recycles: bool) -> None:
        """Whether the last factors and multipliers are to be tried before new ones are found."""
        self.optimum = self.optimum if recycles else None
        self.linear_system.recycles = self.presolved_system.recycles = recycles

    def forget_factors(self) -> None:
        self.linear_system.forget()
        self.presolved_system.forget()


def _has_objective(model: Model, leaves: Vector, variables: Indices) -> bool:
    if model.objective is None:
        return False
    graph = model.graph
    if not graph.counts[model.objective.node]:
        return model.objective.node in variables
    # Only a leaf that is 0 can remove a term. Terms that a computed 0 removes leave a program.
    degree, _ = graph.dependence(variables, np.where(graph.counts > 0, np.nan, leaves))
    return bool(degree[model.objective.node] > CONSTANT)


class System:
    """The point x holds the model's free variables, then the shared sums that were lifted.

    The rows are the statements' bodies, then the conditions' forces, then for each lifted sum the
    variable minus the sum, and last the objective if that depends on the variables.
    """

    def __init__(
        self, model: Model, meter: Meter, memory: Memory | None = None, as_program: bool = False
    ) -> None:
        """With `as_program`, even a constant objective has its row."""
        self.model, self.meter, self.memory = model, meter, memory or Memory()
        variables, statements = model.variables, model.statements
        held = variables.fixed | (variables.lower == variables.upper)
        self.free = np.flatnonzero(~held)
        self.given = np.clip(np.nan_to_num(variables.value), variables.lower, variables.upper)
        self.given[variables.fixed] = variables.value[variables.fixed]
        self.conditions = np.flatnonzero(statements.is_condition)
        self.count = len(statements.body)
        self.force_row = np.full(self.count, NONE)
        self.force_row[self.conditions] = self.count + np.arange(len(self.conditions))

        outputs, nodes = (
            np.append(statements.body, statements.force[self.conditions]),
            variables.nodes[self.free],
        )
        leaves = model.leaves.copy()
        leaves[variables.nodes] = self.given
        self.has_objective = as_program or _has_objective(model, leaves, nodes)
        graph, lifted = self._sparse_graph(outputs, nodes)
        self.lifted_rows = len(outputs) + np.arange(0 if lifted is None else len(lifted.sums))
        self.lifted_columns = len(nodes) + np.arange(len(self.lifted_rows))
        if lifted is not None:
            sums = np.nan_to_num(graph.evaluate(leaves, variables.nodes)[lifted.sums])
            leaves = np.concatenate([leaves, sums, np.zeros(len(sums))])
            outputs, nodes = np.append(outputs, lifted.definitions), np.append(nodes, lifted.leaves)
            graph, self._sums = lifted.graph, lifted.sums
        if model.objective is not None and self.has_objective:
            outputs = np.append(outputs, model.objective.node)
        unknowns = np.append(variables.nodes, nodes[len(self.free) :])
        self.function = Function(graph, leaves, outputs, nodes, self.memory.function, unknowns)
        self.memory.function = self.function
        meter.function_evaluations += 1

        unbounded = np.full(len(self.lifted_rows), np.inf)
        self.lower = np.append(variables.lower[self.free], -unbounded)
        self.upper = np.append(variables.upper[self.free], unbounded)
        self.start = leaves[nodes]
        self.is_linear = bool((self.function.degree <= LINEAR).all())
        self._jacobian: tuple[bytes, Matrix] | None = None

    def _sparse_graph(self, outputs: Indices, variables: Indices) -> tuple[Graph, Lifted | None]:
        """The graph with equal sums merged, and its form with long sums lifted, if it has any."""
        graph, memory = self.model.graph, self.memory
        if len(variables) <= SMALL:
            return graph, None
        key = graph, outputs.tobytes() + variables.tobytes() + bytes(self.has_objective)
        if memory.graph is None or memory.key != key:
            kept = (
                outputs
                if self.model.objective is None
                else np.append(outputs, self.model.objective.node)
            )
            memory.key, memory.graph = key, merge_equal_sums(graph, kept)
            sums = (
                curved_sums(memory.graph, variables)
                if self.has_objective
                else shared_sums(memory.graph, outputs, variables)
            )
            memory.lifted = lift(memory.graph, sums) if len(sums) else None
        return memory.graph, memory.lifted

    def variable_name(self, column: int) -> str:
        if column >= len(self.free):
            return "a shared sum"
        return self.model.variables.name(int(self.free[column]))

    def rows(self, x: Vector) -> Vector:
        if not self.function.is_at(x):
            self.meter.check_time()
            self.meter.function_evaluations += 1
        return self.function(x)

    def jacobian(self, x: Vector) -> Matrix:
        at = b"" if self.is_linear else x.tobytes()
        if self._jacobian is None or self._jacobian[0] != at:
            self.meter.count_jacobian()
            self._jacobian = at, self.function.jacobian(x)
        return self._jacobian[1]

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        """Of the rows' weighted sum."""
        memory = self.memory
        if memory.hessian is None or memory.hessian[0] is not self.function.plan:
            memory.hessian = self.function.plan, HessianPlan(self.function)
        self.rows(x)
        return memory.hessian[1](self.function.node_values(x), weights)

    def terms(self, x: Vector) -> Vector:
        """The size of each row's terms before they cancel."""
        self.rows(x)
        return self.function.node_terms(x)[self.function.outputs]

    def gradient_terms(self, x: Vector, weights: Vector) -> Vector:
        """The same, for each entry of the gradient of the rows' weighted sum."""
        function = self.function
        self.rows(x)
        values, sizes = function.node_values(x), function.node_terms(x)
        partials = function.plan.partials(values)
        return gradient_term_sizes(
            function.graph, values, sizes, partials, function.live, function.outputs, weights
        )[function.variables]

    def at_values(self, values: Vector) -> Vector:
        """The point, with its lifted sums, at which the model's variables have these values."""
        x = np.append(values[self.free], np.zeros(len(self.lifted_rows)))
        # A shared sum may hold others, and each pass settles one level of them.
        for _ in range(4 if len(self.lifted_rows) else 0):
            sums = self.function.node_values(x)[self._sums]
            x = np.append(x[: len(self.free)], np.nan_to_num(sums))
        return x

    def suspects(self, x: Vector) -> Mask | None:
        """The variables of the rows that are undefined at x; None if there are no such rows."""
        undefined = ~np.isfinite(self.rows(x))
        if not undefined.any():
            return None
        pattern, suspects = self.function.plan.pattern, np.zeros(len(x), bool)
        suspects[pattern.indices[undefined.repeat(row_counts(pattern))]] = True
        if suspects[self.lifted_columns].any():  # Their terms are suspects too.
            undefined[self.lifted_rows] |= suspects[self.lifted_columns]
            suspects[pattern.indices[undefined.repeat(row_counts(pattern))]] = True
        return suspects

    def all_variables(self, x: Vector) -> Vector:
        """The values of the model's variables, the fixed ones included."""
        values = self.given.copy()
        values[self.free] = x[: len(self.free)]
        return values

    def body_and_force(self, rows: Vector) -> tuple[Vector, Vector]:
        """For each statement. A constraint's force is 0."""
        statements, k = self.model.statements, self.conditions
        force = np.zeros(self.count)
        force[k] = statements.sign[k] * (rows[self.force_row[k]] - statements.offset[k])
        return rows[: self.count], force

    @property
    def given_sizes(self) -> tuple[Vector, Vector]:
        """As the author expects them: of x, or else 1; and of the rows, or else NaN."""
        sizes, function = self.model.sizes, self.function
        if sizes is None:
            return np.ones(len(self.start)), np.full(len(function.outputs), np.nan)
        columns = np.nan_to_num(sizes.variables(function.variables), nan=1.0)
        return columns, sizes.rows(function.outputs)

    @cached_property
    def data_size(self) -> float:
        """The largest number in the model's data, as a yardstick for what is huge."""
        statements, model = self.model.statements, self.model
        parts = [model.leaves, model.graph.weights, np.delete(self.given, self.free)]
        parts += statements.lower, statements.upper, statements.offset
        return max(float(np.max(s, where=s < 1e20, initial=1.0)) for s in map(np.abs, parts))
