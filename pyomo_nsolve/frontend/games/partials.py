"""The graph's table of derivatives, run on symbols so that it writes Pyomo expressions.

Pyomo's own `differentiate` lacks several operators, and walks a shared sum once for each user.
Sums are built here as nodes, since Pyomo's `+` would copy the terms of a long one.
"""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr import (
    EqualityExpression,
    Expr_ifExpression,
    InequalityExpression,
    numeric_expr,
)

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.expressions.operators import OPERATORS

Term = tuple[float, Any]
"""A number times an expression. None for the expression stands for 1."""
Tests = dict[tuple[int, int], Any]
"""Each `a <= b` by the ids of its sides. Both slopes at a kink must turn on the same object."""

ONE: Term = 1, None


def as_term(expr: Any) -> Term:
    return (expr, None) if expr.__class__ in native_numeric_types else (1, expr)


def times(first: Term, second: Term) -> Term:
    (a, x), (b, y) = first, second
    return a * b, y if x is None else x if y is None else x * y


def added(terms: Sequence[Term]) -> Term:
    if len(terms) == 1:
        return terms[0]
    constant = sum(number for number, expr in terms if expr is None)
    parts = [written(term) for term in terms if term[1] is not None]
    if not parts:
        return constant, None
    return 1, numeric_expr.SumExpression([*parts, constant] if constant else parts)


def written(term: Term) -> Any:
    number, expr = term
    if expr is None:
        return number
    return expr if number == 1 else -expr if number == -1 else number * expr


_FUNCTIONS: dict[Any, Any] = {o.value: getattr(pyomo_expr, n, None) for n, o in OPERATORS.items()}
_FUNCTIONS |= {np.add: operator.add, np.subtract: operator.sub, np.power: operator.pow}
_FUNCTIONS[np.equal] = lambda *sides: Expr_ifExpression((EqualityExpression(sides), 1, 0))
_ORDERS = {np.less_equal: (1, 1), np.greater_equal: (-1, 1), np.greater: (1, 0), np.less: (-1, 0)}
"""The order of a comparison's sides in `<=`, and its value where that holds."""


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for an array. A comparison gives an `Expr_if` between 1 and 0."""

    def __init__(self, term: Term, tests: Tests) -> None:
        self.term, self._tests = term, tests

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any) -> "_Symbol":
        return _Symbol(self._applied(function, *map(_term, inputs)), self._tests)

    def _applied(self, function: Any, first: Term, *others: Term) -> Term:
        if function is np.negative:
            return -first[0], first[1]
        if function is np.multiply:
            return times(first, *others)
        if function is np.divide:
            return first[0], written((1, first[1])) / written(*others)
        args = [written(term) for term in (first, *others)]
        if function not in _ORDERS:
            return as_term(_FUNCTIONS[function](*args))
        order, holds = _ORDERS[function]
        low, high = args[::order]
        test = self._tests.setdefault((id(low), id(high)), InequalityExpression((low, high), False))
        return 1, Expr_ifExpression((test, holds, 1 - holds))

    def __array_function__(self, where: Any, types: Any, args: Any, keywords: Any) -> Any:
        condition, *branches = args
        if not isinstance(condition, _Symbol):
            return branches[not condition]
        test, holds, _ = condition.term[1].args
        ordered = (written(_term(branch)) for branch in branches[:: 1 if holds else -1])
        return _Symbol((1, Expr_ifExpression((test, *ordered))), self._tests)


def _term(given: Any) -> Term:
    if isinstance(given, _Symbol):
        return given.term
    return given.item() if isinstance(given, np.generic) else given, None


def partial(expr: Any, name: str, args: Any, k: int, tests: Tests) -> Term:
    """The derivative of `expr`, which applies `name` to `args`, in argument `k`. It is no sum."""
    if name == "negation":
        return -1, None
    if name == "external":
        return 1, numeric_expr.ExternalFunctionExpression(args, _ExternalPartial(expr._fcn, k))
    if name not in OPERATORS:
        raise ModelError(
            f"'{expr}' is an expression of the kind {type(expr).__name__}, which nsolve cannot "
            "differentiate. Write the agent's problem without it."
        )
    formula = OPERATORS[name].partials[k]
    symbols = [
        e if e.__class__ in native_numeric_types else _Symbol((1, e), tests) for e in (expr, *args)
    ]
    return _term(formula(*symbols) if formula else 0)


class _ExternalPartial:
    """One entry of an external function's gradient, with a row of its Hessian as derivative."""

    def __init__(self, function: Any, k: int) -> None:
        self._function, self._k = function, k

    @property
    def name(self) -> str:
        return str(self._function.name)

    def getname(self, *args: Any, **keywords: Any) -> str:
        return f"d{self._k + 1}_{self._function.getname(*args, **keywords)}"

    def evaluate(self, args: Sequence[Any]) -> Any:
        return self._function.evaluate_fgh(args, fgh=1)[1][self._k]

    def evaluate_fgh(self, args: Sequence[Any], fgh: int) -> tuple[Any, list[Any], None]:
        _, gradient, triangle = self._function.evaluate_fgh(args, fgh=2)
        places = (sorted((j, self._k)) for j in range(len(args)))
        return gradient[self._k], [triangle[i + j * (j + 1) // 2] for i, j in places], None
