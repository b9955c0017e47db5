"""Exact sparse Hessians of a weighted sum of a function's rows, by whole arrays.

By the chain rule the Hessian sums, over the nonlinear nodes and their pairs of arguments a and b,

    (the node's adjoint) (its second derivative in a and b) grad(a) grad(b)'.

One reverse sweep gives the adjoints, and one forward sweep the gradients of the arguments.
"""

import numpy as np

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.gradients import Gradients
from pyomo_nsolve.expressions.graph import OperatorGroup
from pyomo_nsolve.expressions.operators import Formula
from pyomo_nsolve.expressions.outer_products import Terms, outer_products, times_unless_zero
from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Indices,
    Matrix,
    Vector,
    accumulate,
    is_finite,
    with_data,
)


def _joined(parts: list[Indices]) -> Indices:
    return np.concatenate([np.zeros(0, np.intp), *parts])


class HessianPlan:
    def __init__(self, function: Function) -> None:
        graph, live, size = function.graph, function.live, len(function.variables)
        self._graph, self._outputs, self._first_order = graph, function.outputs, function.plan
        self._sweep = []
        for layer in graph.layers:
            edges = graph.edges_of(layer)
            wanted = live[edges] & (graph.counts[graph.children[edges]] > 0)
            parents, edges = layer.repeat(graph.counts[layer])[wanted], edges[wanted]
            if len(edges):
                self._sweep.append((parents, edges, graph.children[edges]))

        self._terms, firsts, seconds, squares = [], [], [], []
        for group in graph.groups:
            for (j, k), formula in (
                group.operator.curvatures.items() if isinstance(group, OperatorGroup) else ()
            ):
                assert isinstance(group, OperatorGroup)
                if (which := live[group.edges[j]] & live[group.edges[k]]).any():
                    arguments = [argument[which] for argument in group.arguments]
                    self._terms.append((formula, group.nodes[which], arguments))
                    firsts.append(arguments[j])
                    seconds.append(arguments[k])
                    squares.append(np.full(len(arguments[j]), j == k))
        self._nodes = _joined([nodes for _, nodes, _ in self._terms])
        self._gradients = Gradients(graph, _joined(firsts + seconds), function.variables, live)
        pairs = Terms(_joined(firsts), _joined(seconds), _joined(squares) > 0)
        self._products = outer_products(self._gradients, pairs, size)
        self._plan_mirror(self._products.rows, self._products.columns, size)
        self._constant = self._entries(graph.weights) if self._gradients.is_constant else None

    def _plan_mirror(self, rows: Indices, columns: Indices, size: int) -> None:
        strict = np.flatnonzero(rows != columns)
        whole = Assembly(
            np.append(rows, columns[strict]), np.append(columns, rows[strict]), (size, size)
        )
        self.pattern, self._mirror = whole.pattern, np.empty(len(whole.rows), np.intp)
        self._mirror[whole.place] = np.append(np.arange(len(rows)), strict)

    @np.errstate(all="ignore")
    def __call__(self, values: Vector, weights: Vector) -> Matrix:
        """Of the sum of the rows times their weights. The whole diagonal is stored."""
        partials = self._first_order.partials(values)
        entries = self._constant or self._entries(partials)
        curvatures = _joined([self._curvature(*term, values) for term in self._terms])
        upper = self._upper(weights, partials, curvatures, entries, skips_zeros=False)
        if not is_finite(upper):
            upper = self._upper(weights, partials, curvatures, entries, skips_zeros=True)
        return with_data(self.pattern, upper[self._mirror])

    def _upper(
        self,
        weights: Vector,
        partials: Vector,
        curvatures: Vector,
        entries: tuple[Vector, Vector],
        skips_zeros: bool,
    ) -> Vector:
        """With `skips_zeros`, which is slower, a branch not taken adds 0 whatever it holds."""
        times = times_unless_zero if skips_zeros else np.multiply
        adjoints = accumulate(self._outputs, weights, self._graph.size)
        for parents, edges, children in self._sweep:
            np.add.at(adjoints, children, times(adjoints[parents], partials[edges]))
        return self._products(times(adjoints[self._nodes], curvatures), *entries, skips_zeros)

    @staticmethod
    def _curvature(
        formula: Formula, nodes: Indices, arguments: list[Indices], values: Vector
    ) -> Vector:
        found = formula(values[nodes], *[values[argument] for argument in arguments])
        return found if isinstance(found, np.ndarray) else np.full(len(nodes), found)

    def _entries(self, partials: Vector) -> tuple[Vector, Vector]:
        """Of the arguments' gradients, as left and as right factors."""
        return self._products.factors(self._gradients(partials))
