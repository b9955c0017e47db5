"""Pyomo expressions into a graph, a batch at a time and without recursion.

The expressions of a batch are sorted by kind, and each kind's arguments are listed at once. Vars
and Params stay leaves whatever they hold, so that the graph outlives a change of data.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import check_if_numeric_type
from pyomo.core.expr import numeric_expr

from pyomo_nsolve.expressions.folding import (
    DIFFERENCE,
    LEAF,
    NAMED,
    NEGATION,
    NOBODY,
    NUMBER,
    Listing,
    fold,
)
from pyomo_nsolve.expressions.graph import SUM, Graph, check_depth
from pyomo_nsolve.expressions.operators import OPERATORS
from pyomo_nsolve.expressions.products import with_balanced_products
from pyomo_nsolve.frontend.reading.arguments import READERS, Arguments, joined, reader_for
from pyomo_nsolve.frontend.reading.data import floats
from pyomo_nsolve.frontend.reading.external import external_operator
from pyomo_nsolve.frontend.reading.identities import Identities, addresses
from pyomo_nsolve.frontend.reading.operations import name_of_class, operation
from pyomo_nsolve.frontend.reading.subexpressions import arguments_of, distinct_parts
from pyomo_nsolve.linalg.arrays import Indices, Vector

BATCH = 12_000
"""So many expressions, with those below them, stay in the processor's cache."""

DEEP, FEW = 2000, 32
"""At this depth a few expressions are plumbed, since a long chain costs a batch for each link."""

_CODES = {name: code for code, name in enumerate(OPERATORS)} | {"sum": SUM, "negation": NEGATION}

# How a class is treated, if not simply by one of the readers of arguments.
_FUNCTION, _NAMED, _VARIABLE, _PARAMETER, _ONE_BY_ONE = range(len(READERS), len(READERS) + 5)


class UnsupportedExpression(Exception):
    def __init__(self, reason: str) -> None:
        self.reason, self.node = reason, NOBODY


def _refuse_if_deep(expressions: list[Any]) -> None:
    """By the levels that folding is sure to keep: each function, and a sum that is its argument."""
    levels: dict[int, int] = {}
    for part in distinct_parts(expressions):
        arguments = arguments_of(part)
        level = max((levels.get(id(argument), 0) for argument in arguments), default=0)
        if isinstance(part, numeric_expr.UnaryFunctionExpression):
            check_depth(level := level + 1 + isinstance(arguments[0], numeric_expr.SumExpression))
        levels[id(part)] = level


def _nature(expr: Any) -> tuple[int, int]:
    """The code and the treatment of all expressions of this one's class."""
    cls = expr.__class__
    if cls is tuple:
        return DIFFERENCE, reader_for(cls)
    if not hasattr(expr, "is_expression_type"):
        is_number = isinstance(expr, bool | np.bool_) or check_if_numeric_type(expr)
        return NUMBER if is_number else LEAF, _ONE_BY_ONE
    if expr.is_named_expression_type():
        return NAMED, _NAMED
    if not expr.is_expression_type():
        is_variable = expr.is_variable_type() and expr.is_numeric_type()
        return LEAF, _ONE_BY_ONE if expr.is_indexed() else _VARIABLE if is_variable else _PARAMETER
    name = name_of_class(cls)
    if name in ("sum", "negation", "product", "division", "pow", "Expr_if"):
        return _CODES[name], reader_for(cls)
    is_function = isinstance(expr, numeric_expr.UnaryFunctionExpression)
    return LEAF, _FUNCTION if is_function else _ONE_BY_ONE


_natures: dict[type, tuple[int, int]] = {float: (NUMBER, _ONE_BY_ONE)}


def _table() -> Indices:
    """In three rows: the addresses of the classes met so far, in order, and their natures."""
    rows = sorted((id(cls), *nature) for cls, nature in _natures.copy().items())
    return np.array(rows, np.intp).T.copy()


def _refuse_if_no_expression(expr: Any) -> None:
    if not hasattr(expr, "is_expression_type"):
        raise UnsupportedExpression(f"{expr!r}, which is not a number")
    if not expr.is_expression_type():
        raise UnsupportedExpression(f"the indexed '{expr.name}' without an index")
    if expr.is_named_expression_type() and expr.args[0] is None:
        raise UnsupportedExpression(f"the Expression '{expr.name}', which is empty")


class Walker:
    """Give expressions to `node`, then call `finish`. A tuple (a, b) stands for a - b."""

    def __init__(self, variables: list[Any]) -> None:
        self._roots = list(variables)
        self._known = dict(zip(map(id, variables), range(len(variables))))
        self._classes, self._codes, self._treatments = _table()
        self._operators = list(OPERATORS.values())
        self._external_codes: dict[Any, int] = {}
        self._made: list[Any] = []
        """Arguments that the model does not hold. Once freed, their addresses could recur."""
        self.variables: list[Any] = []
        self.variable_nodes: list[int] = []
        self.parameters: list[Any] = []
        self.parameter_nodes: list[int] = []
        self.named: list[Any] = []
        self.contents: list[Any] = []
        """What each named Expression held when it was read; its owner may replace that."""

    def node(self, expr: Any) -> int:
        node = self._known.setdefault(id(expr), len(self._roots))
        if node == len(self._roots):
            self._roots.append(expr)
        return node

    def finish(self, check_time: Callable[[], None]) -> Graph:
        """An `UnsupportedExpression` has the node of a given expression that contains it."""
        graph, node_of = fold(self._listing(check_time), self._operators)
        self.variable_nodes = node_of[self.variable_nodes].tolist()
        self.parameter_nodes = node_of[self.parameter_nodes].tolist()
        return with_balanced_products(graph, np.arange(len(self._roots)))

    def _listing(self, check_time: Callable[[], None]) -> Listing:
        size, identities = len(self._roots), Identities()
        identities.earliest(np.fromiter(self._known, np.intp, size), np.arange(size))
        waiting = [(0, self._roots, 0)]
        owners, listed = [np.full(size, NOBODY)], {}
        while waiting:
            start, items, depth = waiting.pop()
            if len(items) > BATCH:
                cuts = reversed(range(0, len(items), BATCH))
                waiting += ((start + k, items[k : k + BATCH], depth) for k in cuts)
                continue
            check_time()
            objects, classes = np.fromiter(items, object, len(items)), self._classes_of(items)
            codes, values = self._codes[classes], np.zeros(len(items))
            numbers, new = (codes == NUMBER).nonzero()[0], (codes != NUMBER).nonzero()[0]
            values[numbers] = floats(objects[numbers])
            earliest = np.arange(start, start + len(items))
            listed[start] = codes, values, earliest
            if start >= len(self._roots):
                earliest[new] = found = identities.earliest(addresses(objects)[new], start + new)
                new = new[found == start + new]
            treatments, below = self._treatments[classes[new]], []
            for treatment in np.bincount(treatments).nonzero()[0].tolist():
                which = new[treatments == treatment]
                try:
                    arguments, counts = self._treat(treatment, objects, codes, which, start)
                except UnsupportedExpression as error:
                    owner = np.concatenate(owners)
                    while owner[error.node] != NOBODY:
                        error.node = int(owner[error.node])
                    raise
                below += arguments
                owners.append((start + which).repeat(counts))
            if below:
                if depth == DEEP:
                    _refuse_if_deep(below[:FEW])
                waiting.append((size, below, depth + 1))
                size += len(below)
        codes, values, earliest = map(np.concatenate, zip(*map(listed.get, sorted(listed))))
        return Listing(len(self._roots), codes, values, earliest, np.concatenate(owners))

    def _classes_of(self, items: list[Any]) -> Indices:
        """Their places among the classes met so far, which are in order of address."""
        wanted = addresses(np.fromiter(map(type, items), object, len(items)))
        places = self._classes.searchsorted(wanted)
        if (is_new := self._classes.take(places, mode="clip") != wanted).any():
            examples = dict(zip(wanted[is_new].tolist(), is_new.nonzero()[0].tolist()))
            _natures.update({type(items[k]): _nature(items[k]) for k in examples.values()})
            self._classes, self._codes, self._treatments = _table()
            return self._classes.searchsorted(wanted)
        return places

    def _treat(
        self, treatment: int, objects: Vector, codes: Indices, which: Indices, start: int
    ) -> Arguments:
        """The arguments of some of a batch's objects. It settles their codes if need be."""
        items = objects[which].tolist()
        if treatment < _FUNCTION:
            return READERS[treatment](items)
        if treatment == _FUNCTION:
            operators = [_CODES.get(expr.getname()) for expr in items]
            if None not in operators:
                codes[which] = operators
                return READERS[reader_for(numeric_expr.UnaryFunctionExpression)](items)
        elif treatment == _NAMED:
            contents = [name.args[0] for name in items]
            if all(expr is not None for expr in contents):
                self.named += items
                self.contents += contents
                return contents, 1
        elif treatment == _VARIABLE:
            self.variables += items
            self.variable_nodes += (start + which).tolist()
            return [], 0
        elif treatment == _PARAMETER:
            self.parameters += items
            self.parameter_nodes += (start + which).tolist()
            return [], 0
        lists = []
        for k, expr in zip(which.tolist(), items):
            try:
                _refuse_if_no_expression(expr)
                if treatment != _NAMED:
                    codes[k], arguments = self._operator(expr)
                    lists.append(arguments)
            except UnsupportedExpression as error:
                error.node = start + k
                raise
        self._made += lists
        return joined(lists)

    def _operator(self, expr: Any) -> tuple[int, Any]:
        """The operator's code, and its arguments."""
        name, args = operation(expr)
        if name in _CODES:
            return _CODES[name], args
        if name != "external":
            raise UnsupportedExpression(
                f"an expression of the kind {type(expr).__name__}, which nsolve cannot evaluate"
            )
        key, args, make = external_operator(expr)
        if key not in self._external_codes:
            self._external_codes[key] = len(self._operators)
            self._operators.append(make())
        return self._external_codes[key], args
