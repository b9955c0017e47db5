"""What makes an economy ill-formed: in its structure, and in its Params' present values."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.algebra import Terms, joined, total
from pyomo_nsolve.frontend.economy.books import Books
from pyomo_nsolve.frontend.economy.grafts import Evaluator, leaves_under
from pyomo_nsolve.frontend.reading.data import named_data
from pyomo_nsolve.linalg.arrays import Mask, Vector
from pyomo_nsolve.model.model import NONE

ROUNDED_SHARES = 1e-6
"""Shares that were copied from a table may miss 1 by this."""

Named = Callable[[str, int], str]
"""The Params behind one entry of a part of the data, as an aside."""


def refuse_ill_formed(books: Books) -> None:
    _refuse_lost_money(books)
    table, owners = books.table, {id(account.variable): account for account in books.accounts}
    for price in table.prices:
        if (owner := owners.get(id(price))) is not None:
            raise ModelError(
                f"Var '{price.name}' is both a price and the {owner.PARTS[0]} of {owner.title}. "
                "Give each a Var of its own."
            )
    is_sold, count = table.side % 2 == 1, len(table.prices)
    has_supply = np.bincount(table.market[is_sold], minlength=count) > 0
    has_demand = np.bincount(table.market[~is_sold], minlength=count) > 0
    unwanted = np.flatnonzero(~has_demand[table.market])
    # A supply that may be negative is a demand.
    has_demand[table.market[unwanted[~(data_values(table.quantity[unwanted]) >= 0)]]] = True
    for k in np.flatnonzero(~(has_supply & has_demand)[table.market])[:1].tolist():
        lacking, done = ("demands", "supplies") if is_sold[k] else ("supplies", "demands")
        raise ModelError(
            f"Nobody {lacking} the good with the price '{table.flows[k].price.name}', which "
            f"{books.accounts[table.owner[k]].title} {done}. Add the missing Flow, or check that "
            "its quantity is not 0."
        )


def _refuse_lost_money(books: Books) -> None:
    table = books.table
    for k in np.flatnonzero(table.collector == NONE)[:1].tolist():
        payer, price = books.accounts[table.owner[table.taxed[k]]], table.flows[table.taxed[k]][0]
        raise ModelError(
            f"The tax that {payer.title} pays on '{price.name}' {_astray(table.taxes[k].to)}. "
            "Write Tax(rate, to=income), with a Consumer's income."
        )
    for k in np.flatnonzero(table.payee == NONE)[:1].tolist():
        raise ModelError(
            f"A Transfer of {books.accounts[table.payer[k]].title} "
            f"{_astray(table.transfers[k].to)}. Give it a Consumer's income as `to`."
        )


def _astray(recipient: object) -> str:
    if recipient is None:
        return "has no recipient"
    return f"goes to '{recipient}', which is the income of no active Consumer"


def _reader(terms: Terms) -> Callable[[Mapping[int, float]], Vector]:
    """Of their present values, which are NaN where they depend on a variable that is not fixed."""
    if not len(k := np.flatnonzero(~terms.is_number)):
        return lambda given: terms.factor
    evaluator = Evaluator(terms[k])

    def read(given: Mapping[int, float]) -> Vector:
        point, values = evaluator.point(given), terms.factor.copy()
        point[np.flatnonzero([not x.fixed for x in evaluator.variables])] = np.nan
        values[k] = evaluator(point)
        return values

    return read


def data_values(terms: Terms) -> Vector:
    return _reader(terms)({})


class Standing(NamedTuple):
    """What the data say now."""

    value: Vector
    """Of each account's purchases in the benchmark."""
    quantity: Vector
    """Of each flow."""
    is_levied: Mask
    """Of each tax: whether it is not 0."""
    is_paid: Mask
    """Of each transfer, likewise."""


class Data:
    @np.errstate(all="ignore")
    def __init__(self, books: Books) -> None:
        self._books, table, form = books, books.table, books.form
        self._parts = {
            "elasticity": table.elasticity,
            "weight": form.value * form.has_share,
            "beyond needs": table.beyond_needs,
            "shares": total(table.share, table.payer, len(books.accounts)),
            "value": books.value,
            "quantity": table.quantity,
            "rate": table.rate,
            "transfers": joined(table.share, table.amount, table.rest),
        }
        self._read = _reader(joined(*self._parts.values()))

    def unchecked(self, values: Mapping[int, float]) -> dict[str, Vector]:
        ends = np.cumsum([len(part) for part in self._parts.values()])
        return dict(zip(self._parts, np.split(self._read(values), ends)))

    def checked(self, values: Mapping[int, float]) -> Standing:
        """With these values, by id, in place of those that the Params hold."""
        now, table = self.unchecked(values), self._books.table

        def named(part: str, k: int) -> str:
            return "" if values else named_data(leaves_under(self._parts[part][[k]]))

        self._refuse_negative(now, named)
        self._refuse_shares(now["shares"], named)
        is_paid = (now["transfers"].reshape(3, -1) != 0).any(axis=0)
        is_levied = (now["rate"] != 0) & (now["quantity"][table.taxed] != 0)
        self._refuse_idle_income(now, is_levied, is_paid)
        return Standing(now["value"], now["quantity"], is_levied, is_paid)

    def _refuse_negative(self, now: dict[str, Vector], named: Named) -> None:
        table, form = self._books.table, self._books.form
        table.refuse_excessive_needs(now["beyond needs"], partial(named, "beyond needs"))
        for part in "elasticity", "weight":
            for k in np.flatnonzero(now[part] < 0)[:1].tolist():
                is_nest = part == "elasticity"
                what = part if is_nest else f"benchmark value of '{form.first_price(k)}'"
                raise table.refusal(
                    table.nest_side[k] // 2 if is_nest else form.owner(k),
                    f"has a negative {what}: {now[part][k]:g}{named(part, k)}. It must be 0 "
                    "or more, for outputs too.",
                )

    def _refuse_idle_income(self, now: dict[str, Vector], is_levied: Mask, is_paid: Mask) -> None:
        books, table = self._books, self._books.table
        has_flows = np.zeros(2 * len(books.accounts), bool)
        has_flows[table.side[now["quantity"] != 0]] = True
        receives, spends = books.is_consumer & has_flows[1::2], has_flows[0::2]
        receives[table.collector[is_levied]] = receives[table.payee[is_paid]] = True
        spends[table.payer[~books.is_buyer[table.payer]]] = True
        for k in np.flatnonzero(receives & ~spends)[:1].tolist():
            raise table.refusal(
                k,
                "has an income, and demands nothing. Give it a Flow to spend its income on, or a "
                "Transfer that passes it on.",
            )

    def _refuse_shares(self, shares: Vector, named: Named) -> None:
        books, table = self._books, self._books.table
        by_shares_alone = books.has_budget & ~books.is_buyer
        by_shares_alone[table.payer[~(table.amount.is_zero & table.rest.is_zero)]] = False
        is_short = by_shares_alone & (shares < 1 - ROUNDED_SHARES)
        for k in np.flatnonzero(is_short | (shares > 1 + ROUNDED_SHARES))[:1].tolist():
            remedy = "It demands nothing, so they must come to 1, or a Transfer must have rest=1."
            raise table.refusal(
                k,
                f"pays shares of its income that add up to {shares[k]:.7g}"
                f"{named('shares', k)}. {remedy if is_short[k] else 'They cannot exceed 1.'}",
            )
