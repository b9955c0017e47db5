"""Pickles of release 0.1.0 name this module."""

from pyomo_nsolve.verdict.mpec_certificate import Certificate  # noqa: F401
