"""The exact penalty function of the SQP methods, and their quadratic subproblem."""

from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import EPSILON, Mask, Matrix, Vector, inner
from pyomo_nsolve.linalg.kkt import KKTSystem
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.quadratic import Quadratic
from pyomo_nsolve.subproblems.working_set import held_bounds
from pyomo_nsolve.transforms.elastic import elastic

FIRST_PRICE = 1e3
"""Of an elastic variable, until the multipliers suggest one."""


class Penalty:
    """F(x) = f(x) + sum of rho_j times the violation of constraint j (Dan 2004, §3.2)."""

    def __init__(self, program: Program) -> None:
        self._program, self.rho = program, np.zeros(program.m)

    def increase(self, y: Vector) -> None:
        """Remark 3.4.4, with the constants of §3.6.1."""
        self.rho = np.maximum(self.rho, np.maximum(1.2 * np.abs(y), 1e-6))

    def update(self, y: Vector) -> None:
        """Remark 3.4.4, except that rho may fall again, to forget a wild multiplier."""
        needed = np.maximum(1.2 * np.abs(y), 1e-6)
        self.rho = np.maximum(needed, 0.5 * (self.rho + needed))

    def __call__(self, x: Vector) -> float:
        f, c = values = self._program.values(x)
        return f + inner(self.rho, self._program.infeasibility(c)) if values.is_defined else np.inf

    def rounding_error(self, point: Point, value: float) -> float:
        """Of F, which has this value at the point."""
        return 10 * EPSILON * max(abs(value), inner(self.rho, np.abs(point.f[self._program.n :])))

    def linear_change(self, point: Point, d: Vector) -> float:
        """Delta F_l(x; d)."""
        program = self._program
        (g, a), c = program.slopes(program.split(point)[0]), point.f[program.n :]
        change = program.infeasibility(c + a @ d) - program.infeasibility(c)
        return inner(g, d) + inner(self.rho, change)


class Solution(NamedTuple):
    d: Vector
    y: Vector
    held: Mask
    """The bounds and constraints that are active."""
    is_elastic: bool


def linearised(program: Program, point: Point, hessian: Matrix, kkt: KKTSystem) -> Quadratic:
    level, _ = program.levels_and_forces(point)
    g, a = program.slopes(program.split(point)[0])
    return Quadratic(
        hessian, g, a, program.lower - level, program.upper - level, program.meter, kkt
    )


def solve_as_it_is(subproblem: Quadratic, y: Vector) -> Solution | None:
    if (found := subproblem.solve(y)) is None:
        return None
    plain = subproblem.program
    return Solution(*plain.split(found), held_bounds(plain, found)[0], False)


def solve_elastic(subproblem: Quadratic, y: Vector, price: Vector) -> Solution | None:
    """(3.4.16), in which each constraint may be violated at its price."""
    plain, n = subproblem.program, len(subproblem.g)
    wide = elastic(plain, np.zeros(n), price, 1.0, np.zeros(n))
    origin = np.zeros(wide.n)
    hessian, slopes = wide.curvature(origin, y, 1.0), wide.slopes(origin)
    if (found := Quadratic(hessian, *slopes, wide.lower, wide.upper, plain.meter).solve()) is None:
        return None
    d, y = found.x[:n], found.x[wide.n :]
    return Solution(d, y, np.delete(held_bounds(wide, found)[0], slice(n, wide.n)), True)


def solve_or_relax(subproblem: Quadratic, y: Vector, rho: Vector) -> Solution | None:
    """With elastic variables if the linearised constraints are inconsistent."""
    found, price = solve_as_it_is(subproblem, y), np.maximum(10 * rho, FIRST_PRICE)
    # Nearly inconsistent constraints show as enormous multipliers.
    if found is not None and (np.abs(found.y) <= 1e4 * price).all():
        return found
    return solve_elastic(subproblem, y, np.minimum(price, 1e8))
