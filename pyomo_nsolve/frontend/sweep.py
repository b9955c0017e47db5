"""Pickles of release 0.1.0 name this module."""

from pyomo_nsolve.frontend.studies.sweep import Sweep  # noqa: F401
