"""A program's optimality conditions as an MCP in x and the multipliers: Ralph (1991), (16)."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import block_array, csr_array

from pyomo_nsolve.linalg.arrays import Matrix, Vector, accumulate, plus_diagonal
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.program import Program


class OptimalitySystem:
    """An equation has a free multiplier, and each finite side of an inequality a signed one."""

    def __init__(self, program: Program, modified: Callable[[Matrix], Matrix] | None) -> None:
        self._program, self._modified, n = program, modified, program.n
        bounds, equal = np.array([program.lower[n:], program.upper[n:]]), program.is_equality[n:]
        used = np.isfinite(bounds) & [np.ones(program.m, bool), ~equal]
        is_upper, self.rows = used.nonzero()
        self._bound = bounds[used]
        lower = np.where(is_upper | equal[self.rows], -np.inf, 0.0)
        upper = np.where(is_upper, 0.0, np.inf)
        self.mcp = MCP(
            self._function,
            self._derivative,
            np.append(program.lower[:n], lower),
            np.append(program.upper[:n], upper),
            program.meter,
        )

    def from_program(self, point: Point) -> Point:
        x, y = self._program.split(point)
        return self.mcp.at(self.mcp.project(np.append(x, y[self.rows])))

    def to_program(self, z: Vector) -> Point:
        n = self._program.n
        return self._program.point(z[:n], accumulate(self.rows, z[n:], self._program.m))

    def _function(self, z: Vector) -> Vector:
        f, n = self.to_program(z).f, self._program.n
        return np.append(f[:n], f[n:][self.rows] - self._bound)

    def _derivative(self, z: Vector) -> Matrix:
        program = self._program
        hessian = program.hessian(self.to_program(z))
        hessian = self._modified(hessian) if self._modified else hessian
        a = program.slopes(z[: program.n]).a[self.rows]
        matrix = csr_array(block_array([[hessian, -a.T], [a, None]])) if a.shape[0] else hessian
        return plus_diagonal(matrix.sorted_indices(), 0.0)
