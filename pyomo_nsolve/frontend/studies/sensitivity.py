"""`sensitivity`: how a solution changes with the model's data."""

import warnings
from functools import cached_property
from itertools import compress
from os import PathLike
from typing import Any

import numpy as np

from pyomo_nsolve.analysis.sensitivity.derivatives import Derivatives, derivatives
from pyomo_nsolve.analysis.sensitivity.local import Change
from pyomo_nsolve.analysis.sensitivity.remarks import remarks
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.reading.reader import Reading, read
from pyomo_nsolve.frontend.studies import tables
from pyomo_nsolve.frontend.studies.outputs import Outputs, duals_by_id, has_dual
from pyomo_nsolve.frontend.studies.parameters import (
    component,
    distinct_parameters,
    parametric,
    places,
    unused,
)
from pyomo_nsolve.linalg.arrays import Vector, absolute
from pyomo_nsolve.options import Options


class _Study:
    """What the two sides of a result share."""

    def __init__(
        self, block: Any, reading: Reading, parameters: list[Any], found: Derivatives
    ) -> None:
        self.block, self.reading, self.parameters, self.found = block, reading, parameters, found
        self.parametric, self.place = found.local.parametric, places(parameters)
        self.model = self.parametric.model

    @cached_property
    def variable_place(self) -> dict[int, int]:
        return places(self.reading.variables)

    def duals(self, change: Change) -> dict[int, Vector]:
        """By the id of each of the model's statements."""
        columns = [
            duals_by_id(self.reading, self.model, values, duals)
            for values, duals in zip(change.values.T, change.duals.T)
        ]
        table = np.array([list(column.values()) for column in columns]).T
        return dict(zip(columns[0], table)) if columns else {}

    @cached_property
    def dual_levels(self) -> dict[int, float]:
        local = self.found.local
        return duals_by_id(self.reading, self.model, local.found.values, local.duals())

    @cached_property
    def free_duals(self) -> dict[int, Vector]:
        return self.duals(self.found.free)


class Sensitivity:
    """Derivatives of a solution. `result[quantity, parameter]` is one of them.

    A quantity is a Var, an Expression or an Objective, or a constraint or condition, which stands
    for its dual. Names serve too. A derivative that does not exist is NaN, and `message` says why.
    At a kink these are the derivatives from the right, for a parameter that rises.

    Attributes:
        message: What kind of solution it is, and so what the derivatives mean.
        is_unique: Whether the solution, with its duals, is locally unique to first order.
        degenerate: The names of the conditions and bounds that are on the point of switching.
    """

    def __init__(self, study: _Study, change: Change, message: str) -> None:
        self._study, self._change, self.message = study, change, message
        self.is_unique = not study.found.free.values.shape[1]
        self.degenerate = tuple(map(study.found.name, study.found.degenerate.tolist()))

    @cached_property
    def left(self) -> "Sensitivity":
        """The derivatives from the left, for a parameter that falls. They differ only at a kink."""
        return Sensitivity(self._study, self._study.found.left, self.message)

    def __getitem__(self, key: tuple[Any, Any]) -> float:
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError("Give a quantity and a parameter, as in result[m.price, m.tax].")
        return float(self._entry(*key)[0])

    def elasticity(self, quantity: Any, parameter: Any) -> float:
        """The derivative times the parameter over the quantity. NaN where the quantity is 0."""
        slope, level, value = self._entry(quantity, parameter)
        return float(slope * value / level) + 0.0 if level else np.nan

    def to_frame(self, quantities: Any = None, *, elasticities: bool = False) -> Any:
        """A pandas DataFrame with a row for each quantity and a column for each parameter.

        By default the quantities are the Vars that are not fixed.
        """
        names, columns = self._table(quantities, elasticities)
        return tables.pandas().DataFrame(columns, index=names)

    def to_csv(
        self, path: str | PathLike[str], quantities: Any = None, *, elasticities: bool = False
    ) -> None:
        """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
        names, columns = self._table(quantities, elasticities)
        tables.write_csv(path, {"": names, **columns})

    def __repr__(self) -> str:
        names, columns = self._table(None, False)
        return f"{self.message}\n{tables.as_text({'': names, **columns})}"

    def _entry(self, quantity: Any, parameter: Any) -> tuple[float, float, float]:
        """The derivative, the quantity's value, and the parameter's."""
        study = self._study
        quantity, parameter = (component(study.block, item) for item in (quantity, parameter))
        for item in quantity, parameter:
            if item.is_indexed():
                raise KeyError(f"'{item.name}' is indexed. Give one member, or use to_frame().")
        if (k := study.place.get(id(parameter))) is None:
            raise KeyError(f"'{parameter.name}' is not among the parameters that were given.")
        values = study.parametric.values
        value = values[k]
        if (other := study.place.get(id(quantity))) is not None:
            return float(other == k), values[other], value
        if (j := study.variable_place.get(id(quantity))) is not None:
            slope = np.nan if study.found.is_loose[j] else self._change.values[j, k] + 0.0
            return slope, study.found.local.found.values[j], value
        if has_dual(quantity) and id(quantity) in self._duals:
            return self._dual(quantity)[k], study.dual_levels[id(quantity)], value
        _, levels, slopes = self._rows([quantity])
        return slopes[0, k], levels[0], value

    @cached_property
    def _duals(self) -> dict[int, Vector]:
        return self._study.duals(self._change)

    def _dual(self, statement: Any) -> Vector:
        is_loose = np.any(self._study.free_duals.get(id(statement), 0.0))
        return self._duals[id(statement)] + (np.nan if is_loose else 0.0)

    def _rows(self, quantities: Any) -> tuple[list[Any], Vector, Vector]:
        """The members of these components, with their levels and derivatives."""
        study, count = self._study, len(self._study.parameters)
        outputs = Outputs(study.block, study.reading, study.model, study.parameters, quantities)
        items, is_dual = outputs.components, outputs.is_dual
        levels, slopes = np.empty(len(items)), np.empty((len(items), count))
        for k in np.flatnonzero(is_dual).tolist():
            levels[k], slopes[k] = study.dual_levels[id(items[k])], self._dual(items[k])
        inputs = np.append(study.parametric.values, study.found.local.found.values)
        levels[~is_dual] = outputs.formulas(inputs[None])[0]
        if not is_dual.all():
            gradients, free = outputs.formulas.jacobian(inputs), study.found.free.values
            direct, through = gradients[:, :count].toarray(), gradients[:, count:]
            is_loose = np.abs(through @ free) > 1e-6 * (absolute(through) @ np.abs(free))
            found = direct + through @ self._change.values
            slopes[~is_dual] = np.where(is_loose.any(axis=1)[:, None], np.nan, found)
        return items, levels, slopes + 0.0

    def _table(self, quantities: Any, elasticities: bool) -> tuple[list[str], dict[str, Vector]]:
        """The names of the rows, and a column for each parameter's name."""
        study = self._study
        if quantities is None:
            quantities = list(compress(study.reading.variables, ~study.model.variables.fixed))
        items, levels, slopes = self._rows(quantities)
        if elasticities:
            slopes *= study.parametric.values / np.where(levels == 0, np.nan, levels)[:, None]
        columns = {str(p.name): column + 0.0 for p, column in zip(study.parameters, slopes.T)}
        return [str(item.name) for item in items], columns


def sensitivity(model: Any, params: Any, *, tolerance: float = 1e-6) -> Sensitivity:
    """The derivatives of the solution that the model holds. The model is not changed.

    Args:
        model: An equilibrium model, game or program, after a solve.
        params: Mutable Params and fixed Vars, whole or by member, or their names.
        tolerance: The most by which the model's values may miss being a solution.

    It warns if a derivative is missing, or differs between the left and the right.
    """
    tolerance = Options.parse({"tolerance": tolerance}).tolerance
    with collector_paused():
        reading = read(model, lambda: None)
        if not (parameters := distinct_parameters(model, params)):
            raise ModelError("No parameters were given. List mutable Params or fixed Vars.")
        varied = parametric(reading, reading.model(model.name), parameters)
        found = derivatives(varied, tolerance, len(reading.variables))
    cautions, notes = remarks(found, len(reading.variables))
    if cautions:
        warnings.warn(" ".join(cautions), stacklevel=2)
    lines = cautions + notes or ["The solution is locally unique, and smooth in the parameters."]
    for whole in unused(varied, parameters):
        lines.append(f"What was given of '{whole.name}' occurs in no condition or constraint.")
    return Sensitivity(_Study(model, reading, parameters, found), found.right, "\n".join(lines))
