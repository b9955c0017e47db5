"""Some nodes of a graph as a vector function of some of its leaves."""

import numpy as np

from pyomo_nsolve.expressions.graph import Graph
from pyomo_nsolve.expressions.jacobian import JacobianPlan
from pyomo_nsolve.expressions.terms import term_sizes
from pyomo_nsolve.linalg.arrays import Indices, Matrix, Vector


class Function:
    """`outputs` as a function of the leaves `variables`, the other leaves held at `leaves`.

    The plan of the Jacobian is taken from `previous` if that has the same structure. `unknowns`
    are the leaves that are no data, be they varied here or not: by default, `variables`.
    """

    def __init__(
        self,
        graph: Graph,
        leaves: Vector,
        outputs: Indices,
        variables: Indices,
        previous: "Function | None" = None,
        unknowns: Indices | None = None,
    ) -> None:
        self.graph, self.outputs, self.variables = graph, outputs, variables
        self._leaves, self.unknowns = leaves.copy(), variables if unknowns is None else unknowns
        self._at, self._values = leaves[variables].tobytes(), graph.evaluate(leaves, self.unknowns)
        self.node_degree, self.live = graph.dependence(variables, self._values)
        self._terms: tuple[Vector, Vector] | None = None
        self.degree = self.node_degree[outputs]
        self.plan: JacobianPlan = (
            previous.plan
            if previous is not None and self._has_structure_of(previous)
            else JacobianPlan(graph, outputs, variables, self.live)
        )

    def _has_structure_of(self, other: "Function") -> bool:
        return (
            self.graph is other.graph
            and np.array_equal(self.outputs, other.outputs)
            and np.array_equal(self.variables, other.variables)
            and np.array_equal(self.live, other.live)
        )

    def node_values(self, x: Vector) -> Vector:
        if (at := x.tobytes()) != self._at:
            self._leaves[self.variables] = x
            self._at, self._values = at, self.graph.evaluate(self._leaves, self.unknowns)
        return self._values

    def is_at(self, x: Vector) -> bool:
        """Whether the values at x are in hand."""
        return x.tobytes() == self._at

    def __call__(self, x: Vector) -> Vector:
        return self.node_values(x)[self.outputs]

    def jacobian(self, x: Vector) -> Matrix:
        return self.plan(self.node_values(x))

    def node_terms(self, x: Vector) -> Vector:
        """The size of each node's terms at x."""
        values = self.node_values(x)
        if self._terms is None or self._terms[0] is not values:
            self._terms = values, term_sizes(self.graph, values, self.live)
        return self._terms[1]
