"""The Params and fixed Vars that an analysis varies, and the model as a function of them."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from itertools import compress
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.param import Param
from pyomo.core.base.var import Var

from pyomo_nsolve.analysis.formulas import Formulas
from pyomo_nsolve.analysis.parametric import Limits, Names, Parametric
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.games.declarations import flattened
from pyomo_nsolve.frontend.reading.data import number
from pyomo_nsolve.frontend.reading.reader import Reading
from pyomo_nsolve.frontend.reading.walker import UnsupportedExpression, Walker
from pyomo_nsolve.linalg.arrays import Indices
from pyomo_nsolve.model.model import NONE, Model, Source, Statements

_IMMUTABLE = "Declare it with mutable=True: otherwise Pyomo builds its value into the expressions."


def component(block: Any, given: Any) -> Any:
    """A component of the block's model, given as itself or by its name."""
    if isinstance(given, str):
        return _named(block, given)
    if not isinstance(given, ComponentBase):
        hint = f" If it is a member of a Param, that is immutable. {_IMMUTABLE}"
        raise ModelError(f"{given!r} is neither a component nor the name of one.{hint}")
    if given.model() is not block.model():
        raise ModelError(f"'{given.name}' is not part of model '{block.model().name}'.")
    return given


def _named(block: Any, name: str) -> Any:
    for root in block, block.model():
        with suppress(Exception):  # Pyomo's parser of names raises errors of many kinds.
            found = root.component(name)
            if isinstance(
                found := root.find_component(name) if found is None else found, ComponentBase
            ):
                return found
    names = [c.name for c in block.component_objects(descend_into=True)]
    if (stem := name.partition("[")[0]) in names:
        if not getattr(block.model().find_component(stem), "mutable", True):
            raise ModelError(f"Param '{stem}' is immutable. {_IMMUTABLE}")
        raise ModelError(f"'{stem}' has no member '{name}'.")
    close = get_close_matches(name, names, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    raise ModelError(f"Model '{block.name}' has no component '{name}'.{hint}")


def members(whole: Any) -> list[Any]:
    if not whole.is_indexed():
        return [whole]
    if whole.ctype is Param and whole.index_set().isfinite():
        return [whole[index] for index in whole.index_set()]  # Those without a value too.
    return list(whole.values())


def parameters_of(block: Any, given: Any) -> list[Any]:
    """The members of a mutable Param, or the fixed members of a Var."""
    whole = component(block, given)
    if whole.ctype is Param:
        if not whole.parent_component().mutable:
            raise ModelError(f"Param '{whole.name}' is immutable. {_IMMUTABLE}")
        return members(whole)
    if whole.ctype is not Var:
        raise ModelError(
            f"{whole.ctype.__name__} '{whole.name}' cannot be varied. Give a mutable Param or a "
            "fixed Var."
        )
    if not (fixed := [member for member in members(whole) if member.fixed]):
        raise ModelError(f"Var '{whole.name}' is not fixed, so it is no parameter. Fix it first.")
    return fixed


def distinct_parameters(block: Any, given: Any) -> list[Any]:
    found = (member for item in flattened(given) for member in parameters_of(block, item))
    return list({id(member): member for member in found}.values())


def places(items: Sequence[Any]) -> dict[int, int]:
    return dict(zip(map(id, items), range(len(items))))


def _looked_up(place: dict[int, int], items: Iterable[Any]) -> Indices:
    return np.array([place.get(id(item), NONE) for item in items], np.intp)


def formulas(expressions: Sequence[Any], inputs: dict[int, int]) -> Formulas:
    """As functions of the leaves whose ids are in `inputs`. Any other keeps its present value."""
    walker = Walker([])
    outputs = np.array(list(map(walker.node, expressions)), np.intp)
    try:
        graph = walker.finish(lambda: None)
    except UnsupportedExpression as error:
        raise ModelError(f"An expression uses {error.reason}.") from None
    items = walker.variables + walker.parameters
    nodes = np.array(walker.variable_nodes + walker.parameter_nodes, np.intp)
    place, leaves = _looked_up(inputs, items), graph.offsets.copy()
    held = np.flatnonzero(place == NONE)
    leaves[nodes[held]] = [number(items[k]) for k in held.tolist()]
    return Formulas(graph, leaves, outputs, nodes[place != NONE], place[place != NONE])


class _Bounds:
    """Collects the bounds that may hold a parameter."""

    def __init__(self, place: dict[int, int]) -> None:
        self._place = place
        self.expressions: list[Any] = []

    def add(self, bound: Any) -> int:
        if not (id(bound) in self._place or bound.is_expression_type()):
            return NONE
        self.expressions.append(bound)
        return len(self.expressions) - 1

    def of_variables(self, variables: list[Any], count: int, slot: str, side: str) -> Indices:
        source = np.full(count, NONE)
        for j, variable in enumerate(variables):
            # The slot is many times quicker than the property, which adds the domain's bound.
            if getattr(variable, slot).__class__ not in native_types:
                source[j] = self.add(getattr(variable, side))
        return source


def _statement_bounds(
    reading: Reading, model: Model, bounds: _Bounds
) -> tuple[Statements, list[Indices]]:
    """The statements, and the formula of each lower bound, upper bound and offset.

    The reader chooses and exchanges sides, so it is given labels for numbers to see where they go.
    """
    relations = reading.relations
    numbers, formulas = np.array(relations.bounds()), relations.ends.expressions
    source = np.full(numbers.shape, NONE)
    source.ravel()[list(formulas)] = list(map(bounds.add, formulas.values()))
    if (source == NONE).all():
        return model.statements, [np.full(len(model.statements.body), NONE)] * 3
    is_variable = np.zeros(model.graph.size, bool)
    is_variable[model.variables.nodes] = True
    labels = 1.0 + np.arange(numbers.size).reshape(numbers.shape)

    def labelled(which: Any) -> Statements:
        return relations.statements(is_variable, np.where(which, labels, numbers))

    try:  # A bound that is infinite now may be finite in a scenario, if its condition allows.
        found = labelled(np.isfinite(numbers) | (source != NONE))
    except ModelError:
        found = labelled(np.isfinite(numbers))
    values, sources = {}, []
    for name in "lower", "upper", "offset":
        label = getattr(found, name)
        k = np.where(np.isfinite(label), label, 0).astype(np.intp) - 1
        values[name] = np.where(k == NONE, label, numbers.ravel()[k])
        sources.append(np.where(k == NONE, NONE, source.ravel()[k]))
    found, accounts = replace(found, **values), model.statements.accounts  # type: ignore[arg-type]
    return accounts.applied(found) if accounts else found, sources


def parametric(reading: Reading, model: Model, parameters: list[Any]) -> Parametric:
    """`model`, which `reading` gave, in terms of these members of Params and fixed Vars."""
    place, variables = places(parameters), model.variables
    bounds, count = _Bounds(place), len(variables.nodes)
    statements, sources = _statement_bounds(reading, model, bounds)
    formula = Limits(
        bounds.of_variables(reading.variables, count, "_lb", "lower"),
        bounds.of_variables(reading.variables, count, "_ub", "upper"),
        *sources,
    )
    data, data_nodes = reading.parameters, np.array(reading.parameter_nodes, np.intp)
    nodes, variable = np.full((2, len(parameters)), NONE)
    found = _looked_up(place, data)
    nodes[found[found != NONE]] = data_nodes[found != NONE]
    for j in np.flatnonzero(variables.fixed).tolist():
        if (k := place.get(id(reading.variables[j]))) is not None:
            nodes[k], variable[k] = variables.nodes[j], j
    names = Names(statements.name, len(statements.body))
    return Parametric(
        replace(
            model,
            variables=replace(variables, name=Names(variables.name, count)),
            statements=replace(statements, name=names, source=Source()),
        ),
        np.array(list(map(number, parameters)), float),
        Names(lambda k: str(parameters[k].name), len(parameters)),
        nodes,
        variable,
        formulas(bounds.expressions, place),
        formula,
        data_nodes,
        Names(lambda k: str(data[k]), len(data)),
    )


def unused(varied: Parametric, parameters: list[Any], others: Formulas | None = None) -> list[Any]:
    """The components of which no varied member occurs in the model, or in these formulas."""
    occurs = varied.nodes != NONE
    for inputs in varied.bounds.inputs, *([others.inputs] if others else []):
        occurs[inputs[inputs < len(occurs)]] = True
    wholes = [parameter.parent_component() for parameter in parameters]
    used = set(map(id, compress(wholes, occurs.tolist())))
    return list({id(whole): whole for whole in wholes if id(whole) not in used}.values())
