"""Linear and mixed-integer programs by HiGHS, with a wait that Ctrl-C can end."""

import enum
from typing import Any, NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Matrix, Vector
from pyomo_nsolve.linalg.waiting import patiently

QUICK = 500
"""A linear program of fewer variables is over too soon to need a thread."""


class Status(enum.Enum):
    """HiGHS's opinion, which is no proof."""

    SOLVED = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    UNKNOWN = enum.auto()


_STATUSES = {
    "kOptimal": Status.SOLVED,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
}


class Solution(NamedTuple):
    status: Status
    x: Vector
    y: Vector
    """With the signs of a program's multipliers."""
    steps: int


class Highs:
    """Minimise g'x, unscaled. The bounds are those of x, then those of A x.

    After a change, a solve starts from the last basis. `options` are HiGHS's own.
    """

    def __init__(self, g: Vector, a: Matrix, lower: Vector, upper: Vector, **options: Any) -> None:
        import highspy  # Most solves never need it.

        self._highs: Any = highspy.Highs()
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            self._highs.setOptionValue(name, value)
        self._m, self._n = m, n = a.shape
        loaded = (
            self._highs.addVars(n, lower[:n], upper[:n]),
            self._highs.addRows(m, lower[n:], upper[n:], a.nnz, a.indptr[:-1], a.indices, a.data),
        )
        self._is_refused = highspy.HighsStatus.kError in loaded
        self._is_quick = n < QUICK
        self.set_costs(g)

    def set_costs(self, g: Vector) -> None:
        self._highs.changeColsCost(self._n, np.arange(self._n), g)

    def set_bounds(self, k: int, lower: float, upper: float) -> None:
        if k < self._n:
            self._highs.changeColBounds(k, lower, upper)
        else:
            self._highs.changeRowBounds(k - self._n, lower, upper)

    def set_integers(self, columns: Indices) -> None:
        self._highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        self._is_quick = False

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    @property
    def bound(self) -> float:
        """With integers: no point has a lower objective."""
        return self._highs.getInfo().mip_dual_bound

    def dual_ray(self) -> Vector:
        """After it found no feasible point: its weights on the rows, or else 0."""
        _, has_ray, ray = self._highs.getDualRay()
        return np.array(ray) if has_ray else np.zeros(self._m)

    def _run(self) -> None:
        # HiGHS keeps one pool of threads, and refuses a run that asks for another number of them.
        # The caller's program may use it too, before and after.
        self._highs.resetGlobalScheduler(False)
        try:
            self._highs.run()
        finally:
            self._highs.resetGlobalScheduler(False)

    def solve(self, seconds: float = np.inf) -> Solution:
        """Unless it is solved, x and y are the last that HiGHS had, or else 0."""
        highs, x, y = self._highs, np.zeros(self._n), np.zeros(self._m)
        if self._is_refused:
            return Solution(Status.UNKNOWN, x, y, 0)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(0.0, seconds))
        if self._is_quick:
            self._run()
        else:
            patiently(self._run)
        found = highs.getSolution()
        return Solution(
            _STATUSES.get(highs.getModelStatus().name, Status.UNKNOWN),
            np.array(found.col_value) if found.value_valid else x,
            np.array(found.row_dual) if found.dual_valid else y,
            highs.getInfo().simplex_iteration_count,
        )
