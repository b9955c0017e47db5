"""A Pyomo solver for complementarity problems and equilibrium models: `SolverFactory("nsolve")`."""

import os as _os
import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.version import __version__

if TYPE_CHECKING:
    from pyomo_nsolve.frontend.games.declarations import Agent, VariationalInequality

__all__ = [
    "FREE",
    "Agent",
    "ModelError",
    "VariationalInequality",
    "__version__",
    "certify",
    "check",
    "decompose",
    "find_equilibria",
    "sensitivity",
    "simulate",
    "snapshot",
    "solve_equations",
    "solve_implicit",
    "solve_mcp",
    "solve_vi",
    "sweep",
    "uncertainty",
]

_LAZY = dict.fromkeys(("solve_equations", "solve_implicit", "solve_mcp", "solve_vi"), "arrays")
"""The module of each name that loads SciPy or Pyomo. This package is imported whenever Pyomo is."""
_STUDIES = "certify check decompose sensitivity simulate snapshot sweep uncertainty"
_LAZY |= {name: f"frontend.studies.{name}" for name in _STUDIES.split()}
_LAZY["FREE"] = "frontend.studies.scenarios"
_LAZY |= dict.fromkeys(("Agent", "VariationalInequality"), "frontend.games.declarations")
_LAZY["find_equilibria"] = "frontend.studies.equilibria"


def __getattr__(name: str) -> Any:
    if name in ("economy", "plots"):  # Not in `__all__`: the second needs matplotlib.
        return _import_module(f"{__name__}.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(_import_module(f"{__name__}.{_LAZY[name]}"), name)


# The `nsolve` command reads .nl files without Pyomo, and so starts in less than half the time.
if _os.path.basename(_sys.argv[0] if _sys.argv else "") not in ("nsolve", "nsolve.exe"):
    _import_module(f"{__name__}.frontend.plugin.registration").register()
