"""Whether a stationary point of a program is a minimum, and if not, a better point beside it.

The inertia of the matrix of the firm constraints settles most points at once. Where it shows
curvature that is negative or nil, a `Descent` is sought.
"""

from contextlib import suppress

import numpy as np

from pyomo_nsolve.first_order.conditions import ROUNDING, ratio
from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import (
    Mask,
    Matrix,
    Vector,
    absolute,
    finite_or_zero,
    irregular,
    largest,
    with_data,
)
from pyomo_nsolve.linalg.factors import Iterated, SingularMatrix
from pyomo_nsolve.verdict.descent import MANY, MARGIN, ROUGH, Descent


def firm_constraints(at: ProgramConditions) -> Mask:
    """Among x and c, the equations and the bounds that a force holds."""
    n = at.values
    force = np.append(ratio(at.f[:n], at.terms[:n]), ratio(at.x[n:], at.size[n:]))
    rests = np.append(~at.free[:n], at.free[n:])
    return at.program.is_equality | (rests & (np.abs(force) > 0.1 * MARGIN))


def _doubt(at: ProgramConditions) -> Vector:
    """The curvature that is lost within the tolerance, as it is just short of an inflection."""
    program, (x, y), hessian = at.program, at.program.split(at.point), at.hessian
    signs = irregular(len(x))
    beside = program.curvature(program.project(x * (1 + 10 * MARGIN * signs)), y, 1.0)
    change = absolute(with_data(hessian, finite_or_zero(beside.data - hessian.data)))
    scale = at.scale[: len(x)]
    share = scale * (change @ scale)
    return np.where(share > 0.1 * scale * (absolute(hessian) @ scale), np.minimum(share, 10), 0.0)


def _has_their_inertia(at: ProgramConditions, solve: Iterated, shift: Vector, free: Mask) -> bool:
    """Whether refinement with these factors converges, which takes a probe to 0.

    Then no eigenvalue changes its sign on the way from them to the matrix. Factors without pivots
    can be off by more than the margin.
    """
    n, probe = at.values, irregular(len(free)) * at.scale * free
    for _ in range(3):
        image = at.times(probe)
        image[:n] += shift * probe[:n]
        probe = probe - solve(image, ROUGH)
        if largest(probe[:n] / at.scale[:n]) < MARGIN:
            return True
    return False


def is_strict_minimum(at: ProgramConditions, firm: Mask, is_quadratic: bool = False) -> bool:
    """Whether the curvature is positive in every direction that the firm constraints leave."""
    n, margin = at.values, MARGIN + (0.0 if is_quadratic else _doubt(at))
    with suppress(SingularMatrix):
        free = np.append(~firm[:n], firm[n:])
        solve, is_positive = at.factor_with_inertia(-margin, 0.0, free)
        if not is_positive or at.program.kkt.is_dense:
            return is_positive
        return _has_their_inertia(at, solve, -margin / at.scale[:n] ** 2, free)
    return False


def better_neighbour(
    at: ProgramConditions,
    is_quadratic: bool = False,
    is_blind: bool = False,
    crossings: Matrix | None = None,
) -> Vector | None:
    """A feasible x nearby with a lower objective; None if none is found.

    If `is_blind`, the slopes at the point say nothing, so no bound counts as firm. The rows of
    `crossings` are directions across jumps, of which curvature knows nothing either.
    """
    firm, n = firm_constraints(at := at.with_sized_zeros()), at.values
    firm[:n] &= at.program.is_equality[:n] | (not is_blind)
    x, width, reach = at.x[:n], at.upper[:n] - at.lower[:n], at.size[:n]
    # A value that is faint in its rows may be a small one, or the remains of a 0.
    is_faint = np.abs(x) < ROUNDING**0.5 * reach
    sizes = [
        np.minimum(reach, np.where(is_zero, width, 1e3 * np.abs(x)))
        for is_zero in ((x == 0, is_faint) if x[is_faint].any() else (x == 0,))
    ]
    with suppress(SingularMatrix):
        if (
            crossings is not None
            and (found := Descent(at, firm, sizes[0]).across(crossings)) is not None
        ):
            return found
        if not is_blind and is_strict_minimum(at, firm, is_quadratic):
            return None
        for size in sizes[-1:] if n >= MANY else sizes:
            if (found := Descent(at, firm, size).better()) is not None:
                return found
    return None
