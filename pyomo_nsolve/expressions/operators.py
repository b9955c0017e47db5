"""The nonlinear operators of the graph, each with its derivatives, on whole arrays.

A derivative is a function of the operator's value `v` and its arguments. At a kink it is the
derivative of one adjoining piece, which is what a nonsmooth Newton method needs.

Games run the same first derivatives on symbols, to write their conditions. So these keep to
arithmetic, comparisons, `np.where` and the functions of this table.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Formula = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Operator:
    name: str
    value: Formula
    partials: tuple[Formula | None, ...]
    """One for each argument; None where the derivative is zero wherever it exists."""
    curvatures: dict[tuple[int, int], Formula] = field(default_factory=dict)
    """The second derivatives that are not zero, by pairs of arguments (j, k) with j <= k."""


def _unary(
    name: str, value: Formula, first: Formula | None, second: Formula | None = None
) -> Operator:
    return Operator(name, value, (first,), {(0, 0): second} if second else {})


def _test(name: str, value: Formula, arity: int = 2) -> Operator:
    return Operator(name, value, (None,) * arity)


def _power(a: Any, b: Any) -> Any:
    """NumPy's own is slow, above all on a negative base, and most exponents are small and alike."""
    first = b.item(0) if isinstance(b, np.ndarray) else None
    if first in (1, 2, 3, 4) and not np.count_nonzero(b != first):
        return math.prod([a] * (int(first) - 1), start=a)
    if first is None or b.size < 100 or not np.count_nonzero(is_negative := a < 0):
        return a**b
    of_minus_one = np.where(b == np.floor(b), 1 - 2 * (b - 2 * np.floor(0.5 * b)), np.nan)
    return np.abs(a) ** b * np.where(is_negative, of_minus_one, 1.0)


def _power_by_base(v: Any, a: Any, b: Any) -> Any:
    """A symbol gets no test for b = 0, which would hide this slope's own derivative in b."""
    slope = b * _power(a, b - 1)
    has_zeros = isinstance(b, np.ndarray) and np.count_nonzero(b) < len(b)
    return np.where(b == 0, 0.0, slope) if has_zeros else slope


def _power_by_exponent(v: Any, a: Any, b: Any) -> Any:
    """That of 0**b is 0, except at b = 0, where it is infinite."""
    return v * np.log(np.where(a == 0, 1 - v, a))


def _tanh_slope(v: Any, a: Any) -> Any:
    """The first keeps its digits far out. As nodes, it would be undefined where cosh overflows."""
    return np.cosh(a) ** -2 if isinstance(a, np.ndarray) else 1 - v**2


PRODUCT = Operator(
    "product", np.multiply, (lambda v, a, b: b, lambda v, a, b: a), {(0, 1): lambda v, a, b: 1.0}
)
DIVISION = Operator(
    "division",
    np.divide,
    (lambda v, a, b: 1 / b, lambda v, a, b: -v / b),
    {(0, 1): lambda v, a, b: -1 / (b * b), (1, 1): lambda v, a, b: 2 * v / (b * b)},
)
POWER = Operator(
    "pow",
    _power,
    (_power_by_base, _power_by_exponent),
    {
        (0, 0): lambda v, a, b: np.where(b == 1, 0.0, b * _power_by_base(v, a, b - 1)),
        (0, 1): lambda v, a, b: np.where(v == 0, 0.0, v / a * (1 + b * np.log(a))),
        (1, 1): lambda v, a, b: np.where(v == 0, 0.0, v * np.log(a) ** 2),
    },
)
SQUARE = _unary("square", np.square, lambda v, a: 2 * a, lambda v, a: 2.0)
CHOICE = Operator(
    "Expr_if",
    lambda test, a, b: np.where(test != 0, a, b),
    (None, lambda v, test, a, b: test != 0, lambda v, test, a, b: test == 0),
)

OPERATORS = {
    operator.name: operator
    for operator in (
        PRODUCT,
        DIVISION,
        POWER,
        SQUARE,
        CHOICE,
        Operator("max", np.maximum, (lambda v, a, b: a >= b, lambda v, a, b: a < b)),
        Operator("min", np.minimum, (lambda v, a, b: a <= b, lambda v, a, b: a > b)),
        _unary("abs", np.abs, lambda v, a: np.where(a < 0, -1.0, 1.0)),
        _unary("exp", np.exp, lambda v, a: v, lambda v, a: v),
        _unary("log", np.log, lambda v, a: 1 / a, lambda v, a: -1 / (a * a)),
        _unary(
            "log10",
            np.log10,
            lambda v, a: 1 / (a * np.log(10)),
            lambda v, a: -1 / (a * a * np.log(10)),
        ),
        _unary("sqrt", np.sqrt, lambda v, a: 0.5 / v, lambda v, a: -0.25 / (v * a)),
        _unary("sin", np.sin, lambda v, a: np.cos(a), lambda v, a: -v),
        _unary("cos", np.cos, lambda v, a: -np.sin(a), lambda v, a: -v),
        _unary("tan", np.tan, lambda v, a: 1 + v * v, lambda v, a: 2 * v * (1 + v * v)),
        _unary(
            "asin",
            np.arcsin,
            lambda v, a: (1 - a * a) ** -0.5,
            lambda v, a: a * (1 - a * a) ** -1.5,
        ),
        _unary(
            "acos",
            np.arccos,
            lambda v, a: -((1 - a * a) ** -0.5),
            lambda v, a: -a * (1 - a * a) ** -1.5,
        ),
        _unary(
            "atan", np.arctan, lambda v, a: 1 / (1 + a * a), lambda v, a: -2 * a / (1 + a * a) ** 2
        ),
        _unary("sinh", np.sinh, lambda v, a: np.cosh(a), lambda v, a: v),
        _unary("cosh", np.cosh, lambda v, a: np.sinh(a), lambda v, a: v),
        _unary("tanh", np.tanh, _tanh_slope, lambda v, a: -2 * v * _tanh_slope(v, a)),
        _unary(
            "asinh",
            np.arcsinh,
            lambda v, a: (a * a + 1) ** -0.5,
            lambda v, a: -a * (a * a + 1) ** -1.5,
        ),
        _unary(
            "acosh",
            np.arccosh,
            lambda v, a: (a * a - 1) ** -0.5,
            lambda v, a: -a * (a * a - 1) ** -1.5,
        ),
        _unary(
            "atanh", np.arctanh, lambda v, a: 1 / (1 - a * a), lambda v, a: 2 * a / (1 - a * a) ** 2
        ),
        _unary("ceil", np.ceil, None),
        _unary("floor", np.floor, None),
        _test("<=", np.less_equal),
        _test("<", np.less),
        _test("==", np.equal),
        _test("!=", np.not_equal),
        _test("and", np.logical_and),
        _test("or", np.logical_or),
        _test("xor", np.logical_xor),
        _test("iff", lambda a, b: (a != 0) == (b != 0)),
        _test("implies", lambda a, b: (a == 0) | (b != 0)),
        _test("not", np.logical_not, 1),
    )
}
