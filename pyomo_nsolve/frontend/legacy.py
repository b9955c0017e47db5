"""Pickles of release 0.1.0 name this module."""

from pyomo_nsolve.frontend.plugin.legacy import LegacySolver, PersistentLegacySolver  # noqa: F401
