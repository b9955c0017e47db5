"""Convex quadratic programs: minimise g'd + d'Hd/2 with d and A d within bounds.

Given multipliers from a like problem, a few exchanges of the whole working set usually end the
matter. Otherwise PIQP's proximal interior method solves it from cold, and the same exchanges move
its answer onto the bounds. `docs/programs.md` compares the candidates.
"""

from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_nsolve.linalg.arrays import Matrix, Vector, inner, largest, with_data
from pyomo_nsolve.linalg.kkt import KKTSystem
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Halt, Meter, Stop
from pyomo_nsolve.problems.program import Program, Slopes, Values
from pyomo_nsolve.subproblems.piqp_run import run_piqp
from pyomo_nsolve.subproblems.working_set import newton_points

ACCURACY = 1e-10


@dataclass
class Quadratic:
    hessian: Matrix
    g: Vector
    a: Matrix
    lower: Vector
    upper: Vector
    """Of d, then of A d."""
    meter: Meter = field(default_factory=Meter)
    kkt: KKTSystem = field(default_factory=KKTSystem)

    def __post_init__(self) -> None:
        h, g, a = self.hessian, self.g, self.a
        self.program = Program(
            lambda d: Values(inner(d, g + 0.5 * (h @ d)), a @ d),
            lambda d: Slopes(g + h @ d, a),
            lambda d, y, sigma: with_data(h, sigma * h.data),
            self.lower,
            self.upper,
            len(g),
            self.meter,
            kkt=self.kkt,
        )

    def by_exchanges(self, start: Point, most: int = 5) -> Point | None:
        """The solution, if so many exchanges of the working set reach it."""
        steps = islice(newton_points(self.program, start, within_bounds=False), most)
        return next((point for point in steps if self.program.residual(point) <= ACCURACY), None)

    def by_piqp(self) -> tuple[Vector, Vector] | None:
        """The solution d and its multipliers, from cold; None if PIQP finds none."""
        n, program = len(self.g), self.program
        equal, low, high = program.is_equality[n:], self.lower[n:], self.upper[n:]
        ranged = ~equal & (
            (low > -1e30) | (high < 1e30)
        )  # PIQP complains of rows that it finds idle.
        self.meter.check_time()
        problem = (
            csc_matrix(self.hessian), self.g,
            csc_matrix(self.a[equal]), low[equal],
            csc_matrix(self.a[ranged]), low[ranged], high[ranged],
            self.lower[:n], self.upper[:n],
        )  # fmt: skip
        if (found := run_piqp(problem, self.meter.time_limit - self.meter.seconds)) is None:
            raise Halt(Stop.TIME_LIMIT)
        y = np.zeros(len(low))
        status, x, y[equal], y[ranged] = found
        d = program.project(x)
        is_near = (
            largest(program.infeasibility(self.a @ d)) <= 1e-7 and status == "PIQP_MAX_ITER_REACHED"
        )
        return (d, y) if status == "PIQP_SOLVED" or is_near else None

    def solve(self, y: Vector | None = None) -> Point | None:
        """The solution (d, y), from the multipliers y if given. None if there is none."""
        program = self.program
        if y is not None and (found := self.by_exchanges(program.point(np.zeros(len(self.g)), y))):
            return found
        if (interior := self.by_piqp()) is None:
            return None
        point = program.point(*interior)
        return self.by_exchanges(point, most=2) or point
