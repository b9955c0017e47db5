"""One linear program under changing bounds, each solve starting from the last basis."""

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector, largest, power_of_two, rescaled
from pyomo_nsolve.linalg.highs import Highs, Solution, Status
from pyomo_nsolve.subproblems.linear_program import lp_units


class WarmProgram:
    """Minimise g'x. The bounds are those of x, then those of A x."""

    def __init__(self, g: Vector, a: Matrix, lower: Vector, upper: Vector) -> None:
        self._rows, self._columns = lp_units(a, lower, upper)
        self._unit = np.append(self._columns, 1 / self._rows)
        self._cost = float(power_of_two(np.array(largest(g * self._columns) or 1.0)))
        self._bounds = np.array([lower, upper])
        self._highs = Highs(
            g * self._columns / self._cost,
            rescaled(a, self._rows, self._columns),
            lower / self._unit,
            upper / self._unit,
            presolve="off",
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-9,
        )

    def solve(self, lower: Vector, upper: Vector) -> Solution:
        """If it seems infeasible, y holds the weights that may prove it."""
        bounds = np.array([lower, upper])
        for k in np.flatnonzero((bounds != self._bounds).any(axis=0)).tolist():
            self._highs.set_bounds(k, lower[k] / self._unit[k], upper[k] / self._unit[k])
        self._bounds = bounds
        if (found := self._highs.solve()).status is Status.UNKNOWN:
            self._highs.forget_basis()  # It may be what troubles HiGHS.
            found = self._highs.solve()
        if found.status is Status.INFEASIBLE:
            found = found._replace(y=self._highs.dual_ray())
        return found._replace(x=found.x * self._columns, y=found.y * self._rows * self._cost)
