"""The quantities that an analysis reports: values of Vars and Expressions, and duals."""

from collections.abc import Container, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.expr.numeric_expr import NumericExpression

from pyomo_nsolve.analysis.sweep.rows import Solution
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.declarations import Consumer, ConsumerData
from pyomo_nsolve.frontend.games.declarations import flattened
from pyomo_nsolve.frontend.reading.reader import Reading
from pyomo_nsolve.frontend.studies.parameters import component, formulas, members, places
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.model.model import Model

_OWN_COLUMNS = "scenario", "status", "regime", "change", "message"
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
    nodes = partial(model.node_values, values)
    entries = reading.suffixes(nodes, values, duals, np.zeros(0))["dual"]
    return {id(statement): dual for statement, dual in entries}


class _Unnamed(ScalarExpression):
    """An expression that is no component, or a consumer's welfare, under a name for the tables."""

    def __init__(self, name: str, given: Any) -> None:
        super().__init__(
            expr=given.welfare if isinstance(given, ConsumerData) else given, name=name
        )
        self.construct()
        self.given = given

    def getname(self, *_: Any, **__: Any) -> str:
        """As it was given. Pyomo would quote one that has brackets."""
        return str(self._name)


def _named(k: int, item: Any) -> list[Any]:
    if isinstance(item, Consumer | ConsumerData):
        return [_Unnamed(consumer.name, consumer) for consumer in members(item)]
    is_formula = isinstance(item, NumericExpression) and not isinstance(item, ComponentBase)
    return [_Unnamed(f"output {k}", item) if is_formula else item]


def named_outputs(given: Any) -> list[Any]:
    """Components and names as they are. A dict names its expressions, and others get a number."""
    if isinstance(given, Mapping) and not isinstance(given, ComponentBase):
        return [_Unnamed(str(name), expr) for name, expr in given.items()]
    return [output for k, item in enumerate(flattened(given), 1) for output in _named(k, item)]


def keys_of(output: Any) -> list[Any]:
    """Its name and the ids by which a user may ask for it."""
    given = [output.given] if isinstance(output, _Unnamed) else []
    return [output.name, id(output), *map(id, given)]


def heading(item: Any) -> str:
    return f"{item.name} ({item.ctype.__name__})" if item.name in _OWN_COLUMNS else str(item.name)


def refuse_shared_headings(items: list[Any]) -> None:
    first: dict[str, Any] = {}
    for item in items:
        if id(first.setdefault(heading(item), item)) not in keys_of(item):
            raise ValueError(
                f"Two columns would be named '{heading(item)}'. Give the output another name."
            )


def output_members(block: Any, outputs: list[Any], known: Container[int] = ()) -> list[Any]:
    """Each once. Those whose ids are `known` need no looking up."""
    found = (
        member
        for item in outputs
        for member in (
            [item]
            if id(item) in known or isinstance(item, _Unnamed)
            else members(component(block, item))
        )
    )
    distinct = list({id(member): member for member in found}.values())
    for member in distinct:
        if not hasattr(member, "ctype"):
            component(block, member)  # Refuses the number that an immutable Param gave.
    return distinct


class Outputs:
    def __init__(
        self, block: Any, reading: Reading, model: Model, parameters: list[Any], given: Any
    ) -> None:
        self._reading, self._model, varied = reading, model, places(parameters)
        inputs = places(parameters + reading.variables) | varied
        found = output_members(block, named_outputs(given), inputs)
        self.components = [member for member in found if id(member) not in varied]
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
