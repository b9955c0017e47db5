"""Sparse gradients of many nodes that lie above one another, by forward accumulation.

Each node's gradient is made once, from those of its arguments. Reverse accumulation would walk a
chain of n operations once for each of them, in n^2 steps.
"""

from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.graph import SUM, Graph
from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    accumulate,
    distinct,
    from_sorted,
    is_finite,
    ranges,
)
from pyomo_nsolve.linalg.waiting import check_in


class _Level(NamedTuple):
    """Each product is an edge's derivative times an entry of the gradient below that edge."""

    edges: Indices
    below: Indices
    places: Indices
    """Of the products, among the level's own entries."""
    into: slice


class Gradients:
    """Those of `nodes` and of all below them, with their entries end to end in one array."""

    def __init__(self, graph: Graph, nodes: Indices, variables: Indices, live: Mask) -> None:
        self._width = width = len(variables)
        self.starts, self.counts = np.zeros((2, graph.size), np.intp)
        self.starts[variables], self.counts[variables] = np.arange(width), 1
        self._levels: list[_Level] = []
        columns, size = np.arange(width), width
        self.is_constant = True
        """Whether only sums lie below the nodes, so that no data can change their gradients."""
        for parents, edges in reversed(_live_edges_below(graph, nodes, live)):
            check_in()
            counts = self.counts[graph.children[edges]]
            below = ranges(self.starts[graph.children[edges]], counts)
            keys, places = distinct(parents.repeat(counts) * width + columns[below])
            self.starts[parents] = size + keys.searchsorted(parents * width)
            ends = size + keys.searchsorted((parents + 1) * width)
            self.counts[parents] = ends - self.starts[parents]
            into = slice(size, size := size + len(keys))
            if size > len(columns):
                columns = np.append(columns, np.empty(size, np.intp))
            columns[into] = keys % width
            self._levels.append(_Level(edges.repeat(counts), below, places, into))
            self.is_constant &= bool((graph.codes[parents] == SUM).all())
        self.columns = columns[:size].copy()

    def __call__(self, partials: Vector) -> Vector:
        """The entries, for these derivatives along the edges."""
        entries, is_undefined = np.ones(len(self.columns)), not is_finite(partials)
        for level in self._levels:
            factors = partials[level.edges]
            products = factors * entries[level.below]
            if is_undefined:  # A branch not taken adds nothing, whatever it holds.
                products[factors == 0] = 0
            entries[level.into] = accumulate(level.places, products, 0)
        return entries

    def rows(self, nodes: Indices) -> tuple[Matrix, Indices]:
        """The pattern of a matrix with a row for each node, and the places of its entries."""
        places = ranges(self.starts[nodes], self.counts[nodes])
        rows, shape = np.arange(len(nodes)).repeat(self.counts[nodes]), (len(nodes), self._width)
        return from_sorted(rows, self.columns[places], np.ones(len(places)), shape), places


def _live_edges_below(graph: Graph, nodes: Indices, live: Mask) -> list[tuple[Indices, Indices]]:
    """With the node that owns each, level by level from the top."""
    is_needed, found = np.zeros(graph.size, bool), []
    is_needed[nodes] = True
    for layer in graph.layers:
        if len(owners := layer[is_needed[layer]]):
            edges = graph.edges_of(owners)
            parents, edges = owners.repeat(graph.counts[owners])[live[edges]], edges[live[edges]]
            is_needed[graph.children[edges]] = True
            found.append((parents, edges))
    return found
