"""Which bounds a solution has reached, and which have switched from one solution to the next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.model import NONE, Model

MOST_NAMED = 8


class Regime(NamedTuple):
    model: Model
    sides: Vector
    """For each statement and then each variable: -1 at its lower bound, 1 at its upper, else 0."""

    def name(self, k: int) -> str:
        count = len(self.model.statements.body)
        return self.model.statements.name(k) if k < count else self.model.variables.name(k - count)

    def binding(self) -> "Regime":
        """A market that Walras's law spares always clears, and is no part of a regime."""
        if (accounts := self.model.statements.accounts) is None:
            return self
        sides = self.sides.copy()
        sides[accounts.spare] = 0
        return Regime(self.model, sides)


def regime_at(model: Model, values: Vector, tolerance: float) -> Regime:
    """In an equilibrium a variable's own bounds bear no force, and so do not count."""
    s, x = model.statements, model.variables
    level = np.append(model.node_values(values)[s.body], values)
    lower, upper = np.append(s.lower, x.lower), np.append(s.upper, x.upper)
    reach = tolerance + 1e-12 * np.abs(level)
    sides = (upper - level <= reach).astype(np.int8) - (level - lower <= reach)
    sides[len(s.body) :] *= ~x.fixed & (model.objective is not None)
    return Regime(model, sides)


def _side_by_side(regimes: list[Regime]) -> tuple[list[Vector], Callable[[int], str]]:
    """Their sides in one order, with the name of each place. Names match models that differ."""
    models = {id(regime.model.graph): regime for regime in regimes}
    if len(models) == 1:
        return [regime.sides for regime in regimes], regimes[0].name
    place: dict[str, int] = {}
    places = {
        key: [place.setdefault(regime.name(k), len(place)) for k in range(len(regime.sides))]
        for key, regime in models.items()
    }
    table = np.zeros((len(regimes), len(place)), np.int8)
    for row, regime in zip(table, regimes):
        row[places[id(regime.model.graph)]] = regime.sides
    return list(table), list(place).__getitem__


def numbered(regimes: list[Regime | None]) -> tuple[Indices, list[str]]:
    """A number for each regime in order of appearance, and what switched since the one before."""
    numbers, changes = np.full(len(regimes), NONE), [""] * len(regimes)
    solved = {k: regime.binding() for k, regime in enumerate(regimes) if regime is not None}
    rows, name = _side_by_side(list(solved.values()))
    known: dict[bytes, int] = {}
    for k, row, before in zip(solved, rows, rows[:1] + rows):
        numbers[k] = known.setdefault(row.tobytes(), len(known))
        if numbers[k] != known[before.tobytes()]:
            switched = np.flatnonzero(row != before).tolist()
            more = [f"{len(switched) - MOST_NAMED:,} more"] * (len(switched) > MOST_NAMED)
            changes[k] = "; ".join([*map(name, switched[:MOST_NAMED]), *more])
    return numbers, changes
