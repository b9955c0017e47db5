"""The derivative of one Pyomo operator in one argument, as a Pyomo expression.

Pyomo's own `differentiate` lacks several operators, and walks a shared sum once for each user.
Sums are built here as nodes, since Pyomo's `+` would copy the terms of a long one.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr import InequalityExpression, numeric_expr

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.reading.piecewise import is_piecewise

Term = tuple[float, Any]
"""A number times an expression. None for the expression stands for 1."""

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


_UNARY: dict[str, Callable[[Any, Any], Term]] = {
    "exp": lambda v, a: (1, v),
    "log": lambda v, a: (1, 1 / a),
    "log10": lambda v, a: (1 / math.log(10), 1 / a),
    "sqrt": lambda v, a: (0.5, 1 / v),
    "sin": lambda v, a: (1, pyomo_expr.cos(a)),
    "cos": lambda v, a: (-1, pyomo_expr.sin(a)),
    "tan": lambda v, a: (1, 1 + v**2),
    "asin": lambda v, a: (1, (1 - a**2) ** -0.5),
    "acos": lambda v, a: (-1, (1 - a**2) ** -0.5),
    "atan": lambda v, a: (1, 1 / (1 + a**2)),
    "sinh": lambda v, a: (1, pyomo_expr.cosh(a)),
    "cosh": lambda v, a: (1, pyomo_expr.sinh(a)),
    "tanh": lambda v, a: (1, 1 - v**2),
    "asinh": lambda v, a: (1, (a**2 + 1) ** -0.5),
    "acosh": lambda v, a: (1, (a**2 - 1) ** -0.5),
    "atanh": lambda v, a: (1, 1 / (1 - a**2)),
    "ceil": lambda v, a: (0, None),
    "floor": lambda v, a: (0, None),
}


def partial(node: Any, k: int) -> Term:
    """The derivative of `node` in its argument `k`, which holds a variable."""
    if isinstance(node, numeric_expr.SumExpression) or node.is_named_expression_type():
        return ONE
    if is_piecewise(node):  # Its one argument is then its sum of hinges.
        return ONE
    args = node.args
    if isinstance(node, numeric_expr.ProductExpression):
        return as_term(args[1 - k])
    if isinstance(node, numeric_expr.NegationExpression):
        return -1, None
    if isinstance(node, numeric_expr.DivisionExpression):
        return as_term(1 / args[1]) if k == 0 else (-1, args[0] / args[1] ** 2)
    if isinstance(node, numeric_expr.PowExpression):
        base, exponent = args
        if k == 0:
            return times(as_term(exponent), as_term(base ** (exponent - 1)))
        if base.__class__ in native_numeric_types and base <= 0:
            return (math.nan if base else 0), None
        return times((1, node), as_term(pyomo_expr.log(base)))
    if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in _UNARY:
        return _UNARY[node.getname()](node, args[0])
    if isinstance(node, numeric_expr.ExternalFunctionExpression):
        return 1, numeric_expr.ExternalFunctionExpression(args, _ExternalPartial(node._fcn, k))
    raise ModelError(
        f"'{node}' is an expression of the kind {type(node).__name__}, which nsolve cannot "
        "differentiate. Write the agent's problem without it."
    )


def is_kink(node: Any) -> bool:
    extremes = numeric_expr.MaxExpression | numeric_expr.MinExpression
    is_function = isinstance(node, numeric_expr.UnaryFunctionExpression)
    return isinstance(node, extremes) or (is_function and node.getname() == "abs")


def kink_partials(node: Any) -> list[Term]:
    """In each argument. Of several that tie, the first counts. The tests are new objects."""
    args, partials = node.args, []
    if isinstance(node, numeric_expr.UnaryFunctionExpression):
        return [(1, pyomo_expr.Expr_if(InequalityExpression((0, args[0]), False), 1, -1))]
    tests: list[Any] = []
    for k, arg in enumerate(args):
        chosen: Any = 1
        if rest := args[k + 1 :]:
            pair = (rest[0] if len(rest) == 1 else node.__class__(rest)), arg
            is_max = isinstance(node, numeric_expr.MaxExpression)
            tests.append(InequalityExpression(pair if is_max else pair[::-1], False))
            chosen = numeric_expr.Expr_ifExpression((tests[k], 1, 0))
        for earlier in reversed(tests[:k]):
            chosen = numeric_expr.Expr_ifExpression((earlier, 0, chosen))
        partials.append(as_term(chosen))
    return partials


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
