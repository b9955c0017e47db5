"""A model with more nodes, variables and statements. All that it had keeps its number."""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.expressions.graph import SUM, Graph
from pyomo_nsolve.expressions.operators import Operator
from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.model import NONE, Model, Objective, Statements, Variables

Numbers = Vector | float


class Extension:
    """Each method adds many like things at once. `what` names them in messages."""

    def __init__(self, model: Model, what: str) -> None:
        graph, self._what = model.graph, what
        self.variables, self.statements, self._model = model.variables, model.statements, model
        self._operators, self._codes = list(graph.operators), graph.codes.copy()
        self._offsets, self._leaves = graph.offsets.copy(), model.leaves
        self._edges = np.arange(graph.size).repeat(graph.counts), graph.children, graph.weights

    def _nodes(
        self, code: int, arguments: list[tuple[Numbers, Indices]], offsets: Vector
    ) -> Indices:
        nodes = len(self._codes) + np.arange(len(offsets))
        self._codes = np.append(self._codes, np.full(len(nodes), code))
        self._offsets, self._leaves = (np.append(v, offsets) for v in (self._offsets, self._leaves))
        for weights, children in arguments:
            self._link(nodes, children, weights)
        return nodes

    def _link(self, owners: Indices, children: Indices, weights: Numbers) -> None:
        new = owners, children, np.broadcast_to(weights, len(owners))
        self._edges = tuple(map(np.append, self._edges, new))  # type: ignore[assignment]

    def numbers(self, values: Vector) -> Indices:
        return self._nodes(SUM, [], values)

    def sums(self, *terms: tuple[Numbers, Indices], plus: Numbers = 0.0) -> Indices:
        """Each term is a weight and a node."""
        return self._nodes(SUM, list(terms), np.zeros(len(terms[0][1])) + plus)

    def applied(self, operator: Operator, *arguments: Indices) -> Indices:
        if operator not in self._operators:
            self._operators.append(operator)
        code, offsets = self._operators.index(operator), np.zeros(len(arguments[0]))
        return self._nodes(code, [(1.0, nodes) for nodes in arguments], offsets)

    def redefine(self, nodes: Indices, by: Indices) -> None:
        kept = ~np.isin(self._edges[0], nodes)
        self._edges = tuple(part[kept] for part in self._edges)  # type: ignore[assignment]
        self._codes[nodes], self._offsets[nodes] = SUM, 0.0
        self._link(nodes, by, 1.0)

    def new_variables(self, start: Vector, lower: float, upper: float) -> Indices:
        old, nodes, what = self.variables, self.numbers(np.zeros(len(start))), self._what
        self.variables = Variables(
            np.append(old.nodes, nodes),
            np.append(old.lower, np.full(len(nodes), lower)),
            np.append(old.upper, np.full(len(nodes), upper)),
            np.append(old.value, start),
            np.append(old.fixed, np.zeros(len(nodes), bool)),
            lambda j: old.name(j) if j < len(old.nodes) else what,
        )
        return nodes

    def require(
        self, body: Indices, lower: float, upper: float, force: Indices | None = None
    ) -> None:
        old, what = self.statements, self._what
        new = body, lower, upper, NONE if force is None else force, 1.0, 0.0, NONE
        parts = old.body, old.lower, old.upper, old.force, old.sign, old.offset, old.partner
        body, low, high, force, sign, offset, partner = (
            np.append(part, np.broadcast_to(more, len(body))) for part, more in zip(parts, new)
        )

        def name(k: int) -> str:
            return old.name(k) if k < len(old.body) else what

        self.statements = Statements(body, low, high, force, sign, offset, partner, name)

    def model(self, objective: Objective | None = None) -> Model:
        (owners, children, weights), old, s = self._edges, self._model, self.statements
        order = owners.argsort(kind="stable")
        first = np.append(0, np.bincount(owners, minlength=len(self._codes)).cumsum())
        arrays = self._codes, first, children[order], weights[order], self._offsets
        more = len(s.body) - len(old.statements.body)
        return replace(
            old,
            graph=Graph(self._operators, *arrays),
            leaves=self._leaves,
            variables=self.variables,
            statements=s,
            objective=objective or old.objective,
            has_conditions=old.has_conditions or bool(s.is_condition.any()),
            duals=None if old.duals is None else np.append(old.duals, np.zeros(more)),
        )


def started_at(model: Model, values: Vector) -> Model:
    """Any further values, of an extension's variables, are ignored."""
    variables = replace(model.variables, value=values[: len(model.variables.nodes)])
    return replace(model, variables=variables, duals=None)


def with_constant_objective(model: Model) -> Model:
    extension = Extension(model, "")
    return extension.model(Objective(int(extension.numbers(np.zeros(1))[0]), 1, "any point"))
