"""The size of an expression's terms before they cancel.

It is the first-order change in the value if every leaf and every intermediate result changes by its
own size, in the worst direction. So it has the value's units, a multiple of the machine's precision
times it bounds the rounding error, and a high power amplifies it as it does that error.
An infinite slope, or an undefined branch that was not taken, counts as 0 and so excuses nothing.
"""

import numpy as np

from pyomo_nsolve.expressions.graph import Graph, OperatorGroup, SumGroup
from pyomo_nsolve.expressions.operators import OPERATORS, PRODUCT
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, finite_or_zero


@np.errstate(all="ignore")
def term_sizes(graph: Graph, values: Vector, live: Mask | None = None) -> Vector:
    """For every node, given the values of all.

    An external function is asked for its derivatives along the `live` edges alone.
    """
    size = finite_or_zero(np.abs(values))
    for group in graph.groups:
        if isinstance(group, SumGroup):
            terms = np.abs(group.weights) * size[group.children]
            size[group.nodes] = finite_or_zero(group.totals(terms) + np.abs(group.offsets))
            continue
        own, arguments = values[group.nodes], [values[nodes] for nodes in group.arguments]
        # A product of many factors would otherwise count its one term twice for each.
        total = 0.0 if group.operator is PRODUCT else size[group.nodes]
        is_known = OPERATORS.get(group.operator.name) is group.operator
        for formula, nodes, edges in zip(group.operator.partials, group.arguments, group.edges):
            if formula is not None and (is_known or (live is not None and live[edges].any())):
                total = total + finite_or_zero(np.abs(formula(own, *arguments)) * size[nodes])
        size[group.nodes] = total
    return size


@np.errstate(all="ignore")
def gradient_term_sizes(
    graph: Graph,
    values: Vector,
    sizes: Vector,
    partials: Vector,
    live: Mask,
    outputs: Indices,
    weights: Vector,
) -> Vector:
    """For every node, of the derivative in it of the outputs' weighted sum.

    `sizes` are the nodes' own, and `partials` the derivatives along the edges that are `live`.
    """
    slopes = finite_or_zero(np.abs(partials) * live)
    paths = np.bincount(outputs, np.abs(weights), graph.size)
    size = paths.copy()
    for group in reversed(graph.groups):
        if isinstance(group, SumGroup):
            counts, along = graph.counts[group.nodes], slopes[group.edges]
            np.add.at(paths, group.children, paths[group.nodes].repeat(counts) * along)
            np.add.at(size, group.children, size[group.nodes].repeat(counts) * along)
            continue
        reaching, inherited = paths[group.nodes], size[group.nodes]
        for k, (edges, nodes) in enumerate(zip(group.edges, group.arguments)):
            if live[edges].any():
                bend = finite_or_zero(reaching * _change_of_partial(group, k, values, sizes))
                np.add.at(paths, nodes, reaching * slopes[edges])
                np.add.at(size, nodes, inherited * slopes[edges] + bend * live[edges])
    return finite_or_zero(size)


def _change_of_partial(group: OperatorGroup, k: int, values: Vector, sizes: Vector) -> Vector:
    """How far the derivative in argument k moves when each argument moves by its terms' size."""
    if group.operator is PRODUCT:
        other = group.arguments[1 - k]
        return np.maximum(sizes[other] - np.abs(values[other]), 0.0)
    arguments, total = [values[nodes] for nodes in group.arguments], np.zeros(len(group.nodes))
    for pair, formula in group.operator.curvatures.items():
        if k in pair:
            other = group.arguments[sum(pair) - k]
            total += finite_or_zero(np.abs(formula(values[group.nodes], *arguments)) * sizes[other])
    return total
