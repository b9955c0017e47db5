"""An MPEC as a nonlinear program, in which the two sides of each pair are variables.

The products of the pairs are held below t (Scholtes, SIAM J. Optim. 11, 2001), or at t (the zero
set of the smoothed minimum: Facchinei, Jiang and Qi, Math. Program. 85, 1999), or are charged for
in the objective. With t = 0 the first is the NLP form of the MPEC itself.
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import Assembly, Matrix, Vector, accumulate, row_indices
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.mpec import MPEC, spread
from pyomo_nsolve.problems.program import Program, Slopes, Values


class Relaxation:
    """The variables are x, a copy of each body that is not a variable, and b for each pair.

    The rows are those of the MPEC that have a bound or a force, then any products.
    """

    def __init__(self, mpec: MPEC, point: Point, has_products: bool) -> None:
        self.mpec, self.t = mpec, 0.0
        base, a, b = mpec.program, mpec.a, mpec.b
        n, pairs = base.n, len(a.entry)
        self._copied = copied = np.unique(a.entry[a.entry >= n])
        self._a = np.where(a.entry < n, a.entry, n + np.searchsorted(copied, a.entry))
        self._b = n + len(copied) + np.arange(pairs)
        self._size = size = n + len(copied) + pairs
        lower, upper = base.lower.copy(), base.upper.copy()
        lower[copied] = upper[copied] = 0.0
        lower[b.entry] = upper[b.entry] = b.bound
        self._rows = rows = (np.isfinite(lower) | np.isfinite(upper))[n:]
        self._m, self.products = int(rows.sum()), pairs if has_products else 0
        zeros = np.zeros(pairs)
        self._lower = np.concatenate([lower[:n], base.lower[copied], zeros, lower[n:][rows]])
        self._upper = np.concatenate(
            [upper[:n], base.upper[copied], zeros + np.inf, upper[n:][rows]]
        )

        place, jacobian = rows.cumsum() - 1, base.slopes(base.split(point)[0]).a
        self._kept = kept = rows[row_indices(jacobian)]
        self._slack_row = place[np.append(copied, b.entry) - n]
        self._slack_slope = -np.append(np.ones(len(copied)), b.direction)
        k, every, hessian = np.arange(self.products), np.arange(size), base.hessian(point)
        own_rows = place[row_indices(jacobian)[kept]]
        self._jacobian = Assembly(
            np.concatenate([own_rows, self._slack_row, self._m + k, self._m + k]),
            np.concatenate([jacobian.indices[kept], every[n:], self._a[k], self._b[k]]),
            (self._m + self.products, size),
        )
        self._hessian = Assembly(
            np.concatenate([row_indices(hessian), self._a, self._b, every]),
            np.concatenate([hessian.indices, self._b, self._a, every]),
            (size, size),
        )

    def sides(self, v: Vector) -> tuple[Vector, Vector]:
        return self.mpec.a.direction * (v[self._a] - self.mpec.a.bound), v[self._b]

    def _all_rows(self, y: Vector) -> Vector:
        return spread(y[: self._m], self._rows)

    def program(self, price: float = 0.0, floor: float = -np.inf) -> Program:
        """With floor <= a b - t <= 0 if it has products, and price * a'b in the objective."""
        base, direction, k = self.mpec.program, self.mpec.a.direction, self.products
        n, m = base.n, self._m

        def values(v: Vector) -> Values:
            (f, c), (a, b) = base.values(v[:n]), self.sides(v)
            c = c[self._rows] + accumulate(self._slack_row, self._slack_slope * v[n:], m)
            return Values(f + price * float(a @ b), np.append(c, (a * b)[:k] - self.t))

        def derivatives(v: Vector) -> Slopes:
            (g, jacobian), (a, b) = base.slopes(v[:n]), self.sides(v)
            gradient = price * accumulate(self._a, direction * b, len(v))
            gradient[:n] += g
            gradient[self._b] = price * a
            parts = jacobian.data[self._kept], self._slack_slope, (direction * b)[:k], a[:k]
            return Slopes(gradient, self._jacobian(np.concatenate(parts)))

        def curvature(v: Vector, y: Vector, sigma: float) -> Matrix:
            own = base.curvature(v[:n], self._all_rows(y), sigma).data
            cross = direction * (sigma * price - (y[m:] if k else 0.0))
            return self._hessian(np.concatenate([own, cross, cross, np.zeros(len(v))]))

        lower, upper = (
            np.append(self._lower, np.full(k, floor)),
            np.append(self._upper, np.zeros(k)),
        )
        unit = np.append(np.broadcast_to(base.c_unit, base.m)[self._rows], np.ones(k))
        parts = values, derivatives, curvature, lower, upper, self._size
        return Program(*parts, base.meter, base.f_unit, unit, is_degenerate=True)

    def inward(self, program: Program, point: Point) -> Point:
        base = self.mpec.program
        level = base.levels_and_forces(point)[0]
        v = np.concatenate([level[: base.n], level[self._copied], self.mpec.b.gap(level)])
        return program.point(program.project(v), np.zeros(program.m))

    def outward(self, point: Point) -> Point:
        base = self.mpec.program
        return base.point(point.x[: base.n], self._all_rows(point.x[self._size :]))
