"""The entry that a solve leaves in `model.solutions`."""

from functools import cached_property
from typing import Any

from pyomo.core.base.PyomoModel import ModelSolution

Entries = dict[str, dict[int, tuple[Any, dict[str, float]]]]


def entries(
    primals: tuple[list[Any], list[float]], suffixes: dict[str, list[tuple[Any, float]]]
) -> Entries:
    """By the id of each component, as `ModelSolution` keeps them."""
    variables = {id(var): (var, {"Value": value}) for var, value in zip(*primals)}
    for name in [name for name in suffixes if name != "dual"]:
        key = name[0].upper() + name[1:]
        for var, value in suffixes[name]:
            variables.setdefault(id(var), (var, {"Value": var.value}))[1][key] = value
    duals = suffixes.get("dual", ())
    return {"variable": variables, "constraint": {id(c): (c, {"Dual": v}) for c, v in duals}}


class Record(ModelSolution):
    """Few scripts look at its tables, so they are made on demand."""

    def __init__(
        self, primals: tuple[list[Any], list[float]], suffixes: dict[str, list[tuple[Any, float]]]
    ) -> None:
        super().__init__()
        self._parts = self.__dict__.pop("_entry"), primals, suffixes

    @cached_property
    def _entry(self) -> Entries:
        empty, primals, suffixes = self._parts
        return empty | entries(primals, suffixes)

    def __reduce__(self) -> tuple[Any, ...]:
        """A saved model opens without nsolve."""
        return ModelSolution, (), self.__getstate__()
