"""An economy's present values, as economists read them."""

from typing import Any

import numpy as np

from pyomo_nsolve.frontend.economy.conditions import Economy, revenues
from pyomo_nsolve.frontend.economy.declarations import ConsumerData, accounts_in
from pyomo_nsolve.frontend.economy.share_form import total
from pyomo_nsolve.frontend.studies.parameters import formulas, places
from pyomo_nsolve.frontend.studies.tables import pandas
from pyomo_nsolve.linalg.arrays import Vector


def _numbers(economy: Economy, expressions: list[Any]) -> Vector:
    """All at once, so that what they share is evaluated once."""
    variables = economy.variables
    values = economy.starts(variables, np.array([x.value for x in variables], float))
    with np.errstate(all="ignore"):
        return formulas(expressions, places(variables))(values[None])[0]


def _percent(value: Any, benchmark: Any) -> Any:
    return 100 * (value / benchmark.where(benchmark != 0) - 1)


def tax_revenue(model: Any, to: Any = None) -> Any:
    """An expression for all taxes less subsidies, or for those that go to one income or Consumer.

    It holds the Sectors and Consumers that have been declared so far.
    """
    to = getattr(to, "variable", to)
    entries = (e for a in accounts_in(model) for side in a.sides() for e in side.entries if e.taxes)
    paid = (item for entry in entries for item in revenues(entry))
    return total([revenue for recipient, revenue in paid if to is None or recipient is to])


def flows(model: Any) -> Any:
    """A DataFrame with a row for each flow, by its owner, its role and its price.

    The columns are the declared `benchmark`, the `quantity`, its change in `percent`, its `value`
    at the market price, and the `tax` on it.
    """
    labels = []
    expressions: list[Any] = []
    for account in (accounts := accounts_in(model)):
        for role, side in zip(account.PARTS[1:], account.sides()):
            for entry in side.entries:
                price, tax = entry.flow.price, total([item[1] for item in revenues(entry)])
                labels.append((account.name, role, price.name))
                expressions += entry.flow.quantity, entry.quantity, price * entry.quantity, tax
    numbers = _numbers(Economy(accounts), expressions).reshape(-1, 4)
    index = pandas().MultiIndex.from_tuples(labels, names=["owner", "role", "price"])
    frame = pandas().DataFrame(numbers, index, ["benchmark", "quantity", "value", "tax"])
    frame.insert(2, "percent", _percent(frame["quantity"], frame["benchmark"]))
    return frame.sort_index()


def changes(model: Any) -> Any:
    """A DataFrame of the levels, prices, incomes and welfare, with their change in `percent`.

    A level's or price's `benchmark` is the value that it had when it was declared in a Sector or
    Consumer, or else 1. An income's is the benchmark value of its demands.
    """
    economy = Economy(accounts := accounts_in(model))
    given = {id(x): start for account in reversed(accounts) for x, start in account.benchmark}
    consumers = [account for account in accounts if isinstance(account, ConsumerData)]
    levels = [account.variable for account in accounts if not isinstance(account, ConsumerData)]
    rows = [
        *(("level", x.name, given.get(id(x), 1.0), x) for x in levels),
        *(("price", x.name, given.get(id(x), 1.0), x) for x in economy.variables[len(accounts) :]),
        *(("income", c.variable.name, c.sides()[0].value, c.variable) for c in consumers),
        *(("welfare", c.name, 1.0, c.welfare) for c in consumers),
    ]
    numbers = _numbers(economy, [item for row in rows for item in row[2:]]).reshape(-1, 2)
    frame = pandas().DataFrame(numbers, [row[1] for row in rows], ["benchmark", "value"])
    frame.insert(0, "kind", [row[0] for row in rows])
    return frame.assign(percent=_percent(frame["value"], frame["benchmark"]))
