"""Expressions beside a model's own, such as its bounds, as functions of a few inputs."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import Graph
from pyomo_nsolve.linalg.arrays import Indices, Matrix, Vector

MOST_NODES = 200_000
"""Copies of a graph are evaluated at once up to this size."""


def tiled(indices: Indices, stride: int, copies: int) -> Indices:
    """The same indices in each copy of something that is `stride` long. Negative ones stay."""
    return np.where(indices < 0, indices, indices + stride * np.arange(copies)[:, None]).ravel()


def side_by_side(graph: Graph, copies: int) -> Graph:
    edges = len(graph.children)
    return Graph(
        graph.operators,
        np.tile(graph.codes, copies),
        np.append(tiled(graph.first[:-1], edges, copies), edges * copies),
        tiled(graph.children, graph.size, copies),
        np.tile(graph.weights, copies),
        np.tile(graph.offsets, copies),
    )


@dataclass(frozen=True, eq=False)
class Formulas:
    graph: Graph
    leaves: Vector
    outputs: Indices
    input_nodes: Indices
    inputs: Indices
    """For each of those leaves, the input that it holds."""
    _copies: dict[int, Graph] = field(default_factory=dict, init=False)

    def __call__(self, points: Vector) -> Vector:
        """A row of outputs for each row of inputs."""
        if not len(self.outputs):
            return np.zeros((len(points), 0))
        most = max(1, MOST_NODES // self.graph.size)
        return np.vstack([self._at(points[k : k + most]) for k in range(0, len(points), most)])

    def _at(self, points: Vector) -> Vector:
        if (count := len(points)) not in self._copies:
            self._copies[count] = side_by_side(self.graph, count) if count > 1 else self.graph
        leaves = np.tile(self.leaves, (count, 1))
        leaves[:, self.input_nodes] = points[:, self.inputs]
        values = self._copies[count].evaluate(leaves.ravel()).reshape(count, -1)
        return values[:, self.outputs]

    def node_values(self, point: Vector) -> Vector:
        leaves = self.leaves.copy()
        leaves[self.input_nodes] = point[self.inputs]
        return self.graph.evaluate(leaves)

    def jacobian(self, point: Vector) -> Matrix:
        shape, leaves = (len(self.outputs), len(point)), self.leaves.copy()
        leaves[self.input_nodes] = x = point[self.inputs]
        found = Function(self.graph, leaves, self.outputs, self.input_nodes).jacobian(x)
        return csr_array((found.data, self.inputs[found.indices], found.indptr), shape)
