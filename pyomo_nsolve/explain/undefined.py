"""Why an expression has no value at a point: the first operation in it that fails."""

import numpy as np

from pyomo_nsolve.expressions.graph import SUM
from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.model import NONE, Model
from pyomo_nsolve.model.structure import nodes_under

_FORMS = {"division": "{} / {}", "pow": "({}) ** {}", "product": "{} * {}", "square": "({}) ** 2"}


class Undefined:
    def __init__(self, model: Model, values: Vector) -> None:
        self._model, self._values, self._nodes = model, values, model.node_values(values)
        s, fails = model.statements, ~np.isfinite(self._nodes)
        found = np.flatnonzero(fails[s.body] | (s.is_condition & fails[s.force]))
        in_objective = model.objective is not None and fails[model.objective.node]
        self.statements: Indices = np.append(found, [NONE]) if in_objective else found
        """With NONE for the objective."""

    def name(self, statement: int) -> str:
        model = self._model
        if statement == NONE and model.objective is not None:
            return model.objective.name
        return model.statements.name(statement)

    def reason(self, statement: int) -> str:
        """As in "it takes log(-1), where x = -1"."""
        model, graph, node = self._model, self._model.graph, self._origin(statement)
        data = model.statements.source.parameters(statement)
        arguments = self._arguments(node)
        if not graph.counts[node]:
            named = [f"Param '{name}' is {value:g}" for name, value in data if np.isinf(value)]
            return ", ".join(named[:3]) or f"it contains the number {self._nodes[node]:g}"
        if graph.codes[node] == SUM:
            numbers = np.append(
                graph.weights[graph.edges_of(np.array([node]))], graph.offsets[node]
            )
            wrong = numbers[~np.isfinite(numbers)]
            return f"it contains the number {wrong[0]:g}" if len(wrong) else "a sum in it overflows"
        name, numbers = graph.operators[graph.codes[node]].name, self._nodes[arguments]
        form = _FORMS.get(name, f"{name}({', '.join(['{}'] * len(numbers))})")
        text = "it takes " + form.format(*(f"{number:.6g}" for number in numbers))
        under = nodes_under(model, arguments[1:] if name == "division" else arguments[:1])
        variables = np.flatnonzero(under[model.variables.nodes])
        words = [
            f"{model.variables.name(j)} {'is fixed at' if model.variables.fixed[j] else '='} "
            f"{self._values[j]:.6g}"
            for j in variables[np.argsort(~model.variables.fixed[variables], kind="stable")][:3]
        ]
        if not len(variables):
            leaves = self._nodes[under & (graph.counts == 0)]
            words = [f"Param '{name}' is {value:g}" for name, value in data if value in leaves][:3]
        more = ", ..." if len(variables) > 3 else ""
        return f"{text}, where {', '.join(words)}{more}" if words else text

    def _arguments(self, node: int) -> Indices:
        graph = self._model.graph
        return graph.children[graph.first[node] : graph.first[node + 1]]

    def _origin(self, statement: int) -> int:
        """A node that is not finite, although all its arguments are."""
        model, node = self._model, NONE
        if statement == NONE and model.objective is not None:
            below = np.array([model.objective.node])
        else:
            below = np.array([model.statements.body[statement], model.statements.force[statement]])
        while len(failing := below[(below != NONE) & ~np.isfinite(self._nodes[below])]):
            node = int(failing[0])
            below, code = self._arguments(node), model.graph.codes[node]
            if code != SUM and model.graph.operators[code].name == "Expr_if":
                below = below[[0, 1 if self._nodes[below[0]] else 2]]
        return node
