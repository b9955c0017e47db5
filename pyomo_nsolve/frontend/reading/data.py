"""The numbers in a Pyomo model: Params, bounds and values. Each solve reads them afresh."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.reading.identities import addresses, distinct_objects
from pyomo_nsolve.frontend.reading.subexpressions import evaluated, mutable_parameters_in
from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.model import Variables


def number(expr: Any) -> float:
    """The value of an expression without free variables, or NaN if it has none."""
    try:
        result = evaluated(expr)
        return np.nan if result is None or isinstance(result, str) else float(result)
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


def floats(items: Any) -> Vector:
    """A whole number that no float can hold is infinite, as 1e999 is."""
    try:
        return np.array(items, float)
    except OverflowError:
        most = sys.float_info.max
        return np.array([np.inf if v > most else -np.inf if v < -most else v for v in items], float)


class Numbers:
    """A list of plain numbers, Nones and fixed expressions, to be evaluated again and again."""

    def __init__(self, items: Any, missing: float) -> None:
        classes = set(map(type, items))
        self.expressions: dict[int, Any] = {}
        if classes == {type(None)}:
            items = np.full(len(items), missing)
        elif not classes <= native_numeric_types:
            plain = native_numeric_types | {type(None)}
            if not classes <= plain:
                self.expressions = {k: e for k, e in enumerate(items) if type(e) not in plain}
                items = [e if type(e) in plain else 0 for e in items]
            items = [missing if e is None else e for e in items]
        self._plain = floats(items)

    def __call__(self) -> Vector:
        numbers, expressions = self._plain.copy(), list(self.expressions.values())
        known = {id(expr): number(expr) for expr in distinct_objects(expressions)}
        numbers[list(self.expressions)] = [known[id(expr)] for expr in expressions]
        for k in np.flatnonzero(np.isnan(numbers)).tolist() if self.expressions else ():
            _refuse_missing(mutable_parameters_in([self.expressions.get(k)]))
        return numbers


def _refuse_missing(parameters: Iterable[Any]) -> None:
    for parameter in parameters:
        if np.isnan(number(parameter)):
            raise ModelError(f"Param '{parameter.name}' has no numeric value. Give it one.")


def parameters_in(expressions: Iterable[Any]) -> list[tuple[str, float]]:
    """The mutable Params, by name and value."""
    return [(str(p.name), number(p)) for p in mutable_parameters_in(expressions)]


def named_data(bounds: Iterable[Any]) -> str:
    """The Params behind some bounds, as an aside in a sentence."""
    found = parameters_in(bounds)
    found = [item for item in found if not np.isfinite(item[1])] or found
    words = [f"Param '{name}' is {value:g}" for name, value in found[:3]]
    return f" ({', '.join(words)})" if words else ""


def read_parameters(parameters: list[Any]) -> Vector:
    for parameter in parameters:
        if not getattr(parameter, "fixed", True):
            raise ModelError(f"'{parameter.name}' is a logical variable. Fix it, or remove it.")
    stored = (getattr(p, "_value", None) for p in parameters)
    values = floats([v if type(v) in native_numeric_types else np.nan for v in stored])
    for k in np.flatnonzero(np.isnan(values)).tolist():
        _refuse_missing([parameters[k]])
        values[k] = number(parameters[k])  # A scalar Param's default appears only when asked for.
    return values


def read_variables(
    variables: list[Any], nodes: Indices, takes_integers: bool = False
) -> tuple[Variables, Indices]:
    """With the places of the unfixed integers."""

    def refuse(wrong: Any, complaint: str) -> None:
        if wrong.any():
            k = int(wrong.argmax())
            facts = {"lower": lower[k], "upper": upper[k], "value": value[k], "domain": domains[k]}
            facts["data"] = named_data([variables[k]._lb, variables[k]._ub])
            others = f" ({wrong.sum() - 1} more like it)" if wrong.sum() > 1 else ""
            raise ModelError(f"Var '{variables[k].name}'{others} {complaint.format(**facts)}")

    # The slots behind Pyomo's properties: `bounds` alone would cost as much as the walk.
    lower = Numbers([x._lb for x in variables], -np.inf)()
    upper = Numbers([x._ub for x in variables], np.inf)()
    value = Numbers([x._value for x in variables], np.nan)()
    fixed, domains = np.array([x._fixed for x in variables], bool), [x._domain for x in variables]
    keys, first, place = np.unique(
        addresses(np.fromiter(domains, object, len(domains))),
        return_index=True,
        return_inverse=True,
    )
    limits, (continuous, whole) = np.empty((len(keys), 2)), np.empty((2, len(keys)), bool)
    for k, variable in enumerate(variables[j] for j in first):
        continuous[k], whole[k] = variable.is_continuous(), takes_integers and variable.is_integer()
        low, high = variable.domain.bounds() if continuous[k] or whole[k] else (None, None)
        limits[k] = -np.inf if low is None else low, np.inf if high is None else high
    integer = whole[place] & ~fixed
    limits = np.where((continuous[place] | integer)[:, None], limits[place], [-np.inf, np.inf])
    lower, upper = np.maximum(lower, limits[:, 0]), np.minimum(upper, limits[:, 1])
    lower[integer], upper[integer] = np.ceil(lower[integer] - 1e-9), np.floor(upper[integer] + 1e-9)

    refuse(
        ~(continuous[place] | fixed | integer),
        "has the domain {domain}, which is not continuous. Fix it, or relax its domain.",
    )
    refuse(
        ~((lower < np.inf) & (upper > -np.inf)),
        "has the bounds ({lower:g}, {upper:g}){data}. Give it numbers, or None for no bound.",
    )
    refuse(
        lower > upper,
        "has its lower bound {lower:g} above its upper bound {upper:g}{data}. Change one of them.",
    )
    refuse(fixed & ~np.isfinite(value), "is fixed without a finite value. Give it one.")
    refuse(np.isinf(value), "starts at {value}. Give it a finite value.")
    refuse(
        fixed & ((value < lower - 1e-8) | (value > upper + 1e-8)),
        "is fixed at {value:g}, outside its bounds ({lower:g}, {upper:g}){data}. Change one of "
        "them.",
    )
    read = Variables(nodes, lower, upper, value, fixed, lambda k: str(variables[k].name))
    return read, np.flatnonzero(integer)
