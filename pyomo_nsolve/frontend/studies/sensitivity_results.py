"""The derivatives that `sensitivity` returns, by the model's components."""

from copy import copy
from functools import cached_property
from itertools import compress
from os import PathLike
from typing import Any

import numpy as np

from pyomo_nsolve.analysis.sensitivity.derivatives import (
    Derivatives,
)
from pyomo_nsolve.analysis.sensitivity.local import Change
from pyomo_nsolve.analysis.sensitivity.quantities import slopes_of
from pyomo_nsolve.frontend.games.declarations import flattened
from pyomo_nsolve.frontend.reading.data import number
from pyomo_nsolve.frontend.reading.reader import Reading
from pyomo_nsolve.frontend.studies import tables
from pyomo_nsolve.frontend.studies.outputs import Outputs, duals_by_id, has_dual, keys_of
from pyomo_nsolve.frontend.studies.parameters import (
    component,
    members,
    places,
)
from pyomo_nsolve.linalg.arrays import Vector

REGULAR = "The solution is locally unique, and smooth in the parameters."


class Study:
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
        return duals_by_id(self.reading, self.model, local.found.values, self.found.duals)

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
            None if that is not known.
        degenerate: The names of the conditions and bounds that are on the point of switching.
    """

    def __init__(self, study: Study, message: str, sign: int = 1) -> None:
        found, self._study, self._sign, self.message = study.found, study, sign, message
        self._change = found.right if sign > 0 else found.left
        self.is_unique = False if found.free.values.shape[1] else found.is_settled or None
        self.degenerate = tuple(map(study.found.name, study.found.degenerate.tolist()))

    @cached_property
    def left(self) -> "Sensitivity":
        """The derivatives from the left, for a parameter that falls. They differ only at a kink."""
        return Sensitivity(self._study, self.message, -1)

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
        if quantity.is_indexed():
            raise KeyError(f"'{quantity.name}' is indexed. Give one member, or use to_frame().")
        k, values = _place_of(parameter, study.place), study.parametric.values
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
        if not is_dual.all():
            levels[~is_dual], slopes[~is_dual] = slopes_of(
                outputs.formulas, study.found, self._sign
            )
        return items, levels, slopes + 0.0

    def _table(self, quantities: Any, elasticities: bool) -> tuple[list[str], dict[str, Vector]]:
        """The names of the rows, and a column for each parameter's name."""
        study = self._study
        if quantities is None:
            quantities = list(compress(study.reading.variables, ~study.model.variables.fixed))
        values = study.parametric.values if elasticities else None
        return _columns(*self._rows(quantities), study.parameters, values)


class OfOutputs(Sensitivity):
    """The derivatives of some quantities only, with a table for a rise and one for a fall."""

    def __init__(
        self,
        block: Any,
        parameters: list[Any],
        items: list[Any],
        levels: Vector,
        sides: list[Vector],
    ) -> None:
        self._block, self._parameters, self._items = block, parameters, items
        self._levels, self._sides, self._place = levels, sides, places(parameters)
        self._values = np.array(list(map(number, parameters)))
        self._row = {key: k for k, item in enumerate(items) for key in keys_of(item)}
        self.message, self.is_unique, self.degenerate = REGULAR, True, ()

    @cached_property
    def left(self) -> "Sensitivity":
        other = copy(self)
        other._sides = self._sides[-1:]
        return other

    @property
    def slopes(self) -> Vector:
        """A row for each output, and a column for each parameter."""
        return self._sides[0]

    def _rows_of(self, quantities: Any) -> list[int]:
        rows = []
        for item in flattened(quantities):
            key = item if isinstance(item, str) else id(item)
            whole = [] if key in self._row else members(component(self._block, item))
            for member in whole:
                if id(member) not in self._row:
                    raise KeyError(f"'{member.name}' is not among the outputs that were given.")
            rows += [self._row[id(member)] for member in whole] or [self._row[key]]
        return rows

    def _entry(self, quantity: Any, parameter: Any) -> tuple[float, float, float]:
        k = _place_of(component(self._block, parameter), self._place)
        if len(rows := self._rows_of([quantity])) != 1:
            raise KeyError(f"'{quantity}' is indexed. Give one member, or use to_frame().")
        return self._sides[0][rows[0], k] + 0.0, self._levels[rows[0]], self._values[k]

    def _table(self, quantities: Any, elasticities: bool) -> tuple[list[str], dict[str, Vector]]:
        rows = list(range(len(self._items))) if quantities is None else self._rows_of(quantities)
        found = [self._items[k] for k in rows], self._levels[rows], self._sides[0][rows]
        return _columns(*found, self._parameters, self._values if elasticities else None)


def _place_of(parameter: Any, place: dict[int, int]) -> int:
    if parameter.is_indexed():
        raise KeyError(f"'{parameter.name}' is indexed. Give one member, or use to_frame().")
    if id(parameter) not in place:
        raise KeyError(f"'{parameter.name}' is not among the parameters that were given.")
    return place[id(parameter)]


def _columns(
    items: list[Any], levels: Vector, slopes: Vector, parameters: list[Any], values: Vector | None
) -> tuple[list[str], dict[str, Vector]]:
    """With the parameters' values, of elasticities."""
    if values is not None:
        slopes = slopes * values / np.where(levels == 0, np.nan, levels)[:, None]
    columns = {str(p.name): column + 0.0 for p, column in zip(parameters, slopes.T)}
    return [str(item.name) for item in items], columns
