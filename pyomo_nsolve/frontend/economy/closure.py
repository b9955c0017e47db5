"""Which row Walras's law spares, and what sets the price level.

The prices times their excess supplies, and the levels times their losses, add up to what the
incomes leave unspent. That holds at any point, so one row follows from the others: the market of a
price that is not 0, or any income. In return, something must set the price level. It is a fixed
price or income, or else an equation of the modeller's, or else nsolve holds a price. Economies that
do not trade with each other have one such law each.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_nsolve.frontend.economy.books import Books
from pyomo_nsolve.frontend.economy.conditions import Conditions
from pyomo_nsolve.frontend.economy.refusals import Standing
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.accounts import Accounts, Role
from pyomo_nsolve.model.model import NONE, Model, Variables

SetsLevel = Callable[[list[Any], list[list[Any]]], bool]
"""Whether the modeller's rows set the scale of these variables, while other groups are free."""


class Closure(NamedTuple):
    accounts: Accounts
    not_negative: Indices
    """The variables that get 0 as a lower bound."""

    def applied(self, model: Model) -> Model:
        variables = _held(_not_negative(model.variables, self.not_negative), self.accounts.held)
        return replace(
            model, variables=variables, statements=self.accounts.applied(model.statements)
        )


def anchored(x: Variables) -> Mask:
    """The variables that cannot move, and are not 0."""
    return np.where(x.fixed, x.value, np.where(x.lower == x.upper, x.lower, 0.0)) != 0


class Choices:
    """Its arrays have an entry for each of the economy's conditions."""

    def __init__(self, conditions: Conditions, now: Standing, benchmark: Vector) -> None:
        """`benchmark` holds the flows' quantities, so that no shock changes the numeraire."""
        books, self._listed = conditions.books, conditions.listed
        self._role = np.array([condition.role for condition in self._listed], np.intp)
        count, is_market = len(books.accounts), self._role == Role.MARKET
        place = {id(account): k for k, account in enumerate(books.accounts)}
        subject = np.array([place.get(id(c.subject), NONE) for c in self._listed], np.intp)
        self._value = now.value[subject]
        subject[is_market] = count + np.arange(len(books.table.prices))
        self._economy = economies(conditions, now)[subject]
        self._preference = np.zeros(len(subject))
        is_known = (np.abs(benchmark) > 0) & (now.quantity != 0)
        self._preference[is_market] = _preference(
            books, np.where(is_known, benchmark, now.quantity)
        )

    def closure(self, model: Model, first: int, j: Indices, sets_level: SetsLevel) -> Closure:
        """The economy's conditions are the statements from `first` on, and j their variables."""
        role, is_nominal = self._role, np.isin(self._role, (Role.MARKET, Role.INCOME))
        anchors = self._best(is_nominal & anchored(model.variables)[j])
        is_open = ~model.variables.fixed[j] & (self._preference > 0)
        chosen = self._best(is_open & ~np.isin(self._economy, self._economy[anchors]))
        groups = [self._variables(is_nominal & (self._economy == self._economy[k])) for k in chosen]
        is_set = np.array([sets_level(g, groups[n + 1 :]) for n, g in enumerate(groups)], bool)
        indexed, held = chosen[is_set], chosen[~is_set]

        # Only a consumer whose benchmark demands are negative may have a negative income.
        commitments = np.flatnonzero(role == Role.SPENDING)
        spends_all = (role == Role.INCOME) & ~(self._value <= 0) & ~np.isin(j, j[commitments])
        spare = np.concatenate([anchors, held, indexed])
        dropped = commitments[self._value[commitments] < 0]
        if model.objective is not None:
            # A redundant row stalls the methods for MPECs. A price that is not fixed may be 0.
            incomes = (role == Role.INCOME) & np.isin(self._economy, self._economy[indexed])
            spare, indexed = np.concatenate([anchors, held, self._best(incomes)]), indexed[:0]
            dropped = np.append(dropped, spare)
        others = first, len(model.statements.body) - first - len(role)
        accounts = Accounts(
            np.pad(role, others, constant_values=Role.OWN),
            np.pad(j, others, constant_values=NONE),
            first + spare,
            j[held],
            first + np.append(indexed, commitments),
            first + dropped,
        )
        return Closure(accounts, np.append(j[spends_all], j[indexed]))

    def _best(self, among: Mask) -> Indices:
        """One for each economy."""
        k = np.flatnonzero(among)
        k = k[np.argsort(-self._preference[k], kind="stable")]
        return k[np.unique(self._economy[k], return_index=True)[1]]

    def _variables(self, which: Mask) -> list[Any]:
        return [self._listed[k].variable for k in np.flatnonzero(which).tolist()]


def economies(conditions: Conditions, now: Standing) -> Indices:
    """A label for each account and then each market. Money passes only between those of one."""
    table, count = conditions.books.table, len(conditions.books.accounts)
    flows, size = now.quantity != 0, count + len(table.prices)
    links = np.hstack(
        [
            [table.owner[flows], count + table.market[flows]],
            [table.owner[table.taxed[now.is_levied]], table.collector[now.is_levied]],
            [table.payer[now.is_paid], table.payee[now.is_paid]],
        ]
    )
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), (size, size))
    return connected_components(graph, directed=False)[1]


def _preference(books: Books, quantity: Vector) -> Vector:
    """Of each price as a numeraire: what consumers buy of the good in the benchmark.

    A good that they buy only in fixed proportions to others may prove free, and comes later.
    """
    table = books.table
    is_consumed = (table.side % 2 == 0) & books.is_consumer[table.owner]
    size = np.abs(np.nan_to_num(quantity, nan=1.0)) * is_consumed
    size = np.where(books.form.may_be_free(), 1e-30, 1.0) * size
    return np.bincount(table.market, size, len(table.prices))


def _not_negative(variables: Variables, j: Indices) -> Variables:
    lower, j = variables.lower.copy(), j[~variables.fixed[j] & (variables.upper[j] >= 0)]
    lower[j] = np.maximum(lower[j], 0.0)
    return replace(variables, lower=lower)


def _held(variables: Variables, j: Indices) -> Variables:
    """At their values, or at 1. They are not fixed, so a solve loads them with the others."""
    lower, upper, value = map(np.copy, (variables.lower, variables.upper, variables.value))
    level = np.clip(np.where(value[j] > 0, value[j], 1.0), lower[j], upper[j])
    lower[j] = upper[j] = value[j] = level
    return replace(variables, lower=lower, upper=upper, value=value)
