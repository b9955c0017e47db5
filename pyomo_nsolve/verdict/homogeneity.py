"""Prices that vanish together, because the model has no numeraire.

Newton's step on a homogeneous function points at the origin. A price that is all but 0 meets its
condition whatever the excess supply, so the residual fades at a point that may be no equilibrium.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Vector, largest
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.model.system import System
from pyomo_nsolve.verdict.assessment import Assessment, assess


def vanishing_columns(
    system: System, start: Vector, x: Vector, best: Assessment, tolerance: float
) -> Indices | None:
    """The variables of a solution that have fallen near 0, if only their ratios matter."""
    size = np.abs(x)
    if not (((size > 1e-14) & (size < 100 * tolerance)).any() and best.holds(tolerance)):
        return None
    vanishing = np.flatnonzero((size > 0) & (size < 1e-2 * np.abs(start)))
    vanishing = vanishing[vanishing < len(system.free)]
    if len(vanishing) < 2:
        return None

    def halved(columns: Indices) -> Vector:
        y = x.copy()
        y[columns] /= 2
        return y

    if not (assess(system, halved(vanishing)).excess <= best.excess + 1e-10).all():
        return None
    for some in (vanishing[::2], vanishing[: len(vanishing) // 2], vanishing[:1]):
        found = assess(system, halved(some))
        if max(largest(found.body - best.body), largest(found.force - best.force)) > 1e-3:
            return vanishing
    return None


def with_numeraire(
    system: System, start: Vector, x: Vector, vanishing: Indices, paired: Indices
) -> Iterator[Model]:
    """The model with one of these variables fixed at its start, and the others raised with it.

    Several are offered, since a good may prove to be free.
    """
    variables, has_condition = system.model.variables, np.isin(vanishing, paired)
    for j in vanishing[np.lexsort((-np.abs(x[vanishing]), ~has_condition))][:3].tolist():
        y, fixed = x.copy(), variables.fixed.copy()
        y[vanishing] *= abs(start[j] / x[j])
        fixed[system.free[j]] = True
        values = np.clip(system.all_variables(y), variables.lower, variables.upper)
        yield replace(system.model, variables=replace(variables, value=values, fixed=fixed))
