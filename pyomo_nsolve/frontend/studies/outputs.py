"""The quantities that an analysis reports: values of Vars and Expressions, and duals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_nsolve.analysis.sweep.rows import Solution
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.games.declarations import flattened
from pyomo_nsolve.frontend.reading.reader import Reading
from pyomo_nsolve.frontend.studies.parameters import component, formulas, members, places
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.model.model import Model

_WITH_DUALS = "Constraint", "Complementarity"
_WITH_VALUES = "Var", "Expression", "Objective", "Param"


def has_dual(item: Any) -> bool:
    """False for a component that has a value. Raises for one that has neither."""
    if (kind := item.ctype.__name__) not in _WITH_DUALS + _WITH_VALUES:
        raise ModelError(
            f"{kind} '{item.name}' has no value or dual. Give a Var, an Expression, an Objective, "
            "a Constraint or a condition."
        )
    return kind in _WITH_DUALS


def duals_by_id(reading: Reading, model: Model, values: Vector, duals: Vector) -> dict[int, float]:
    """A player's are those of its own problem. They are linear in `values` and `duals`."""
    entries = reading.suffixes(model, values, duals, np.zeros(0))["dual"]
    return {id(statement): dual for statement, dual in entries}


class Outputs:
    def __init__(
        self, block: Any, reading: Reading, model: Model, parameters: list[Any], given: Any
    ) -> None:
        self._reading, self._model = reading, model
        inputs = places(parameters + reading.variables) | places(parameters)
        found = (
            member
            for item in flattened(given)
            for member in ([item] if id(item) in inputs else members(component(block, item)))
            if inputs.get(id(member), len(parameters)) >= len(parameters)
        )
        self.components = list({id(member): member for member in found}.values())
        for member in self.components:
            if not hasattr(member, "ctype"):
                component(block, member)  # Refuses the number that an immutable Param gave.
        self.is_dual = np.array(list(map(has_dual, self.components)), bool)
        self.has_duals = bool(self.is_dual.any())
        self._with_duals = [self.components[k] for k in np.flatnonzero(self.is_dual)]
        with_values = [self.components[k] for k in np.flatnonzero(~self.is_dual)]
        self.formulas = formulas(with_values, inputs)
        """Of the parameters and then the model's variables."""
        if self.has_duals:
            nothing = np.zeros(len(model.variables.nodes)), np.zeros(len(model.statements.body))
            known = duals_by_id(reading, model, *nothing)
            for statement in self._with_duals:
                if id(statement) not in known:
                    raise ModelError(f"'{statement.name}' is not active, so it has no dual.")

    def at(self, solutions: Sequence[Solution]) -> Vector:
        """A row for each solution."""
        numbers = np.empty((len(solutions), len(self.components)))
        inputs = np.hstack([[s.point for s in solutions], [s.values for s in solutions]])
        numbers[:, ~self.is_dual] = self.formulas(inputs)
        for row, solution in zip(numbers, solutions if self.has_duals else ()):
            assert solution.duals is not None
            duals = duals_by_id(self._reading, self._model, solution.values, solution.duals)
            row[self.is_dual] = [duals[id(statement)] for statement in self._with_duals]
        return numbers + 0.0
