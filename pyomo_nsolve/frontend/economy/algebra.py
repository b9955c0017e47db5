"""Arithmetic on whole arrays of expressions, which writes the nodes of a graph.

A world economy has some 100,000 flows, and Pyomo's objects for their formulas would take seconds
and gigabytes. Here each operation serves all flows at once. Numbers are worked out on the spot, and
equal operations share a node.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.numeric_expr import ProductExpression
from pyomo.core.expr.numvalue import NumericValue

from pyomo_nsolve.expressions.graph import SUM
from pyomo_nsolve.expressions.operators import OPERATORS
from pyomo_nsolve.frontend.reading.identities import addresses
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, accumulate

ONE = 0
"""The node of the number 1."""

PLAIN = {float, int, np.float64}


class Nodes(NamedTuple):
    """Consecutive nodes of one kind, whose children are all older."""

    code: int
    counts: Indices
    children: Indices
    weights: Vector
    offsets: Vector


def classes(*columns: Vector) -> tuple[Indices, Indices]:
    """One row of each set of equal rows, and for each row the place of its set."""
    order, is_new = np.lexsort(columns), np.zeros(len(columns[0]), bool)
    is_new[:1] = True
    for column in columns:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    place = np.empty(len(order), np.intp)
    place[order] = is_new.cumsum() - 1
    return order[is_new], place


def _number(given: Any) -> float:
    try:
        return np.nan if isinstance(given, str) else float(given)
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


def _as_multiple(item: Any) -> tuple[float, Any]:
    """So that the flows which one Param scales share its node."""
    factor = 1.0
    while isinstance(item, ProductExpression):
        left, right = item.args
        number, other = (left, right) if type(left) in PLAIN else (right, left)
        if type(number) not in PLAIN or number == 0:
            break
        factor, item = factor * number, other
    return factor, item


class Algebra:
    def __init__(self) -> None:
        self.size, self.batches = 0, list[Nodes]()
        self.leaves: dict[int, Any] = {}
        """The Pyomo expression that a node stands for."""
        self._known: dict[int, int] = {}
        self.sums(np.zeros(1, np.intp), np.zeros(0, np.intp), np.zeros(0), np.ones(1))

    def _add(self, nodes: Nodes) -> Indices:
        self.batches.append(nodes)
        self.size += len(nodes.counts)
        return np.arange(self.size - len(nodes.counts), self.size)

    def sums(self, counts: Indices, children: Indices, weights: Vector, offsets: Vector) -> Indices:
        return self._add(Nodes(SUM, counts, children, weights, offsets))

    def operations(self, name: str, *arguments: Indices) -> Indices:
        keys = [arguments[0] * self.size + arguments[1]] if len(arguments) == 2 else arguments
        first, place = classes(*keys)
        children = np.column_stack([argument[first] for argument in arguments]).ravel()
        code, counts = list(OPERATORS).index(name), np.full(len(first), len(arguments))
        nodes = Nodes(code, counts, children, np.ones(len(children)), np.zeros(len(first)))
        return self._add(nodes)[place]

    def numbers(self, values: Any) -> "Terms":
        return Terms(self, np.array(values, float), np.zeros(len(values), np.intp))

    def of(self, items: Sequence[Any]) -> "Terms":
        """Numbers and Pyomo expressions. Anything else is NaN."""
        objects, result = np.fromiter(items, object, len(items)), self.numbers(np.zeros(len(items)))
        is_plain = np.fromiter(map(PLAIN.__contains__, map(type, items)), bool, len(items))
        result.factor[is_plain] = objects[is_plain]
        if not is_plain.all():
            result[~is_plain] = self._of_objects(objects[~is_plain])
        return result

    def _of_objects(self, objects: Vector) -> "Terms":
        first, place = classes(addresses(objects))
        factors, nodes, size = np.ones(len(first)), np.zeros(len(first), np.intp), self.size
        for k, item in enumerate(objects[first].tolist()):
            factors[k], item = _as_multiple(item)
            if not isinstance(item, NumericValue):
                factors[k] *= _number(item)
            elif item.is_constant():
                factors[k] *= _number(item())
            else:
                nodes[k] = node = self._known.setdefault(id(item), size)
                self.leaves[node], size = item, size + (node == size)
        none = np.zeros(size - self.size, np.intp)
        self.sums(none, none[:0], np.zeros(0), np.zeros(len(none)))
        return Terms(self, factors[place], nodes[place])


class Terms:
    """An array of expressions, each a factor times a node. Use it under `np.errstate`."""

    __array_ufunc__ = None

    def __init__(self, algebra: Algebra, factor: Vector, node: Indices) -> None:
        self.algebra, self.factor, self.node = algebra, factor, node

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, which: Any) -> "Terms":
        return Terms(self.algebra, self.factor[which], self.node[which])

    def __setitem__(self, which: Any, terms: "Terms") -> None:
        self.factor[which], self.node[which] = terms.factor, terms.node

    @property
    def is_number(self) -> Mask:
        return self.node == ONE

    @property
    def is_zero(self) -> Mask:
        return self.factor == 0

    def like(self, other: Any) -> "Terms":
        """Numbers become Terms of this length."""
        if isinstance(other, Terms):
            return other
        return self.algebra.numbers(np.full(len(self), other, float))

    def nodes(self, shift: Vector | None = None) -> Indices:
        """A node for each, with its factor and this number added."""
        shift, nodes = np.zeros(len(self)) if shift is None else shift, self.node.copy()
        if len(k := np.flatnonzero((self.factor != 1) | (shift != 0))):
            first, place = classes(nodes[k], self.factor[k], shift[k])
            terms, varies = self[k[first]], nodes[k[first]] != ONE
            offsets = shift[k[first]] + np.where(varies, 0.0, terms.factor)
            parts = varies.astype(np.intp), terms.node[varies], terms.factor[varies], offsets
            nodes[k] = self.algebra.sums(*parts)[place]
        return nodes

    def __mul__(self, other: Any) -> "Terms":
        other = self.like(other)
        vanishes = self.is_zero | other.is_zero
        factor = np.where(vanishes, 0.0, self.factor * other.factor)
        node = np.maximum(self.node, other.node) * ~vanishes
        if len(k := np.flatnonzero(np.minimum(self.node, other.node) * ~vanishes)):
            node[k] = self.algebra.operations("product", self.node[k], other.node[k])
        return Terms(self.algebra, factor, node)

    def __truediv__(self, other: Any) -> "Terms":
        other, node = self.like(other), self.node.copy()
        if len(k := np.flatnonzero(~other.is_number & ~self.is_zero)):
            node[k] = self.algebra.operations("division", node[k], other.node[k])
        return Terms(self.algebra, self.factor / other.factor, node)

    def __add__(self, other: Any) -> "Terms":
        other = self.like(other)
        result = self.algebra.numbers(self.factor + other.factor)
        for terms, number in (self, other), (other, self):
            if len(k := np.flatnonzero(~terms.is_number & number.is_number)):
                result[k] = terms[k]
                k = k[~number.is_zero[k]]
                result.factor[k], result.node[k] = 1.0, terms[k].nodes(number.factor[k])
        is_like = (self.node == other.node) & ~result.is_zero
        result.node[is_like] = self.node[is_like]
        if len(k := np.flatnonzero(~self.is_number & ~other.is_number & (self.node != other.node))):
            result[k] = total(joined(self[k], other[k]), np.tile(np.arange(len(k)), 2), len(k))
        return result

    def __neg__(self) -> "Terms":
        return Terms(self.algebra, -self.factor, self.node.copy())

    def __sub__(self, other: Any) -> "Terms":
        return self + -self.like(other)

    def __pow__(self, other: Any) -> "Terms":
        other, result = self.like(other), self * 1.0
        k = np.flatnonzero(~other.is_number | (other.factor != 1))
        result[k] = applied("pow", self[k], other[k])
        return result


Grouped = tuple[Terms, Indices]
"""The terms of some sums, and the sum that each belongs to."""


def joined(*parts: Terms) -> Terms:
    factors, nodes = zip(*((part.factor, part.node) for part in parts))
    return Terms(parts[0].algebra, np.concatenate(factors), np.concatenate(nodes))


def applied(name: str, first: Terms, *others: Any) -> Terms:
    """The operator of this name."""
    arguments = [first, *map(first.like, others)]
    varies = np.any([argument.node for argument in arguments], axis=0)
    result = first.like(1.0)
    if not varies.all():
        result.factor[~varies] = OPERATORS[name].value(*(a.factor[~varies] for a in arguments))
    if varies.any():
        result.node[varies] = first.algebra.operations(
            name, *(argument[varies].nodes() for argument in arguments)
        )
    return result


def where(test: Terms, then: Any, otherwise: Any) -> Terms:
    then, result = test.like(then), test.like(otherwise) * 1.0
    result[~test.is_zero] = then[~test.is_zero]
    if len(k := np.flatnonzero(~test.is_number)):
        result[k] = applied("Expr_if", test[k], then[k], test.like(otherwise)[k])
    return result


def total(terms: Terms, group: Indices, count: int, as_nodes: bool = False) -> Terms:
    """The sum of each group. With `as_nodes`, even a single term gets a sum of its own."""
    algebra, is_number = terms.algebra, terms.is_number
    result = algebra.numbers(accumulate(group[is_number], terms.factor[is_number], count))
    terms, group = terms[~is_number], group[~is_number]
    counts = np.bincount(group, minlength=count)
    is_sum = (counts > 1) | ((counts == 1) & ~result.is_zero) | as_nodes
    result[group[~is_sum[group]]] = terms[~is_sum[group]]
    if is_sum.any():
        k = np.flatnonzero(is_sum[group])
        terms = terms[k[np.argsort(group[k], kind="stable")]]
        nodes = algebra.sums(counts[is_sum], terms.node, terms.factor, result.factor[is_sum])
        result.factor[is_sum], result.node[is_sum] = 1.0, nodes
    return result


def collected(terms: Terms, common: Terms, group: Indices) -> Grouped:
    """The products, with a common factor taken out of all that share it in a group."""
    terms, k = terms * common.factor, np.flatnonzero(~common.is_number)
    first, place = classes(group[k] * terms.algebra.size + common.node[k])
    factors = Terms(terms.algebra, np.ones(len(first)), common.node[k[first]])
    products = total(terms[k], place, len(first)) * factors
    alone = common.is_number
    return joined(terms[alone], products), np.append(group[alone], group[k[first]])
