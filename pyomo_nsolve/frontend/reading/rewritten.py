"""Conditions that one of Pyomo's `mpec` transformations has rewritten, for another solver's sake.

Each turns a condition into a Block of auxiliary variables and rows. The two sides are still there
as their author wrote them, and nsolve reads those instead.
"""

from collections.abc import Iterable
from typing import Any

from pyomo.core.base.constraint import Constraint

from pyomo_nsolve.frontend.reading.data import number

_MARKS = "_complementarity", "_complementarity_type"
_PRODUCTS = "ccon", "ccon_l"
NEGLIGIBLE = 1e-6
"""An `mpec_bound` up to this only helps another solver to converge."""


def _active(block: Any, name: str) -> Any:
    component = block.component(name)
    return component if component is not None and component.active else None


def is_rewritten(block: Any) -> bool:
    """A condition that is an equation became a plain row, and is read as one."""
    if not hasattr(block, "_args"):
        return False
    if any(_active(block, name) is not None for name in ("complements", *_PRODUCTS)):
        return True  # By `mpec.simple_disjunction` or `mpec.simple_nonlinear`.
    row = _active(block, "c")
    return isinstance(row, Constraint) and any(map(vars(row).__contains__, _MARKS))


def is_relaxed(block: Any) -> bool:
    """Whether `mpec.simple_nonlinear` was asked for a relaxation, which has optima of its own."""
    rows = (_active(block, name) for name in _PRODUCTS)
    return any(row is not None and number(row.upper) > NEGLIGIBLE for row in rows)


def definitions(blocks: Iterable[Any]) -> list[tuple[Any, Any]]:
    """Each auxiliary variable that stands for a condition's side, with its row `v == side`."""
    found = ((block.component("v"), _active(block, "ve")) for block in blocks)
    return [(v, row) for v, row in found if row is not None and row.expr.args[0] is v]
