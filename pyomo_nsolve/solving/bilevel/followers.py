"""A follower's problem within a model, and the graph's functions at one of its replies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.graph import Graph
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.model import Agent, Model
from pyomo_nsolve.model.structure import variable_at

SAMPLES = 24
"""The points at which a function is tried, to learn how much it varies."""


class Reply(NamedTuple):
    agent: Agent
    values: Vector
    """Of all the model's variables."""
    allowance: float = 0.0
    """By so much it may beat a best reply, if it keeps its constraints only to a tolerance."""


def unknowns(model: Model) -> Indices:
    variables = model.variables
    return np.flatnonzero(~variables.fixed & (variables.lower < variables.upper))


def chosen(model: Model, agent: Agent) -> Indices:
    """The unknowns that it controls."""
    return np.intersect1d(variable_at(model, model.statements.body[agent.choices]), unknowns(model))


def multipliers(model: Model, agent: Agent) -> Indices:
    return variable_at(model, model.statements.body[agent.constraints])


def degrees(model: Model, variables: Indices) -> Indices:
    """Of each node in these variables, whatever values the other unknowns have."""
    held = np.where(model.variables.fixed, model.variables.value, model.variables.lower)
    held[unknowns(model)] = np.nan
    return model.graph.dependence(model.variables.nodes[variables], model.node_values(held))[0]


def coupled(model: Model, agent: Agent) -> Mask:
    """Among its constraints, those that others' choices move."""
    others = np.setdiff1d(unknowns(model), chosen(model, agent))
    return degrees(model, others)[model.statements.force[agent.constraints]] > 0


def samples(model: Model, values: Vector, moving: Indices, seed: int = 0) -> Vector:
    """Rows of values: corners of the box, then points inside. An open side ends near the point."""
    lower, upper, x = model.variables.lower[moving], model.variables.upper[moving], values[moving]
    reach = 3 * (1 + np.abs(x))
    lower, upper = (
        np.where(abs(b) < 1e6 * reach, b, x + k * reach) for k, b in ((-1, lower), (1, upper))
    )
    shares = np.random.default_rng(seed).random((SAMPLES, len(moving)))
    shares[0], shares[1], shares[2:8] = 0, 1, shares[2:8].round()
    points = np.tile(values, (SAMPLES, 1))
    points[:, moving] = lower + shares * (upper - lower)
    return points


def yardstick(model: Model, node: int, values: Vector, moving: Indices) -> float:
    """What a change in an objective is measured against: its size, but no more than its range.

    So neither small units nor a large constant term can hide a change.
    """
    here = model.node_values(values)[node]
    changes = [abs(model.node_values(x)[node] - here) for x in samples(model, values, moving)]
    spread = np.nan_to_num(changes).max() or 1.0
    return float(min(spread, max(1.0, abs(here))))


def at_reply(model: Model, reply: Reply, nodes: Indices) -> tuple[Model, Indices]:
    """Copies of these nodes, with the follower's variables replaced by the reply's numbers."""
    graph, own = model.graph, chosen(model, reply.agent)
    old = np.flatnonzero(graph.above(model.variables.nodes[own]) & graph.below(nodes))
    copy, edges = np.arange(graph.size), graph.edges_of(old)
    copy[old] = graph.size + np.arange(len(old))
    numbers = graph.offsets.copy()
    numbers[model.variables.nodes[own]] = reply.values[own]
    larger = Graph(
        graph.operators,
        np.append(graph.codes, graph.codes[old]),
        np.append(graph.first, graph.first[-1] + graph.counts[old].cumsum()),
        np.append(graph.children, copy[graph.children[edges]]),
        np.append(graph.weights, graph.weights[edges]),
        np.append(graph.offsets, numbers[old]),
    )
    return replace(model, graph=larger, leaves=np.append(model.leaves, numbers[old])), copy[nodes]
