"""The equilibrium conditions of sectors and consumers.

level >= 0   complementary to   unit cost - unit revenue >= 0
price >= 0   complementary to   supply - demand >= 0
income = the value of endowments + the taxes received
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import EqualityExpression, InequalityExpression

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.declarations import ConsumerData
from pyomo_nsolve.frontend.economy.share_form import Entry, times, total
from pyomo_nsolve.frontend.reading.components import Components, same_objects
from pyomo_nsolve.frontend.reading.data import named_data, number
from pyomo_nsolve.linalg.arrays import Vector

ZERO_PROFIT, MARKET, INCOME = "zero_profit", "market", "income"
_WORDS = {ZERO_PROFIT: "zero profit of", MARKET: "market for", INCOME: "income of"}


class Condition(NamedTuple):
    kind: str
    subject: Any
    """The sector, the price or the consumer."""
    sides: tuple[Any, Any]

    @property
    def name(self) -> str:
        return f"{_WORDS[self.kind]} {self.subject.name}"


def _pair(kind: str, subject: Any, variable: Any, more: Any, less: Any) -> Condition:
    sides = (InequalityExpression(ends, False) for ends in ((0, variable), (less, more)))
    return Condition(kind, subject, (next(sides), next(sides)))


def revenues(entry: Entry) -> list[tuple[Any, Any]]:
    """Of each tax on a flow, with its recipient."""
    base = times(entry.flow.price, entry.quantity)
    return [(getattr(tax.to, "variable", tax.to), times(tax.rate, base)) for tax in entry.taxes]


def _is_shut(account: Any) -> bool:
    return bool(account.variable.fixed and account.variable.value == 0)


def _facts(accounts: list[Any]) -> list[Any]:
    return [fact for account in accounts for fact in (account.sides(), _is_shut(account))]


class Economy:
    def __init__(self, accounts: list[Any]) -> None:
        self._accounts, self._facts = accounts, _facts(accounts)
        self._owners = self._by_variable()
        self._markets: dict[int, tuple[Any, list[Any], list[Any]]] = {}
        """By the id of each price: that Var, the demands and the supplies."""
        self._receipts: dict[int, list[Any]] = {
            id(a.variable): [a.sides()[1].cost] for a in accounts if isinstance(a, ConsumerData)
        }
        self.conditions: list[Condition] = []
        for account in accounts:
            self._enter(account)
        self.conditions += [self._market(*market) for market in self._markets.values()]
        for key, receipts in self._receipts.items():
            income = (consumer := self._owners[key]).variable
            sides = EqualityExpression((income, total(receipts))), income
            self.conditions.append(Condition(INCOME, consumer, sides))

    def _by_variable(self) -> dict[int, Any]:
        owners: dict[int, Any] = {}
        for account in self._accounts:
            if (first := owners.setdefault(id(account.variable), account)) is not account:
                raise ModelError(
                    f"Var '{account.variable.name}' is the {first.PARTS[0]} of {first.title} and "
                    f"the {account.PARTS[0]} of {account.title}. Give each a Var of its own."
                )
        return owners

    def _enter(self, account: Any) -> None:
        (purchases, sales), markets = account.sides(), self._markets
        for column, side in (1, purchases), (2, sales):
            for entry in side.entries:
                if (market := markets.get(id(price := entry.flow.price))) is None:
                    market = markets[id(price)] = price, [], []
                market[column].append(entry.quantity)
                if entry.taxes:
                    self._collect(account, entry)
        is_idle = _is_shut(account) or not (purchases.entries or sales.entries)
        if not (is_idle or isinstance(account, ConsumerData)):
            level = account.variable
            self.conditions.append(_pair(ZERO_PROFIT, account, level, purchases.cost, sales.cost))

    def _collect(self, account: Any, entry: Entry) -> None:
        for recipient, revenue in revenues(entry):
            if id(recipient) not in self._receipts:
                fault = f"goes to '{recipient}', which is the income of no active Consumer"
                raise ModelError(
                    f"The tax that {account.title} pays on '{entry.flow.price.name}' "
                    f"{'has no recipient' if recipient is None else fault}. Write "
                    "Tax(rate, to=income), with a Consumer's income."
                )
            self._receipts[id(recipient)].append(revenue)

    def _market(self, price: Any, demands: list[Any], supplies: list[Any]) -> Condition:
        if (owner := self._owners.get(id(price))) is not None:
            raise ModelError(
                f"Var '{price.name}' is both a price and the {owner.PARTS[0]} of {owner.title}. "
                "Give each a Var of its own."
            )
        if not (supplies and (demands or self._is_owed(price))):
            users = [(a, e) for a in self._accounts for side in a.sides() for e in side.entries]
            user = next(account for account, entry in users if entry.flow.price is price)
            lacking, done = ("demands", "supplies") if supplies else ("supplies", "demands")
            raise ModelError(
                f"Nobody {lacking} the good with the price '{price.name}', which {user.title} "
                f"{done}. Add the missing Flow, or check that its quantity is not 0."
            )
        return _pair(MARKET, price, price, total(supplies), total(demands))

    def _is_owed(self, price: Any) -> bool:
        """Whether some supply may be negative, which is a demand."""
        sold = (flow for account in self._accounts for flow in account.sales.flows())
        amounts = (flow.quantity for flow in sold if flow.price is price)
        return any(
            getattr(amount, "is_potentially_variable", bool)() or number(amount) < 0
            for amount in amounts
        )

    def describes(self, accounts: list[Any]) -> bool:
        return same_objects(_facts(accounts), self._facts)

    def added_to(self, components: Components) -> Components:
        sides = [*components.sides, *(condition.sides for condition in self.conditions)]
        return replace(components, conditions=components.conditions + self.conditions, sides=sides)

    def check_data(self) -> None:
        """With the values that the Params have now."""
        for account in self._accounts:
            for what, datum in (item for side in account.sides() for item in side.data):
                if (value := number(datum)) < 0:
                    raise ModelError(
                        f"{account.title} has a negative {what}: {value:g}{named_data([datum])}. "
                        "It must be 0 or more, for outputs too."
                    )

    def starts(self, variables: list[Any], values: Vector) -> Vector:
        """The values, with the benchmark's for a price, level or income that has none."""
        values = values.copy()
        for k in np.flatnonzero(np.isnan(values[: len(variables)])).tolist():
            if (key := id(variables[k])) in self._receipts:
                values[k] = number(self._owners[key].sides()[0].value)
            elif key in self._owners or key in self._markets:
                values[k] = 1.0
        return values

    @property
    def variables(self) -> list[Any]:
        """The levels and incomes, and then the prices."""
        return [a.variable for a in self._accounts] + [m[0] for m in self._markets.values()]
