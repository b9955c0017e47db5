"""Which nodes of a graph are convex or concave as written, by the rules of composition.

A convex function of an argument is convex if the argument is affine, or is convex where the
function rises, or concave where it falls. Intervals tell the sign of an argument.
"""

from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT, LINEAR, Graph, OperatorGroup, SumGroup
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector


class Shape(NamedTuple):
    """Of some nodes, wherever they are defined. Where either flag holds, that set is convex."""

    low: Vector
    high: Vector
    is_convex: Mask
    is_concave: Mask

    def of(self, nodes: Indices) -> "Shape":
        return Shape(*(part[nodes] for part in self))

    def times(self, factor: Vector | float) -> "Shape":
        ends = [np.where(factor == 0, 0.0, factor * end) for end in (self.low, self.high)]
        rises, falls, is_zero = factor > 0, factor < 0, factor == 0
        return Shape(
            np.minimum(*ends),
            np.maximum(*ends),
            rises & self.is_convex | falls & self.is_concave | is_zero,
            rises & self.is_concave | falls & self.is_convex | is_zero,
        )


def _either(which: Mask, shape: Shape, otherwise: Shape) -> Shape:
    return Shape(*(np.where(which, a, b) for a, b in zip(shape, otherwise)))


def _unknown(count: int) -> Shape:
    return Shape(np.full(count, -np.inf), np.full(count, np.inf), *np.zeros((2, count), bool))


def _even(a: Shape, power: Vector | float) -> Shape:
    """Of |a| to a power of at least 1."""
    least, most = np.maximum(a.low, -a.high).clip(0), np.maximum(-a.low, a.high)
    is_convex = a.is_convex & (a.is_concave | (a.low >= 0)) | a.is_concave & (a.high <= 0)
    return Shape(least**power, most**power, is_convex, np.zeros_like(is_convex))


def _power(a: Shape, p: Vector | float) -> Shape:
    is_fraction = np.not_equal(p % 1, 0)
    has_sign = (a.low >= 0) | is_fraction  # A fractional power has no value below 0.
    ends = [(end.clip(0) + 0.0) ** p for end in (a.low, a.high)]
    is_convex = (p >= 1) & a.is_convex & (a.is_concave | (a.low >= 0)) | (p < 0) & a.is_concave
    is_concave = (p > 0) & (p <= 1) & a.is_concave
    positive = Shape(np.minimum(*ends), np.maximum(*ends), is_convex, is_concave)
    shape = _either(has_sign, positive, _unknown(len(a.low)))
    return _either(np.logical_and(p > 0, p % 2 == 0), _even(a, p), shape)


def _exp(a: Shape) -> Shape:
    return Shape(np.exp(a.low), np.exp(a.high), a.is_convex, np.zeros_like(a.is_convex))


def _log(a: Shape, log: np.ufunc) -> Shape:
    return Shape(log(a.low.clip(0)), log(a.high), np.zeros_like(a.is_concave), a.is_concave)


def _max(a: Shape, b: Shape) -> Shape:
    is_convex = a.is_convex & b.is_convex
    ends = np.maximum(a.low, b.low), np.maximum(a.high, b.high)
    return Shape(*ends, is_convex, np.zeros_like(is_convex))


def _is_entropy(graph: Graph, x: Indices, log: Indices, degree: Indices) -> Mask:
    """Whether these factors are an affine node and its own logarithm."""
    is_log = np.array([*(operator.name == "log" for operator in graph.operators), False])
    inside = graph.children.take(graph.first[log], mode="clip")
    return is_log[graph.codes[log]] & (inside == x) & (degree[x] == LINEAR)


def _applied(graph: Graph, group: OperatorGroup, all_: Shape, degree: Indices) -> Shape:
    i, j = group.arguments[0], group.arguments[-1]
    a, b, unknown = all_.of(i), all_.of(j), _unknown(len(i))
    a_is_data, b_is_data = degree[i] == CONSTANT, degree[j] == CONSTANT
    match group.operator.name:
        case "product":
            is_entropy = _is_entropy(graph, i, j, degree) | _is_entropy(graph, j, i, degree)
            shape = _either(i == j, _even(a, 2), unknown._replace(is_convex=is_entropy))
            return _either(a_is_data, b.times(a.low), _either(b_is_data, a.times(b.low), shape))
        case "division":
            shape = _either(a_is_data, _power(b, -1).times(a.low), unknown)
            return _either(b_is_data, a.times(1 / b.low), shape)
        case "pow":
            shape = _either(a_is_data & (a.low > 0), _exp(b.times(np.log(a.low))), unknown)
            return _either(b_is_data, _power(a, b.low), shape)
        case "square" | "sqrt" as name:
            return _even(a, 2) if name == "square" else _power(a, 0.5)
        case "abs":
            return _even(a, 1)
        case "exp":
            return _exp(a)
        case "log" | "log10" as name:
            return _log(a, getattr(np, name))
        case "max":
            return _max(a, b)
        case "min":
            return _max(a.times(-1.0), b.times(-1.0)).times(-1.0)
    return unknown


def _summed(group: SumGroup, all_: Shape) -> Shape:
    terms = all_.of(group.children).times(group.weights)
    low, high = (group.totals(end) + group.offsets for end in terms[:2])
    return Shape(low, high, *(np.logical_and.reduceat(flag, group.starts) for flag in terms[2:]))


@np.errstate(all="ignore")
def shapes(
    graph: Graph, values: Vector, degree: Indices, variables: Indices, box: tuple[Vector, Vector]
) -> Shape:
    """Of every node, as these leaves range over the box and the others keep their values."""
    all_ = Shape(values.copy(), values.copy(), degree <= LINEAR, degree <= LINEAR)
    all_.low[variables], all_.high[variables] = box
    for group in graph.groups:
        is_sum = isinstance(group, SumGroup)
        found = _summed(group, all_) if is_sum else _applied(graph, group, all_, degree)  # type: ignore[arg-type]
        varies = degree[group.nodes] > CONSTANT
        nodes = group.nodes[varies]
        all_.low[nodes] = np.fmax(found.low[varies], -np.inf)
        all_.high[nodes] = np.fmin(found.high[varies], np.inf)
        all_.is_convex[nodes] |= found.is_convex[varies]
        all_.is_concave[nodes] |= found.is_concave[varies]
    return all_


@np.errstate(all="ignore")
def curved_terms(
    graph: Graph, values: Vector, degree: Indices, node: int
) -> tuple[Indices, Vector]:
    """The nodes, with their weights, of which this one is a sum, apart from an affine part."""
    weights = np.zeros(graph.size)
    weights[node] = 1.0
    for group in reversed(graph.groups):
        own = weights[group.nodes]
        if not own.any():
            continue
        if isinstance(group, SumGroup):
            np.add.at(
                weights, group.children, own.repeat(graph.counts[group.nodes]) * group.weights
            )
            weights[group.nodes] = 0.0
        elif (name := group.operator.name) in ("product", "division"):
            for varying, data in (group.arguments, group.arguments[::-1])[
                : 1 + (name == "product")
            ]:
                scales = (degree[data] == CONSTANT) & (own != 0)
                factor = values[data] if name == "product" else 1 / values[data]
                np.add.at(weights, varying[scales], (own * factor)[scales])
                weights[group.nodes[scales]] = 0.0
    terms = np.flatnonzero((weights != 0) & (degree > LINEAR))
    return terms, weights[terms]
