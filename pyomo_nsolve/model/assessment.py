"""A point held against every bound and row, in the model's own units."""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_nsolve.expressions.terms import term_sizes
from pyomo_nsolve.linalg.arrays import ROUNDING, Vector, largest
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

    @property
    def residual(self) -> float:
        return max(largest(self.violation), largest(self.outside))

    @cached_property
    def worst_excess(self) -> float:
        return max(largest(self.excess), largest(self.outside))

    def first(self, system: System) -> "Assessment":
        """For a system whose variables and statements are the first of this one's."""
        n, m = len(system.given), system.count
        rows = self.body[:m], self.force[:m], self.violation[:m], self.excess[:m]
        return Assessment(self.values[:n], *rows, self.outside[:n], self.objective)

    def holds(self, tolerance: float) -> bool:
        return self.worst_excess <= tolerance


_latest: "WeakKeyDictionary[System, tuple[bytes, Assessment]]" = WeakKeyDictionary()
"""The judge, the ranking and the message all ask about the same point."""


def assess(system: System, x: Vector) -> Assessment:
    if (known := _latest.get(system)) is None or known[0] != x.tobytes():
        known = _latest[system] = x.tobytes(), _assess(system, x)
    return replace(known[1], values=known[1].values.copy())


def _assess(system: System, x: Vector) -> Assessment:
    model = system.model
    variables, statements, values = model.variables, model.statements, system.all_variables(x)
    is_unchanged = system.function.graph is model.graph
    nodes = system.function.node_values(x) if is_unchanged else model.node_values(values)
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
    is_bounded = largest(values) <= 1e9 * system.data_size
    if largest(violation) > 1e-12 and is_bounded:
        terms = system.function.node_terms(x) if is_unchanged else term_sizes(model.graph, nodes)
        errors = np.minimum(ROUNDING * terms, 1e-7 * system.data_size)
        excess = natural(
            errors[statements.body], errors[statements.force] * statements.is_condition
        )
    outside = np.maximum(np.maximum(variables.lower - values, values - variables.upper), 0.0)
    objective = None if model.objective is None else float(nodes[model.objective.node])
    return Assessment(values, body, force, violation, excess, outside * ~variables.fixed, objective)
