"""Scenarios that fix and free variables, in groups that each make one model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_nsolve import pipeline
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.words import counted, listed
from pyomo_nsolve.frontend.reading.data import number
from pyomo_nsolve.frontend.studies.scenarios import Scenarios
from pyomo_nsolve.linalg.arrays import Indices, Mask
from pyomo_nsolve.model.model import Model


class Closure(NamedTuple):
    scenarios: Indices
    is_set: Mask
    """Of each of the scenarios' parameters: False for a variable that is free."""
    is_swapped: Mask
    """Whether it is a variable that the model itself has the other way."""


def among(given: Scenarios, has_economy: bool) -> Iterator[Closure]:
    """A variable at 0 may be on the bound of its condition, or shut a sector. That counts too."""
    is_variable = np.array([p.is_variable_type() for p in given.parameters], bool)
    is_fixed = np.array([getattr(p, "fixed", True) for p in given.parameters], bool)
    is_set = ~np.isnan(given.points)
    is_zero = (given.points == 0) & is_variable & (has_economy | ~is_fixed)
    groups: dict[bytes, list[int]] = {}
    for k, state in enumerate(is_set + 2 * is_zero.astype(np.int8)):
        groups.setdefault(state.tobytes(), []).append(k)
    for own in groups.values():
        yield Closure(np.array(own), is_set[own[0]], is_set[own[0]] != is_fixed)


def lend_values(given: Scenarios) -> None:
    """What only the scenarios give a value has that of the first, while the model is read."""
    for parameter, values in zip(given.parameters, given.points.T):
        if np.isnan(number(parameter)) and len(values := values[~np.isnan(values)]):
            parameter._value = float(values[0])


def impose(given: Scenarios, closure: Closure) -> None:
    """On the model. Values stay where they can, since the scenarios are reached from there."""
    first = given.points[closure.scenarios[0]].tolist()
    for parameter, is_set, value in zip(given.parameters, closure.is_set.tolist(), first):
        if parameter.is_variable_type():
            parameter.fixed = is_set
            if is_set and (parameter.value == 0) != (value == 0):
                parameter._value = value


def imbalance(model: Model) -> Indices:
    """How many rows have no variable, and how many variables no row."""
    found = pipeline.check(model)
    over, under = found.overdetermined, found.underdetermined
    return np.array([len(over.rows) - len(over.variables), len(under.variables) - len(under.rows)])


def refuse_miscounted(given: Scenarios, closure: Closure, gained: Indices) -> None:
    """`gained` is the closure's imbalance less the model's own."""
    if max(gained) <= 0:
        return

    def names(which: Mask) -> str:
        found = np.flatnonzero(closure.is_swapped & which)
        return listed(found, lambda k: given.parameters[k].name) if len(found) else "nothing"

    fixed, freed = names(closure.is_set), names(~closure.is_set)
    if gained[0] > 0:
        verb = "is" if np.count_nonzero(closure.is_swapped & closure.is_set) == 1 else "are"
        left, remedy = f"{counted(gained[0], 'row')} without a variable", "give FREE to another"
        remedy = f"{fixed} {verb} not fixed in the model, so for each that is set, {remedy}."
    else:
        left = f"{counted(gained[1], 'variable')} without a row"
        remedy = "For each Var that is FREE, set one that is not fixed in the model."
    raise ModelError(
        f"The closure of scenario {given.labels[closure.scenarios[0]]!r} does not count: it fixes "
        f"{fixed} and frees {freed}, which leaves {left}. {remedy}"
    )
