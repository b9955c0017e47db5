"""Liu and Gao's Newton method for equations H(x) = 0 that contain abs, max and min.

J. Liu and Y. Gao, A subalgorithm for a quasidifferentiable equations (2005). The step y solves
H(x) + H'(x; y) = 0 (1.5), which at a kink is itself piecewise linear. Their iteration (3.9) solves
it: V is the Jacobian of the piece that y points into, H'(x; y) = V y, and so y <- -V^-1 H(x).

The print drops H(x) from (3.1) on, which would make y = 0 the answer; we keep it. We find V just
beside x, along y, so the sub- and superdifferential are never listed. H is the natural residual,
so bounds are kinks like any other. The paper is local and needs regular pieces: we add an Armijo
search, a damped step on a singular piece, and further starts for y.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, inner, largest, norm, transposed_times, with_data
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.equilibria.semismooth import merit_of
from pyomo_nsolve.methods.search import armijo, line
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.projection_equation import projection_equation
from pyomo_nsolve.subproblems.generalised_newton import GeneralisedJacobian
from pyomo_nsolve.subproblems.least_squares import DampedLeastSquares

BESIDE = 1e-7
"""The relative distance at which a piece is sampled."""

SOLVED = 1e-3
"""The error in (1.5) that differences cannot tell from none."""

PIECES, STARTS = 8, 20
"""The most pieces that (3.9) visits from one start, and the most starts beside the first."""


def _beside(problem: MCP, point: Point, y: Vector) -> tuple[float, Point]:
    t = BESIDE / max(largest(y / np.maximum(np.abs(point.x), 1.0)), BESIDE)
    return t, line(problem, point, y)(t)


class _Candidate(NamedTuple):
    y: Vector
    derivative: Vector
    """H'(x; y)."""
    error: float
    """What is left of (1.5), as a share of |H|."""


def _subalgorithm(
    problem: MCP, point: Point, piece: Point, solver: DampedLeastSquares
) -> Iterator[_Candidate]:
    """The iterates of (3.9) from the piece that holds this point, until they solve or repeat."""
    h = problem.natural(point)
    visited: list[Vector] = []
    while piece.is_defined and len(visited) < PIECES:
        problem.meter.check_time()
        v = GeneralisedJacobian.at(problem, piece, projection_equation)
        y = v.newton(h)
        if y is None or largest(y) > 1e6 * max(1.0, largest(point.x), largest(h)):
            y = v.damped(point.x, h, 1e-4, solver)
        if any(norm(y - earlier) <= 1e-4 * norm(y) for earlier in visited):
            return
        visited.append(y)
        t, piece = _beside(problem, point, y)
        derivative = (problem.natural(piece) - h) / t
        if np.isfinite(error := norm(h + derivative) / norm(h)):
            yield _Candidate(y, derivative, error)
        if error <= SOLVED:
            return


def _is_on_kink(problem: MCP, point: Point, y: Vector) -> bool:
    h = problem.natural(point)
    ahead, behind = (problem.natural(_beside(problem, point, d)[1]) - h for d in (y, -y))
    return not norm(ahead + behind) <= 1e-4 * norm(ahead - behind)


def _candidates(problem: MCP, point: Point, solver: DampedLeastSquares) -> list[_Candidate]:
    """The best first. Each further start draws anew the variables of the rows left unsolved."""
    h, draw = problem.natural(point), np.random.default_rng(0).standard_normal
    found = list(_subalgorithm(problem, point, point, solver))
    latest = found[-1] if found else _Candidate(np.zeros(len(h)), np.zeros(len(h)), 1.0)
    if latest.error > SOLVED and _is_on_kink(problem, point, draw(len(h))):
        jacobian = problem.jacobian(point.x)
        pattern = with_data(jacobian, np.ones(jacobian.nnz))
        for _ in range(STARTS):
            unsolved = np.abs(h + latest.derivative) > SOLVED * largest(h)
            involved = unsolved | (transposed_times(pattern, unsolved) > 0)
            y = np.where(involved, (largest(latest.y) or 1.0) * draw(len(h)), latest.y)
            found += _subalgorithm(problem, point, _beside(problem, point, y)[1], solver)
            if (latest := found[-1] if found else latest).error <= SOLVED:
                break
    return sorted(found, key=lambda candidate: candidate.error)


def _step(problem: MCP, point: Point, solver: DampedLeastSquares) -> Step | None:
    """Along the best solution of (1.5) that passes the search; None if none does."""
    h, merit = problem.natural(point), merit_of(problem, projection_equation)
    candidates = _candidates(problem, point, solver)
    for y, derivative, _ in candidates[:PIECES]:
        slope = inner(h, derivative)
        if slope < 0 and (found := armijo(line(problem, point, y), merit, merit(point), slope)):
            pieces = f", {len(candidates)} pieces" if len(candidates) > 1 else ""
            return Step(found[1], f"step {found[0]:.3g}{pieces}")
    return None


def quasidifferential(problem: MCP, point: Point) -> Steps:
    solver = DampedLeastSquares()
    while (step := _step(problem, point, solver)) is not None:
        point = step.point
        yield step
    return Stop.SEARCH_FAILED


QUASIDIFFERENTIAL = Method("quasidifferential", quasidifferential, patience=50)
