"""The method of multipliers, with the barrier method on each augmented Lagrangian.

Each row gets a free residual r, as in Algorithm NCL of Ma, Judd, Orban and Saunders (Numerical
Analysis and Optimization, 2018). So the rows' gradients are independent, and the multipliers stay
modest where those of the plain method blow up. Unlike NCL, each subproblem is solved only for one
mu, and the rules for mu and rho are our own.
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, largest, stacked
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.programs.barrier import BARRIER, Iteration
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.transforms.elastic import augmented

RHO, STIFFEST = 1e4, 1e14
"""At first, 100 times the steepest slope of the objective. Beyond the last, r is below rounding."""

GAIN = 0.25
"""The multipliers move if the residuals have fallen to this share. Otherwise rho rises."""

INNER = 50
"""The most steps on one subproblem, whose solution may be of no use."""

LEAST_MU = 1e-12


class Subproblem(Iteration):
    def aim_at(self, program: Program) -> None:
        """The same rows, with another objective."""
        program.kkt, self.program = self.program.kkt, program
        self.problem.program, self.point = program, program.point(*program.split(self.point))
        self.filter.clear()

    def step(self, n: int) -> str:
        """Where none is acceptable, the residuals take up the violation and set the multipliers."""
        if note := self.advance() or self.advance(1e-2) or self.advance(1e3):
            return note
        size = self.program.n
        self.v[n:size] -= self.point.f[size:] - self.v[size:]
        y = self.program.slopes(self.v[:size]).g[n:]
        self.point = self.program.point(self.v[:size], y)
        self.filter.clear()
        return "feasibility restored"

    @property
    def is_solved(self) -> bool:
        return self.problem.errors(self.point, self.v, self.w).at(self.mu) <= 10 * self.mu


def multipliers(program: Program, point: Point) -> Steps:
    x, n, rho, last = program.split(point)[0], program.n, RHO, np.inf
    estimates: Vector = np.zeros(program.m)
    first = augmented(program, x, estimates, rho)
    state = Subproblem(first, first.point(stacked(x, estimates), estimates), 0.1, is_warm=False)
    while rho <= STIFFEST and state.point.is_defined:
        for _ in range(INNER):
            note = state.step(n)
            v, y = state.program.split(state.point)
            yield Step(program.point(v[:n], y), f"{note}, rho {rho:.0e}", state.mu > LEAST_MU)
            if state.is_solved:
                break
        if (left := largest(v[n:])) <= max(state.mu, GAIN * last):
            estimates, last = estimates + rho * v[n:], left
            if state.is_solved:
                state.mu = max(LEAST_MU, min(0.2 * state.mu, state.mu**1.5))
        else:
            rho *= 10
        state.aim_at(augmented(program, v[:n], estimates, rho))
    return Stop.STALLED


AUGMENTED = Method(BARRIER.name, multipliers, patience=INNER, iterations=1000)
