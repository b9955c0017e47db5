"""A program near one of its solutions."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from pyomo_nsolve.analysis.parametric import Parametric
from pyomo_nsolve.analysis.sensitivity.linearised import Linearised, Outside
from pyomo_nsolve.analysis.sensitivity.local import (
    Change,
    Local,
    assembled,
    finite,
    is_near,
    joined,
    zero_diagonal,
)
from pyomo_nsolve.analysis.sensitivity.motions import chosen, placed, scaled, stacked
from pyomo_nsolve.analysis.sensitivity.multipliers import multipliers
from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import CONSTANT
from pyomo_nsolve.expressions.hessian import HessianPlan
from pyomo_nsolve.first_order.conditions import ratio
from pyomo_nsolve.linalg.arrays import (
    Vector,
    absolute,
    inner,
    largest,
    row_indices,
)
from pyomo_nsolve.model.assessment import assess
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.system import System


class Optimum(Local):
    """The optimality conditions of a program: z holds x, then a multiplier for each constraint."""

    def __init__(
        self,
        parametric: Parametric,
        point: Vector,
        system: System,
        tolerance: float,
        is_sparse: bool,
    ) -> None:
        super().__init__(parametric, point, system, tolerance, is_sparse)
        model, function, n = system.model, system.function, len(self.x)
        assert model.objective is not None
        self._sense, self.found = model.objective.sense, assess(system, self.x)
        s, lifted = model.statements, np.zeros(len(system.lifted_rows))
        c, low, high = (
            system.rows(self.x)[:-1],
            np.append(s.lower, lifted),
            np.append(s.upper, lifted),
        )
        self._is_idle = function.degree[:-1] == CONSTANT
        self._at_upper = (high - c < c - low) & (low < high)
        slack = np.where(self._at_upper, c - high, c - low)
        slack = np.where(
            self._is_idle | np.isinf(slack), np.where(self._at_upper, -1.0, 1.0), slack
        )
        signs = np.where((low == high) & ~self._is_idle, 0.0, np.where(self._at_upper, -1.0, 1.0))

        slopes = finite(system.jacobian(self.x))
        split, rows = slopes.indptr[-2], row_indices(slopes)
        gradient = np.zeros(n)
        gradient[slopes.indices[split:]] = self._sense * slopes.data[split:]
        a = rows[:split], slopes.indices[:split], slopes.data[:split]
        transposed = assembled([(a[1], a[0], -a[2])], (n, len(c)))
        self._a, values = a, function.node_values(self.x)
        nodes = np.append(function.variables, self.leaves)
        self._whole = Function(
            function.graph, values, function.outputs, nodes, None, function.unknowns
        )
        self._curvature = partial(HessianPlan(self._whole), values)
        y = np.zeros(len(c))
        self._evaluate(y, np.append(gradient, slack))
        self.size = self._measure()
        response = absolute(self.jacobian) @ self.size + np.abs(self.f)
        reach = tolerance * np.minimum(response[n:], 1)
        reach += 1e-12 * (absolute(slopes) @ np.abs(self.x))[:-1]
        active = np.flatnonzero((signs * slack <= reach) & ~self._is_idle)
        box = np.array([system.lower, system.upper])
        at_bounds = is_near(self.x, box, tolerance, self.size[:n])
        units = response[:n], self.size[n + active]
        y[active] = multipliers(transposed[:, active], gradient, at_bounds, signs[active], units)

        self._evaluate(y, np.append(gradient + transposed @ y, slack))
        self.box = np.array(
            [
                np.append(system.lower, np.where(signs > 0, 0.0, -np.inf)),
                np.append(system.upper, np.where(signs < 0, 0.0, np.inf)),
            ]
        )
        force = ratio(self.f[:n], response[:n] + absolute(transposed) @ np.abs(y))
        error = largest(np.maximum(force * ~at_bounds[0], -force * ~at_bounds[1]).clip(0))
        self.is_solved = self.holds and error <= 10 * tolerance
        self.owner = np.full(len(self.z), NONE)
        self.owner[: len(system.free)] = system.count + system.free
        self.owner[n : n + system.count] = np.arange(system.count)

    def _evaluate(self, y: Vector, f: Vector) -> None:
        self.z, self.f, n, size = np.append(self.x, y), f, len(self.x), len(f)
        self._hessian = hessian = finite(self._curvature(np.append(-y, self._sense)))
        i, j, (rows, columns, a) = row_indices(hessian), hessian.indices, self._a
        own = (i < n) & (j < n)
        parts = [
            (i[own], j[own], hessian.data[own]),
            (columns, n + rows, -a),
            (n + rows, columns, a),
        ]
        self.jacobian = assembled([*parts, zero_diagonal(size)], (size, size))

    def linearised(self) -> Linearised:
        system, whole, n, size = self.system, self._whole, len(self.x), len(self.z)
        inputs = system.function.node_values(self.x)[whole.variables]
        by_leaf = stacked([self._hessian[:n, n:], whole.jacobian(inputs)[:-1, n:]])
        q, slopes = self.by_parameter(by_leaf), self.slopes
        statements = slice(n, n + system.count)
        limit = chosen(self._at_upper[: system.count], slopes.upper, slopes.lower)
        motion, free = q - placed(n + np.arange(system.count), limit, size), system.free
        self.size = self._measure(motion)
        side, is_weak, zero = self._activity()
        is_idle = self._is_idle[: system.count]
        is_weak[statements] &= ~is_idle
        source, sign, limit, is_equation = joined(self._statement_walls(is_idle, slopes, zero))
        nothing = csr_array((len(source), size))
        outside = Outside(nothing, scaled(sign, q[n + source] - limit), is_equation)
        first = np.arange(len(free))
        bounds = chosen(side[first] > 0, slopes.variable_lower[free], slopes.variable_upper[free])
        bound_motion = placed(first, bounds, size)
        return Linearised(self.jacobian, self.size, motion, side, is_weak, bound_motion, outside)

    def _weights(self) -> Vector:
        """In the Lagrangian, whose slope is 0 though its terms are not."""
        system, weights = self.system, np.append(np.abs(self.z[len(self.x) :]), 1.0)
        effects = system.gradient_terms(self.x, weights) * np.abs(self.x)
        return effects / inner(weights, system.terms(self.x))

    def duals(self) -> Vector:
        return self._sense * self.z[len(self.x) :][: self.system.count]

    def change(self, d: Vector, moves: bool = True) -> Change:
        return Change(self.values(d, moves), self._sense * d[len(self.x) :][: self.system.count])
