"""A model as a function of some of its data, on arrays alone.

So it can be solved at other values, on any thread or machine, while its author's model rests.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_nsolve.analysis.formulas import Formulas
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.model import NONE, Model, Source


class Names:
    """Made when they are asked for, and all at once when they must travel."""

    def __init__(self, name: Callable[[int], str], count: int) -> None:
        self._name, self._count = name, count

    def __call__(self, k: int) -> str:
        return self._name(k)

    def __reduce__(self) -> tuple[Any, ...]:
        return Names, (list(map(self._name, range(self._count))).__getitem__, self._count)


class Limits(NamedTuple):
    """A model's numbers outside its graph, or anything that has an entry for each of them."""

    variable_lower: Vector
    variable_upper: Vector
    lower: Vector
    upper: Vector
    offset: Vector

    @classmethod
    def of(cls, model: Model) -> "Limits":
        variables, s = model.variables, model.statements
        return cls(variables.lower, variables.upper, s.lower, s.upper, s.offset)


@dataclass(frozen=True, eq=False)
class Parametric:
    model: Model
    values: Vector
    """Of the parameters, in `model`."""
    name: Names
    nodes: Indices
    """Each parameter's leaf in the model's graph, or NONE."""
    variable: Indices
    """The fixed variable that each parameter is, or NONE."""
    bounds: Formulas
    formula: Limits
    """For each limit, the output of `bounds` that gives it, or NONE."""
    data_nodes: Indices
    data_name: Names
    """Of all the named data in the graph, for explanations."""

    def limits(self, points: Vector) -> Limits:
        """With a row for each row of parameters."""
        found = self.bounds(points)
        return Limits(
            *(
                _filled(base, source, found)
                for base, source in zip(Limits.of(self.model), self.formula)
            )
        )

    def limit_slopes(self, point: Vector, is_sparse: bool = False) -> Limits:
        """With a column for each parameter."""
        slopes = (csr_array if is_sparse else np.zeros)((len(self.bounds.outputs) + 1, len(point)))
        if len(self.bounds.outputs):
            found = self.bounds.jacobian(point)
            found.resize(slopes.shape)
            slopes = found if is_sparse else found.toarray()
        return Limits(*(slopes[source] for source in self.formula))

    def leaves(self, points: Vector) -> Vector:
        leaves, used = np.tile(self.model.leaves, (len(points), 1)), self.nodes != NONE
        leaves[:, self.nodes[used]] = points[:, used]
        return leaves

    def starts(self, points: Vector, values: Vector) -> Vector:
        """The variables at these values, but for the fixed ones."""
        variables, is_variable = self.model.variables, self.variable != NONE
        starts = np.empty((len(points), len(variables.nodes)))
        starts[:] = np.where(variables.fixed, variables.value, values)
        starts[:, self.variable[is_variable]] = points[:, is_variable]
        return starts

    def faults(self, limits: Limits, starts: Vector) -> tuple[Mask, Mask, Mask]:
        """The variables and statements that have no room, and the variables fixed outside it."""
        low, high = limits.variable_lower, limits.variable_upper
        return (
            _is_empty(low, high),
            _is_empty(limits.lower, limits.upper) | ~np.isfinite(limits.offset),
            self.model.variables.fixed & ~((low - 1e-8 <= starts) & (starts <= high + 1e-8)),
        )

    def at(self, point: Vector, values: Vector, duals: Vector | None = None) -> Model:
        """The model for these parameters, to be started from these values."""
        model, points = self.model, point[None]
        limits = Limits(*(rows[0] for rows in self.limits(points)))
        leaves, start = self.leaves(points)[0], self.starts(points, values)[0]
        self._refuse_faults(limits, start)
        low, high, lower, upper, offset = limits
        source = _Data(self, point, leaves)
        return replace(
            model,
            leaves=leaves,
            variables=replace(model.variables, lower=low, upper=high, value=start),
            statements=replace(
                model.statements, lower=lower, upper=upper, offset=offset, source=source
            ),
            duals=duals,
        )

    def _refuse_faults(self, limits: Limits, start: Vector) -> None:
        of_variables, of_statements, outside = self.faults(limits, start)
        if of_statements.any():
            k = int(of_statements.argmax())
            raise ModelError(
                f"'{self.model.statements.name(k)}' has bounds that no number satisfies: "
                f"({limits.lower[k]:g}, {limits.upper[k]:g})."
                if np.isfinite(limits.offset[k])
                else f"'{self.model.statements.name(k)}' has a side that is not finite."
            )
        if (wrong := of_variables | outside).any():
            j = int(wrong.argmax())
            fault = "has no value" if of_variables[j] else f"is fixed at {start[j]:g}, which is not"
            raise ModelError(
                f"Var '{self.model.variables.name(j)}' {fault} within its bounds "
                f"({limits.variable_lower[j]:g}, {limits.variable_upper[j]:g})."
            )


def _filled(base: Vector, source: Indices, found: Vector) -> Vector:
    rows = np.tile(base, (len(found), 1))
    if found.size:
        varies = source != NONE
        rows[:, varies] = found[:, source[varies]]
    return rows


def _is_empty(lower: Vector, upper: Vector) -> Mask:
    return ~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))


class _Data(Source):
    """Tells an explanation the values of one scenario, which the author's model does not hold."""

    def __init__(self, parametric: Parametric, point: Vector, leaves: Vector) -> None:
        self._parametric, self._point, self._leaves = parametric, point, leaves

    def parameters(self, statement: int) -> list[tuple[str, float]]:
        parametric, model = self._parametric, self._parametric.model
        if statement == NONE:
            tops, formulas = [model.objective.node] if model.objective else [], []
        else:
            tops = [model.statements.body[statement], model.statements.force[statement]]
            formulas = [source[statement] for source in parametric.formula[2:]]
        is_used = model.graph.below(np.array([node for node in tops if node != NONE], np.intp))
        found = {
            parametric.data_name(k): float(self._leaves[parametric.data_nodes[k]])
            for k in np.flatnonzero(is_used[parametric.data_nodes]).tolist()
        }
        bounds = parametric.bounds
        is_used = bounds.graph.below(bounds.outputs[[k for k in formulas if k != NONE]])
        for k in bounds.inputs[is_used[bounds.input_nodes]].tolist():
            found[parametric.name(k)] = float(self._point[k])
        return list(found.items())
