"""The arguments of many Pyomo expressions at once, end to end, with the number that each has.

The property `args` costs more than all the rest of the walk. Where a class takes it from one of
Pyomo's mixins, the slots behind it are read instead.
"""

from collections.abc import Callable
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np
from pyomo.core.expr import base

from pyomo_nsolve.linalg.arrays import Indices

Arguments = tuple[list[Any], Indices | int]


def joined(lists: list[Any]) -> Arguments:
    return reduce(iadd, lists, []), np.fromiter(map(len, lists), np.intp, len(lists))


def _of_any(expressions: list[Any]) -> Arguments:
    return joined([expr.args for expr in expressions])


def _of_pairs(pairs: list[Any]) -> Arguments:
    return reduce(iadd, pairs, []), 2


def _of_unary(expressions: list[Any]) -> Arguments:
    return [expr._arg for expr in expressions], 1


def _of_binary(expressions: list[Any]) -> Arguments:
    arguments = expressions * 2
    arguments[::2] = [expr._l_arg for expr in expressions]
    arguments[1::2] = [expr._r_arg for expr in expressions]
    return arguments, 2


def _of_sums(sums: list[Any]) -> Arguments:
    counts = [expr._nargs for expr in sums]
    lists = [expr._args for expr in sums]
    if sum(map(len, lists)) != sum(counts):  # A sum shares its list with those that extend it.
        return _of_any(sums)
    return reduce(iadd, lists, []), np.fromiter(counts, np.intp, len(counts))


READERS: list[Callable[[list[Any]], Arguments]] = [
    _of_any,
    _of_pairs,
    _of_unary,
    _of_binary,
    _of_sums,
]
_MIXINS = (
    ("UnaryExpression_Mixin", "_arg", _of_unary),
    ("BinaryExpression_Mixin", "_l_arg", _of_binary),
    ("ExtendableNaryExpression_Mixin", "_args", _of_sums),
)


def reader_for(cls: type) -> int:
    """Its place in `READERS`."""
    for name, slot, reader in _MIXINS:
        mixin = getattr(base, name, None)
        if mixin and getattr(cls, "args", None) is mixin.args and hasattr(cls, slot):
            return READERS.index(reader)
    return READERS.index(_of_pairs if cls is tuple else _of_any)
