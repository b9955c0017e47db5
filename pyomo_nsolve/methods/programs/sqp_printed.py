"""Algorithm SQP-2SP as printed: Dan (2004), §3.3, with Remarks 3.4.1 to 3.4.4 and §3.6.1.

`sqp.py` describes the method, and lists what the default variant does otherwise. Here we decide
only what the thesis leaves open:

- It has no bounds on x. They hold in both subproblems, and each step is projected on them.
- Remark 3.4.4 takes the first rho from (3.2.2). If that is infeasible, its elastic form costs 1e3.
- After an elastic subproblem, (3.2.6) holds the active constraints at the levels that it reached.
- (3.3.1) and the comparisons of Steps 4 and 5 allow for rounding error.
"""

from contextlib import suppress

import numpy as np
from scipy.sparse import eye_array

from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    Matrix,
    Vector,
    inner,
    norm,
    plus_diagonal,
    with_data,
)
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.linalg.kkt import KKTSystem
from pyomo_nsolve.methods.driver import Step, Steps
from pyomo_nsolve.methods.programs.penalty import (
    FIRST_PRICE,
    Penalty,
    Solution,
    linearised,
    solve_as_it_is,
    solve_elastic,
)
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.working_set import WorkingSet

M, LEAST_DIAGONAL, FIRST_SHIFT = 1e5, 1e-3, 1e-10
"""From §3.6.1."""


def _newton_direction(
    program: Program, point: Point, descent: Solution
) -> tuple[Vector, Vector, Matrix]:
    """d_N and y_N of (3.2.9), and G with the shift that (3.3.1) needs (Remark 3.4.2)."""
    x, hessian = program.split(point)[0], program.hessian(point)
    working = WorkingSet(program, hessian, a := program.slopes(x).a, descent.held)
    reached = program.levels_and_forces(point)[0] + np.append(descent.d, a @ descent.d)
    shift = 0.0
    while shift < 1e40:
        with suppress(SingularMatrix):
            target, y = working.step(working.factor(shift)[0], point, reached)
            if norm(target - x) <= M * norm(descent.d) + 10 * EPSILON * norm(x):
                return target - x, y, plus_diagonal(hessian, shift)
        shift = max(2 * shift, FIRST_SHIFT)
    raise SingularMatrix


def _trial_step(
    program: Program,
    point: Point,
    penalty: Penalty,
    hessian: Matrix,
    directions: tuple[Vector, Vector],
    radius: float,
) -> tuple[Vector, float]:
    """s of Remark 3.4.3, with Delta F_q(x; s)."""
    x, (d_sd, d_n) = program.split(point)[0], directions

    def along(d: Vector) -> tuple[Vector, float]:
        alpha = min(1.0, radius / (norm(d) + 1e-300))
        if (bend := inner(d, hessian @ d)) > 0:
            alpha = min(alpha, -penalty.linear_change(point, d) / bend)  # (3.3.5)
        s = program.project(x + alpha * d) - x
        return s, penalty.linear_change(point, s) + 0.5 * inner(s, hessian @ s)

    cauchy = along(d_sd)
    longest = min(radius, M * norm(d_sd)) + 10 * EPSILON * (norm(x) + norm(d_sd) + norm(d_n))
    for nu in np.arange(10) / 10:
        s, expected = along(nu * d_sd + (1 - nu) * d_n)
        if norm(s) <= longest and expected <= 0.5 * cauchy[1]:  # (3.3.2) to (3.3.4)
            return s, expected
    return cauchy


def printed_sqp(program: Program, point: Point) -> Steps:
    penalty, kkt, radius = Penalty(program), KKTSystem(), 0.0
    identity: Matrix = eye_array(program.n, format="csr")
    point = program.point(program.split(point)[0], np.zeros(program.m))  # G_0 is f's Hessian.
    while True:
        x, y = program.split(point)
        diagonal = np.maximum(np.abs(program.hessian(point).diagonal()), LEAST_DIAGONAL)
        convex = linearised(program, point, with_data(identity, diagonal), kkt)
        price = np.where(penalty.rho > 0, penalty.rho, FIRST_PRICE)
        if (descent := solve_as_it_is(convex, y) or solve_elastic(convex, y, price)) is None:
            return Stop.NO_LINEAR_SOLUTION
        d_n, y_n, hessian = _newton_direction(program, point, descent)
        signs_agree = ((y_n * descent.y >= 0) | program.is_equality[program.n :]).all()
        y = y_n if signs_agree else descent.y  # Step 2
        penalty.increase(descent.y)
        radius, now = radius or 100 * max(norm(descent.d), norm(d_n)), penalty(x)
        s, expected = _trial_step(program, point, penalty, hessian, (descent.d, d_n), radius)
        change = penalty(trial := program.project(x + s)) - now
        noise = penalty.rounding_error(point, now)
        if not change <= 0.25 * expected + noise:  # Step 4
            radius /= 2
        elif change <= 0.75 * expected:
            radius *= 2
        is_accepted = change <= noise  # Step 5
        point = program.point(trial if is_accepted else x, y)
        note = ", elastic" * descent.is_elastic + ", rejected" * (not is_accepted)
        yield Step(point, f"radius {radius:.1e}{note}")
