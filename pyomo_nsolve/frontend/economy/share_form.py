"""Nested CES functions in calibrated share form, for all the nests of a table at once.

A nest with the elasticity s has members with benchmark value shares theta_k, and prices pi_k
relative to their benchmark. Its own relative price, and by Shephard's lemma each member's level, is

    c = (sum theta_k pi_k^(1 - s))^(1 / (1 - s)),        a_k = a c^s pi_k^(-s).

A nest of outputs has s = -elasticity. A part is a flow or a nest, and the flows come first.
"""

from typing import Any

import numpy as np

from pyomo_nsolve.frontend.economy.algebra import Terms, applied, joined, total, where
from pyomo_nsolve.frontend.economy.table import Table
from pyomo_nsolve.linalg.arrays import Indices, Mask

NEAR_ONE = 1e-4
"""Within this of s = 1 a series gives c. Both it and the formula then have twelve digits."""


def least_price(elasticity: Terms) -> Terms:
    """What stands in for a pi of 0, so that the formulas hold there.

    A buyer that has shut then demands nothing, and one that runs demands all but without limit. It
    is as small as leaves the squares of the powers finite. Above an elasticity of 19 that would no
    longer pass for 0, so it stays at 1e-7, and above 21 such a point cannot be verified.
    """
    digits = elasticity.like(-140.0) / (elasticity + 1)
    return digits.like(10.0) ** where(applied("<=", digits, -7), digits, -7)


def not_zero(terms: Terms, least: Any) -> Terms:
    """With `least` in the place of 0. Any other value stays exactly as it is."""
    terms = Terms(terms.algebra, np.ones(len(terms)), terms.nodes())
    return where(applied("==", terms, 0), least, terms)


def _by_series(shares: Terms, prices: Terms, r: Terms, nest: Indices) -> Terms:
    """With r = 1 - s, and the cumulants k of log pi, log c = k1 + r k2 / 2 + r^2 k3 / 6."""
    logs = applied("log", prices)
    mean = total(shares * logs, nest, len(r))
    k = np.flatnonzero(~r.is_zero[nest])
    gaps, own = logs[k] - mean[nest[k]], r[nest[k]]
    terms = shares[k] * (gaps * gaps) * (own / 2 + own * own / 6 * gaps)
    return applied("exp", mean + total(terms, nest[k], len(r)))


def _index(shares: Terms, prices: Terms, s: Terms, nest: Indices, is_empty: Terms) -> Terms:
    """Pyomo evaluates the branch that is not taken too, so that one gets harmless numbers."""
    r = -s + 1
    is_near = applied("<=", r * r, NEAR_ONE**2)
    k = np.flatnonzero(~is_near.is_zero[nest])
    near = _by_series(shares[k], where(is_near[nest[k]], prices[k], 1), r, nest[k])
    r, k = where(is_near, 1, r), np.flatnonzero((is_near.is_zero | ~is_near.is_number)[nest])
    mean = total(shares[k] * prices[k] ** r[nest[k]], nest[k], len(r)) + is_empty
    return where(is_near, near, mean ** (r.like(1) / r))


def _is_empty(value: Terms) -> Terms:
    """1 or 0. Params may make a value 0, and its relative price is then 1."""
    return where(applied("==", value, 0), 1, 0)


class ShareForm:
    """Of each part: its `value` in the benchmark, and that amount's `cost` at present prices."""

    def __init__(self, table: Table, quantity: Terms, paid: Terms) -> None:
        self._table, self._flows, nothing = table, len(quantity), table.elasticity.like(0)
        self._parent = np.append(table.nest, table.parent)
        self._depth = np.append(table.depth[table.nest] + 1, table.depth)
        self._s = table.elasticity * (1 - 2 * (table.nest_side % 2))
        self.value = joined(quantity * table.reference, nothing)
        self.cost = joined(quantity * paid, nothing)
        self._is_live = np.append(~quantity.is_zero, np.zeros(len(nothing), bool))
        self.is_elastic = np.zeros(len(self.value), bool)
        """Of each part: whether it is a nest in which members stand in for each other."""
        self.has_share = np.zeros(len(self.value), bool)
        """Whether it is a member of such a nest."""
        self._index, self._prices = joined(paid / table.reference, nothing), self.value.like(1)
        for depth in range(self._depth.max(initial=0), 0, -1):
            self._price(np.flatnonzero(self._is_live & (self._depth == depth)))

    def of_sides(self, parts: Terms) -> Terms:
        return parts[self._flows : self._flows + 2 * len(self._table.accounts)]

    def owner(self, part: int) -> int:
        return int(np.append(self._table.side, self._table.nest_side)[part]) // 2

    def first_price(self, part: int) -> str:
        while part >= self._flows:
            part = int(np.argmax(self._is_live & (self._parent == part - self._flows)))
        return str(self._table.flows[part].price.name)

    def may_be_free(self) -> Mask:
        """Of each flow: whether a nest above it holds it in a fixed proportion to others."""
        members = np.bincount(
            self._parent[self._is_live & (self._depth > 0)], minlength=len(self._s)
        )
        is_rigid = (members > 1) & ~self.is_elastic[self._flows :]
        for depth in range(1, self._table.depth.max(initial=0) + 1):
            k = self._table.depth == depth
            is_rigid[k] |= is_rigid[self._table.parent[k]]
        return is_rigid[self._table.nest]

    def _price(self, members: Indices) -> None:
        """The nests of these parts."""
        nests, nest = np.unique(self._parent[members], return_inverse=True)
        parts, is_elastic = self._flows + nests, (np.bincount(nest) > 1) & ~self._s.is_zero[nests]
        self._is_live[parts], self.is_elastic[parts] = True, is_elastic
        self.value[parts] = total(self.value[members], nest, len(nests))
        fixed = ~is_elastic[nest]
        self.cost[parts] = total(self.cost[members[fixed]], nest[fixed], len(nests))
        if not is_elastic.any():
            return
        members, nest = members[~fixed], (is_elastic.cumsum() - 1)[nest[~fixed]]
        parts, s = parts[is_elastic], self._s[nests[is_elastic]]
        self.has_share[members] = True
        self._prices[members] = prices = not_zero(
            self._relative_prices(members),
            least_price(self._table.elasticity[nests[is_elastic]])[nest],
        )
        value, is_empty = self.value[parts], _is_empty(self.value[parts])
        shares = self.value[members] / (value + is_empty)[nest]
        self._index[parts] = _index(shares, prices, s, nest, is_empty)
        self.cost[parts] = value * self._index[parts]

    def _relative_prices(self, members: Indices) -> Terms:
        value = self.value[members]
        for k in np.flatnonzero(value.is_number & (value.factor <= 0))[:1].tolist():
            raise self._table.refusal(
                self.owner(members[k]),
                f"has the benchmark value {value.factor[k]:g} for "
                f"'{self.first_price(members[k])}', in a Nest with an elasticity. A share must be "
                "positive: put that Flow in a Nest of elasticity 0.",
            )
        k = members[(members >= self._flows) & ~self.is_elastic[members]]
        is_empty = _is_empty(self.value[k])
        self._index[k] = (self.cost[k] + is_empty) / (self.value[k] + is_empty)
        return self._index[members]

    def levels(self, of_sides: Terms) -> tuple[Terms, Terms]:
        """Each flow's level, in two factors: its nest's a c^s, and its own pi^(-s)."""
        flows, k = self._flows, np.flatnonzero(self.has_share)
        own, scale = self.value.like(1), self._s.like(0)
        own[k] = self._prices[k] ** -self._s[self._parent[k]]
        scale[: len(of_sides)] = of_sides
        for depth in range(self._depth.max(initial=0)):
            nests = np.flatnonzero(self._is_live[flows:] & (self._depth[flows:] == depth))
            if depth:
                scale[nests] = scale[self._parent[flows + nests]] * own[flows + nests]
            nests = nests[self.is_elastic[flows + nests]]
            scale[nests] = scale[nests] * self._index[flows + nests] ** self._s[nests]
        return scale[self._table.nest], own[:flows]
