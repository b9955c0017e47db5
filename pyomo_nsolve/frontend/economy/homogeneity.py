"""What happens when all prices and incomes double.

A variable of the modeller's may be a sum of money too. A linearised solve tells which are, and they
double with the rest. Whether an expression is homogeneous is then seen by evaluating it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import spsolve

from pyomo_nsolve.frontend.economy.algebra import Terms, joined
from pyomo_nsolve.frontend.economy.books import Books
from pyomo_nsolve.frontend.economy.grafts import Evaluator
from pyomo_nsolve.frontend.reading.relations import split
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, absolute

ALIKE = 1e-9
"""Two values are the same if they differ by this share of their terms."""

SOFT = 1e-3
"""The weight of a declaration in the solve. It decides only what the modeller's rows leave open."""

MOST_NAMED = 5


def _declared(books: Books) -> tuple[Terms, Vector, Indices, list[str]]:
    """The data that could break homogeneity, with the degree, the account and the kind of each."""
    table = books.table
    kinds = {
        "the amount of a Transfer": (table.amount, 1, table.payer),
        "the share of a Transfer": (table.share, 0, table.payer),
        "the quantity of a Flow": (table.quantity, 0, table.owner),
        "a subsistence": (table.need, 0, table.owner),
        "a tax rate": (table.rate, 0, table.owner[table.taxed]),
    }
    terms, degrees, owners = zip(*kinds.values())
    sizes, data = list(map(len, terms)), joined(*terms)
    degree = np.repeat(degrees, sizes)
    k = np.flatnonzero(~data.is_zero & (~data.is_number | (degree != 0)))
    return data[k], degree[k], np.concatenate(owners)[k], np.repeat(list(kinds), sizes)[k].tolist()


def _function(relation: Any) -> Any:
    _, lower, body, upper = split(relation)
    bound = upper if type(lower) is float and lower == -np.inf else lower
    return (body[0] - body[1] if type(body) is tuple else body) - (0 if bound is None else bound)


class Doubling:
    """Of an economy with these relations of the modeller's, near these values."""

    @np.errstate(all="ignore")
    def __init__(self, books: Books, relations: list[Any], values: Mapping[int, float]) -> None:
        self._books, self._rows = books, len(relations)
        data, self._degree, self._owners, self._kinds = _declared(books)
        self._f = f = Evaluator(
            joined(books.table.algebra.of(list(map(_function, relations))), data)
        )
        x, self._is_variable = f.point(values), self._among(f.variables)
        # A zero would hide a term, and so would the equal prices of a benchmark.
        generic = np.where(np.nan_to_num(x) == 0, 0.1, x) * (1 + 1e-4 * np.cos(np.arange(len(x))))
        self._x = x = np.where(self._is_variable, generic, x)
        self._slopes = f.jacobian(x) @ diags_array(np.nan_to_num(x) * self._is_variable)
        self._slopes.data = np.nan_to_num(self._slopes.data)
        self._values = f(x)
        self._size = absolute(self._slopes).sum(axis=1) + np.abs(self._values)
        self._nominal = [a.variable for a in books.accounts if a.IS_CONSUMER] + books.table.prices
        levels = [account.variable for account in books.accounts]
        self._is_own = self._is_variable & ~self._among(levels + self._nominal)
        self._is_fixed = self._among([variable for variable in f.variables if variable.fixed])

    def _among(self, variables: list[Any]) -> Mask:
        ids = set(map(id, variables))
        return np.array([id(item) in ids for item in self._f.inputs], bool)

    def _followers(self, doubles: Mask, candidates: Indices) -> Indices:
        """Those that rise in proportion, to first order. A fixed one does so only if it must."""
        n, direct = self._rows, self._slopes @ doubles
        degree = np.append(np.abs(direct[:n]) > ALIKE * self._size[:n], self._degree)
        weight = np.nan_to_num(np.where(np.arange(len(direct)) < n, 1, SOFT) / self._size, posinf=0)
        a = diags_array(weight) @ self._slopes[:, candidates]
        b = weight * np.nan_to_num(degree * self._values - direct)
        reluctance = diags_array(np.where(self._is_fixed[candidates], SOFT**3, SOFT**4))
        return candidates[np.abs(spsolve((a.T @ a + reluctance).tocsc(), a.T @ b) - 1) < 0.01]

    @np.errstate(all="ignore")
    def _breaks(self, nominal: list[Any], may_follow: Mask) -> tuple[Mask, Mask]:
        """Which rows, and which data, are not homogeneous in these variables."""
        doubles, before, n = self._among(nominal), self._values, self._rows
        if may_follow.any():
            doubles[self._followers(doubles, np.flatnonzero(may_follow))] = True
        after, allowed = self._f(np.where(doubles, 2, 1) * self._x), ALIKE * self._size
        moves, lags = np.abs(after - before) > allowed, np.abs(after - 2 * before) > allowed
        return (moves & lags)[:n], np.where(self._degree, lags[n:], moves[n:])

    def sets_level(self, nominal: list[Any], others: list[list[Any]]) -> bool:
        """Whether the relations keep these variables from doubling, alone or with the others."""
        tries = [nominal] + [nominal + [x for group in others for x in group]] * bool(others)
        return all(self._breaks(group, self._is_own & ~self._is_fixed)[0].any() for group in tries)

    def remarks(self) -> list[str]:
        """On the declarations that are not homogeneous. A fixed price index doubles too."""
        uses = absolute(self._slopes[: self._rows])
        may_follow = self._is_own & (~self._is_fixed | (uses.sum(axis=0) > 0))
        rows, data = self._breaks(self._nominal, may_follow)
        if (uses @ may_follow)[rows].any():  # It is not known which variables are money.
            return []
        found = dict.fromkeys((self._owners[k], self._kinds[k]) for k in np.flatnonzero(data))
        lines = [
            f"Not homogeneous in prices: {self._books.accounts[owner].title}, in {kind}."
            for owner, kind in list(found)[:MOST_NAMED]
        ]
        more = f"So are {len(found) - len(lines):,} more. " * (len(found) > len(lines))
        advice = (
            f"{more}Real results then depend on the numeraire. Unless that is meant, write an "
            "amount as a multiple of a price, and let the rest depend on ratios of prices only."
        )
        return [*lines, advice] if lines else []
