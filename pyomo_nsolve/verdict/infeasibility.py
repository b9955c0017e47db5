"""A proof that a model has no solution, from its linear statements alone.

Every solution keeps each body within its bounds, and gives the force of a one-sided condition its
sign. If no point comes within the tolerance of the linear ones among these inequalities, the
multipliers of the linear program that comes closest are a Farkas certificate.
"""

import numpy as np
from scipy.sparse import csr_array, hstack

from pyomo_nsolve.expressions.graph import LINEAR
from pyomo_nsolve.linalg.arrays import Indices, Vector, absolute, inner, rescaled
from pyomo_nsolve.linalg.highs import linprog
from pyomo_nsolve.model.complementary_pairs import HUGE
from pyomo_nsolve.model.system import System


def _implied_bounds(system: System) -> tuple[Vector, Vector, Indices]:
    """On each row of the system, with the row's statement (or -1)."""
    s, k, lifted = system.model.statements, system.conditions, np.zeros(len(system.lifted_rows))
    never_negative, never_positive = s.upper[k] == np.inf, s.lower[k] == -np.inf
    at_least = np.where(s.sign[k] > 0, never_negative, never_positive)
    at_most = np.where(s.sign[k] > 0, never_positive, never_negative)
    return (
        np.concatenate([s.lower, np.where(at_least, s.offset[k], -np.inf), lifted]),
        np.concatenate([s.upper, np.where(at_most, s.offset[k], np.inf), lifted]),
        np.concatenate([np.arange(system.count), k, lifted.astype(int) - 1]),
    )


def clashing_statements(system: System, x: Vector, tolerance: float) -> Indices | None:
    """Statements that cannot all hold, the weightiest first; None if no proof is found."""
    low, high, statement = _implied_bounds(system)
    values, linear = system.rows(x), system.function.degree <= LINEAR
    linear = (linear & np.isfinite(values))[: len(low)]  # An objective comes last.
    below, above = (np.flatnonzero(linear & (np.abs(bound) < HUGE)) for bound in (low, high))
    # The inequalities A d <= b for a step d from x.
    rows, sign = np.append(below, above), np.repeat([-1.0, 1.0], [len(below), len(above)])
    b = sign * (np.append(low[below], high[above]) - values[rows])
    if b.min(initial=0) >= -tolerance:
        return None
    a = rescaled(system.jacobian(x)[rows], sign)
    steps = np.array([system.lower - x, system.upper - x])

    meter = system.meter
    meter.check_time()
    found = linprog(
        np.append(np.zeros(len(x)), 1.0),
        A_ub=hstack([a, csr_array(-np.ones((len(b), 1)))]),
        b_ub=b,
        bounds=np.vstack([steps.T, [0, np.inf]]),
        options={"time_limit": max(0.0, min(1 + meter.seconds, meter.time_limit - meter.seconds))},
    )
    if found.status != 0 or found.fun <= tolerance:
        return None
    # HiGHS drops tiny coefficients, so the certificate is checked here in full precision.
    y = np.maximum(-found.ineqlin.marginals, 0.0)
    slope = a.T @ y
    counts = np.abs(slope) > 1e-11 * (absolute(a).T @ y)
    least = inner(slope[counts], np.where(slope > 0, *steps)[counts])
    if not least - inner(y, b) > tolerance * y.sum() + 1e-12 * inner(y, np.abs(values[rows])):
        return None
    involved = statement[rows[np.argsort(-y, kind="stable")[: np.count_nonzero(y)]]]
    involved = involved[np.sort(np.unique(involved, return_index=True)[1])]
    return involved[involved >= 0]
