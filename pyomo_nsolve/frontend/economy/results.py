"""An economy's present values, as economists read them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.mpec import Complementarity

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy import benchmark
from pyomo_nsolve.frontend.economy.algebra import Grouped, Terms, joined, total
from pyomo_nsolve.frontend.economy.benchmark import Values
from pyomo_nsolve.frontend.economy.books import Books
from pyomo_nsolve.frontend.economy.declarations import accounts_in
from pyomo_nsolve.frontend.economy.grafts import Evaluator, present
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.reading.subexpressions import distinct_parts
from pyomo_nsolve.frontend.studies.snapshot import Snapshot
from pyomo_nsolve.frontend.studies.tables import pandas
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.model.model import NONE


def books_of(model: Any) -> Books:
    if not (accounts := accounts_in(model)):
        raise ModelError(f"Model '{model.name}' has no Sector or Consumer.")
    return Books(accounts)


def _sum(books: Books, terms: Grouped) -> Any:
    benchmark.lend_starts(books)
    return books.pyomo(total(terms[0], 0 * terms[1], 1))[0]


@np.errstate(all="ignore")
def tax_revenue(model: Any, to: Any = None) -> Any:
    """An expression for all taxes less subsidies, or for those that go to one income or Consumer.

    It holds the Sectors and Consumers that have been declared so far.
    """
    books, to = Books(accounts_in(model)), getattr(to, "variable", to)
    is_meant = [to is None or getattr(t.to, "variable", t.to) is to for t in books.table.taxes]
    return _sum(books, books.revenues_by(np.where(is_meant, 0, NONE)))


@np.errstate(all="ignore")
def real_gdp(model: Any) -> Any:
    """An expression for what the sectors make less what they use, at the benchmark's prices.

    It counts every good that some sector makes, so stocks and net exports too, and no factor. It
    holds the Sectors that have been declared so far.
    """
    books = books_of(model)
    table, known = books.table, benchmark.records(books.accounts)
    sign = (2 * (table.side % 2) - 1) * ~books.is_consumer[table.owner]
    is_made = np.bincount(table.market, sign > 0, len(table.prices)) > 0
    prices = np.array([known.get(id(price), 1.0) for price in table.prices]) * is_made
    return _sum(books, books.quantities_by(0 * sign, sign * prices[table.market]))


def record_benchmark(model: Any) -> None:
    """Take the values that the Params and Vars have now for the benchmark of the tables.

    They were recorded when each Sector and Consumer was declared. Call this after loading data into
    Params that held stand-ins then, and before any shock or solve.
    """
    for account in accounts_in(model):
        account.benchmark = benchmark.recorded(account, account.benchmark.lent)


class _Comparison:
    """Values by id: `now`, and `before`, in the benchmark or a snapshot."""

    def __init__(self, model: Any, books: Books, against: Snapshot | None) -> None:
        self.books, self.now, table = books, benchmark.starts(books), books.table
        own = {id(x) for x in [account.variable for account in books.accounts] + table.prices}
        leaves = _leaves([*table.algebra.leaves.values(), *_relations(model)])
        leaves = [leaf for leaf in leaves if id(leaf) not in own]
        self.auxiliaries = [leaf for leaf in leaves if leaf.is_variable_type()]
        self.now |= {id(x): 0.0 for x in self.auxiliaries if x.value is None}
        if not isinstance(against, Snapshot | None):
            raise TypeError(f"`against` takes what snapshot() returns, not {against!r:.60}.")
        given = {} if against is None else against.values_in(model)
        is_open = books.has_budget & [id(a.variable) not in given for a in books.accounts]
        known = benchmark.complete(books.accounts, leaves)
        self.before = benchmark.with_incomes(books, known | given, is_open)

    def of(self, *columns: Terms) -> Callable[[Values], list[Vector]]:
        evaluator, ends = Evaluator(joined(*columns)), np.cumsum(list(map(len, columns)))[:-1]
        return lambda values: np.split(evaluator(evaluator.point(values)), ends)


def _relations(model: Any) -> list[Any]:
    rows = model.component_data_objects(Constraint, active=True)
    conditions = model.component_data_objects(Complementarity, active=True)
    return [row.expr for row in rows] + [s for c in conditions for s in getattr(c, "_args", ())]


def _leaves(expressions: list[Any]) -> list[Any]:
    parts = distinct_parts(expressions)
    return [p for p in parts if hasattr(p, "_value") and not p.is_expression_type()]


def _percent(value: Vector, before: Vector) -> Vector:
    return 100 * (value / np.where(before != 0, before, np.nan) - 1)


@np.errstate(all="ignore")
@collector_paused()
def flows(model: Any, *, against: Snapshot | None = None) -> Any:
    """A DataFrame with a row for each flow, by its owner, its role and its price.

    The columns are the `benchmark` quantity, the `quantity`, its change in `percent`, its `value`
    at the market price, and the `tax` on it. If an owner has several flows of one good in one role,
    the index has a fourth level, `number`, which counts them from 1, outer nests first.

    Args:
        against: A `snapshot` of the model, which then stands in for the benchmark.
    """
    books = books_of(model)
    table, compared = books.table, _Comparison(model, books, against)
    declared = table.quantity * books.variable[table.owner] ** ~books.is_consumer[table.owner]
    read = compared.of(declared, books.quantities(), table.price, table.rate)
    _, quantity, price, rate = read(compared.now)
    before, value = read(compared.before)[against is not None], price * quantity
    tax = value * np.bincount(table.taxed, rate, len(value)) + 0.0
    columns = {"benchmark": before, "quantity": quantity, "percent": _percent(quantity, before)}
    frame = pandas().DataFrame(columns | {"value": value, "tax": tax}, _labels(books))
    return frame.sort_index()


def _labels(books: Books) -> Any:
    table, roles = books.table, ["inputs", "outputs", "demands", "endowments"]
    levels = {
        "owner": ([account.name for account in books.accounts], table.owner),
        "role": (roles, table.side % 2 + 2 * books.is_consumer[table.owner]),
        "price": ([price.name for price in table.prices], table.market),
    }
    keys = table.side * len(table.prices) + table.market
    order, number = np.argsort(keys, kind="stable"), np.empty(len(keys), np.intp)
    number[order] = np.arange(len(keys)) - keys[order].searchsorted(keys[order])
    if number.any():
        levels["number"] = list(range(1, number.max() + 2)), number
    names, codes = zip(*levels.values())
    return pandas().MultiIndex(names, codes, names=list(levels)).remove_unused_levels()


@np.errstate(all="ignore")
@collector_paused()
def changes(model: Any, *, against: Snapshot | None = None) -> Any:
    """A DataFrame of the levels, prices, incomes, auxiliary variables and welfare.

    The columns are the `kind`, the `benchmark`, the `value` and its change in `percent`. A
    consumer's welfare also has its `equivalent_variation`, in money at the benchmark's prices.

    Args:
        against: A `snapshot` of the model, which then stands in for the benchmark.
    """
    books = books_of(model)
    compared, buyers = _Comparison(model, books, against), np.flatnonzero(books.is_buyer)
    variables = {
        "level": [a.variable for a in books.accounts if not a.IS_CONSUMER],
        "price": books.table.prices,
        "income": [a.variable for a, has in zip(books.accounts, books.has_budget) if has],
        "auxiliary": compared.auxiliaries,
    }
    listed = [variable for group in variables.values() for variable in group]
    read = compared.of(books.welfare[buyers], books.cost[buyers], books.value[buyers])
    welfare, (base, cost, declared) = read(compared.now)[0], read(compared.before)
    if against is None:
        base, cost = 1.0 * (declared != 0), declared
    before, value = (
        np.append([values.get(id(x), v) for x, v in zip(listed, present(listed))], last)
        for values, last in ((compared.before, base), (compared.now, welfare))
    )
    columns = {
        "kind": [kind for kind, group in variables.items() for _ in group]
        + ["welfare"] * len(base),
        "benchmark": before,
        "value": value,
        "percent": _percent(value, before),
        "equivalent_variation": np.append(np.full(len(listed), np.nan), (welfare - base) * cost),
    }
    names = [item.name for item in listed + [books.accounts[k] for k in buyers.tolist()]]
    return pandas().DataFrame(columns, names)
