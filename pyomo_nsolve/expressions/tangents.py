"""How every node of a graph, and every adjoint, changes along a direction, to first order."""

from functools import reduce

import numpy as np

from pyomo_nsolve.expressions.graph import Graph, SumGroup
from pyomo_nsolve.linalg.arrays import Mask, Vector, finite_or_zero


def of_values(graph: Graph, slopes: Vector, leaves: Vector, noise: float = 0.0) -> Vector:
    """From the changes of the leaves. A change that cancels to the share `noise` is 0."""
    change, slopes = leaves.copy(), finite_or_zero(slopes)
    for group in graph.groups:
        if isinstance(group, SumGroup):
            terms = group.weights * change[group.children]
            total = group.totals(terms)
            size = group.totals(np.abs(terms)) if noise else 0.0
        else:
            parts = [slopes[e] * change[k] for e, k in zip(group.edges, group.arguments)]
            total, size = reduce(np.add, parts), sum(map(np.abs, parts)) if noise else 0.0
        change[group.nodes] = total * (np.abs(total) >= noise * size) if noise else total
    return change


def of_adjoints(
    graph: Graph,
    live: Mask,
    values: Vector,
    slopes: Vector,
    adjoints: Vector,
    moves: Vector,
    seeds: Vector,
) -> Vector:
    """From the `moves` of all the values, and the changes of the outputs' weights."""
    change, slopes = seeds.copy(), finite_or_zero(slopes)
    for group in reversed(graph.groups):
        if isinstance(group, SumGroup):
            flows = change[group.nodes].repeat(graph.counts[group.nodes]) * group.weights
            np.add.at(change, group.children, flows)
            continue
        nodes, arguments = group.nodes, [values[k] for k in group.arguments]
        for edges, children in zip(group.edges, group.arguments):
            np.add.at(change, children, change[nodes] * slopes[edges])
        for (j, k), formula in group.operator.curvatures.items():
            if live[group.edges[j]].any() and live[group.edges[k]].any():
                bend = adjoints[nodes] * formula(values[nodes], *arguments)
                for a, b in {(j, k), (k, j)}:
                    flows = finite_or_zero(bend * moves[group.arguments[b]])
                    np.add.at(change, group.arguments[a], flows)
    return change
