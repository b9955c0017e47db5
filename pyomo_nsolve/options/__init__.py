"""The solver's options, each declared once, and the names that PATH and IPOPT have for them."""

from pyomo_nsolve.options.declarations import Options

__all__ = ["Options"]
