"""The followers behind conditions that 'nsolve.kkt' wrote, whose replies must still be checked."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.expr import EqualityExpression, RangedExpression
from pyomo.mpec.complementarity import ComplementarityData

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.games.declarations import Prices
from pyomo_nsolve.frontend.games.optimality import Optimality, Price
from pyomo_nsolve.frontend.reading.components import Components
from pyomo_nsolve.frontend.reading.identities import distinct_objects
from pyomo_nsolve.frontend.reading.relations import split
from pyomo_nsolve.model.model import Agent, Objective

Agents = Callable[[Callable[[Any], int]], tuple[Agent, ...]]
"""From the node for an expression."""


def record(kkt: Any, optimality: Optimality) -> None:
    """In plain tuples, which are cloned and pickled with the Block."""
    choices = [kkt.stationarity[pair.variable.name] for pair in optimality.stationarity]
    rows = [kkt.feasibility[pair.name] for pair in optimality.feasibility]
    kkt._nsolve_agents = [
        (
            (
                player.owner.name,
                player.as_seen(player.objective.expr),
                player.sense,
                player.objective.name,
            ),
            [choices[k] for k in own_choices],
            [rows[k] for k in own_rows],
        )
        for player, own_choices, own_rows in optimality.of_agents()
    ]


def prices_among(variables: list[Any]) -> list[Any]:
    owners = distinct_objects([x._component for x in variables])  # Weak references.
    if not any(owner and isinstance(owner(), Prices) for owner in owners):
        return []
    return [x for x in variables if isinstance(x.parent_component(), Prices)]


def refuse_idle_prices(prices: list[Any], conditions: list[Any]) -> None:
    """The price of a deactivated agent would be the leader's to choose."""
    defined = {id(c.variable) for c in conditions if isinstance(c, Price)}
    defined |= {id(c._args[1]) for c in conditions if c.__class__ is ComplementarityData}
    for x in prices:
        if not (x.fixed or id(x) in defined):
            raise ModelError(
                f"Var '{x.name}' is a price of an Agent that is not active. Activate the agent, "
                "or fix the price."
            )


def _as_range(sides: Any) -> Any:
    """An equation beside its variable, in the form that an `Agent` of a `Model` refers to."""
    if not isinstance(sides[0], EqualityExpression):
        return sides
    _, level, body, _ = split(sides[0])
    function = body[0] - body[1] if isinstance(body, tuple) else body - level
    return RangedExpression((-math.inf, sides[1], math.inf), False), function


def with_followers(components: Components) -> tuple[Components, Agents]:
    """Under a leader's objective, the agents whose written conditions are all still in force."""
    blocks = components.block.block_data_objects(active=True) if components.objectives else ()
    records = [found for block in blocks for found in getattr(block, "_nsolve_agents", ())]
    if not records:
        return components, lambda node: ()
    place = {id(condition): k for k, condition in enumerate(components.conditions)}
    sides, followers = list(components.sides), list[Any]()
    for facts, *parts in records:
        if all(id(condition) in place for part in parts for condition in part):
            places = [np.array([place[id(c)] for c in part], np.intp) for part in parts]
            for k in np.concatenate(places).tolist():
                sides[k] = _as_range(sides[k])
            followers.append((*facts, *(len(components.constraints) + k for k in places)))
    return replace(components, sides=sides), lambda node: tuple(
        Agent(name, Objective(node(cost), sense, goal), choices, rows)
        for name, cost, sense, goal, choices, rows in followers
    )
