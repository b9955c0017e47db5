"""The transformation 'nsolve.economy', which writes an economy's conditions into the model."""

from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Constraint, Transformation
from pyomo.core.expr import EqualityExpression, InequalityExpression
from pyomo.mpec import Complementarity

from pyomo_nsolve.errors import ModelError


class EconomyTransformation(Transformation):
    """Replace the Sectors and Consumers by their conditions.

    They go into a new Block `economy`, as `zero_profit`, `market` and `income`, indexed by name.
    Its constraints `spending` keep each consumer's purchases from being negative. A price, level
    or income without a value gets that of the benchmark. No numeraire is chosen.
    """

    def _apply_to(self, model: Any) -> None:
        # Imported here, since this module is loaded whenever Pyomo is.
        from pyomo_nsolve.frontend.economy.benchmark import lend_starts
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
        block.spending, spenders = (
            Constraint(AnyIndex),
            (books.is_buyer & (now.value > 0)).nonzero()[0],
        )
        for k, spending in zip(spenders.tolist(), books.pyomo(books.spending[spenders])):
            block.spending[accounts[k].name] = InequalityExpression((0, spending), False)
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
