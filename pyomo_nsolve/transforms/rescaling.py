"""A program rescaled to the sizes that it has at one point.

The scaling chosen at the start says little about an answer in the millions, where the slopes of a
utility function are so faint that they pass any fixed test, and its curvature is lost in rounding.
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Matrix,
    Vector,
    absolute,
    largest,
    power_above,
    row_indices,
    with_data,
)
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.program import Program, Slopes, Values


class RescaledProgram:
    def __init__(self, program: Program, point: Point) -> None:
        self._outer, x = program, program.split(point)[0]
        size, (g, a) = power_above(np.maximum(np.abs(x), min(0.5, largest(x)))), program.slopes(x)
        rows = power_above(absolute(a) @ size)
        effects = size * np.maximum(np.abs(g), absolute(program.hessian(point)) @ size)
        unit = float(power_above(np.array(largest(effects))))
        self._units = np.append(size, unit / rows)

        def values(u: Vector) -> Values:
            f, c = program.values(size * u)
            return Values(f / unit, c / rows)

        def derivatives(u: Vector) -> Slopes:
            g, a = program.slopes(size * u)
            data = a.data * size[a.indices] / rows[row_indices(a)]
            return Slopes(g * size / unit, with_data(a, data))

        def curvature(u: Vector, y: Vector, sigma: float) -> Matrix:
            h = program.curvature(size * u, y / rows, sigma / unit)
            return with_data(h, h.data * size[h.indices] * size[row_indices(h)])

        lower, upper = np.array([program.lower, program.upper]) / np.append(size, rows)
        self.program = Program(
            values, derivatives, curvature, lower, upper, program.n, program.meter, kkt=program.kkt
        )

    def inward(self, point: Point) -> Point:
        return self.program.point(*np.split(point.x / self._units, [self.program.n]))

    def outward(self, point: Point) -> Point:
        return self._outer.point(*np.split(point.x * self._units, [self.program.n]))
