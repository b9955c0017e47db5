"""The derivatives of expressions in a solution's variables and its parameters."""

import numpy as np

from pyomo_nsolve.analysis.formulas import Formulas
from pyomo_nsolve.analysis.sensitivity.derivatives import Derivatives
from pyomo_nsolve.analysis.sensitivity.kinks import ties
from pyomo_nsolve.linalg.arrays import Vector, absolute

OFF_THE_KINK = 1e-3
"""A gradient is taken at this share of the step to a neighbouring solution, to get its side."""

UNCHANGED = 1e-6
"""A change below this share of its terms is none."""


@np.errstate(all="ignore")
def slopes_of(formulas: Formulas, found: Derivatives, sign: int) -> tuple[Vector, Vector]:
    """Their levels, and their derivatives for a rise (1) or a fall (-1) of each parameter."""
    point, values = found.local.parametric.values, found.local.found.values
    inputs, count = np.append(point, values), len(point)
    levels, gradients = formulas(inputs[None])[0], formulas.jacobian(inputs)
    change, through = (found.right if sign > 0 else found.left).values, gradients[:, count:]
    slopes = gradients[:, :count].toarray() + through @ change
    is_tied = ties(formulas.graph, formulas.node_values(inputs), formulas.input_nodes)
    for k in range(count):
        # Where the solution first jumps, as at a tie of costs, the gradient is that where it lands.
        if (landing := found.landings.get((k, sign))) is None and not is_tied:
            continue
        direction = np.append(np.arange(count) == k, change[:, k])
        step = sign * OFF_THE_KINK * found.steps[k]
        there = np.append(point, values if landing is None else landing) + step * direction
        slopes[:, k] = (beside := formulas.jacobian(there)) @ direction
        terms = np.abs(levels) + absolute(beside) @ (np.abs(there) + np.abs(inputs))
        jump = np.abs(formulas(there[None])[0] - levels) - 2 * np.abs(step * slopes[:, k])
        slopes[jump > UNCHANGED * terms, k] = np.nan
    free = found.free.values
    slopes[(np.abs(through @ free) > UNCHANGED * (absolute(through) @ np.abs(free))).any(1)] = (
        np.nan
    )
    return levels, slopes
