"""A predictor-corrector interior iteration, whose count barely grows with size or degeneracy.

Each bound has a slack s and a force w, and the products s w go to zero together (Mehrotra, SIAM J.
Optim. 2, 1992), with the centrality correctors of Gondzio (Comput. Optim. Appl. 6, 1996). Three
departures suit equilibrium models, whose parts differ in size by decades:

- The products keep some of the inequality that they start with, as weights on the central path.
- A few variables about to hit their bounds do not hold back the rest: the step goes up to five
  times as far, and those few stop short.
- A step is shortened by the error that F's curvature causes in x, not by a merit function, which
  would depend on the scale of each row (Deuflhard's natural monotonicity test).

The careful form has neither of the first two, and one length for both steps. That is the textbook
method, for a monotone linear problem on which the bold one has failed.
"""

import math
from collections import deque
from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector, clipped, inner, largest, norm
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.equilibria.interior_starts import cold_start, spread_out, warm_start
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.active_set import ActiveSet
from pyomo_nsolve.subproblems.barrier import REGULARISATION, Barrier, Direction, longest_step

BOLDNESS = 5
"""How many times as far as the nearest bound allows a step may go."""

FRESH_STARTS = (0.15, 0.2), (0.07, 0.6), (0.07, 6.0)
"""After a step shorter than the first number it starts afresh, with the second for its margin.

Each wider margin takes more iterations to undo, so a second start needs more cause than the first.
"""

ROUGH = 1e-2
"""The residual allowed to an iterative solve that only guides a step, while mu is no smaller."""

LATE = 1e-10
"""Once mu has been below this, a fresh start would lose everything, and only lead back there."""

JAMMED = 1e-2
"""It gives up once five steps running are shorter than this, as a geometric mean."""

LAG = 1e-6
"""On a linear problem mu may fall only so far ahead of the infeasibility."""


def _corrected_direction(
    barrier: Barrier, f: Vector, s: Vector, w: Vector, weights: Vector, mu: float, floor: float
) -> tuple[Direction, float, float, float]:
    """With the longest steps for s and w, and the share of the way to a bound that they go."""
    accuracy = min(ROUGH, mu)
    predictor = barrier.direction(f, 0.0, w, accuracy)
    reach = min(1.0, longest_step(s, predictor.s), longest_step(w, predictor.w))
    mu_reached = inner(s + reach * predictor.s, w + reach * predictor.w) / max(len(s), 1)
    sigma = min(max(min(mu_reached / mu, 1.0) ** 3, 1e-4), 0.3)
    sigma = max(sigma, min(floor / mu, 0.9))
    target, share = sigma * mu * weights, max(0.9, 1 - sigma) if reach > 0.9 else 0.9

    def lengths(d: Direction) -> tuple[float, float]:
        return min(1.0, share * longest_step(s, d.s)), min(1.0, share * longest_step(w, d.w))

    d = barrier.direction(f, target - reach * predictor.s * predictor.w, w, 0.1 * accuracy)
    primal, dual = lengths(d)
    for _ in range(2):
        if min(primal, dual) > 0.7:
            break
        products = (s + min(1, 1.5 * primal + 0.2) * d.s) * (w + min(1, 1.5 * dual + 0.2) * d.w)
        change = np.maximum(clipped(products, 0.1 * target, 10 * target) - products, -10 * target)
        longer = lengths(better := d.plus(barrier.direction(0.0, change, 0.0, accuracy)))
        if longer[0] * longer[1] < 1.02 * primal * dual:
            break
        d, (primal, dual) = better, longer
    return d, primal, dual, share


def _move(
    problem: MCP, barrier: Barrier, point: Point, dx: Vector, length: float, share: float
) -> tuple[Point | None, float]:
    """The point reached along dx, or None, and the length of the step taken."""
    x, f = point
    floor = np.where(problem.has_lower, x - share * (x - problem.lower), -np.inf)
    ceiling = np.where(problem.has_upper, x + share * (problem.upper - x), np.inf)
    jacobian, size = problem.jacobian(x), np.maximum(np.abs(x), 1e-3)
    for _ in range(30):
        trial = problem.at(problem.project(np.minimum(np.maximum(x + length * dx, floor), ceiling)))
        if trial.is_defined:
            if problem.is_linear:
                return trial, length
            error = barrier.solve(trial.f - f - jacobian @ (trial.x - x), ROUGH)
            if norm(error / size) <= 3 * length * norm(dx / size) + 1e-8:
                return trial, length
        length /= 2
    return None, 0.0


def _crossover(problem: MCP, point: Point, jacobian: Matrix) -> Point | None:
    """The end of the path, if the active set can already be told."""
    guess = ActiveSet(problem, point, jacobian)
    if largest(guess.relative(point)) > 1e-5:
        return None
    goal, before = 0.1 * problem.residual(point), np.inf
    for _ in range(3):  # Among thousands of near ties a few are guessed wrong, and then put right.
        point = problem.at(problem.project(guess.step(point, REGULARISATION, accuracy=1e-6)))
        if (residual := problem.residual(point)) < goal:
            return point
        if not residual < 0.1 * before:
            break
        before = residual
    return None


def interior(problem: MCP, point: Point, warm: bool = False, careful: bool = False) -> Steps:
    barrier = Barrier(problem)
    point, w, weights = (warm_start if warm else cold_start)(problem, barrier, point)
    if not point.is_defined:
        return Stop.UNDEFINED
    s, starts = barrier.slacks(point.x), [] if warm or not len(w) else list(FRESH_STARTS)
    lengths, merit, least, pace = deque[float](maxlen=5), np.inf, np.full(2, np.inf), None
    weights = np.ones(len(w)) if careful else weights
    while len(lengths) < 5 or math.prod(lengths) >= JAMMED**5:
        jacobian, mu = problem.jacobian(point.x), inner(s, w) / max(len(s), 1) + 1e-300
        infeasibility = largest(barrier.imbalance(point.f, w)) if problem.is_linear else 0.0
        pace = pace or mu / (infeasibility or np.inf)
        barrier.linearise(jacobian, s, w)
        floor = LAG * pace * infeasibility
        d, primal, dual, share = _corrected_direction(barrier, point.f, s, w, weights, mu, floor)
        if careful:
            primal = dual = min(primal, dual)
        else:
            primal, dual = min(1.0, BOLDNESS * primal), min(1.0, BOLDNESS * dual)
        trial, length = _move(problem, barrier, point, d.x, primal, share)
        if trial is None:
            return Stop.SEARCH_FAILED
        point, s = trial, np.maximum(s + length * d.s, (1 - share) * s)
        w = np.maximum(w + (dual if length == primal else min(dual, length)) * d.w, (1 - share) * w)
        if not careful:  # Where F pushes harder than w, raising w removes residual at no cost.
            w = np.maximum(w, np.minimum(barrier.inward(point.f), 3 * w))
        measures = np.array([mu, infeasibility])
        gains = (measures > 1e-12) & (measures < 0.8 * least)
        least = np.where(gains, measures, least)
        lengths.append(length)
        note = f"step {length:.2g}, mu {mu:.1e}"
        starts = starts if mu > LATE else []
        is_blocked = len(starts) > 0 and length == primal < starts[0][0]
        if is_blocked and (wide := spread_out(problem, barrier, point, w, starts.pop(0)[1])):
            (point, w), weights, least, pace = wide, np.ones(len(w)), least + np.inf, None
            s, note = barrier.slacks(point.x), f"{note}, then away from the bounds"
        yield Step(point, note, bool(gains.any()))
        # At a degenerate solution the residual falls only as the square root of mu.
        previous, merit = merit, problem.merit(point)
        if merit > 0.05 * previous and (end := _crossover(problem, point, jacobian)) is not None:
            yield Step(end, "onto the bounds")
    return Stop.STALLED


INTERIOR = Method("interior", interior, patience=15, iterations=200)
CAREFUL_INTERIOR = Method("interior", partial(interior, careful=True), patience=40, iterations=400)
WARM_INTERIOR = Method("interior", partial(interior, warm=True), patience=5, iterations=25)
