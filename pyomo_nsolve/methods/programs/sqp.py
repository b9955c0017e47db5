"""SQP-2SP: a trust-region SQP method with two easy subproblems in place of one nonconvex QP.

H. Dan, Studies on algorithms for large-scale nonlinear optimization and related problems (2004),
chapter 3. A convex QP with a diagonal Hessian (3.2.2) gives a direction of descent and an active
set; the equality-constrained problem (3.2.6) on that set gives Newton's direction; the step
combines them (Remark 3.4.3).

The variant "printed" is in `sqp_printed.py`. The default settles the thesis's open points as that
does, and departs from it as follows.

- Step 4 halves or doubles the radius. Here it becomes half the lesser of itself and |s|, or the
  greater of itself and 2|s|. The first radius is at least 1.
- §3.6.1's floor of 1e-3 on D_ii is divided by max(1, x_i^2), and G_0 uses any given multipliers.
- The shift of Remark 3.4.2 also makes (3.2.6) convex, grows by 8 or more and not by 2, and is left
  out of F_q. (3.3.1) has a slack of 1e-8 |x|, and is waived once the shift is 1e10.
- Remark 3.4.3's step length is never negative, and (3.3.3) is not tested.
- A step that fails is given a second-order correction before the radius shrinks.
- A rejected step is retried with the same subproblems, up to 60 times, and is not an iteration.
- The penalties of Remark 3.4.4 also cover y_N, and may fall.
- The elastic form (3.4.16) is also used if the multipliers are enormous. It costs 10 rho, kept
  between 1e3 and 1e8, and Step 2 then takes y_SD. If it stays put with rho at 1e8, the program is
  reported locally infeasible.
- The limit is 1,000 iterations, not 150, and a run that makes no progress for 30 ends.
"""

import numpy as np
from scipy.sparse import eye_array

from pyomo_nsolve.linalg.arrays import Matrix, Vector, inner, largest, norm, with_data
from pyomo_nsolve.linalg.factors import Solve
from pyomo_nsolve.linalg.kkt import KKTSystem
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.programs.penalty import Penalty, Solution, linearised, solve_or_relax
from pyomo_nsolve.methods.programs.sqp_printed import LEAST_DIAGONAL, M, printed_sqp
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.inertia import Shift
from pyomo_nsolve.subproblems.working_set import WorkingSet


def _newton_direction(
    program: Program, point: Point, descent: Solution, shifts: Shift
) -> tuple[Vector, Vector, Solve]:
    """d_N and y_N of (3.2.9), within the bound (3.3.1); and the solver for corrections."""
    x, a = program.split(point)[0], program.slopes(program.split(point)[0]).a
    working = WorkingSet(program, program.hessian(point), a, descent.held)
    reached = program.levels_and_forces(point)[0] + np.append(descent.d, a @ descent.d)
    shift = 0.0
    while True:
        solve, shift = shifts.find(working.factor, shift)
        target, y = working.step(solve, point, reached)
        if norm(target - x) <= M * norm(descent.d) + 1e-8 * norm(x) or not shift < 1e10:
            return target - x, y, solve
        shift = max(10 * shift, 1e-8)


def _trial_step(
    program: Program, point: Point, penalty: Penalty, d_sd: Vector, d_n: Vector, radius: float
) -> tuple[Vector, float]:
    """s of Remark 3.4.3, with Delta F_q(x; s)."""
    x, hessian = program.split(point)[0], program.hessian(point)

    def along(d: Vector) -> tuple[Vector, float]:
        alpha, fall, bend = (
            min(1.0, radius / (norm(d) + 1e-300)),
            -penalty.linear_change(point, d),
            inner(d, hessian @ d),
        )
        if bend > fall > 0:
            alpha = min(alpha, fall / bend)  # (3.3.5)
        s = program.project(x + alpha * d) - x
        return s, penalty.linear_change(point, s) + 0.5 * inner(s, hessian @ s)

    cauchy = along(d_sd)
    steps = (along(nu * d_sd + (1 - nu) * d_n) for nu in np.arange(10) / 10)
    return next((step for step in steps if step[1] <= 0.5 * cauchy[1]), cauchy)  # (3.3.4)


def _corrected(program: Program, point: Point, s: Vector, solve: Solve) -> Vector:
    """x + s, moved to undo the curvature of the active constraints along s."""
    x, n = program.split(point)[0], program.n
    error = program.values(x + s).c - point.f[n:] - program.slopes(x).a @ s
    return program.project(x + s + np.nan_to_num(solve(np.append(np.zeros(n), -error))[:n]))


def sqp(program: Program, point: Point) -> Steps:
    penalty, shifts, kkt, radius = Penalty(program), Shift(program.meter), KKTSystem(), 0.0
    identity: Matrix = eye_array(program.n, format="csr")
    while True:
        x, y = program.split(point)
        diagonal = np.maximum(
            np.abs(program.hessian(point).diagonal()), LEAST_DIAGONAL / np.maximum(x * x, 1)
        )
        descent = solve_or_relax(
            linearised(program, point, with_data(identity, diagonal), kkt), y, penalty.rho
        )
        if descent is None:
            return Stop.NO_LINEAR_SOLUTION
        d_n, y_n, solve = _newton_direction(program, point, descent, shifts)
        signs_agree = ((y_n * descent.y >= 0) | program.is_equality[program.n :]).all()
        y = y_n if signs_agree and not descent.is_elastic else descent.y  # Step 2
        penalty.update(np.maximum(np.abs(descent.y), np.abs(y)))
        radius, now = radius or 100 * max(norm(descent.d), norm(d_n), 1e-2), penalty(x)
        noise = penalty.rounding_error(point, now)
        for _ in range(60):
            s, expected = _trial_step(program, point, penalty, descent.d, d_n, radius)
            change = penalty(trial := program.project(x + s)) - now
            if program.m and np.inf > change > 0.25 * expected + noise:
                other = _corrected(program, point, s, solve)
                if (other_change := penalty(other) - now) < change:
                    trial, change = other, other_change
            if not change <= 0.25 * expected + noise:  # Step 4
                radius = 0.5 * min(radius, norm(s))
            elif change <= 0.75 * expected:
                radius = max(radius, 2 * norm(s))
            if change <= noise:  # Step 5
                break
        else:
            return Stop.SEARCH_FAILED
        point = program.point(trial, y)
        note = f"radius {radius:.1e}" + ", elastic" * descent.is_elastic
        yield Step(point, note, change < -1e-7 * abs(now))
        if (
            descent.is_elastic
            and largest(descent.d / (1 + np.abs(x))) < 1e-9
            and penalty.rho.max() >= 1e8
        ):
            return Stop.LOCALLY_INFEASIBLE


SQP = Method("sqp", sqp, patience=30, iterations=1000)
SQP_VARIANTS = {"default": SQP, "printed": Method("sqp", printed_sqp, patience=150, iterations=150)}
