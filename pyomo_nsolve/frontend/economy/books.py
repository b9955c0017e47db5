"""What each account buys, sells, pays and receives, at the present prices and levels."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu

from pyomo_nsolve.frontend.economy.algebra import Grouped, Terms, collected, joined, total
from pyomo_nsolve.frontend.economy.grafts import Evaluator, Translator
from pyomo_nsolve.frontend.economy.share_form import ShareForm, not_zero
from pyomo_nsolve.frontend.economy.table import Table
from pyomo_nsolve.linalg.arrays import Indices, Vector, largest
from pyomo_nsolve.model.model import NONE

LEAST_COST = 1e-100
"""Stands in for a basket's cost of 0. With no income a consumer buys nothing, even for free."""

BUDGET_STEPS = 30
"""Incomes are linear in each other, and take two, unless a share depends on an income."""


class Books:
    """The attributes have an entry for each account, unless they say otherwise."""

    @np.errstate(all="ignore")
    def __init__(self, accounts: list[Any]) -> None:
        self.accounts, self.table = accounts, Table(accounts)
        table, count = self.table, len(accounts)
        self.variable = table.algebra.of([account.variable for account in accounts])
        self.is_consumer = np.array([account.IS_CONSUMER for account in accounts], bool)
        self.has_flows = np.bincount(table.side, minlength=2 * count).reshape(-1, 2).T > 0
        """A row for the purchases, and one for the sales."""
        self.is_buyer = self.is_consumer & self.has_flows[0]
        pays = np.bincount(table.payer, minlength=count) > 0
        self.has_budget = self.is_buyer | pays
        """False for a sector, and for a consumer that is empty."""
        has_needs = np.bincount(table.owner[~table.need.is_zero], minlength=count) > 0
        self.has_commitments = self.is_buyer & (pays | has_needs)

        rates = total(table.rate, table.taxed, len(table.flows))
        self.paid = (rates * (1 - 2 * (table.side % 2)) + 1) * table.price
        """Of each flow: the price with its taxes."""
        chosen = table.beyond_needs
        self.form = form = ShareForm(table, chosen, self.paid)
        cost, value = form.of_sides(form.cost), form.of_sides(form.value)
        self.cost, self.revenue, self.value = cost[0::2], cost[1::2], value[0::2]
        """At the level 1. A consumer's cost and value are of its demands beyond subsistence."""

        self.payment = self._payments()
        """Of each transfer."""
        self._after_transfers = self.variable - total(self.payment, table.payer, count)
        self.spending = self._after_transfers - total(table.need * self.paid, table.owner, count)
        self.welfare = self.variable.like(1)
        k = self.is_buyer
        self.welfare[k] = self.spending[k] / not_zero(self.cost[k], LEAST_COST)

        levels, k = self.variable[np.arange(count).repeat(2)], np.flatnonzero(self.is_consumer)
        levels[2 * k], levels[2 * k + 1] = self.welfare[k], self.welfare[k].like(1)
        scale, self._own = form.levels(levels)
        self._scaled, k = chosen * scale, ~table.need.is_zero
        self._scaled[k] = self._scaled[k] * self._own[k] + table.need[k]
        self._own[k] = self._own[k].like(1)

    def _payments(self) -> Terms:
        """A consumer without demands passes on what is left: by `rest`, or else by the shares."""
        table, count, payer = self.table, len(self.accounts), self.table.payer
        for k in payer[~table.rest.is_zero & self.is_buyer[payer]][:1].tolist():
            complaint = "has demands, which take the rest of its income. Give its Transfer a share."
            raise table.refusal(k, complaint)
        payment = table.share * self.variable[payer] + table.amount
        has_rest = np.bincount(payer[~table.rest.is_zero], minlength=count) > 0
        weight = table.rest + table.share * (~has_rest & ~self.is_buyer)[payer]
        k = np.flatnonzero(~weight.is_zero)
        for lone in np.setdiff1d(payer[~self.is_buyer[payer]], payer[k])[:1].tolist():
            complaint = "demands nothing, so it must pass all of its income on. Give a Transfer "
            raise table.refusal(lone, complaint + "a share, or rest=1.")
        left = self.variable - total(payment, payer, count)
        each = left[payer[k]] / total(weight, payer, count)[payer[k]]
        payment[k] = payment[k] + weight[k] * each
        return payment

    def quantities(self) -> Terms:
        """Of each flow."""
        return self._scaled * self._own

    def quantities_by(self, group: Indices, weight: Any = 1.0) -> Grouped:
        """Of the flows in these groups."""
        return collected(self._scaled * weight, self._own, group)

    def revenues_by(self, group: Indices) -> Grouped:
        """Of the taxes in these groups. NONE is no group."""
        table, kept = self.table, group != NONE
        k = table.taxed[kept]
        per_unit = table.rate[kept] * table.price[k] * self._own[k]
        return collected(self._scaled[k], per_unit, group[kept])

    @cached_property
    def receipts(self) -> Grouped:
        """The consumers' gross incomes, by account."""
        table, consumers = self.table, np.flatnonzero(self.is_consumer)
        (taxes, collector), k = self.revenues_by(table.collector), table.payee != NONE
        terms = joined(self.revenue[consumers], taxes, self.payment[k])
        return terms, np.concatenate([consumers, collector, table.payee[k]])

    @cached_property
    def declared(self) -> Terms:
        """The benchmark value of the purchases, subsistence included."""
        table = self.table
        return self.value + total(table.need * table.reference, table.owner, len(self.accounts))

    @property
    def basket(self) -> Terms:
        """What the benchmark's purchases cost at the present prices."""
        table, k = self.table, self.table.side % 2 == 0
        return total(table.quantity[k] * self.paid[k], table.owner[k], len(self.accounts))

    @cached_property
    def pyomo(self) -> Translator:
        return Translator(self.table.algebra)

    @cached_property
    def quantity_expressions(self) -> list[Any]:
        return self.pyomo(self.quantities())

    @cached_property
    def _budgets(self) -> tuple[Evaluator, dict[int, int]]:
        """What each income has to spare in the benchmark, and the places of the inputs."""
        gaps, passes = self._after_transfers - self.declared, self.is_consumer & ~self.is_buyer
        if passes.any():
            gaps[passes] = (self.variable - total(*self.receipts, len(gaps)))[passes]
        budgets = Evaluator(gaps * self.is_consumer)
        return budgets, {id(item): k for k, item in enumerate(budgets.inputs)}

    @np.errstate(all="ignore")
    def incomes(self, consumers: Indices, values: Mapping[int, float]) -> Vector:
        """Those that pay for the transfers and the benchmark's demands, at these values by id."""
        budgets, place = self._budgets
        columns = [place[id(self.accounts[k].variable)] for k in consumers.tolist()]
        point = np.nan_to_num(budgets.point(values))
        point[columns] = 0.0
        if not len(self.payment):
            return np.nan_to_num(-budgets(point)[consumers]) + 0.0
        point[columns] = np.abs(np.nan_to_num(budgets(point)[consumers])).max() or 1.0
        slopes = budgets.jacobian(point)[consumers][:, columns]
        slopes.data = np.nan_to_num(slopes.data)
        shift = 1e-12 * eye_array(len(columns))  # For money that goes round for ever.
        factors = splu((slopes + shift).tocsc())
        for _ in range(BUDGET_STEPS):
            point[columns] -= (step := factors.solve(np.nan_to_num(budgets(point)[consumers])))
            if largest(step) <= 1e-9 * largest(point[columns]):
                break
        return point[columns]
