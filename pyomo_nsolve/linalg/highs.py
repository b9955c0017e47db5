"""SciPy's linear and mixed-integer programs, with a wait that Ctrl-C can end."""

from functools import partial
from typing import Any

from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.linalg.waiting import patiently

QUICK = 500
"""A linear program of fewer variables is over too soon to need a thread."""


def _solved(name: str, costs: Vector, arguments: dict[str, Any]) -> Any:
    from scipy import optimize  # A tenth of a second to import, and seldom needed.

    work = partial(getattr(optimize, name), costs, **arguments)
    return work() if len(costs) < QUICK and "integrality" not in arguments else patiently(work)


def linprog(costs: Vector, **arguments: Any) -> Any:
    return _solved("linprog", costs, arguments)


def milp(costs: Vector, **arguments: Any) -> Any:
    return _solved("milp", costs, arguments)
