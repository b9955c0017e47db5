"""Long sums that many rows share, and a graph in which they are leaves.

A market total in each of n first-order conditions fills the Jacobian with n^2 entries. As a
variable of its own, with one defining equation, it leaves 3n.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT, SUM, Graph, OperatorGroup, SumGroup
from pyomo_nsolve.expressions.operators import PRODUCT
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, accumulate

WIDE = 32
"""A shared sum is lifted if it has more terms, and more users, than this."""

VERY_WIDE = 400
"""In a program, a sum inside a nonlinear function is lifted if it has more terms than this."""


def merge_equal_sums(graph: Graph, outputs: Indices) -> Graph:
    """Point the users of each long sum at the first one like it: rules often write it anew."""
    inner = (graph.counts > WIDE) & (graph.codes == SUM)
    inner[outputs] = False
    sums = np.flatnonzero(inner)
    if len(sums) <= WIDE:
        return graph
    first_like: dict[tuple[bytes, bytes, float], int] = {}
    target = np.arange(graph.size)
    for node in sums.tolist():
        edges = slice(graph.first[node], graph.first[node + 1])
        terms = graph.children[edges].tobytes(), graph.weights[edges].tobytes()
        target[node] = first_like.setdefault((*terms, graph.offsets[node]), node)
    if len(first_like) == len(sums):
        return graph
    # The copies lose their edges, and so their place in the evaluation.
    kept = target == np.arange(graph.size)
    edges_kept = kept.repeat(graph.counts)
    return replace(
        graph,
        first=np.append(0, (graph.counts * kept).cumsum()),
        children=target[graph.children[edges_kept]],
        weights=graph.weights[edges_kept],
    )


def _users(graph: Graph, outputs: Indices) -> Vector:
    """For each node, the number of paths to it from the outputs."""
    users = accumulate(outputs, np.ones(len(outputs)), graph.size)
    for layer in graph.layers:
        below = graph.children[graph.edges_of(layer)]
        np.add.at(users, below, users[layer].repeat(graph.counts[layer]))
    return users


def shared_sums(graph: Graph, outputs: Indices, variables: Indices) -> Indices:
    """The sums that would fill a block of the Jacobian, judged by counts of paths."""
    if graph.uses[graph.counts > 0].max(initial=0) <= 1:
        return np.zeros(0, np.intp)
    return _wide_sums(graph, variables, _users(graph, outputs) > WIDE, WIDE)


def curved_sums(graph: Graph, variables: Indices) -> Indices:
    """The sums that would fill a block of the Hessian, being arguments of a nonlinear operator.

    The parts of a long product are among them.
    """
    if len(variables) <= VERY_WIDE:
        return np.zeros(0, np.intp)
    if graph.counts[graph.uses > 0].max(initial=0) <= WIDE and len(graph.layers) < 9:
        return np.zeros(0, np.intp)
    curved = curved_nodes(graph, variables)
    return _wide_sums(graph, variables, curved, VERY_WIDE, _in_long_products(graph) & curved)


def curved_nodes(graph: Graph, variables: Indices) -> Mask:
    """Those inside a nonlinear function of these variables."""
    # A factor that is a Param leaves a product linear.
    varies = graph.dependence(variables, np.full(graph.size, np.nan))[0] > CONSTANT
    curved = np.zeros(graph.size, bool)
    for group in reversed(graph.groups):
        if isinstance(group, SumGroup):
            curved[group.children[curved[group.nodes].repeat(graph.counts[group.nodes])]] = True
            continue
        bends = curved[group.nodes]
        for j, k in group.operator.curvatures:
            bends = bends | (varies[group.arguments[j]] & varies[group.arguments[k]])
        for argument in group.arguments:
            curved[argument[bends]] = True
    return curved


def _in_long_products(graph: Graph) -> Mask:
    """The products that are parts of one with more than VERY_WIDE factors."""
    factors, is_part = np.ones(graph.size), np.zeros(graph.size, bool)
    groups = [g for g in graph.groups if isinstance(g, OperatorGroup) and g.operator is PRODUCT]
    for group in groups:
        factors[group.nodes] = sum(factors[nodes] for nodes in group.arguments)
    for group in reversed(groups):
        is_long = is_part[group.nodes] | (factors[group.nodes] > VERY_WIDE)
        for nodes in group.arguments:
            is_part[nodes[is_long]] = True
    return is_part & (factors > 1)


def _wide_sums(
    graph: Graph, variables: Indices, eligible: Mask, least: int, parts: Mask | None = None
) -> Indices:
    width, lifted = np.zeros(graph.size), np.zeros(graph.size, bool)
    width[variables] = 1
    for group in graph.groups:
        if isinstance(group, SumGroup):
            terms = np.add.reduceat(width[group.children], group.starts)
            lifted[group.nodes] = lift = (np.minimum(terms, len(variables)) > least) & eligible[
                group.nodes
            ]
            width[group.nodes] = np.where(lift, 1, terms)
        else:
            width[group.nodes] = sum(width[argument] for argument in group.arguments)
            if parts is not None:
                wide = group.nodes[parts[group.nodes] & (width[group.nodes] > WIDE)]
                lifted[wide], width[wide] = True, 1
    return np.flatnonzero(lifted)


@dataclass(frozen=True)
class Lifted:
    graph: Graph
    sums: Indices
    """The nodes that were lifted. They still compute their sums."""
    leaves: Indices
    """The new leaf that their users use in their place."""
    definitions: Indices
    """New nodes, each leaf minus its sum."""


def lift(graph: Graph, sums: Indices) -> Lifted:
    count, edges = len(sums), len(graph.children)
    leaves = graph.size + np.arange(count)
    target = np.arange(graph.size)
    target[sums] = leaves
    lifted = Graph(
        graph.operators,
        np.append(graph.codes, np.full(2 * count, SUM)),
        np.concatenate([graph.first, np.full(count, edges), edges + 2 * np.arange(1, count + 1)]),
        np.append(target[graph.children], np.column_stack([leaves, sums])),
        np.append(graph.weights, np.tile([1.0, -1.0], count)),
        np.append(graph.offsets, np.zeros(2 * count)),
    )
    return Lifted(lifted, sums, leaves, leaves + count)
