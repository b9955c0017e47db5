"""Several agents' programs as one, in which each still takes the others' choices as given.

Each agent gets a copy of the part of the graph that leads from its own variables to its objective
and constraints. The copies share nothing, so a minimum of the whole is a best reply of each.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.graph import SUM, Graph
from pyomo_nsolve.linalg.arrays import Indices, Vector, accumulate, ranges, stacked
from pyomo_nsolve.model.model import NONE, Agent, Model, Objective, Statements, Variables
from pyomo_nsolve.model.structure import variable_at


class SideBySide(NamedTuple):
    model: Model
    goals: Indices
    """The node of each agent's objective."""
    variables: Indices
    """The game's variable for each of the model's."""
    chooser: Indices
    bound: Indices
    """The agent of each variable, and of each statement."""


def joined(parts: Sequence[Indices]) -> tuple[Indices, Indices]:
    """With the part that each came from."""
    return np.concatenate(parts), np.arange(len(parts)).repeat(list(map(len, parts)))


def own_constraints(s: Statements, k: Indices) -> Statements:
    """The constraints that these conditions pair with multipliers."""
    none, is_equation = np.full(len(k), NONE), np.isinf(s.lower[k])
    return Statements(
        s.force[k],
        np.where(is_equation | (s.sign[k] > 0), s.offset[k], -np.inf),
        np.where(is_equation | (s.sign[k] < 0), s.offset[k], np.inf),
        none,
        s.sign[k],
        s.offset[k],
        none,
        lambda row: s.name(int(k[row])),
    )


def _owners(graph: Graph, leaves: Indices, chooser: Indices, many: int) -> Indices:
    """Of each node, the one agent on whose variables it depends; or NONE, or `many`."""
    least, most = np.full(graph.size, many), np.full(graph.size, NONE)
    least[leaves] = most[leaves] = chooser
    for layer in reversed(graph.layers):
        below, counts = graph.children[graph.edges_of(layer)], graph.counts[layer]
        least[layer] = np.minimum.reduceat(least[below], counts.cumsum() - counts)
        most[layer] = np.maximum.reduceat(most[below], counts.cumsum() - counts)
    return np.where(least < most, many, most)


class _Copies:
    """A key is an agent times the size of the graph, plus a node."""

    def __init__(self, graph: Graph, owner: Indices, many: int) -> None:
        self._graph, self._owner, self._many = graph, owner, many
        # A sum keeps only the terms that may be its agent's. An operator keeps all its arguments.
        kind = np.where((graph.codes == SUM)[graph.parents], owner[graph.children], many)
        labels = graph.parents * (many + 2) + kind + 1
        self._order = labels.argsort(kind="stable")
        self._labels = labels[self._order]

    def edges(self, keys: Indices) -> tuple[Indices, Indices, Indices]:
        """Those that are copied: the place of each one's key, the edge, and its child's key."""
        (agent, node), many = np.divmod(keys, self._graph.size), self._many
        wanted = np.column_stack([agent, 0 * agent + many]) + node[:, None] * (many + 2) + 1
        start, end = (self._labels.searchsorted(wanted.ravel(), side) for side in ("left", "right"))
        may_depend = (self._owner[node] == agent) | (self._owner[node] == many)
        counts = (end - start) * may_depend.repeat(2)
        place, edges = np.arange(len(keys)).repeat(2).repeat(counts), ranges(start, counts)
        edges = self._order[edges]
        return place, edges, agent[place] * self._graph.size + self._graph.children[edges]

    def below(self, roots: Indices) -> Indices:
        found = [np.unique(roots)]
        while len(found[-1]):
            found.append(np.unique(self.edges(found[-1])[2]))
        return np.unique(np.concatenate(found))

    def graph(self, keys: Indices, values: Vector, tops: Indices, weights: Vector) -> Graph:
        """Its last node is the weighted sum of the `tops`."""
        old, node, (place, edges, children) = self._graph, keys % self._graph.size, self.edges(keys)
        counts = np.bincount(place, minlength=len(keys))
        codes = np.where(counts > 0, old.codes[node], SUM)
        kept = accumulate(place, old.weights[edges] * values[old.children[edges]], len(keys))
        is_whole = (counts == old.counts[node]) & (counts > 0)
        return Graph(
            old.operators,
            np.append(codes, SUM),
            np.append(0, np.append(counts, len(tops)).cumsum()),
            np.append(keys.searchsorted(children), tops),
            np.append(old.weights[edges], weights),
            stacked(np.where(is_whole, old.offsets[node], values[node] - kept), [0.0]),
        )


def side_by_side(model: Model, agents: Sequence[Agent], values: Vector) -> SideBySide:
    """At these values. Each objective is minimised, in the unit of its own value."""
    s, graph, old, many = model.statements, model.graph, model.variables, len(agents)
    (choices, chooser), (k, bound) = (
        joined([getattr(agent, part) for agent in agents]) for part in ("choices", "constraints")
    )
    is_free = ~old.fixed[j := variable_at(model, s.body[choices])]
    j, chooser, levels = j[is_free], chooser[is_free], model.node_values(values)
    goals = np.array([agent.objective.node for agent in agents])
    roots = [
        owner * graph.size + nodes
        for owner, nodes in ((np.arange(many), goals), (chooser, old.nodes[j]), (bound, s.force[k]))
    ]
    copies = _Copies(graph, _owners(graph, old.nodes[j], chooser, many), many)
    keys = copies.below(np.concatenate(roots))
    tops, leaves, rows = (keys.searchsorted(part) for part in roots)
    unit = np.array([agent.objective.sense for agent in agents]) / np.abs(levels[goals])
    unit = np.where(np.isfinite(unit), unit, np.sign(unit))
    new = copies.graph(keys, levels, tops, unit)
    whole = Model(
        name=model.name,
        graph=new,
        leaves=new.offsets,
        variables=Variables(
            leaves, old.lower[j], old.upper[j], values[j], old.fixed[j], lambda i: old.name(j[i])
        ),
        statements=replace(own_constraints(s, k), body=rows),
        objective=Objective(new.size - 1, 1, "the agents' objectives"),
        has_conditions=False,
        duals=np.abs(unit)[bound] * s.sign[k] * values[variable_at(model, s.body[k])],
    )
    return SideBySide(whole, tops, j, chooser, bound)
