"""A graph's nodes as expressions of PySCIPOpt, which is an optional dependency."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.expressions.graph import SUM, Graph
from pyomo_nsolve.expressions.operators import CHOICE, OPERATORS, Operator
from pyomo_nsolve.linalg.arrays import Indices, Vector

Term = Any
"""A float, or an expression of SCIP's variables."""


class Untranslatable(Exception):
    """Its argument is the name of an operator that SCIP lacks."""


def library(need: str = "This model needs") -> Any:
    try:
        import pyscipopt
    except ImportError:
        raise ModelError(
            f'{need} the global solver SCIP. Install it with: pip install "pyomo-nsolve[global]"'
        ) from None
    return pyscipopt


def _formulas(scip: Any) -> dict[str, Callable[..., Term]]:
    def power(a: Term, b: Term) -> Term:
        if not isinstance(b, float):
            return scip.exp(b * (float(np.log(a)) if isinstance(a, float) else scip.log(a)))
        # Multiplied out, a power of a sum would get far weaker bounds.
        return 1.0 if b == 0 else a if b == 1 else scip.scip.buildGenExprObj(a) ** b

    def is_zero(a: Term) -> bool:
        return isinstance(a, float) and a == 0

    return {
        "product": lambda a, b: a * b,
        "division": lambda a, b: 0.0 if is_zero(a) else math.nan if is_zero(b) else a / b,
        "pow": power,
        "square": lambda a: power(a, 2.0),
        "abs": abs,
        "max": lambda a, b: (a + b + abs(a - b)) / 2,
        "min": lambda a, b: (a + b - abs(a - b)) / 2,
        "log10": lambda a: scip.log(a) / math.log(10),
        "tan": lambda a: scip.sin(a) / scip.cos(a),
        "sinh": lambda a: (scip.exp(a) - scip.exp(-a)) / 2,
        "cosh": lambda a: (scip.exp(a) + scip.exp(-a)) / 2,
        "tanh": lambda a: 1 - 2 / (scip.exp(2 * a) + 1),
        **{name: getattr(scip, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    }


class Terms:
    """`inputs` has a term for some leaves. The others are the numbers in `leaves`."""

    def __init__(self, graph: Graph, leaves: Vector, inputs: dict[int, Term]) -> None:
        self._graph, self._leaves, self._inputs = graph, leaves, inputs
        self._known, self._scip = dict(inputs), library()
        self._formulas = _formulas(self._scip)

    def at(self, nodes: Indices, values: Vector) -> "Terms":
        """With numbers in place of these inputs."""
        numbers = dict(zip(nodes.tolist(), values.tolist()))
        return Terms(self._graph, self._leaves, self._inputs | numbers)

    def __getitem__(self, root: int) -> Term:
        graph, known, waiting = self._graph, self._known, [int(root)]
        while waiting:
            if (node := waiting[-1]) in known:
                waiting.pop()
                continue
            children = graph.children[graph.first[node] : graph.first[node + 1]].tolist()
            if missing := [child for child in children if child not in known]:
                waiting += missing
            else:
                known[node] = self._term(node, [known[child] for child in children])
        return known[int(root)]

    def _term(self, node: int, arguments: list[Term]) -> Term:
        graph = self._graph
        if not arguments:
            return float(self._leaves[node])
        if graph.codes[node] != SUM:
            return self._applied(graph.operators[graph.codes[node]], arguments)
        weights = graph.weights[graph.first[node] : graph.first[node + 1]].tolist()
        terms = [weight * term for weight, term in zip(weights, arguments) if weight]
        return self.total([float(graph.offsets[node]), *terms])

    def total(self, terms: list[Term]) -> Term:
        number = float(sum(term for term in terms if isinstance(term, float)))
        others = [term for term in terms if not isinstance(term, float)]
        return self._scip.quicksum(others) + number if others and number == number else number

    def _applied(self, operator: Operator, arguments: list[Term]) -> Term:
        numbers = [argument for argument in arguments if isinstance(argument, float)]
        if operator is CHOICE and isinstance(arguments[0], float):
            return arguments[1 if arguments[0] else 2]
        if operator.name == "product" and 0.0 in numbers:
            return 0.0
        if not np.isfinite(numbers).all():
            return math.nan
        if len(numbers) == len(arguments):
            return float(operator.value(*np.array(numbers)[:, None])[0])
        if operator.name not in self._formulas or OPERATORS[operator.name] is not operator:
            raise Untranslatable(operator.name)
        return self._formulas[operator.name](*arguments)
