"""SciPy, without the parts of it that no solve needs."""

import sys
from importlib import import_module

from pyomo.common import dependencies


def import_scipy_alone() -> None:
    """Pyomo answers the first import of SciPy by loading `scipy.stats`, the slowest part by far.

    Without that hook it still does so, when its own `dependencies.scipy` is first used.
    """
    finder = getattr(dependencies, "_DeferredImportCallbackFinder", None)
    hooks = getattr(finder, "_callbacks", {})
    if "scipy" not in sys.modules and (waiting := hooks.pop("scipy", None)) is not None:
        try:
            import_module("scipy")
        finally:
            hooks["scipy"] = waiting
