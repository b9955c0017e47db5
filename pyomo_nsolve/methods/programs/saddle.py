"""The search for a better feasible point beside a stationary one.

The inertia of the working set's matrix settles most points at once. Where it shows curvature that
is negative or nil, inverse iteration finds such directions, and each is tried on the functions
themselves, so that the inflection of x^3 is caught as well as the top of -x^2.
"""

from contextlib import suppress

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, absolute, inner, largest
from pyomo_nsolve.linalg.factors import SingularMatrix, Solve
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.working_set import WorkingSet, held_bounds


def better_neighbour(program: Program, point: Point) -> Vector | None:
    """A feasible x nearby with a lower objective; None if none is found."""
    n, (x, _), hessian = program.n, program.split(point), program.hessian(point)
    force = program.levels_and_forces(point)[1]
    firm = program.is_equality | (held_bounds(program, point)[0] & (np.abs(force) > 1e-7))
    working, size = (
        WorkingSet(program, hessian, program.slopes(x).a, firm),
        np.maximum(np.abs(x), 1),
    )
    reach = (absolute(hessian) @ size + 1e-3 / size) / size
    with suppress(SingularMatrix):
        # Short of an inflection, the curvature is about the root of the slope that is left.
        doubt = 10 * np.sqrt(np.abs(force[:n]) / size**3)
        if working.factor(-1e-6 * reach - doubt)[1]:
            return None
        for shift in 1e-6 * 4.0 ** np.arange(12):
            solve, is_convex = working.factor(shift * reach)
            if is_convex:
                break
        at_lower, at_upper = x - program.lower[:n] < 1e-6, program.upper[:n] - x < 1e-6
        # Beside a large constant, a short step's gain would be lost in rounding.
        lengths = np.array([1e-2, 1e-4] if abs(program.values(x).f) < 1e6 else [1e-2, 0.5])
        generator = np.random.default_rng(0)
        for _ in range(8 if n < 1000 else 2):
            d = generator.normal(size=n) * size
            d = np.where(at_lower, np.abs(d), np.where(at_upper, -np.abs(d), d))
            for _ in range(3 if shift == 1e-6 else 20):
                d = solve(np.append(reach * d, np.zeros(program.m)))[:n]
                d /= largest(d / size) + 1e-300
            for step in np.outer(np.outer(lengths, [1, -1]), d):
                if (better := _if_better(program, point, step, solve)) is not None:
                    return better
    return None


def _if_better(program: Program, point: Point, step: Vector, solve: Solve) -> Vector | None:
    """x + step, brought back onto the constraints, if it gains more than x's own error explains."""
    n, (x, y) = program.n, program.split(point)
    (f, c), trial = program.values(x), program.project(x + step)
    if largest(trial - x) < 0.1 * largest(step):
        return None
    for _ in range(3 if program.m else 0):
        correction = solve(np.append(np.zeros(n), np.nan_to_num(c - program.values(trial).c)))
        trial = program.project(trial + correction[:n])
    trial_f, trial_c = program.values(trial)
    explained = abs(inner(point.f[:n], trial - x)) + inner(np.abs(y), np.abs(trial_c - c))
    is_feasible = (program.infeasibility(trial_c) <= program.infeasibility(c) + 1e-8).all()
    return trial if is_feasible and f - trial_f > 2 * explained + 1e-13 * (1 + abs(f)) else None
