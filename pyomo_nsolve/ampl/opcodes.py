"""The operators of the `.nl` format, by their numbers, in terms of the graph's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_nsolve.ampl.terms import Builder, Term
from pyomo_nsolve.expressions.operators import OPERATORS, Operator

COUNTED, PIECES = 0, -1
"""In place of an arity: the file gives the number of arguments, or of linear pieces."""


class Opcode(NamedTuple):
    build: Callable[..., Term]
    """Takes the builder and the arguments."""
    arity: int


def _rounded(x: Any, places: Any) -> Any:
    unit = 10.0 ** np.trunc(places)
    return np.copysign(np.floor(np.abs(x) * unit + 0.5), x) / unit


def _truncated(x: Any, places: Any) -> Any:
    unit, nearest = 10.0 ** np.trunc(places), _rounded(x, places)
    return np.where(nearest == x, x, np.trunc(x * unit) / unit)


def _significant(x: Any, digits: Any) -> Any:
    places = np.trunc(digits) - 1 - np.floor(np.log10(np.abs(x)))
    return np.where((x == 0) | (digits < 1), x, _rounded(x, places))


_ATAN2 = Operator(
    "atan2",
    np.arctan2,
    (lambda v, y, x: x / (x * x + y * y), lambda v, y, x: -y / (x * x + y * y)),
    {
        (0, 0): lambda v, y, x: -2 * x * y / (x * x + y * y) ** 2,
        (0, 1): lambda v, y, x: (y * y - x * x) / (x * x + y * y) ** 2,
        (1, 1): lambda v, y, x: 2 * x * y / (x * x + y * y) ** 2,
    },
)
_LOGISTIC = Operator(
    "logistic",
    lambda x: np.exp(-np.logaddexp(0, -x)),
    (lambda v, x: v * np.exp(-np.logaddexp(0, x)),),
    {(0, 0): lambda v, x: v * np.exp(-np.logaddexp(0, x)) * (1 - 2 * v)},
)


def _log(x: Any) -> Any:
    """For a product with a power of x, which is 0 where x is."""
    return np.log(np.where(x == 0, 1.0, np.abs(x)))


_SIGNPOW = Operator(
    "signpow",
    lambda x, p: np.sign(x) * np.abs(x) ** p,
    (lambda v, x, p: p * np.abs(x) ** (p - 1), lambda v, x, p: v * _log(x)),
    {
        (0, 0): lambda v, x, p: p * (p - 1) * v / np.where(x == 0, 1.0, x * x),
        (0, 1): lambda v, x, p: np.abs(x) ** (p - 1) * (1 + p * _log(x)),
        (1, 1): lambda v, x, p: v * _log(x) ** 2,
    },
)
_KNOWN = OPERATORS | {
    operator.name: operator
    for operator in (
        _ATAN2,
        _LOGISTIC,
        _SIGNPOW,
        Operator("mod", np.fmod, (lambda v, a, b: 1.0, lambda v, a, b: -np.trunc(a / b))),
        Operator("div", lambda a, b: np.trunc(a / b), (None, None)),
        Operator("round", _rounded, (None, None)),
        Operator("trunc", _truncated, (None, None)),
        Operator("precision", _significant, (None, None)),
    )
}


def _plain(name: str) -> Opcode:
    operator = _KNOWN[name]
    return Opcode(lambda b, *arguments: b.apply(operator, *arguments), len(operator.partials))


def _mirrored(name: str) -> Opcode:
    return Opcode(lambda b, left, right: b.apply(_KNOWN[name], right, left), 2)


def _of_list(name: str) -> Opcode:
    """By pairs, so that the tree is shallow."""

    def build(b: Builder, *terms: Term) -> Term:
        while len(terms) > 1:
            pairs = [b.apply(_KNOWN[name], *pair) for pair in zip(terms[::2], terms[1::2])]
            terms = *pairs, *terms[2 * len(pairs) :]
        return terms[0]

    return Opcode(build, COUNTED)


def _excess(b: Builder, x: Term, y: Term) -> Term:
    return b.apply(_KNOWN["max"], b.subtract(x, y), 0.0)


def _piecewise_linear(b: Builder, *arguments: Any) -> Term:
    """Slopes and breakpoints in turn, then the argument. The function is 0 at 0."""
    *numbers, argument = arguments
    if any(type(number) is not float for number in numbers):
        raise ValueError("the slopes and breakpoints of a piecewise-linear term must be numbers")
    x, slopes = b.node(argument), numbers[::2]
    terms = [b.scale(x, slopes[0])]
    for before, point, after in zip(slopes, numbers[1::2], slopes[1:]):
        terms.append(b.scale(b.add(_excess(b, x, point), min(point, 0.0)), after - before))
    return b.add(*terms)


_PLAIN = {
    4: "mod", 13: "floor", 14: "ceil", 15: "abs", 20: "or", 21: "and", 22: "<", 23: "<=", 24: "==",
    30: "!=", 34: "not", 35: "Expr_if", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin",
    42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 48: "atan2", 49: "atan",
    50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 55: "div", 56: "precision", 57: "round",
    58: "trunc", 72: "Expr_if", 73: "iff", 77: "square", 79: "logistic", 80: "signpow",
}  # fmt: skip
_OPCODES = {code: _plain(name) for code, name in _PLAIN.items()} | {
    0: Opcode(Builder.add, 2),
    1: Opcode(Builder.subtract, 2),
    2: Opcode(Builder.multiply, 2),
    3: Opcode(Builder.divide, 2),
    5: Opcode(Builder.power, 2),
    6: Opcode(_excess, 2),
    11: _of_list("min"),
    12: _of_list("max"),
    16: Opcode(Builder.negate, 1),
    28: _mirrored("<="),
    29: _mirrored("<"),
    54: Opcode(Builder.add, COUNTED),
    59: Opcode(Builder.add, COUNTED),  # `count`: each argument is a test, worth 0 or 1.
    64: Opcode(_piecewise_linear, PIECES),
    70: _of_list("and"),
    71: _of_list("or"),
    76: Opcode(Builder.power, 2),
    78: Opcode(Builder.power, 2),
}
_REFUSED = {
    60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost", 65: "if, on strings",
    66: "exactly", 67: "!atleast", 68: "!atmost", 69: "!exactly", 74: "alldiff", 75: "!alldiff",
}  # fmt: skip


def opcode(number: int) -> Opcode:
    if number in _REFUSED:
        raise ValueError(f"the operator '{_REFUSED[number]}' is not supported")
    if number not in _OPCODES:
        raise ValueError(f"there is no operator o{number}")
    return _OPCODES[number]
