"""Dan's inexact Levenberg-Marquardt method, for equations that are singular or not square.

H. Dan, Studies on algorithms for large-scale nonlinear optimization and related problems, thesis,
Kyoto (2004), §4.3 and §4.4. It needs only products with the Jacobian, and converges superlinearly
wherever |F| bounds the distance to the solutions, even if they are not isolated.

The variant "printed" is §4.3 with the rules and the values of §4.4. It adds only what the print
leaves open: Dan has no bounds, so we hold a variable that descent presses against one and project
each trial; conjugate gradients stop at rounding error, or after 100 + 10 n steps; and the search
gives up below a step of 1e-12. The default also departs as follows:

- It has other values of alpha, delta, zeta and eta, and rho = 0.
- It measures steps against the size of each variable.
- Where the search along the direction fails, it searches along the gradient.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    Matrix,
    Vector,
    inner,
    norm,
    rescaled,
    transposed_times,
)
from pyomo_nsolve.linalg.iterative import conjugate_gradients
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.search import armijo
from pyomo_nsolve.problems.mcp import Equations, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.least_squares import can_move


@dataclass(frozen=True)
class Parameters:
    """Dan's symbols. The defaults that differ from his §4.4 suit rows of size one."""

    alpha: float = 1e-4
    beta: float = 0.7
    """Armijo's fraction and contraction."""
    gamma: float = 0.8
    """A full step that leaves this share of |F| needs no search."""
    delta: float = 2.0
    zeta: float = 1e-6
    """The damping is min(|F|^delta, zeta)."""
    eta: float = 1e-4
    tau: float = 2.0
    kappa: float = 1e-3
    """The accuracy of conjugate gradients."""
    rho: float = 0.0
    p: float = 2.0
    """The descent that a direction must have."""
    relative: bool = True
    """Whether steps are measured against the size of each variable."""
    retries: bool = True
    """Whether a failed search is followed by one along the gradient."""


PRINTED = Parameters(
    alpha=0.6, delta=1.0, zeta=1e-3, eta=0.8, rho=0.5, relative=False, retries=False
)


def _direction(
    problem: Equations, jacobian: Matrix, f: Vector, dan: Parameters
) -> tuple[Vector, Vector, int]:
    """An inexact solution of (4.3.1), the gradient of |F|^2 / 2, and the iterations taken."""
    transposed, n = jacobian.T, problem.size
    gradient = transposed @ f
    size, steepness = norm(f), norm(gradient)
    mu = min(size**dan.delta, dan.zeta)  # (4.4.2)
    accuracy = min(  # (4.4.3)
        dan.eta * steepness, size**dan.tau * steepness**dan.delta, dan.kappa * n**0.5
    )

    def times(d: Vector) -> Vector:
        problem.meter.check_time()
        return transposed @ (jacobian @ d) + mu * d

    d, count = conjugate_gradients(
        times, -gradient, max(accuracy, 100 * EPSILON * steepness), 100 + 10 * n
    )
    return d, gradient, count


def _step(problem: Equations, point: Point, dan: Parameters) -> Step | None:
    """One iteration of §4.3; None if neither direction passes the search."""
    (x, f), jacobian = point, problem.jacobian(point.x)
    unit = 1.0 * can_move(problem, x, transposed_times(jacobian, f))
    if dan.relative:
        unit *= np.maximum(np.abs(x), 1.0)
    d, gradient, count = _direction(problem, rescaled(jacobian, np.ones(len(f)), unit), f, dan)
    note = f"{count} conjugate gradients"

    def along(direction: Vector, t: float) -> Point:
        return problem.at(problem.project(x + t * unit * direction))

    if norm((full := along(d, 1)).f) <= dan.gamma * norm(f):  # (4.3.2)
        return Step(full, note)
    descends = inner(gradient, d) <= -dan.rho * norm(d) ** dan.p  # (4.3.3)
    directions = (d, -gradient) if descends else (-gradient,)
    for direction in directions if dan.retries else directions[:1]:
        if found := armijo(
            partial(along, direction),
            lambda trial: inner(trial.f, trial.f) / 2,
            inner(f, f) / 2,
            inner(gradient, direction),
            dan.alpha,
            dan.beta,
        ):
            kind = "step" if direction is d else "gradient step"
            return Step(found[1], f"{note}, {kind} {found[0]:.3g}")
    return None


def ilmm(problem: Equations, point: Point, dan: Parameters) -> Steps:
    while (step := _step(problem, point, dan)) is not None:
        point = step.point
        yield step
    return Stop.SEARCH_FAILED


def ilmm_with(parameters: Parameters) -> Method:
    return Method("ilmm", partial(ilmm, dan=parameters), patience=50)


ILMM = ilmm_with(Parameters())
ILMM_VARIANTS = {"default": ILMM, "printed": ilmm_with(PRINTED)}
