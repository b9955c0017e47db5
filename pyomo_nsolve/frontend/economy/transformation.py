"""The transformation 'nsolve.economy', which writes an economy's conditions into the model."""

from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Transformation
from pyomo.mpec import Complementarity

from pyomo_nsolve.errors import ModelError


class EconomyTransformation(Transformation):
    """Replace the Sectors and Consumers by their conditions.

    They go into a new Block `economy`, as `zero_profit`, `market` and `income`, indexed by name.
    A price, level or income without a value gets that of the benchmark.
    """

    def _apply_to(self, model: Any) -> None:
        # Imported here, since this module is loaded whenever Pyomo is.
        import numpy as np

        from pyomo_nsolve.frontend.economy.conditions import INCOME, MARKET, ZERO_PROFIT, Economy
        from pyomo_nsolve.frontend.economy.declarations import accounts_in

        if not (accounts := [account for account in accounts_in(model) if account.active]):
            return
        if len(accounts) < len(accounts_in(model.model())):
            raise ModelError(
                f"Block '{model.name}' holds only part of the economy that is not yet written "
                "out. Transform all Sectors and Consumers at once."
            )
        economy, block = Economy(accounts), Block(concrete=True)
        economy.check_data()
        for kind in ZERO_PROFIT, MARKET, INCOME:
            block.add_component(kind, Complementarity(AnyIndex))
        for kind, subject, sides in economy.conditions:
            block.component(kind)[subject.name] = sides
        unset = [variable for variable in economy.variables if variable.value is None]
        for variable, start in zip(unset, economy.starts(unset, np.full(len(unset), np.nan))):
            variable.set_value(float(start), skip_validation=True)
        for account in accounts:
            account.deactivate()
            account.is_written = True
        model.add_component(unique_component_name(model, "economy"), block)
