"""Any Newton-type method with secant updates in place of its Jacobians.

As in Sun (1994, ch. 3, (4.2) and (4.3)), it is the smooth function F that is approximated, and the
method treats the bounds exactly. The update is Schubert's (Math. Comp. 24, 1970): the least change
that fits the step and keeps the pattern, so a sparse Jacobian stays sparse and a linear row stays
exact. On a full pattern it is Broyden's update (4.3).

The theory is local. So where the method fails or idles, it goes on from the true Jacobian there.
A method that brings its own quasi-Newton form, as `WithOwnUpdate`, runs that and nothing else.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector, accumulate, row_indices, with_data
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.driver import Method, Steps
from pyomo_nsolve.problems.mcp import Equations, Point
from pyomo_nsolve.problems.meter import Stop

PATIENCE = 5
"""Iterations without a tenth off the residual, after which the Jacobian is evaluated again."""


@dataclass(frozen=True, kw_only=True)
class WithOwnUpdate(Method):
    """A method whose paper prints a quasi-Newton form of it."""

    quasi_newton: Callable[[Any, Point], Steps]


def secant_update(matrix: Matrix, s: Vector, y: Vector) -> Matrix:
    """The nearest matrix of the same pattern that takes s to y."""
    rows, seen = row_indices(matrix), s[matrix.indices]
    lengths = accumulate(rows, seen * seen, len(y))
    # A row whose own variables hardly moved would learn only the rounding error of y.
    moved = lengths > 1e-24 * lengths.max(initial=0.0)
    miss = np.divide(y - matrix @ s, lengths, out=np.zeros(len(y)), where=moved)
    return with_data(matrix, matrix.data + miss[rows] * seen)


class _Secant:
    """Keeps a copy of a problem, whose Jacobian is exact at one point and updated after it."""

    def __init__(self, exact: Equations, start: Point) -> None:
        self._exact, self.problem = exact, copy(exact)
        self.problem.derivative = self._derivative
        self.refresh(start)

    def refresh(self, point: Point) -> None:
        self._matrix, self.problem.last_jacobian = self._exact.jacobian(point.x), None
        self._base = self.latest = point

    def _derivative(self, x: Vector) -> Matrix:
        point = self.latest if x is self.latest.x else Point(x, self._exact.function(x))
        s = x - self._base.x
        if s.any() and point.is_defined:
            self._matrix = secant_update(self._matrix, s, point.f - self._base.f)
            self._base = point
            # The finish may start from this matrix, but must not take it for the Jacobian at x.
            self._exact.last_jacobian = x.copy(), self._matrix
        return self._matrix


def _with_restarts(method: Method, problem: Equations, point: Point) -> Steps:
    secant, mark, idle = _Secant(problem, point), problem.merit(point), 0
    steps, restarted_at = method.steps(secant.problem, point), point
    while True:
        try:
            step = next(steps)
        except (StopIteration, SingularMatrix) as end:
            if point is restarted_at:
                return end.value if isinstance(end, StopIteration) else Stop.SINGULAR
            step = None
        if step is None or not (step.point.is_defined or point is restarted_at):
            secant.refresh(point)
            steps, restarted_at = method.steps(secant.problem, point), point
            continue
        secant.latest = point = step.point
        yield step
        merit = problem.merit(point)
        mark, idle = (merit, 0) if merit < 0.9 * mark else (mark, idle + 1)
        if idle == PATIENCE:
            secant.refresh(point)
            mark, idle = merit, 0


def with_broyden(method: Method) -> Method:
    own = method.quasi_newton if isinstance(method, WithOwnUpdate) else None
    updating = own or partial(_with_restarts, method)

    def steps(problem: Equations, point: Point) -> Steps:
        return (method.steps if problem.is_linear else updating)(problem, point)

    return replace(method, steps=steps, spares_jacobians=True)
