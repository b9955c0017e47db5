"""Edges that pass over nodes with only one argument that varies, in the parts that rows share.

A price index is a power of a sum of powers of taxed prices. Every row that uses it would go down
each such chain anew. Here a chain's slopes are multiplied once, and a row crosses it in one step.
"""

import numpy as np

from pyomo_nsolve.expressions.graph import Graph
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector

MANY = 2000
"""In a graph of fewer edges, the further calls of NumPy would cost more than they save."""

OFTEN = 4
"""A part that fewer nodes use is as quickly walked again."""


class Shortcuts:
    def __init__(self, graph: Graph, outputs: Indices, live: Mask) -> None:
        self.children, self.uses = graph.children, graph.uses
        """Where each edge now ends, and how many of those that rows walk end in each node."""
        self._steps: list[tuple[Indices, Indices]] = []
        if len(live) >= MANY and (is_shared := (graph.uses >= OFTEN) & (graph.counts > 0)).any():
            self._pass_below(graph, outputs, live, is_shared.nonzero()[0])

    def _pass_below(self, graph: Graph, outputs: Indices, live: Mask, shared: Indices) -> None:
        parents, last = graph.parents[edges := live.nonzero()[0]], np.empty(graph.size, np.intp)
        last[parents] = edges
        is_passed = graph.below(shared) & (np.bincount(parents, minlength=graph.size) == 1)
        self.children, passes = graph.children.copy(), live & is_passed[graph.children]
        for layer in reversed(graph.layers):
            edges = graph.edges_of(layer)
            if len(edges := edges[passes[edges]]):
                onward = last[graph.children[edges]]
                self.children[edges] = self.children[onward]
                self._steps.append((edges, onward))
        is_passed[outputs] = False
        self.uses = np.bincount(self.children[~is_passed[graph.parents]], minlength=graph.size)

    def __call__(self, partials: Vector, undefined: bool) -> Vector:
        """The slopes along the longer edges. If some are `undefined`, a 0 hides all below it."""
        partials = partials.copy() if self._steps else partials
        for edges, onward in self._steps:
            above = partials[edges]
            partials[edges] = above * partials[onward]
            if undefined:
                partials[edges[above == 0]] = 0
        return partials
