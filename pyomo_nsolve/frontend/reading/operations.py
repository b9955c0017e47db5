"""Which operator of the graph a Pyomo expression applies, and to what."""

from functools import cache
from typing import Any

from pyomo.core.expr import logical_expr, numeric_expr, relational_expr

from pyomo_nsolve.frontend.reading.piecewise import as_hinges, is_piecewise

_NAMES = {
    numeric_expr.SumExpression: "sum",
    numeric_expr.NegationExpression: "negation",
    numeric_expr.ExternalFunctionExpression: "external",
    numeric_expr.ProductExpression: "product",
    numeric_expr.DivisionExpression: "division",
    numeric_expr.PowExpression: "pow",
    numeric_expr.Expr_ifExpression: "Expr_if",
    numeric_expr.MaxExpression: "max",
    numeric_expr.MinExpression: "min",
    relational_expr.EqualityExpression: "==",
    relational_expr.NotEqualExpression: "!=",
    logical_expr.AndExpression: "and",
    logical_expr.OrExpression: "or",
    logical_expr.XorExpression: "xor",
    logical_expr.EquivalenceExpression: "iff",
    logical_expr.ImplicationExpression: "implies",
    logical_expr.NotExpression: "not",
}


@cache
def name_of_class(cls: type) -> str:
    return next(filter(None, map(_NAMES.get, cls.__mro__)), "")


def operation(expr: Any) -> tuple[str, Any]:
    """A name, and arguments to suit its arity. The name is empty for an unknown kind."""
    name, args = name_of_class(expr.__class__), expr.args
    if name in ("max", "min", "and", "or") and len(args) != 2:
        halves = args[: len(args) // 2] or args, args[len(args) // 2 :]
        return name, [half[0] if len(half) == 1 else expr.__class__(half) for half in halves]
    if name:
        return name, args
    if expr.is_named_expression_type():
        return "sum", args
    if isinstance(expr, numeric_expr.UnaryFunctionExpression):
        return expr.getname(), args
    if isinstance(expr, relational_expr.InequalityExpression):
        return "<" if expr.strict else "<=", args
    if isinstance(expr, relational_expr.RangedExpression):
        sides = zip((args[:2], args[1:]), expr.strict)
        return "and", [relational_expr.InequalityExpression(*side) for side in sides]
    return ("sum", [as_hinges(expr)]) if is_piecewise(expr) else ("", args)
