"""Conditions that `mpec.nl` or `mpec.standard_form` has rewritten, as scripts for PATH often have.

Either turns a condition into a Block of auxiliary variables and rows. Only a mark on the row `c`
says that they are complementary, so read as a Block they would be a relaxation. The two sides are
still there as their author wrote them, and nsolve reads those instead.
"""

from typing import Any

from pyomo.core.base.constraint import Constraint

_MARKS = "_complementarity", "_complementarity_type"


def is_rewritten(block: Any) -> bool:
    """`mpec.simple_nonlinear` removes the mark, and a condition that is an equation needs none."""
    row = block.component("c") if hasattr(block, "_args") else None
    return isinstance(row, Constraint) and row.active and any(map(vars(row).__contains__, _MARKS))
