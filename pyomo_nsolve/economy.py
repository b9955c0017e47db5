"""General equilibrium models from their tables: sectors, consumers, nests, taxes and transfers."""

from pyomo_nsolve.frontend.economy.declarations import Consumer, Sector
from pyomo_nsolve.frontend.economy.nests import Flow, Nest, Tax, Transfer
from pyomo_nsolve.frontend.economy.payments import to_sam
from pyomo_nsolve.frontend.economy.results import (
    changes,
    flows,
    real_gdp,
    record_benchmark,
    tax_revenue,
)
from pyomo_nsolve.frontend.economy.sam import read_sam

__all__ = [
    "Consumer",
    "Flow",
    "Nest",
    "Sector",
    "Tax",
    "Transfer",
    "changes",
    "flows",
    "read_sam",
    "real_gdp",
    "record_benchmark",
    "tax_revenue",
    "to_sam",
]
