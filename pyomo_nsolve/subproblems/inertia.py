"""The multiple of the identity that makes a Hessian positive definite where it must be."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, largest, plus_diagonal
from pyomo_nsolve.linalg.factors import Iterated, SingularMatrix
from pyomo_nsolve.linalg.kkt import KKTSystem
from pyomo_nsolve.problems.meter import Meter

FIRST = 1e-4
"""The first shift that is ever tried, unless the caller knows better."""


class Shift:
    """Algorithm IC of Wächter and Biegler (2006): each search begins from the last one's result."""

    def __init__(self, meter: Meter) -> None:
        self._meter, self._last = meter, 0.0

    def find(
        self,
        factor: Callable[[float], tuple[Iterated, bool]],
        least: float = 0.0,
        first: float = FIRST,
    ) -> tuple[Iterated, float]:
        """A solver with the right inertia, and the shift, at least `least`, that gave it."""
        shift = least
        while shift < 1e40:
            self._meter.check_time()
            with suppress(SingularMatrix):
                solve, is_right = factor(shift)
                if is_right:
                    self._last = shift or self._last
                    return solve, shift
            if shift:
                shift *= 8 if self._last else 100
            else:
                shift = max(1e-20, self._last / 3) if self._last else first
        raise SingularMatrix


class Convexifier:
    """A modified Cholesky factorisation that adds a multiple of the identity.

    Nocedal and Wright, Numerical Optimization (2006), Algorithm 3.3. Unlike that of Gill and
    Murray, it needs no loop over the columns.
    """

    def __init__(self, meter: Meter) -> None:
        self._system, self._shift = KKTSystem(), Shift(meter)

    def __call__(self, hessian: Matrix) -> Matrix:
        ones, least = np.ones(hessian.shape[0]), 1e-10 * max(largest(hessian.data), 1e-2)
        _, shift = self._shift.find(
            lambda shift: self._system.factor_alone(hessian, (least + shift) * ones)
        )
        return plus_diagonal(hessian, least + shift)
