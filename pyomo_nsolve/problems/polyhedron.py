"""A polyhedron, and the variational inequality (VI) over it that an MCP may be the KKT system of.

The VI: find x in C with F(x)'(v - x) >= 0 for all v in C. With C given by bounds and rows A x - b,
its KKT system is the MCP that pairs x with F(x) - A'y, and the multipliers y with A x - b.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pyomo_nsolve.linalg.arrays import Indices, Matrix, Vector
from pyomo_nsolve.problems.mcp import MCP, Point


@dataclass(frozen=True)
class Polyhedron:
    """Each row is A x >= b, A x <= b or A x = b, as its multiplier is >= 0, <= 0 or free."""

    lower: Vector
    upper: Vector
    a: Matrix
    b: Vector
    y_lower: Vector
    y_upper: Vector


@dataclass(frozen=True)
class Variational:
    """An MCP seen as a VI in the variables that are not `multipliers`."""

    kkt: MCP
    multipliers: Indices
    a: Matrix
    b: Vector
    row_scale: Vector
    """The function of each multiplier is this multiple of A x - b."""
    matrix: Matrix | None = None
    """The coefficients of the MCP, if it is linear."""

    @classmethod
    def on_box(cls, problem: MCP) -> "Variational":
        none = np.zeros(0)
        return cls(problem, none.astype(np.intp), csr_array((0, problem.size)), none, none)

    @cached_property
    def primal(self) -> Indices:
        return np.delete(np.arange(self.kkt.size), self.multipliers)

    @cached_property
    def set(self) -> Polyhedron:
        lower, upper, x, y = self.kkt.lower, self.kkt.upper, self.primal, self.multipliers
        return Polyhedron(lower[x], upper[x], self.a, self.b, lower[y], upper[y])

    @cached_property
    def _transposed(self) -> Matrix:
        return self.a.T

    def joined(self, x: Vector, y: Vector | float) -> Vector:
        """One vector of the MCP, from its parts for the variables and for the multipliers."""
        if not len(self.b):
            return x
        both = np.empty(self.kkt.size, x.dtype)
        both[self.primal], both[self.multipliers] = x, y
        return both

    def at(self, x: Vector) -> Point:
        """x with F(x)."""
        point = self.kkt.at(self.joined(x, 0.0))
        return Point(point.x[self.primal], point.f[self.primal]) if len(self.b) else point

    def with_multipliers(self, point: Point, y: Vector) -> Point:
        """The point of the MCP, found without another evaluation."""
        if not len(self.b):
            return point
        x, f = point
        rows = self.row_scale * (self.a @ x - self.b)
        return Point(self.joined(x, y), self.joined(f - self._transposed @ y, rows))
