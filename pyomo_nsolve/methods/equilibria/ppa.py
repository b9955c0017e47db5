"""Dan's proximal point algorithm for monotone problems, degenerate or with many solutions.

Dan (2004), §2.4. Each iterate roughly solves the MCP for F(x) + c_k (x - x_k), which is strongly
monotone, by the generalised Newton method; c_k = alpha^k.

The variant "printed" accepts only a point that passes (2.4.1) to (2.4.3), and fails where Newton's
method finds none, as happens once the powers of c_k ask for more than rounding allows. Its alpha is
0.8, which Dan uses with those tests. The default departs from it as follows.

- A linear problem has the milder test (5.3.3), and alpha is 0.5, both as for Dan's Table 5.1.
- A subproblem that is solved to rounding error is accepted, though it fails the tests.
- If Newton's method ends without passing them, its best point is accepted if that halves |H|.

In both, the inner Newton method has our search and damping, and the tests are extended to boxes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import norm
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.equilibria.semismooth import semismooth
from pyomo_nsolve.problems.fischer_burmeister import fischer_burmeister
from pyomo_nsolve.problems.index_sets import IndexSets, nearer_bound
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop

NEWTON_STEPS = 500
"""The most for one subproblem."""


@dataclass(frozen=True)
class Parameters:
    """Dan's symbols, with his values for Table 5.1."""

    alpha: float = 0.5
    b: float = 1e5
    eta: float = 0.1
    beta: float = 0.9
    c_0: float = 1.0
    eases_linear: bool = True
    """Whether a linear problem has the test (5.3.3)."""
    is_strict: bool = False
    """Whether a point that fails the tests is always refused."""


class Iterate(NamedTuple):
    step: Step
    sets: IndexSets
    error: float
    """|H_F|."""


def error_at(problem: MCP, point: Point) -> float:
    return norm(fischer_burmeister(*point, problem.lower, problem.upper)[0])


def _is_accurate(subproblem: MCP, centre: Point, found: Point, c: float, dan: Parameters) -> bool:
    """Whether a point solves the subproblem as well as the outer iteration needs."""
    error, distance = error_at(subproblem, found), norm(found.x - centre.x)
    if subproblem.is_linear and dan.eases_linear:
        return error <= c**1.5 * min(1.0, distance)  # (5.3.3)
    x = subproblem.project(found.x)
    if error > c**4 * distance or norm(found.x - x) > dan.b:  # (2.4.1), (2.4.2)
        return False
    inside = found if (x == found.x).all() else subproblem.at(x)
    gap = np.nan_to_num(np.abs(x - nearer_bound(subproblem, x)[0]), posinf=0.0)
    psi = (np.abs(gap * inside.f) + np.abs(subproblem.natural(inside))).sum()
    return psi <= c**3 / (4 * max(1.0, norm(x) * norm(x)))  # (2.4.3)


def _proximal_step(problem: MCP, centre: Point, c: float, dan: Parameters) -> Step | None:
    """The next iterate; None if Newton's method finds no point that can be accepted."""
    subproblem = problem.regularised(c, centre.x)
    best, least, taken = centre, error_at(subproblem, centre), 0
    for step in islice(semismooth(subproblem, centre), NEWTON_STEPS):
        problem.meter.check_time()
        taken += 1
        if _is_accurate(subproblem, centre, step.point, c, dan):
            best = step.point
            break
        if gains := (error := error_at(subproblem, step.point)) < least:
            best, least = step.point, error
        if subproblem.is_at_rounding_level(best, 1e-15):
            if not dan.is_strict:
                break
            if not gains:
                return None
    else:
        if dan.is_strict or not least < 0.5 * error_at(subproblem, centre):
            return None
    return Step(problem.at(problem.project(best.x)), f"c = {c:.2g}, {taken} Newton steps")


def iterates(problem: MCP, point: Point, dan: Parameters) -> Iterator[Iterate]:
    """With the index sets that each suggests. They end if a subproblem cannot be solved."""
    for k in count():
        c = dan.c_0 * dan.alpha**k
        if (step := _proximal_step(problem, point, c, dan)) is None:
            return
        point = step.point
        error = error_at(problem, point)
        rho = min(1e-3, dan.eta * np.float64(error / (dan.alpha * c)) ** dan.beta)  # (5.2.3), §5.3
        yield Iterate(step, IndexSets.at(problem, point, rho), error)


def ppa(problem: MCP, point: Point, dan: Parameters) -> Steps:
    yield from (iterate.step for iterate in iterates(problem, point, dan))
    return Stop.SEARCH_FAILED


PPA = Method("ppa", partial(ppa, dan=Parameters()), patience=50, iterations=200)

PRINTED = Parameters(alpha=0.8, eases_linear=False, is_strict=True)
PPA_VARIANTS = {"default": PPA, "printed": replace(PPA, steps=partial(ppa, dan=PRINTED))}
