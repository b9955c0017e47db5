"""Scenarios, in any of the forms that users give them, as a matrix of parameters."""

import enum
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.base.param import Param
from pyomo.core.base.set import Any as AnyValue
from pyomo.core.base.set import Reals
from pyomo.core.base.var import Var

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.reading.data import number
from pyomo_nsolve.frontend.studies.parameters import component, members, parameters_of

_FORMS = (
    'Give a list of dicts such as [{"tax": 0.1}, {"tax": 0.2}], a dict of such dicts by label, a '
    'dict of lists such as {"tax": [0.1, 0.2]}, or a DataFrame with a column for each Param.'
)


class _Free(enum.Enum):
    FREE = "FREE"

    def __repr__(self) -> str:
        return self.value


FREE = _Free.FREE
"""In a scenario, in place of a value: the Var is not fixed."""

Setting = list[tuple[Any, Any]]


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def _labelled(scenarios: Any) -> tuple[list[Any], list[Setting]]:
    """Each scenario's label, and the pairs of component and value that it sets."""
    if hasattr(scenarios, "columns") and hasattr(scenarios, "itertuples"):
        columns, rows = list(scenarios.columns), scenarios.itertuples(index=False, name=None)
        return list(scenarios.index), [list(zip(columns, row)) for row in rows]
    if isinstance(scenarios, Mapping):
        if all(isinstance(entry, Mapping) for entry in scenarios.values()):
            return list(scenarios), [list(entry.items()) for entry in scenarios.values()]
        if all(map(_is_list, scenarios.values())):
            columns = list(map(list, scenarios.values()))
            if len(lengths := sorted(set(map(len, columns)))) > 1:
                raise ValueError(
                    f"The lists of values differ in length ({lengths[0]} and {lengths[-1]}). Each "
                    "needs one entry for each scenario; itertools.product makes a grid."
                )
            return list(range(lengths[0])), [list(zip(scenarios, row)) for row in zip(*columns)]
    elif _is_list(scenarios):
        listed = list(scenarios)
        if all(isinstance(entry, Mapping) for entry in listed):
            return list(range(len(listed))), [list(entry.items()) for entry in listed]
    raise ValueError(f"These scenarios cannot be read. {_FORMS}")


class Scenarios:
    """A parameter that a scenario does not mention has the model's own value in it.

    A variable that is free in a scenario is NaN there.
    """

    def __init__(self, block: Any, scenarios: Any) -> None:
        self._block = block
        self.labels, settings = _labelled(scenarios)
        if not settings:
            raise ValueError(f"There are no scenarios. {_FORMS}")
        self.parameters: list[Any] = []
        self.groups: dict[Any, tuple[Any, list[int]]] = {}
        """For each key that was given, its component and the places of its members."""
        self._place: dict[int, int] = {}
        entries = [
            [entry for key, value in setting for entry in self._entries(label, key, value)]
            for label, setting in zip(self.labels, settings)
        ]
        own = [number(p) if getattr(p, "fixed", True) else np.nan for p in self.parameters]
        self.points = np.tile(own, (len(settings), 1)).astype(float)
        for point, given in zip(self.points, entries):
            for where, value in given:
                point[where] = value
        self._check()

    def _group(self, key: Any) -> tuple[Any, list[int]]:
        """The component that a key names, and its members' places among the parameters."""
        handle = key if isinstance(key, str) else id(key)
        if handle not in self.groups:
            whole = component(self._block, key)
            is_free = whole.ctype is Var and not any(member.fixed for member in members(whole))
            found = members(whole) if is_free else parameters_of(self._block, whole)
            for member in found:
                if self._place.setdefault(id(member), len(self.parameters)) == len(self.parameters):
                    self.parameters.append(member)
            self.groups[handle] = whole, [self._place[id(member)] for member in found]
        return self.groups[handle]

    def _entries(self, label: Any, key: Any, value: Any) -> list[tuple[Any, float]]:
        if isinstance(value, Real | np.bool_) and not math.isnan(value):
            where = self._group(key)[1]
            return [(where[0] if len(where) == 1 else where, float(value))]
        whole = component(self._block, key)
        if value is FREE:
            if whole.ctype is not Var:
                raise ModelError(
                    f"Scenario {label!r} gives FREE to '{whole.name}', which is no Var. Declare it "
                    "as a Var, and fix it."
                )
            return [(self._group(key)[1], np.nan)]
        if not (hasattr(value, "items") and whole.is_indexed()):
            raise ValueError(
                f"Scenario {label!r} gives '{whole.name}' the value {value!r}, which is not a "
                f"number{' or a dict of numbers by index' * whole.is_indexed()}."
            )
        if whole.ctype is Param and not whole.mutable:
            parameters_of(self._block, whole)  # Refuses it by name.
        for index, _ in value.items():
            if index not in whole.index_set():
                raise ModelError(f"Scenario {label!r}: '{whole.name}' has no index {index!r}.")
        return [e for index, v in value.items() for e in self._entries(label, whole[index], v)]

    def _check(self) -> None:
        for parameter, values in zip(self.parameters, self.points.T):
            if (missing := np.isnan(values)).any() and parameter.ctype is Param:
                raise ModelError(
                    f"'{parameter.name}' has no value in the model, and scenario "
                    f"{self.labels[missing.argmax()]!r} gives it none."
                )
            domain = (
                parameter.parent_component() if parameter.ctype is Param else parameter
            ).domain
            if domain is Reals or isinstance(domain, type(AnyValue)):
                continue
            for value in np.unique(values[~missing]).tolist():
                if value not in domain:
                    label = self.labels[np.argmax(values == value)]
                    raise ModelError(
                        f"Scenario {label!r} gives '{parameter.name}' the value {value:g}, which "
                        f"is outside its domain {domain}."
                    )
