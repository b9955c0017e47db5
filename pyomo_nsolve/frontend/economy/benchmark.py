"""The record of the benchmark, and the values from which an economy starts.

Each account keeps the values that its Vars and Params had when it was declared. Of several records
of one item, the first wins. What had no value then is recorded when the economy is first read.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from operator import itemgetter
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import NumericValue

from pyomo_nsolve.frontend.economy.books import Books
from pyomo_nsolve.frontend.economy.grafts import present
from pyomo_nsolve.frontend.economy.nests import Flow, Nest, Tax, Transfer
from pyomo_nsolve.frontend.reading.subexpressions import distinct_parts

_ORDER = count(time.time_ns())
"""From the clock, so that a declaration comes after those of a model from a pickle."""

Values = dict[int, float]
"""By the ids of Vars and Params."""


@dataclass
class Record:
    items: list[Any] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    order: int = field(default_factory=lambda: next(_ORDER))
    lent: float | None = None
    """The very object that an income without a value was given, so that results could be read."""

    def add(self, items: list[Any], values: Iterable[float]) -> None:
        for item, value in zip(items, values):
            if value == value:
                self.items.append(item)
                self.values.append(value)

    def followed_by(self, later: "Record") -> "Record":
        """For an account that is declared again."""
        if not self.items:
            return later
        known = set(map(id, self.items))
        self.add(
            later.items,
            (np.nan if id(x) in known else v for x, v in zip(later.items, later.values)),
        )
        return self


def _parts(account: Any) -> tuple[list[Flow], list[Any]]:
    """Its flows, and all its numbers. What is ill-formed is left for the reading to refuse."""
    members, flows, data = [account.purchases, account.sales, *account.subsistence], [], []
    for member in members:
        if type(member) is Flow:
            flows.append(member)
        elif type(member) is Nest:
            data.append(member.elasticity)
            members += member.members
    _, quantities, references, taxes = zip(*flows) if flows else ((),) * 4
    for given in dict(zip(map(id, taxes), taxes)).values():
        listed = (given,) if type(given) is Tax else given if type(given) in (list, tuple) else ()
        data += (tax.rate for tax in listed if type(tax) is Tax)
    data += (size for t in account.pays if type(t) is Transfer for size in t[1:])
    return flows, [*data, *quantities, *references]


def _leaves(data: list[Any]) -> Iterator[Any]:
    if kinds := {kind for kind in set(map(type, data)) if issubclass(kind, NumericValue)}:
        for part in distinct_parts(item for item in data if type(item) in kinds):
            if isinstance(part, NumericValue) and not part.is_expression_type():
                yield part


def recorded(account: Any, lent: float | None = None) -> Record:
    """As it stands. A price or a level without a value is 1."""
    (flows, data), record = _parts(account), Record(lent=lent)
    own = [*map(itemgetter(0), flows), *[account.variable] * (not account.IS_CONSUMER)]
    record.items = [x for x in dict(zip(map(id, own), own)).values() if hasattr(x, "_value")]
    record.values = [1.0 if x._value is None else x._value for x in record.items]
    leaves = list(_leaves(data))
    record.add(leaves, present(leaves).tolist())
    return record


def upgraded(account: Any, starts: list[tuple[Any, float]]) -> Record:
    """From what release 0.2.0 kept: the prices and the level that were not 1. Params are as now."""
    record, given = recorded(account), {id(x): start for x, start in starts}
    own = {id(account.variable), *(id(flow.price) for flow in _parts(account)[0])}
    for k, item in enumerate(record.items):
        if id(item) in own:
            record.values[k] = given.get(id(item), 1.0)
    return record


def records(accounts: list[Any]) -> Values:
    found: Values = {}
    for record in sorted((a.benchmark for a in accounts), key=lambda record: record.order)[::-1]:
        found.update(zip(map(id, record.items), record.values))
    return found


def complete(accounts: list[Any], items: list[Any]) -> Values:
    """The records, with one added for each of these Vars and Params that has none."""
    known = records(accounts)
    missing = [item for item in items if id(item) not in known]
    values = present(missing)
    values[np.isnan(values) & np.array([x.is_variable_type() for x in missing], bool)] = 0.0
    if missing and accounts:
        min((a.benchmark for a in accounts), key=lambda record: record.order).add(missing, values)
    return known | dict(zip(map(id, missing), values.tolist()))


def with_incomes(books: Books, values: Values, consumers: Any) -> Values:
    """With the incomes that these consumers need for their benchmark."""
    k = np.flatnonzero(consumers)
    incomes = books.incomes(k, values).tolist() if len(k) else []
    return values | {id(books.accounts[j].variable): v for j, v in zip(k.tolist(), incomes)}


def _is_unset(account: Any) -> bool:
    income = account.variable
    return income._value is None or (income._value is account.benchmark.lent and not income.fixed)


def starts(books: Books) -> Values:
    """Of the levels, prices and incomes that the user has given no value."""
    levels = [account.variable for account in books.accounts if not account.IS_CONSUMER]
    values = {id(x): 1.0 for x in levels + books.table.prices if x._value is None}
    return with_incomes(books, values, [a.IS_CONSUMER and _is_unset(a) for a in books.accounts])


def lend_starts(books: Books) -> None:
    """Gives them those values, so that an expression can be read before any solve."""
    values = starts(books)
    for variable in [account.variable for account in books.accounts] + books.table.prices:
        if id(variable) in values:
            variable.set_value(values[id(variable)], skip_validation=True)
    for account in books.accounts:
        if account.IS_CONSUMER and id(account.variable) in values:
            account.benchmark.lent = account.variable._value
