"""Pickles of release 0.1.0 name this module."""

from pyomo_nsolve.frontend.plugin.solver import PersistentSolver, Solver  # noqa: F401
