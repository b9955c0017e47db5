"""Walks over a Pyomo expression that visit each shared part once.

Pyomo's own walk it as a tree, which for a recurrence takes time exponential in its length.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core.expr.numvalue import value

LONGEST_SHOWN = 40
"""The most operations and leaves of an expression that a message prints."""


def arguments_of(expr: Any) -> Any:
    return expr.args if getattr(expr, "is_expression_type", bool)() else ()


def distinct_parts(expressions: Iterable[Any]) -> Iterator[Any]:
    """Each after its arguments."""
    seen: dict[int, Any] = {}  # It holds them, so that no address recurs.
    waiting = [(expr, False) for expr in reversed(list(expressions))]
    while waiting:
        expr, is_ready = waiting.pop()
        if is_ready:
            yield expr
        elif id(expr) not in seen:
            seen[id(expr)] = expr
            waiting += [(expr, True), *((part, False) for part in reversed(arguments_of(expr)))]


def variables_in(expressions: Iterable[Any]) -> list[Any]:
    """Those that are not fixed."""
    parts = distinct_parts(expressions)
    return [part for part in parts if getattr(part, "is_variable_type", bool)() and not part.fixed]


def mutable_parameters_in(expressions: Iterable[Any]) -> list[Any]:
    parts = distinct_parts(expressions)
    return [p for p in parts if getattr(p, "is_parameter_type", bool)() and not p.is_constant()]


def evaluated(expr: Any) -> Any:
    """As Pyomo's `value`, with None for a leaf that has none."""
    if type(expr) is float:
        return expr
    if not (arguments := arguments_of(expr)):
        return value(expr, exception=False)
    # Most bounds are this shallow, and every solve evaluates them.
    if not any(arguments_of(part) for argument in arguments for part in arguments_of(argument)):
        return expr._apply_operation([evaluated(argument) for argument in arguments])
    known: dict[int, Any] = {}
    for part in distinct_parts([expr]):
        if arguments := arguments_of(part):
            known[id(part)] = part._apply_operation([known[id(a)] for a in arguments])
        else:
            known[id(part)] = value(part, exception=False)
    return known[id(expr)]


def shown(expr: Any) -> str:
    """For a message, in quotes."""
    waiting = [] if hasattr(expr, "parent_block") else [expr]
    for _ in range(LONGEST_SHOWN):
        if not waiting:
            return f"'{expr}'"
        waiting += arguments_of(waiting.pop())
    return "a long expression"
