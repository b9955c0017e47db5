"""One linear program under changing bounds, each solve starting from the last basis.

SciPy's HiGHS always starts from nothing, so this is HiGHS's own interface.
"""

from typing import Any

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector, largest, power_of_two, rescaled
from pyomo_nsolve.subproblems.linear_program import Solution, Status, lp_units


class WarmProgram:
    """Minimise g'x. The bounds are those of x, then those of A x."""

    def __init__(self, g: Vector, a: Matrix, lower: Vector, upper: Vector) -> None:
        import highspy

        self._rows, self._columns = lp_units(a, lower, upper)
        self._unit, self._n = np.append(self._columns, 1 / self._rows), len(g)
        self._cost = float(power_of_two(np.array(largest(g * self._columns) or 1.0)))
        self._bounds, a = np.array([lower, upper]), rescaled(a, self._rows, self._columns)
        low, high, n = lower / self._unit, upper / self._unit, len(g)
        self._highs: Any = highspy.Highs()
        for name, value in ("output_flag", False), ("presolve", "off"), ("threads", 1):
            self._highs.setOptionValue(name, value)
        for name in "primal_feasibility_tolerance", "dual_feasibility_tolerance":
            self._highs.setOptionValue(name, 1e-9)
        self._highs.addVars(n, low[:n], high[:n])
        self._highs.changeColsCost(n, np.arange(n), g * self._columns / self._cost)
        self._highs.addRows(a.shape[0], low[n:], high[n:], a.nnz, a.indptr[:-1], a.indices, a.data)
        known = highspy.HighsModelStatus
        self._statuses = {
            known.kOptimal: Status.SOLVED,
            known.kInfeasible: Status.INFEASIBLE,
            known.kUnbounded: Status.UNBOUNDED,
        }

    def solve(self, lower: Vector, upper: Vector) -> Solution:
        highs, n, bounds = self._highs, self._n, np.array([lower, upper])
        if (lower > upper).any():
            return Solution(Status.INFEASIBLE, np.zeros(n), np.zeros(len(self._rows)), 0)
        for k in np.flatnonzero((bounds != self._bounds).any(axis=0)).tolist():
            change = highs.changeColBounds if k < n else highs.changeRowBounds
            change(k if k < n else k - n, lower[k] / self._unit[k], upper[k] / self._unit[k])
        self._bounds = bounds
        highs.run()
        if highs.getModelStatus() not in self._statuses:  # The old basis may be what troubles it.
            highs.clearSolver()
            highs.run()
        status, found = (
            self._statuses.get(highs.getModelStatus(), Status.UNKNOWN),
            highs.getSolution(),
        )
        x, y = np.array(found.col_value), np.array(found.row_dual)
        return Solution(status, x * self._columns, y * self._rows * self._cost, 0)
