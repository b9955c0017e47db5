"""The transformation 'nsolve.economy', which writes an economy's conditions into the model."""

from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Constraint, Transformation
from pyomo.core.expr import EqualityExpression, InequalityExpression, log
from pyomo.mpec import Complementarity

from pyomo_nsolve.errors import ModelError

LOWEST_LEVEL = 1e-6
"""Of the sum of the prices. With no numeraire they may sink, and all 0 is no equilibrium."""


class EconomyTransformation(Transformation):
    """Replace the Sectors and Consumers by their conditions.

    They go into a new Block `economy`, as `zero_profit`, `market` and `income`, indexed by name.
    Its constraints `spending` keep each consumer's purchases from being negative, and those in
    `price_level` all prices from being 0, since no numeraire is chosen. A price, level or income
    without a value gets that of the benchmark.
    """

    def _apply_to(self, model: Any) -> None:
        # Imported here, since this module is loaded whenever Pyomo is.
        from pyomo_nsolve.frontend.economy.benchmark import lend_starts
        from pyomo_nsolve.frontend.economy.closure import economies
        from pyomo_nsolve.frontend.economy.conditions import Conditions
        from pyomo_nsolve.frontend.economy.declarations import accounts_in
        from pyomo_nsolve.frontend.economy.refusals import Data

        if not (accounts := [account for account in accounts_in(model) if account.active]):
            return
        if len(accounts) < len(accounts_in(model.model())):
            raise ModelError(
                f"Block '{model.name}' holds only part of the economy that is not yet written "
                "out. Transform all Sectors and Consumers at once."
            )
        conditions = Conditions(accounts)
        books, now = conditions.books, Data(conditions.books).checked({})
        block = _written(conditions)
        _add_limits(block, books, now.value > 0, economies(conditions, now)[len(accounts) :])
        lend_starts(books)
        for account in accounts:
            account.deactivate()
            account.is_written = True
        model.add_component(unique_component_name(model, "economy"), block)


def _written(conditions: Any) -> Any:
    block, more, less = Block(concrete=True), *map(conditions.books.pyomo, conditions.sides())
    for kind in "zero_profit", "market", "income":
        block.add_component(kind, Complementarity(AnyIndex))
    for (role, subject, variable), high, low in zip(conditions.listed, more, less):
        if (kind := role.name.lower()) == "income":
            block.income[subject.name] = EqualityExpression((high, low)), variable
        elif kind != "spending":
            pairs = (0, variable), (low, high)
            block.component(kind)[subject.name] = tuple(
                InequalityExpression(p, False) for p in pairs
            )
    return block


def _add_limits(block: Any, books: Any, spends: Any, economy_of_market: Any) -> None:
    block.spending, block.price_level = Constraint(AnyIndex), Constraint(AnyIndex)
    spenders = (books.is_buyer & spends).nonzero()[0]
    for k, spending in zip(spenders.tolist(), books.pyomo(books.spending[spenders])):
        block.spending[books.accounts[k].name] = InequalityExpression((0, spending), False)
    groups: dict[int, list[Any]] = {}
    for economy, price in zip(economy_of_market.tolist(), books.table.prices):
        groups.setdefault(economy, []).append(price)
    for k, prices in enumerate(group for group in groups.values() if len(group) > 1):
        block.price_level[k] = log(sum(prices)) >= log(LOWEST_LEVEL)
