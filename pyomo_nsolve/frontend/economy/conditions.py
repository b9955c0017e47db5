"""The equilibrium conditions of sectors and consumers.

level >= 0   complementary to   unit cost - unit revenue >= 0
price >= 0   complementary to   supply - demand >= 0
income = the value of endowments + the taxes and transfers received
spending >= 0, which is the income less transfers paid and subsistence
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.algebra import Grouped, Terms, joined, total
from pyomo_nsolve.frontend.economy.books import Books
from pyomo_nsolve.frontend.economy.refusals import refuse_ill_formed
from pyomo_nsolve.linalg.arrays import Mask
from pyomo_nsolve.model.accounts import Role

_WORDS = {
    Role.ZERO_PROFIT: "zero profit of",
    Role.MARKET: "market for",
    Role.INCOME: "income of",
    Role.SPENDING: "spending of",
}


class Condition(NamedTuple):
    role: Role
    subject: Any
    """The sector, the price or the consumer."""
    variable: Any

    @property
    def name(self) -> str:
        return f"{_WORDS[self.role]} {self.subject.name}"


def is_shut(account: Any) -> bool:
    return bool(account.variable.fixed and account.variable.value == 0)


class Conditions:
    """Each says that a sum of terms, `more`, is at least or is equal to another, `less`."""

    @np.errstate(all="ignore")
    def __init__(self, accounts: list[Any]) -> None:
        _refuse_shared(accounts)
        self.books = books = Books(accounts)
        refuse_ill_formed(books)
        self.listed: list[Condition] = []
        self._more: list[Grouped] = []
        self._less: list[Grouped] = []
        table, own = books.table, np.arange(len(accounts))
        runs = books.has_flows.any(axis=0) & ~np.array(list(map(is_shut, accounts)))
        self._add(
            Role.ZERO_PROFIT, runs & ~books.is_consumer, (books.cost, own), (books.revenue, own)
        )

        is_bought, first = table.side % 2 == 0, len(self.listed)
        terms, group = books.quantities_by(2 * table.market + is_bought)
        self.listed += (Condition(Role.MARKET, price, price) for price in table.prices)
        for side, k in (self._more, group % 2 == 0), (self._less, group % 2 == 1):
            side.append((terms[k], first + group[k] // 2))

        self._add(Role.INCOME, books.has_budget, (books.variable, own), books.receipts)
        self._add(
            Role.SPENDING, books.has_commitments, (books.spending, own), (books.cost[:0], own[:0])
        )

    def _add(self, role: Role, which: Mask, more: Grouped, less: Grouped) -> None:
        """For these accounts."""
        row = len(self.listed) + which.cumsum() - 1
        for side, (terms, owner) in (self._more, more), (self._less, less):
            side.append((terms[which[owner]], row[owner[which[owner]]]))
        accounts = (self.books.accounts[k] for k in np.flatnonzero(which).tolist())
        self.listed += (Condition(role, account, account.variable) for account in accounts)

    def _totals(self, parts: list[Grouped], as_nodes: bool = False) -> Terms:
        terms, rows = zip(*parts)
        return total(joined(*terms), np.concatenate(rows), len(self.listed), as_nodes)

    def sides(self) -> tuple[Terms, Terms]:
        return self._totals(self._more), self._totals(self._less)

    def functions(self) -> Terms:
        """`more` - `less`, each as one sum."""
        return self._totals(self._more + [(-terms, rows) for terms, rows in self._less], True)


def _refuse_shared(accounts: list[Any]) -> None:
    owners: dict[int, Any] = {}
    for account in accounts:
        if (first := owners.setdefault(id(account.variable), account)) is not account:
            raise ModelError(
                f"Var '{account.variable.name}' is the {first.PARTS[0]} of {first.title} and "
                f"the {account.PARTS[0]} of {account.title}. Give each a Var of its own."
            )
