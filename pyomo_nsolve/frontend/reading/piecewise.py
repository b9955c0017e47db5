"""A `PiecewiseLinearFunction` of one variable, as a line plus a hinge at each breakpoint."""

from itertools import pairwise
from math import isclose
from typing import Any

from pyomo.core.expr.numeric_expr import MaxExpression, SumExpression
from pyomo.core.expr.numvalue import value

from pyomo_nsolve.errors import ModelError


def is_piecewise(expr: Any) -> bool:
    return expr.__class__.__name__ == "PiecewiseLinearExpression"


def as_hinges(expr: Any) -> Any:
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

    function = expr.pw_linear_function
    title = f"PiecewiseLinearFunction '{function.name}'"
    if len(expr.args) != 1:
        raise ModelError(f"{title} has several variables. Use a mixed-integer solver.")
    pieces = []
    for simplex, line in zip(function._simplices, function._linear_functions):
        start, end = sorted(float(function._points[k][0]) for k in simplex)
        pieces.append((start, end, float(value(line(start))), float(value(line(end)))))
    pieces.sort()
    size = max(abs(level) for piece in pieces for level in piece[2:])
    for before, after in pairwise(pieces):
        if before[1] != after[0] or not isclose(before[3], after[2], abs_tol=1e-9 * size):
            raise ModelError(f"{title} has a gap or a jump at {before[1]:g}. Make it continuous.")
    (x,), first, last = expr.args, pieces[0][0], pieces[-1][1]
    lower, upper = compute_bounds_on_expr(x)
    if lower is None or upper is None or lower < first or upper > last:
        raise ModelError(
            f"{title} is defined on [{first:g}, {last:g}] only. Bound its argument within that."
        )
    slopes = [(right - left) / (end - start) for start, end, left, right in pieces]
    terms = [pieces[0][2], slopes[0] * (x - first)]
    for piece, (old, new) in zip(pieces[1:], pairwise(slopes)):
        if not isclose(old, new, rel_tol=1e-12):
            terms.append((new - old) * MaxExpression((x - piece[0], 0)))
    return SumExpression(terms)
