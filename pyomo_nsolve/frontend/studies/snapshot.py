"""`snapshot`: the state of a model, to compare with and to go back to."""

from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from typing import Any

from pyomo.core import Block, Constraint, Objective, Param, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.reading.data import number

# The slots behind Pyomo's properties, which would validate each value and take ten times as long.
_OF_VARIABLES = "_value", "_fixed", "_lb", "_ub", "stale"


def _members(model: Any, kinds: Any) -> list[Any]:
    components = model.component_objects(kinds, descend_into=True)
    return [member for component in components for member in component._data.values()]


class Snapshot:
    """A model's values and mutable Params, its bounds, what is fixed, and which rows are active.

    `snapshot[item]` is the value that a Var or a Param had, by itself or by its name.
    """

    def __init__(self, model: Any) -> None:
        if not isinstance(model, BlockData):
            raise TypeError(f"A model or a Block was expected, not {model!r:.60}.")
        self._model, self._variables = model, _members(model, Var)
        self._states = list(map(attrgetter(*_OF_VARIABLES), self._variables))
        self._wholes = [p for p in model.component_objects(Param, descend_into=True) if p.mutable]
        self._parameters = [member for whole in self._wholes for member in whole._data.values()]
        self._data = [parameter._value for parameter in self._parameters]
        self._sizes = [len(whole._data) for whole in self._wholes]
        rows = _members(model, (Constraint, Complementarity, Objective, Block))
        self._rows = [(row, row.active) for row in rows]

    def load(self) -> None:
        """Put all of that back into the model."""
        for variable, state in zip(self._variables, self._states):
            variable._value, variable._fixed, variable._lb, variable._ub, variable.stale = state
        for parameter, value in zip(self._parameters, self._data):
            parameter._value = value
        for whole, size in zip(self._wholes, self._sizes):
            self._reset(whole, list(whole._data)[size:])
        for row, is_active in self._rows[::-1]:
            if row.active != is_active:
                row.activate() if is_active else row.deactivate()

    @staticmethod
    def _reset(whole: Any, indices: list[Any]) -> None:
        """Pyomo makes a Param's member when it is first used. Until then it has the default."""
        for index in indices:
            member = whole._data.pop(index)
            member._value = Param.NoValue
            if whole.is_indexed():  # Expressions may hold the member by now, so it stays.
                member._value, whole._data[index] = whole[index]._value, member

    def _pairs(self) -> Iterator[tuple[Any, Any]]:
        yield from zip(self._variables, (state[0] for state in self._states))
        yield from zip(self._parameters, self._data)

    def values_in(self, model: Any) -> dict[int, float]:
        """By the ids of that model's Vars and Params. In a copy of the model, names tell which."""
        pairs = [
            (x, number(v)) for x, v in self._pairs() if v is not None and v is not Param.NoValue
        ]
        if model.model() is self._model.model():
            return {id(item): value for item, value in pairs}
        by_name, other = {item.name: value for item, value in pairs}, Snapshot(model)
        found = {id(x): by_name[x.name] for x, _ in other._pairs() if x.name in by_name}
        if strangers := [x for x in other._variables if x.value is not None and id(x) not in found]:
            raise ModelError(
                f"The snapshot is of another model, which has no value for '{strangers[0].name}'."
            )
        return found

    def __getitem__(self, item: Any) -> Any:
        found = self._model.find_component(item) if isinstance(item, str) else item
        for member, value in self._pairs():
            if member is found:
                return None if value is Param.NoValue else value
        raise KeyError(
            f"The snapshot has no '{item}'. Name one member of a Var or a mutable Param."
        )

    def __repr__(self) -> str:
        sizes = f"{len(self._variables):,} variables and {len(self._parameters):,} parameters"
        return f"A snapshot of '{self._model.name}', with {sizes}."


def snapshot(model: Any) -> Snapshot:
    """The model's state. `load()` puts it back, and `changes` and `flows` compare against it."""
    return Snapshot(model)


@contextmanager
def left_as_it_was(model: Any) -> Iterator[None]:
    """With its Suffixes, which a solve fills."""
    before = Snapshot(root := model.model() if isinstance(model, BlockData) else model)
    suffixes = [(s, list(s.items())) for s in root.component_objects(Suffix, descend_into=True)]
    try:
        yield
    finally:
        before.load()
        for suffix, entries in suffixes:
            suffix.clear()
            suffix.update(entries)
