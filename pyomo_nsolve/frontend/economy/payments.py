"""`to_sam`: an economy's present values as a social accounting matrix."""

from collections import Counter
from typing import Any

import numpy as np

from pyomo_nsolve.frontend.economy.algebra import joined
from pyomo_nsolve.frontend.economy.benchmark import starts
from pyomo_nsolve.frontend.economy.grafts import Evaluator
from pyomo_nsolve.frontend.economy.refusals import refuse_ill_formed
from pyomo_nsolve.frontend.economy.results import books_of
from pyomo_nsolve.frontend.economy.sam import SocialAccountingMatrix
from pyomo_nsolve.frontend.economy.spreadsheets.cells import MOST_ACCOUNTS


@np.errstate(all="ignore")
def to_sam(model: Any) -> SocialAccountingMatrix:
    """The payments at the model's present values, which balance at a solution.

    There is an account for each Sector, each market and each Consumer, under the name of its
    component or its price. A buyer pays a market at the market price, and the market pays the
    sellers. Taxes and transfers go from the payer to the recipient.
    """
    books = books_of(model)
    refuse_ill_formed(books)
    table, sectors = books.table, np.count_nonzero(~books.is_consumer)
    if (size := len(books.accounts) + len(table.prices)) > MOST_ACCOUNTS:
        raise ValueError(
            f"The matrix would have {size:,} accounts, and the limit is {MOST_ACCOUNTS:,}. "
            "flows() lists the same payments."
        )
    value = books.quantities() * table.price
    evaluator = Evaluator(joined(value, table.rate * value[table.taxed], books.payment))
    # Sectors come first, then markets, then consumers.
    place = (
        books.is_consumer.argsort(kind="stable").argsort() + len(table.prices) * books.is_consumer
    )
    owner, market, is_sale = place[table.owner], sectors + table.market, table.side % 2 == 1
    receivers = np.where(is_sale, owner, market), place[table.collector], place[table.payee]
    payers = np.where(is_sale, market, owner), owner[table.taxed], place[table.payer]
    point, cells = evaluator.point(starts(books)), np.zeros((size, size))
    np.add.at(
        cells, (np.concatenate(receivers), np.concatenate(payers)), evaluator(np.nan_to_num(point))
    )
    owners = [books.accounts[k] for k in place.argsort().tolist()]
    names = [item.name for item in owners[:sectors] + table.prices + owners[sectors:]]
    return SocialAccountingMatrix(_distinct(names), cells, {n: k for k, n in enumerate(names)})


def _distinct(names: list[str]) -> list[str]:
    """A table's names are read without regard to case, so a later 'W' after 'w' gets a number."""
    seen: Counter[str] = Counter()
    found = []
    for name in names:
        seen[name.casefold()] += 1
        found.append(name if (count := seen[name.casefold()]) == 1 else f"{name} ({count})")
    return found
