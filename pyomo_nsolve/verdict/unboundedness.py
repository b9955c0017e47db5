"""The certificate that a program is unbounded: a ray that no bound or row blocks.

The functions themselves are followed along it, to the end of the floating-point numbers. The
objective must fall all the way, by steps that do not dwindle.
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.problems.program import Program

FARTHEST = 1e100


def _is_feasible(program: Program, x: Vector, c: Vector, tolerance: float) -> bool:
    excess = program.infeasibility(c) * program.c_unit
    if (excess <= tolerance).all():
        return True
    return bool(
        (
            program.infeasibility(c) <= 1e-11 * program.term_sizes(x).c + tolerance / program.c_unit
        ).all()
    )


def _falls_without_end(program: Program, x: Vector, d: Vector, tolerance: float) -> bool:
    f, fall, t = program.values(x).f, 0.0, 0.25
    first = f
    while largest(trial := x + t * d) < FARTHEST:
        further, c = program.values(trial)
        if not np.isfinite(further + c.sum()):  # An overflow ends only a fall that is past doubt.
            return f < min(first, -1e100) or (t < 1 and f < -1e30)
        if not (further < f and _is_feasible(program, trial, c, tolerance)):
            return False
        f, fall, before = further, f - further, fall
        t *= 1.5 if fall > 1e3 * before else 16
    return fall > 0.5 * before if t > 0.25 else False


def descent_ray(program: Program, x: Vector, start: Vector, tolerance: float) -> Vector | None:
    """A direction from x, which a method reached from `start`, that proves it, or None."""
    n, (f, c) = program.n, program.values(x)
    if not (np.isfinite(f) and _is_feasible(program, x, c, tolerance)):
        return None
    d = x - start
    d = d * np.isinf(np.where(d > 0, program.upper[:n], program.lower[:n]))
    if not (longest := largest(d)):
        return None
    tried = -1
    for share in (1e-9, 1e-3, 0.1, 0.0):  # The variables that have settled must stay.
        kept = np.abs(d) > share * longest
        if kept.sum() != tried and _falls_without_end(program, x, d * kept, tolerance):
            return d * kept
        tried = kept.sum()
    return None
