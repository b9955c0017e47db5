"""Ralph's damped Robinson-Newton method on the normal map, and the undamped method of Josephy.

D. Ralph, Global convergence of damped Newton's method for nonsmooth equations, via the path
search, IIASA WP-91-1 (1991), §4 and §5. The paper treats x >= 0; here the bounds are general.

Where Ralph tests (NmD) at every breakpoint, we trace the path first and backtrack along it, which
also satisfies (NmPs) and needs far fewer evaluations. Where he replaces a singular Hessian by its
modified Cholesky factorisation, we add the least multiple of the identity that lets the path start.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, largest, norm
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.linear_mcp import LinearMCP, preimage
from pyomo_nsolve.subproblems.pivoting import Path

SIGMA, TAU, MEMORY = 0.1, 0.5, 4
"""Ralph's values for his Table 1."""

PERTURBATIONS = 0.0, 1e-7, 1e-4, 1e-2, 1e-1, 1.0, 10.0
"""Relative to the largest entry of the Jacobian."""


class Trial(NamedTuple):
    """A point that a method tried, at t on the path of the perturbed linearisation from y."""

    linear: LinearMCP
    weight: float
    y: Vector
    t: float
    tried: Vector
    point: Point
    is_accepted: bool


Watch = Callable[[Trial], None] | None


def _newton_paths(linear: LinearMCP, y: Vector) -> Iterator[tuple[Path, float]]:
    """Paths from y, each with its perturbation, in the order in which they are worth trying."""
    if (newton_point := linear.block_pivots(y)) is not None:
        yield Path([(1.0, newton_point)], 0, joined=False), 0.0
    scale = largest(linear.matrix.data) or 1.0
    for weight in PERTURBATIONS:
        if linear.pivots_left <= 0:
            return
        with suppress(SingularMatrix):
            path = (linear.perturbed(weight * scale) if weight else linear).path_from(y)
            yield path, weight * scale
            if path.reach < 1 and not weight and linear.pivots_left > 0:
                size = linear.problem.size
                ray = linear.lemke(np.ones(size), patience=100 + min(size, 1000))
                if ray.reach == 1:
                    yield Path(ray.points[-1:], ray.pivots, joined=False), 0.0


def _backtrack(path: Path, y: Vector) -> Iterator[tuple[float, Vector]]:
    """Points of the path, with t shrinking by TAU."""
    yield from reversed(path.points)
    if path.joined and path.points:
        t, first = path.points[0]
        while (t := t * TAU) > 1e-9:
            yield t, (first := y + TAU * (first - y))


def _note(t: float, path: Path, weight: float) -> str:
    return f"t = {t:.3g}, {path.pivots} pivots" + (f", perturbed by {weight:.0e}" if weight else "")


def path_search(problem: MCP, point: Point, pivots: float = np.inf, watch: Watch = None) -> Steps:
    """With at most so many pivots in all."""
    y, last_pivot = preimage(problem, point), problem.meter.pivots + pivots
    recent = deque([norm(point.f + y - point.x)], maxlen=MEMORY)

    def search() -> tuple[Step, Vector] | None:
        linear = LinearMCP(problem, point, problem.jacobian(point.x), last_pivot)
        for path, weight in _newton_paths(linear, y):
            if path.reach < 1e-3 and weight < PERTURBATIONS[-1]:
                continue
            for t, trial_y in _backtrack(path, y):
                trial = problem.at(problem.project(trial_y))
                best_y = preimage(problem, trial)
                falls = norm(trial.f + best_y - trial.x) < (1 - SIGMA * t) * max(recent)  # (NmD)
                if watch:
                    watch(Trial(linear, weight, y, t, trial_y, trial, falls))
                if falls:
                    return Step(trial, _note(t, path, weight)), best_y
        return None

    while (found := search()) is not None:
        step, y = found
        point = step.point
        recent.append(norm(point.f + y - point.x))
        yield step
    return Stop.SEARCH_FAILED


def josephy(problem: MCP, point: Point, watch: Watch = None) -> Steps:
    """Each iterate solves the linearisation at the one before (Ralph §5, the local method)."""
    visited = deque([point.x], maxlen=20)
    while True:
        linear = LinearMCP(problem, point, problem.jacobian(point.x))
        paths = _newton_paths(linear, y := preimage(problem, point))
        complete = next(((path, weight) for path, weight in paths if path.reach == 1), None)
        if complete is None:
            return Stop.NO_LINEAR_SOLUTION
        path, weight = complete
        point = problem.at(problem.project(newton_point := path.points[-1][1]))
        if watch:
            watch(Trial(linear, weight, y, 1.0, newton_point, point, True))
        yield Step(point, _note(1, path, weight))
        returns = [largest(point.x - x) <= 1e-12 * largest(x) for x in visited]
        if any(returns):
            return Stop.STALLED if returns[-1] else Stop.CYCLING
        visited.append(point.x)


PATH_SEARCH = Method("path_search", path_search, patience=50)
JOSEPHY = Method("josephy", josephy, patience=50)

PATH_SEARCH_VARIANTS = {"default": PATH_SEARCH}
JOSEPHY_VARIANTS = {"default": JOSEPHY}
