"""An MCP in the units that its own data suggest.

Positive factors on variables and functions change no solution. They are powers of two, so a
variable at its bound maps back to that bound exactly.
"""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.first_order.conditions import Conditions
from pyomo_nsolve.first_order.equilibrium import EquilibriumConditions, Rows
from pyomo_nsolve.linalg.arrays import (
    Matrix,
    Vector,
    absolute,
    power_near,
    power_of_two,
    row_indices,
    with_data,
)
from pyomo_nsolve.linalg.equilibration import natural_units
from pyomo_nsolve.linalg.factors import Units
from pyomo_nsolve.problems.mcp import MCP, Equations, Point


def units_at(point: Point, jacobian: Matrix) -> tuple[Vector, Vector]:
    """The linearisation's natural units: a factor for each function, and each variable's size."""
    x, f = point
    guess = np.where(np.abs(x) > 1e-9, np.abs(x), 1.0)
    constant = f - jacobian @ x
    constant *= np.abs(constant) > 1e-8 * (absolute(jacobian) @ np.abs(x))
    return natural_units(jacobian, constant, guess, least=1e-14)


def start_units(problem: Equations, point: Point) -> tuple[Vector, Vector]:
    """The same, as powers of two."""
    rows, columns = units_at(point, problem.jacobian(point.x))
    return power_near(rows), power_near(columns)


def variable_units(at: Conditions) -> Vector:
    """The size of each variable here. One that is 0, or nearly, gets that at which it matters."""
    return power_of_two(np.where(at.x == 0, at.size, np.minimum(at.size, 1e6 * np.abs(at.x))))


def present_units(problem: Equations, point: Point) -> tuple[Vector, Vector]:
    """A factor for each function and a size for each variable, from their terms at this point."""
    box, none = (problem.lower, problem.upper), np.zeros(0)
    rows = Rows(lambda x: point.f, problem.jacobian, none, none, box)
    at = EquilibriumConditions(rows, point.x)
    return 1 / power_of_two(at.row_size), variable_units(at)


class Scaled:
    """`problem` has the variables x / columns and the functions rows * F.

    Its residual is the larger of those in the old units and in the new.
    """

    def __init__(self, original: Equations, point: Point, rows: Vector, columns: Vector) -> None:
        self.rows, self.columns, jacobian = rows, columns, original.jacobian(point.x)
        self._pattern = jacobian.indices, self._entry_factors(jacobian)
        self.problem = replace(
            original,
            function=lambda z: self.rows * original.function(self.columns * z),
            derivative=lambda z: self._scale(original.jacobian(self.columns * z)),
            lower=original.lower / self.columns,
            upper=original.upper / self.columns,
            x_unit=np.maximum(original.x_unit * self.columns, 1.0),
            f_unit=np.maximum(original.f_unit / self.rows, 1.0),
        )
        if isinstance(mcp := self.problem, MCP):
            mcp.units = Units(mcp.units.rows * rows, mcp.units.columns * columns)
            if (defined := mcp.definitions) is not None:
                slopes = defined.inverse_slope / rows / columns
                mcp.definitions = defined._replace(inverse_slope=slopes)
        self.start = Point(point.x / self.columns, point.f * self.rows)
        self.problem.last_jacobian = self.start.x, self._scale(jacobian)

    def _entry_factors(self, jacobian: Matrix) -> Vector:
        return self.rows[row_indices(jacobian)] * self.columns[jacobian.indices]

    def _scale(self, jacobian: Matrix) -> Matrix:
        if jacobian.indices is not self._pattern[0]:
            self._pattern = jacobian.indices, self._entry_factors(jacobian)
        return with_data(jacobian, jacobian.data * self._pattern[1])
