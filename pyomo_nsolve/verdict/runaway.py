"""A point whose residual fades as it grows: which variable runs, and who follows it later."""

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, absolute, transposed_times
from pyomo_nsolve.model.system import System
from pyomo_nsolve.verdict.assessment import Assessment


def _row_of_violation(system: System, point: Assessment) -> Vector:
    """Each statement's violation, on the row of its force or else of its body."""
    violation = np.zeros(len(system.function.outputs))
    rows = np.arange(system.count)
    rows[system.conditions] = system.force_row[system.conditions]
    violation[rows] = point.violation
    return violation


def least_settled(system: System, start: Vector, x: Vector, point: Assessment) -> int:
    """Of the variables that have grown, the one whose rows are most violated for their terms."""
    jacobian, size = absolute(system.jacobian(x)), np.abs(x)
    terms = jacobian @ size + 1e-300
    unsettled = np.minimum(_row_of_violation(system, point) / terms, 1.0)
    share = np.nan_to_num(transposed_times(jacobian, unsettled / terms) * size)
    growth = np.log(np.maximum(size / np.maximum(np.abs(start), 1), 1.0))
    return int((growth * (share + 1e-12))[: len(system.free)].argmax())


def follows(system: System, x: Vector, point: Assessment, runaway: Assessment, column: int) -> bool:
    """Whether a point within the tolerance may be no more than a stretch of this runaway.

    Short of the runaway point the residual is larger than there. Beyond it the variable is.
    """
    j = system.free[column]
    if point.values[j] / runaway.values[j] > 0.9:
        return True
    terms = absolute(system.jacobian(x)) @ np.abs(x)
    return bool((_row_of_violation(system, point) > runaway.residual + 1e-9 * terms).any())
