"""The certificate that a program is convex, be it a model's own, an agent's or a follower's.

A row is convex as written, or its quadratic terms have a semidefinite Hessian and its others are
convex as written. A square is computed without cancellation, so however stiff it is, it excuses no
negative curvature beside it. Only the rounding of the other quadratic terms does.
"""

from functools import cached_property

import numpy as np

from pyomo_nsolve.expressions.curvature import Shape, curved_terms, shapes
from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import LINEAR, QUADRATIC
from pyomo_nsolve.expressions.hessian import HessianPlan
from pyomo_nsolve.linalg.arrays import Indices, Matrix, Vector
from pyomo_nsolve.linalg.definite import is_semidefinite
from pyomo_nsolve.model.system import System

MOST_HESSIANS = 20
"""Of the rows that are not convex as written. Each costs a pass over the graph."""


class Convexity:
    """Of a system that has an objective. False means only that no certificate was found."""

    def __init__(self, system: System) -> None:
        self._system, self._function = system, system.function

    @cached_property
    def of_objective(self) -> bool:
        goal = self._system.model.objective
        assert goal is not None
        return self._is_convex(len(self._function.outputs) - 1, goal.sense)

    @cached_property
    def of_program(self) -> bool:
        """Whether every local optimum is global."""
        system, s = self._system, self._system.model.statements
        is_curved = self._function.degree[:-1] > LINEAR
        if len(system.conditions) or is_curved[system.count :].any():
            return False
        if (is_curved[: system.count] & s.is_equation).any():
            return False
        doubts = []
        for sign, bound in ((1, s.upper), (-1, s.lower)) if is_curved.any() else ():
            rows = np.flatnonzero(is_curved[: system.count] & np.isfinite(bound))
            is_shown = self._shapes.of(self._function.outputs[rows]).times(sign).is_convex
            doubts += [(row, sign) for row in rows[~is_shown][: MOST_HESSIANS + 1].tolist()]
        if len(doubts) > MOST_HESSIANS:
            return False
        return self.of_objective and all(self._is_convex(*doubt) for doubt in doubts)

    @cached_property
    def _values(self) -> Vector:
        return self._function.node_values(self._system.start)

    @cached_property
    def _shapes(self) -> Shape:
        function, box = self._function, (self._system.lower, self._system.upper)
        return shapes(function.graph, self._values, function.node_degree, function.variables, box)

    def _is_convex(self, row: int, sign: int) -> bool:
        function, node = self._function, int(self._function.outputs[row])
        if function.degree[row] <= LINEAR:
            return True
        if (self._shapes.is_convex if sign > 0 else self._shapes.is_concave)[node]:
            return True
        terms, weights = curved_terms(function.graph, self._values, function.node_degree, node)
        weights, is_quadratic = sign * weights, function.node_degree[terms] == QUADRATIC
        is_open = ~self._shapes.of(terms).times(weights).is_convex
        if (is_open & ~is_quadratic).any():
            return False
        if not is_open.any():
            return True
        if is_quadratic.all():
            picks = sign * (np.arange(len(function.outputs)) == row)
            whole = self._system.hessian(self._system.start, 1.0 * picks)
        else:
            whole = self._hessian(terms[is_quadratic], weights[is_quadratic])
        if is_semidefinite(whole):
            return True
        if is_open.all():
            return is_semidefinite(whole, whole)
        rest = self._hessian(terms[is_open], weights[is_open])
        return is_semidefinite(whole, rest) or is_semidefinite(rest, rest)

    def _hessian(self, terms: Indices, weights: Vector) -> Matrix:
        whole = self._function
        part = Function(whole.graph, self._values, terms, whole.variables, None, whole.unknowns)
        return HessianPlan(part)(self._values, weights)
