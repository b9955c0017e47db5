"""A primal-dual barrier method with a filter line search.

A. Wächter and L. T. Biegler, On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming, Math. Program. 106 (2006), Algorithm A. It ends
differently: once mu is small, Newton steps on the working set put the answer on its bounds. And
without constraints or bounds, a whole step that gains more than its model foresaw is lengthened.
"""

import math
from collections import deque
from collections.abc import Callable, Generator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import ROUNDING, Vector, clipped, inner, largest, stacked, total
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.methods.programs.filter import Filter
from pyomo_nsolve.methods.search import lengthened
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.subproblems.barrier import longest_step
from pyomo_nsolve.subproblems.primal_dual import BREADTH, BarrierProblem, Move, Newton
from pyomo_nsolve.subproblems.working_set import newton_points
from pyomo_nsolve.transforms.elastic import elastic, elastic_start

LEAST_MU = 1e-18
CROSSOVER_MU, LATE_MU = 1e-5, 1e-11
SHORT, CRAWL = 1e-3, 10
"""After so many short steps in a row, feasibility is restored as if the search had failed."""


class Found(NamedTuple):
    """A move that the filter accepts, with its length and its end."""

    move: Move
    alpha: float
    end: Vector


class Iteration:
    """The state of the method: the point (x, y), the levels v, the multipliers w, and mu."""

    def __init__(
        self, program: Program, point: Point, mu: float, is_warm: bool, breadth: float = BREADTH
    ) -> None:
        self.program, self.problem, self.mu = program, BarrierProblem(program, breadth), mu
        self._place(*program.split(point), push=min(1e-2, mu), is_warm=is_warm)
        self.filter = Filter(self.violation)
        self._idle, self.short_steps, self.shift = 0, 0, 0.0

    def _place(self, x: Vector, y: Vector, push: float, is_warm: bool) -> None:
        program, problem = self.program, self.problem
        for share in (1, 1e-2, 1e-4, 1e-8):
            if program.values(inside := problem.inside(x, share * push)).is_defined:
                break
        self.point = self._at(inside := program.with_costs(inside), y)
        self.v = stacked(
            inside, problem.inside(stacked(inside, self.point.f[len(x) :]), push)[len(x) :]
        )
        d = problem.distances(self.v)
        if is_warm:
            force = problem.inward(program.levels_and_forces(self.point)[1])
            self.w = np.maximum(force, self.mu * problem.weight / d)
        else:
            self.w = problem.weight * self._first_forces(inside, d)
            if program.m and self.point.is_defined:
                self.point = self._at(inside, problem.first_multipliers(self.point, self.w))

    def _at(self, x: Vector, y: Vector) -> Point:
        return self.program.point(x, self.program.with_their_multipliers(y))

    def _first_forces(self, x: Vector, d: Vector) -> Vector:
        return np.minimum(1.0, 1e3 / d)

    def lower_mu(self) -> bool:
        """(7), as often as the barrier problem is solved already. Returns whether mu fell."""
        before, error = self.mu, self.problem.errors(self.point, self.v, self.w).at
        while self.mu > LEAST_MU and (self._idle >= 2 or error(self.mu) <= 10 * self.mu):
            self.mu, self._idle = max(LEAST_MU, min(0.2 * self.mu, min(self.mu, 1e100) ** 1.5)), 0
            self.filter.clear()
        return self.mu < before

    @property
    def is_stuck(self) -> bool:
        return self._idle > 3

    @property
    def is_leaving(self) -> bool:
        """A saddle, as a shift at a tiny mu shows. That takes many steps, each of slight gain."""
        return self.mu < LATE_MU and self.shift > 0

    @property
    def violation(self) -> float:
        return total(self.point.f[self.program.n :] - self.v[self.program.n :])

    def _longest(self, values: Vector, change: Vector) -> float:
        return min(1.0, (1 - min(0.01, max(self.mu, 1e-14))) * longest_step(values, change))  # (15)

    def _search(
        self, step: Callable[[Vector], Move], shift: float, backtracks: bool = True
    ) -> Found | None:
        """A shift leaves a step's length to chance, so it is cut where the rows bend away."""
        problem, v, mu, with_costs = self.problem, self.v, self.mu, self.program.with_costs
        (now, gap), d = problem.measures(v, mu), problem.distances(v)
        move = step(gap)
        slope, alpha = problem.slope(self.point, d, mu, move), self._longest(d, move.d)
        is_tiny = largest(move.v / (1 + np.abs(v))) < 1e-14
        self._idle = self._idle + 1 if is_tiny else 0
        longest, shortest = alpha, self.filter.shortest_step(now[0], slope)
        while alpha >= min(shortest, longest) > 0:
            trial, trial_gap = problem.measures(end := with_costs(v + alpha * move.v), mu)
            is_wary = shift > 0 and alpha > SHORT and trial[0] > now[0]
            is_wary &= not self.program.is_degenerate
            if math.isfinite(sum(trial)) and not (
                is_wary and problem.bends(self.point, alpha * move.v, trial_gap - (1 - alpha) * gap)
            ):
                if is_tiny or self.filter.accept(now, trial, alpha, slope):
                    return Found(move, alpha, end)
                # Second-order corrections (§2.4), against the Maratos effect.
                length, summed, theta = alpha, gap, np.inf
                for _ in range(4 if alpha == longest and trial[0] >= now[0] > 0 else 0):
                    if not trial[0] < 0.99 * theta:
                        break
                    corrected, theta = step(summed := length * summed + trial_gap), trial[0]
                    length = self._longest(d, corrected.d)
                    trial, trial_gap = problem.measures(
                        end := with_costs(v + length * corrected.v), mu
                    )
                    if math.isfinite(sum(trial)) and self.filter.accept(now, trial, alpha, slope):
                        return Found(corrected, length, end)
            alpha *= 0.5 * backtracks
        return None

    def _found(self, newton: Newton, shift: float) -> Found | None:
        program, n = self.program, self.program.n
        f = program.values(self.point.x[:n]).f
        found = self._search(partial(newton, mu=self.mu), shift)
        if found is None or found.alpha < 1 or not program.is_unconstrained:
            return found
        step = found.move.v

        def end(alpha: float) -> Vector:
            return program.with_costs(self.v + alpha * step)

        slope = inner(self.point.f[:n], step[:n])
        alpha = lengthened(lambda t: program.values(end(t)[:n]).f, f, slope)
        return Found(found.move, alpha, end(alpha))

    def advance(self, least_shift: float = 0.0) -> str | None:
        """One step, and a note on it; None if no step is acceptable."""
        problem, program, w = self.problem, self.program, self.w
        self.v = problem.narrow(self.v, self.mu)
        newton, shift = problem.linearise(self.point, self.v, w, self.mu, least_shift)
        if (found := self._found(newton, shift)) is None:
            return None
        (move, alpha, self.v), mu, self.shift = found, self.mu, shift
        self.short_steps = self.short_steps + 1 if alpha < SHORT else 0
        centre = mu * problem.weight / problem.distances(self.v)
        w = w + self._longest(w, move.w) * move.w
        self.w = clipped(w, 1e-10 * centre, 1e10 * centre)  # (16)
        y = program.split(self.point)[1] + alpha * move.y
        self.point = self._at(program.project(self.v[: program.n]), y)
        return f"step {alpha:.2g}, mu {mu:.0e}" + (f", shift {shift:.0e}" if shift else "")

    def restore(self) -> Generator[Step, None, Stop | None]:
        """Reduce the violation until the filter admits the point (§3.3)."""
        program, n, (x, y) = self.program, self.program.n, self.program.split(self.point)
        now, gap = self.problem.measures(self.v, self.mu)
        self.filter.add(now)
        self.short_steps = 0
        mu = max(self.mu, largest(gap))
        pull = min(self.mu, 1e-2) ** 0.5 / np.maximum(np.abs(x), 1) ** 2
        relaxed = elastic(program, x, np.full(program.m, 1e3), 0.0, pull)
        start = elastic_start(program, x)
        start[n:] += mu / 1e3
        inner_iteration = Iteration(
            relaxed, relaxed.point(start, 0 * y), min(mu, 1e-8), is_warm=True
        )
        inner_iteration.mu = mu
        inner_iteration.w = np.minimum(
            mu / inner_iteration.problem.distances(inner_iteration.v), 1e3
        )
        least = np.inf
        while inner_iteration.mu > 1e-9 and not inner_iteration.is_stuck:
            inner_iteration.lower_mu()
            if inner_iteration.advance() is None:
                break
            v = np.delete(inner_iteration.v, slice(n, relaxed.n))
            trial, _ = self.problem.measures(v, self.mu)
            if trial[0] <= 0.9 * now[0] and self.filter.admits(trial):
                self._resume(v)
                return None
            gains, least = trial[0] < 0.99 * least, min(least, trial[0])
            self.point = program.point(v[:n], 0 * y)
            yield Step(self.point, "restoring feasibility", gains)
        if largest(program.infeasibility(self.point.f[n:])) > 1e-7:
            return Stop.LOCALLY_INFEASIBLE
        self.filter.clear()
        self._resume(np.delete(inner_iteration.v, slice(n, relaxed.n)))
        return None

    def _resume(self, v: Vector) -> None:
        self.v, self.w = (
            v,
            self.problem.weight * np.minimum(self.mu / self.problem.distances(v), 1e3),
        )
        self.point = self._at(v[: self.program.n], np.zeros(self.program.m))


def _crossover(program: Program, point: Point) -> Point | None:
    """A better point on the bounds that the iterate approaches; None if none is found."""
    best, f = point, program.values(program.split(point)[0]).f
    least = previous = program.residual(point)
    for count, trial in enumerate(islice(newton_points(program, point), 6)):
        residual = program.residual(trial)
        if residual < least and program.values(program.split(trial)[0]).f <= f + 1e-4 * (
            1 + abs(f)
        ):
            best, least = trial, residual
        if least < 1e-9 or (count and not residual < 0.5 * previous):
            break
        previous = residual
    return None if best is point else best


def barrier(
    program: Program,
    point: Point,
    mu: float = 0.1,
    is_warm: bool = False,
    is_impatient: bool = False,
    breadth: float = BREADTH,
) -> Steps:
    return (yield from steps_from(Iteration(program, point, mu, is_warm, breadth), is_impatient))


def steps_from(state: Iteration, is_impatient: bool = False) -> Steps:
    """If impatient, it gives up where the constraints are no nearer after many steps."""
    program = state.program
    if not state.point.is_defined:
        return Stop.UNDEFINED
    least, late, violations = np.inf, 0, [state.violation]
    f, residuals = np.inf, deque([np.nan], maxlen=3)
    while not state.is_stuck:
        violations.append(state.violation)
        if is_impatient and len(violations) == 200 and min(violations) > 0.1 * violations[0] > 1e-4:
            break
        solved_mu = state.mu
        gains = state.lower_mu()
        is_late = gains and solved_mu <= CROSSOVER_MU and len(state.w)
        if is_late and (end := _crossover(program, state.point)) is not None:
            yield Step(end, "onto the bounds")
        is_crawling = state.short_steps >= CRAWL and state.violation > 1e-4
        note = None if is_crawling else state.advance()
        if note is None and state.violation < 1e-9:
            note = state.advance(least_shift=1e-2) or state.advance(least_shift=1e3)
            if note is None:
                return Stop.SEARCH_FAILED
        if note is None:
            if (stop := (yield from state.restore())) is not None:
                return stop
            note = "feasibility restored"
        before, f = f, program.values(program.split(state.point)[0]).f
        is_leaving = state.is_leaving
        late = 0 if is_leaving and f < before - ROUNDING * abs(f) else late + (state.mu < LATE_MU)
        is_last = state.mu == LEAST_MU and not is_leaving
        residuals.append(program.residual(state.point) if is_last else np.nan)
        if late > 25 or np.max(residuals) < 1.01 * np.min(residuals):  # Only rounding is left.
            break
        gains, least = gains or is_leaving or f < least - 1e-7 * abs(f), min(least, f)
        yield Step(state.point, note, gains)
    return Stop.STALLED


BARRIER = Method("interior", barrier, patience=100, iterations=3000)
