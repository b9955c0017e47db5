"""General equilibrium models from their tables: sectors, consumers, nests and taxes."""

from pyomo_nsolve.frontend.economy.declarations import Consumer, Sector
from pyomo_nsolve.frontend.economy.nests import Flow, Nest, Tax
from pyomo_nsolve.frontend.economy.results import changes, flows, tax_revenue
from pyomo_nsolve.frontend.economy.sam import read_sam

__all__ = [
    "Consumer",
    "Flow",
    "Nest",
    "Sector",
    "Tax",
    "changes",
    "flows",
    "read_sam",
    "tax_revenue",
]
