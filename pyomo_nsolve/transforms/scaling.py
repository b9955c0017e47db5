"""An MCP in the units that its own data suggest.

Positive factors on variables and functions change no solution. They are powers of two, so a
variable at its bound maps back to that bound exactly.
"""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Matrix,
    Vector,
    absolute,
    accumulate,
    norm,
    power_near,
    row_indices,
    with_data,
)
from pyomo_nsolve.linalg.iterative import conjugate_gradients
from pyomo_nsolve.problems.mcp import MCP, Point

PULL = 1e-3


def natural_units(point: Point, jacobian: Matrix) -> tuple[Vector, Vector]:
    """A factor for each function, and the likely size of each variable.

    They make the coefficients and the constant terms of the linearisation as near to 1 as they can
    be, by least squares on the logarithms (Curtis and Reid, J. Inst. Maths Applics 10, 1972). The
    constants tell sizes that the start does not: shipments that start at 0 must meet a demand of
    a million. Where they tell nothing, a weak pull keeps a variable at the size of its start.
    """
    (x, f), size = point, len(point.x)
    rows, columns, entries = row_indices(jacobian), jacobian.indices, np.abs(jacobian.data)
    start = np.where(np.abs(x) > 1e-9, np.abs(x), 1.0)
    reach = absolute(jacobian) @ start
    counted = entries * start[columns] > 1e-14 * reach[rows]
    weights = counted / np.sqrt(np.maximum(accumulate(rows, counted, size), 1))[rows]
    constant = np.abs(f - jacobian @ x)
    has_constant = constant > 1e-8 * reach
    # With column factors exp(c) * start, each row's best factor is minus a weighted mean.
    logs = weights * np.log(np.where(counted, entries * start[columns], 1.0))
    by_row = np.maximum(accumulate(rows, weights, size) + has_constant, 1e-12)
    mean = (accumulate(rows, logs, size) + np.log(np.where(has_constant, constant, 1.0))) / by_row
    by_column = accumulate(columns, weights, size) + PULL
    w = with_data(jacobian, weights)
    w_transposed = w.T
    b = w_transposed @ mean - accumulate(columns, logs, size)
    c, _ = conjugate_gradients(
        lambda c: by_column * c - w_transposed @ (w @ c / by_row), b, 1e-2 * norm(b), 30, by_column
    )
    return np.exp(-mean - w @ c / by_row), start * np.exp(c)


class Scaled:
    """`problem` has the variables x / columns and the functions rows * F."""

    def __init__(self, original: MCP, point: Point) -> None:
        jacobian = original.jacobian(point.x)
        self.rows, self.columns = map(power_near, natural_units(point, jacobian))
        if (defined := original.definitions) is not None:
            defined = defined._replace(
                inverse_slope=defined.inverse_slope / self.rows / self.columns
            )
        self._pattern = jacobian.indices, self._entry_factors(jacobian)
        self.problem = replace(
            original,
            function=lambda z: self.rows * original.function(self.columns * z),
            derivative=lambda z: self._scale(original.jacobian(self.columns * z)),
            lower=original.lower / self.columns,
            upper=original.upper / self.columns,
            x_unit=original.x_unit * self.columns,
            f_unit=original.f_unit / self.rows,
            definitions=defined,
        )
        self.start = Point(point.x / self.columns, point.f * self.rows)
        self.problem.last_jacobian = self.start.x, self._scale(jacobian)

    def _entry_factors(self, jacobian: Matrix) -> Vector:
        return self.rows[row_indices(jacobian)] * self.columns[jacobian.indices]

    def _scale(self, jacobian: Matrix) -> Matrix:
        if jacobian.indices is not self._pattern[0]:
            self._pattern = jacobian.indices, self._entry_factors(jacobian)
        return with_data(jacobian, jacobian.data * self._pattern[1])

    def outward(self, point: Point) -> Point:
        return Point(point.x * self.columns, point.f / self.rows)
