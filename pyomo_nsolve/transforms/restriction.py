"""An MCP in some of its variables, with the others held where they are."""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Matrix, Vector, from_sorted, row_indices, with_data
from pyomo_nsolve.linalg.factors import Units
from pyomo_nsolve.linalg.shifted import ShiftedSystem
from pyomo_nsolve.problems.mcp import MCP, Point


class Restricted:
    def __init__(self, whole: MCP, x: Vector, kept: Indices) -> None:
        """`kept` is in rising order."""
        self._whole, self._x, self._kept = whole, x, kept
        self._renumbered = np.full(whole.size, -1)
        self._renumbered[kept] = np.arange(len(kept))
        self._known: tuple[Indices, Indices, Matrix] | None = None
        defined = whole.definitions
        self.problem = replace(
            whole,
            function=lambda z: whole.function(self.spread(z))[kept],
            derivative=lambda z: self.part_of(whole.jacobian(self.spread(z))),
            lower=whole.lower[kept],
            upper=whole.upper[kept],
            x_unit=np.broadcast_to(whole.x_unit, whole.size)[kept],
            f_unit=np.broadcast_to(whole.f_unit, whole.size)[kept],
            linear_system=ShiftedSystem(),
            units=Units(),
            definitions=defined and defined._replace(inverse_slope=defined.inverse_slope[kept]),
            is_linear=whole.is_linear
            or (whole.linear_rows is not None and bool(whole.linear_rows[kept].all())),
            linear_rows=None if whole.linear_rows is None else whole.linear_rows[kept],
            guards=None if whole.guards is None else whole.guards[:, kept],
        )

    def spread(self, z: Vector) -> Vector:
        x = self._x.copy()
        x[self._kept] = z
        return x

    def part_of(self, jacobian: Matrix) -> Matrix:
        """The kept rows and columns of the whole problem's Jacobian."""
        if self._known is None or self._known[0] is not jacobian.indices:
            rows, columns = (
                self._renumbered[row_indices(jacobian)],
                self._renumbered[jacobian.indices],
            )
            entries = np.flatnonzero((rows >= 0) & (columns >= 0))
            shape = len(self._kept), len(self._kept)
            pattern = from_sorted(rows[entries], columns[entries], np.ones(len(entries)), shape)
            self._known = jacobian.indices, entries, pattern
        return with_data(self._known[2], jacobian.data[self._known[1]])

    def inward(self, point: Point) -> Point:
        return Point(point.x[self._kept], point.f[self._kept])

    def outward(self, point: Point) -> Point:
        return self._whole.at(self.spread(point.x))
