"""How the nodes of a graph behave far out on a ray, as t grows in x + t d.

Each is a polynomial in t of degree two at most, plus a rest of which only the sign and the order
of growth are known. A sign of NaN makes the order an upper bound. An order of NaN says that the
node may be undefined there.
"""

from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.graph import Graph, OperatorGroup, SumGroup
from pyomo_nsolve.linalg.arrays import Indices, Vector

LOGARITHM, POWER = 1e-9, 1e-3
"""The order of a logarithm, and the least that is surely a power of t."""


class Germs(NamedTuple):
    polynomial: Vector
    """Its three rows are the coefficients of 1, t and t^2."""
    sign: Vector
    order: Vector

    def of(self, nodes: Indices) -> "Germs":
        return Germs(self.polynomial[:, nodes], self.sign[nodes], self.order[nodes])

    @property
    def is_constant(self) -> Vector:
        return (self.sign == 0) & ~self.polynomial[1:].any(axis=0)

    def leading(self) -> tuple[Vector, Vector]:
        """The sign and the order of the whole."""
        c = self.polynomial
        degree = np.select([c[2] != 0, c[1] != 0, c[0] != 0], [2.0, 1.0, 0.0], -np.inf)
        own = np.sign(np.select([c[2] != 0, c[1] != 0], [c[2], c[1]], c[0]))
        signs, orders = np.column_stack([own, self.sign]), np.column_stack([degree, self.order])
        return _dominant(signs.ravel(), orders.ravel(), np.arange(0, 2 * len(own), 2))


def _dominant(sign: Vector, order: Vector, starts: Indices) -> tuple[Vector, Vector]:
    """Of sums of these terms."""
    top = np.maximum.reduceat(order, starts)
    leads = (order == top.repeat(np.diff(starts, append=len(order)))) & (sign != 0)
    count, total = (np.add.reduceat(v, starts) for v in (1 * leads, np.where(leads, sign, 0.0)))
    return np.where((np.abs(total) == count) & ~np.isnan(top), np.sign(total), np.nan), top


def _summed(group: SumGroup, germs: Germs, noise: float) -> Germs:
    (terms, sign, order), weights = germs.of(group.children), group.weights
    terms = np.where(weights != 0, weights * terms, 0.0)
    total, size = (np.add.reduceat(v, group.starts, axis=1) for v in (terms, np.abs(terms)))
    total[0], size[0] = total[0] + group.offsets, size[0] + np.abs(group.offsets)
    rest = np.where(weights != 0, [np.sign(weights) * sign, order], [[0.0], [-np.inf]])
    (sign, order), counts = _dominant(rest[0], rest[1], group.starts), np.abs(total) > noise * size
    # What nearly cancels may be the direction's own error, or the root of its square.
    order[(counts & (np.abs(total) < noise ** (1 / 3) * size))[1:].any(axis=0)] = np.nan
    return Germs(total * counts, np.where(np.isnan(order), np.nan, sign), order)


def _rest(name: str, a: Germs, b: Germs) -> tuple[Vector, Vector]:
    """Of an operator whose value is no polynomial. `b` is its last argument."""
    (s, p), (t, q), nan = a.leading(), b.leading(), np.full(len(a.sign), np.nan)
    if name in ("product", "square"):
        return s * t, p + q
    if name == "division":
        return s * t, np.where(np.abs(t) == 1, p - q, nan)
    if name in ("pow", "sqrt"):
        k = np.where(b.is_constant, b.polynomial[0], nan) if name == "pow" else 0.5
        return s**k, np.where((s > 0) | ((s < 0) & (k % 1 == 0)), p * k, nan)
    if name == "exp":
        return 1 + 0 * a.polynomial[0], np.select([p > POWER, p <= 0], [s * np.inf, 0.0], nan)
    if name in ("log", "log10"):
        grows = (s > 0) & (np.abs(p) > POWER) & np.isfinite(p)
        return np.where(grows, np.sign(p), nan), np.select(
            [grows, (s > 0) & (p == 0)], [LOGARITHM, 0.0], nan
        )
    if name == "abs":
        return np.abs(s), p
    return nan, np.where(np.isnan(p), nan, 0.0) if name in ("sin", "cos", "atan", "tanh") else nan


def _applied(group: OperatorGroup, germs: Germs) -> Germs:
    name, arguments = group.operator.name, [germs.of(nodes) for nodes in group.arguments]
    a, b = arguments[0], arguments[-1]
    found = Germs(np.zeros_like(a.polynomial), *_rest(name, a, b))

    def where(which: Vector, polynomial: Vector, sign: Vector, order: Vector) -> Germs:
        return Germs(*(np.where(which, *pair) for pair in zip((polynomial, sign, order), found)))

    (p, _, _), (q, _, _), is_plain = a, b, (a.sign == 0) & (b.sign == 0)
    if name == "pow":
        found = where(b.is_constant & (q[0] == 1), *a)
        is_plain, q = is_plain & b.is_constant & (q[0] == 2), p
    if name in ("product", "square", "pow"):
        product = np.array([p[0] * q[0], p[0] * q[1] + p[1] * q[0], p[1] * q[1]])
        found = where(is_plain & (p[2] == 0) & (q[2] == 0), product, a.sign, a.order)
    for factor, other in {"product": [(a, b), (b, a)], "division": [(b, a)]}.get(name, []):
        k = factor.polynomial[0] ** (1 if name == "product" else -1)
        rest = np.where(k != 0, [np.sign(k) * other.sign, other.order], [[0.0], [-np.inf]])
        found = where(factor.is_constant & np.isfinite(k), k * other.polynomial, *rest)
    if name in ("abs", "max", "min"):
        q = -p if name == "abs" else q
        is_first = Germs(p - q, a.sign, a.order).leading()[0] * (-1 if name == "min" else 1) >= 0
        found = where(is_plain, np.where(is_first, p, q), a.sign, a.order)
    value = 1.0 * group.operator.value(*(germ.polynomial[0] for germ in arguments))
    is_constant = np.all([germ.is_constant for germ in arguments], axis=0) & np.isfinite(value)
    return where(is_constant, np.outer([1, 0, 0], value), 0 * value, 0 * value - np.inf)


@np.errstate(all="ignore")
def along(graph: Graph, values: Vector, direction: Vector, noise: float) -> Germs:
    """From the leaves' values and slopes. A coefficient that cancels to the share `noise` is 0."""
    zeros = np.zeros(graph.size)
    germs = Germs(np.array([values, direction, zeros]), zeros, zeros - np.inf)
    for group in graph.groups:
        is_sum = isinstance(group, SumGroup)
        found = _summed(group, germs, noise) if is_sum else _applied(group, germs)  # type: ignore[arg-type]
        for whole, part in zip(germs, found):
            whole[..., group.nodes] = part
    return germs
