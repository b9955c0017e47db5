"""Verification: a point held against every bound, constraint and condition of the model."""

from dataclasses import dataclass

import numpy as np

from pyomo_nsolve.linalg.arrays import EPSILON, Vector, largest
from pyomo_nsolve.model.system import System


@dataclass(frozen=True)
class Assessment:
    """A point held against the model as it was written, without scaling or lifting."""

    values: Vector
    """Of all the model's variables."""
    body: Vector
    force: Vector
    violation: Vector
    """Of each statement: the natural residual. Infinite where a function is undefined."""
    excess: Vector
    """The violation beyond rounding error."""
    outside: Vector
    """How far each variable is outside its own bounds."""
    objective: float | None
    optimality: float = 0.0
    """In a program, the worst error in its optimality conditions."""

    @property
    def residual(self) -> float:
        return max(largest(self.violation), largest(self.outside))

    def holds(self, tolerance: float) -> bool:
        return max(largest(self.excess), largest(self.outside)) <= tolerance


def assess(system: System, x: Vector) -> Assessment:
    model = system.model
    variables, statements, values = model.variables, model.statements, system.all_variables(x)
    if system.function.graph is model.graph:
        nodes = system.function.node_values(x)
    else:
        leaves = model.leaves.copy()
        leaves[variables.nodes] = values
        nodes = model.graph.evaluate(leaves)
    outputs = system.function.outputs
    body, force = system.body_and_force(nodes[outputs[: system.count + len(system.conditions)]])

    def natural(body_error: Vector | float, force_error: Vector | float) -> Vector:
        # The least violation of any body and force within these errors of the computed ones.
        low = np.maximum(
            body - body_error - statements.upper,
            np.minimum(body - body_error - statements.lower, force - force_error),
        )
        high = np.maximum(
            body + body_error - statements.upper,
            np.minimum(body + body_error - statements.lower, force + force_error),
        )
        distance = np.maximum(np.maximum(low, -high), 0.0)
        return np.where(np.isfinite(distance + body + force), distance, np.inf)

    excess = violation = natural(0.0, 0.0)
    # At a point that has run away, rounding error would excuse anything.
    if largest(violation) > 1e-12 and largest(values) <= 1e9 * system.data_size:
        errors = 4 * EPSILON * np.nan_to_num(model.graph.magnitudes(nodes), posinf=0.0)
        errors = np.minimum(errors, 1e-7 * system.data_size)
        excess = natural(
            errors[statements.body], errors[statements.force] * statements.is_condition
        )
    outside = np.maximum(np.maximum(variables.lower - values, values - variables.upper), 0.0)
    objective = None if model.objective is None else float(nodes[model.objective.node])
    return Assessment(values, body, force, violation, excess, outside * ~variables.fixed, objective)
