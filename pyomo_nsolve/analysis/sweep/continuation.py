"""From solved scenarios to their neighbours: warm starts, and smaller steps if those fail."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_nsolve import pipeline
from pyomo_nsolve.analysis.parametric import Parametric
from pyomo_nsolve.analysis.sweep.block_diagonal import BlockDiagonal, block_diagonal
from pyomo_nsolve.analysis.sweep.rows import Row, Solution, regime
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.outcome import Outcome
from pyomo_nsolve.expressions.operators import OPERATORS
from pyomo_nsolve.linalg.arrays import ROUNDING, Mask, Vector
from pyomo_nsolve.model.system import Memory
from pyomo_nsolve.options import Options
from pyomo_nsolve.problems.meter import Meter, Stop
from pyomo_nsolve.tasks.task import Kind

MOST_COMBINED = 400
"""Beyond this, a solve's arithmetic outweighs its calls, and scenarios are solved one by one."""

SHORTEST_STEP = 1 / 32
STEP_ITERATIONS = 25
MOST_STEPS = 40


@dataclass(frozen=True, eq=False)
class Study:
    parametric: Parametric
    options: Options
    scale: Vector
    """Of each parameter over the scenarios, to tell which are near one another."""
    with_duals: bool

    @cached_property
    def has_callbacks(self) -> bool:
        graphs = self.parametric.model.graph, self.parametric.bounds.graph
        return any(len(graph.operators) > len(OPERATORS) for graph in graphs)

    @property
    def can_combine(self) -> bool:
        model, options = self.parametric.model, self.options
        return (
            (model.objective is None or not model.statements.is_condition.any())
            and len(model.variables.nodes) <= MOST_COMBINED
            and (options.method, options.iteration_limit, options.starts) == ("auto", np.inf, 1)
            and not self.has_callbacks
        )


class Follower:
    """Solves a study's scenarios. It keeps plans and orderings, so each thread needs its own."""

    def __init__(self, study: Study) -> None:
        self._study, self._memory, self._combined_memory = study, Memory(), Memory()

    def batch(self, points: Vector, anchor: Solution | None) -> Iterator[tuple[int, Row]]:
        """Each scenario starts from the nearest solved one before it, or from the anchor."""
        # A pairing suits the first numbers that it meets. No batch may depend on an earlier one.
        self._memory.square = self._combined_memory.square = None
        self._memory.forget_factors()
        solved: dict[int, Solution] = {} if anchor is None else {-1: anchor}
        waiting, combined, misses = np.ones(len(points), bool), None, 0
        can_combine, is_news = self._study.can_combine and len(points) > 2, anchor is not None
        while waiting.any():
            if can_combine and is_news and misses < 3:
                with np.errstate(all="ignore"):
                    combined = combined or self._combine(points, next(iter(solved.values())))
                    can_combine = combined is not None
                    found = self._together(*combined, points, waiting, solved) if combined else {}
                misses, is_news = 0 if found else misses + 1, bool(found)
                rows = {k: Row("solved", "", solution) for k, solution in found.items()}
            else:
                k = int(waiting.argmax())
                rows = {k: self._alone(points[k], self._nearest(points, [k], solved)[0])}
                is_news = rows[k].solution is not None
            for k, row in rows.items():
                waiting[k] = False
                if row.solution is not None:
                    solved[k] = row.solution
                yield k, row

    def _nearest(
        self, points: Vector, which: list[int], solved: dict[int, Solution]
    ) -> list[Solution | None]:
        """For each of these scenarios, the nearest solved one that comes before it."""
        if not solved:
            return [None] * len(which)
        order = sorted(solved, reverse=True)  # Of equally near ones, the latest.
        known = np.array([solved[k].point for k in order])
        with np.errstate(all="ignore"):
            gaps = (points[which][:, None] - known) / self._study.scale
        distance = np.minimum(np.abs(np.nan_to_num(gaps, posinf=1, neginf=1)), 1e9).sum(axis=2)
        distance[np.array(order) > np.array(which)[:, None]] = np.inf
        return [solved[order[k]] for k in distance.argmin(axis=1).tolist()]

    def _combine(self, points: Vector, known: Solution) -> tuple[BlockDiagonal, Mask] | None:
        """With the scenarios that are in it. One with faulty data is left to be refused alone."""
        study, parametric = self._study, self._study.parametric
        faults = parametric.faults(
            parametric.limits(points), parametric.starts(points, known.values)
        )
        is_sound = np.count_nonzero(np.hstack(faults), axis=1) == 0
        points = np.where(is_sound[:, None], points, known.point)
        try:
            tolerance = study.options.tolerance
            made = block_diagonal(
                parametric, points, known.values, tolerance, self._combined_memory
            )
        except ModelError:
            return None
        return None if made is None else (made, is_sound & made.is_determined)

    def _together(
        self,
        combined: BlockDiagonal,
        held: Mask,
        points: Vector,
        waiting: Mask,
        solved: dict[int, Solution],
    ) -> dict[int, Solution]:
        """The waiting scenarios that one Newton iteration on them all solves."""
        nearest = self._nearest(points, list(range(len(points))), solved)
        starts = [solution for solution in nearest if solution is not None]
        return combined.solve(starts, waiting & held, self._study.with_duals)

    def _alone(self, point: Vector, near: Solution | None) -> Row:
        """The row of one scenario, whatever its solve raises."""
        try:
            return self._reach(point, near)
        except ModelError as error:
            return Row("invalid", str(error))
        except Exception as error:  # From a callback of the model. The other rows must not be lost.
            self._memory = Memory()
            return Row("failed", f"The solve raised {type(error).__name__}: {error}")

    def _reach(self, point: Vector, near: Solution | None) -> Row:
        """The row of one scenario: from `near`, in smaller steps, or from the model's start."""
        clock, parametric = Meter(self._study.options.time_limit), self._study.parametric
        outcome, origin, progress = self._solve(point, near, clock), near, ""
        if outcome.solved:
            best = outcome if near is None else self._or_better(outcome, point, clock)
            return Row("solved", "", self._solution(point, best))
        if outcome.stop is Stop.TIME_LIMIT:
            return Row("failed", outcome.message)
        if outcome.stop is Stop.INFEASIBLE:
            origin = None
        elif origin is None and (point != parametric.values).any():
            origin = self._attempt(parametric.values, None, clock, np.inf)
        if origin is not None and np.isfinite([point, origin.point]).all():
            reached, share = self._in_steps(point, origin, clock)
            if share == 1:
                return Row("solved", "Solved in smaller steps.", reached)
            progress = f"\nSmaller steps {self._how_far(point, origin, reached, share)}."
        # The diagnosis is the one that a solve of this scenario alone would give.
        last = self._solve(point, None, clock, explains=True)
        if last.solved:
            return Row("solved", "Solved from the model's own start.", self._solution(point, last))
        return Row("failed", (outcome if last.stop is Stop.TIME_LIMIT else last).message + progress)

    def _or_better(self, followed: Outcome, point: Vector, clock: Meter) -> Outcome:
        """An MPEC's last branch may no longer be its best, so it gets a plain solve too."""
        if followed.case is None or followed.case.task.kind is not Kind.MPEC:
            return followed
        plain = self._solve(point, None, clock)
        if not plain.solved or plain.case is None:
            return followed
        cost = followed.case.verdict.cost
        return plain if plain.case.verdict.cost < cost - ROUNDING * abs(cost) else followed

    def _in_steps(self, point: Vector, origin: Solution, clock: Meter) -> tuple[Solution, float]:
        """The furthest solution on the line to this point, and its share of the way."""
        reached, share, step = origin, 0.0, 0.5
        for _ in range(MOST_STEPS):
            t = min(share + step, 1.0)
            between = point if t == 1 else origin.point + t * (point - origin.point)
            if found := self._attempt(between, reached, clock, STEP_ITERATIONS):
                reached, share, step = found, t, 1.5 * step
            else:
                step = (t - share) / 2
            if share == 1 or step < SHORTEST_STEP:
                break
        return reached, share

    def _how_far(self, point: Vector, origin: Solution, reached: Solution, share: float) -> str:
        moved = np.flatnonzero(point != origin.point)[:3].tolist()
        name = self._study.parametric.name
        where = ", ".join(f"{name(k)} = {reached.point[k]:.6g}" for k in moved)
        if not share:
            return f"found no solution beyond {where or 'the last one'}"
        return f"got {share:.0%} of the way, to {where}"

    def _attempt(
        self, point: Vector, near: Solution | None, clock: Meter, iterations: float
    ) -> Solution | None:
        """The solution from a start at `near`; None if it fails or is refused."""
        try:
            outcome = self._solve(point, near, clock, iterations)
        except ModelError:
            return None
        return self._solution(point, outcome) if outcome.solved else None

    def _solve(
        self,
        point: Vector,
        near: Solution | None,
        clock: Meter,
        iterations: float = np.inf,
        explains: bool = False,
    ) -> Outcome:
        options, parametric = self._study.options, self._study.parametric
        if near is None:
            model = parametric.at(point, parametric.model.variables.value)
        else:
            model = parametric.at(point, near.values, near.duals)
        options = replace(options, iteration_limit=min(options.iteration_limit, iterations))
        meter = Meter(clock.time_limit, options.iteration_limit, began=clock.began)
        self._memory.recycle(options.method == "auto")
        return pipeline.solve(model, options, meter, (), self._memory, explains, near is not None)

    def _solution(self, point: Vector, outcome: Outcome) -> Solution:
        assert outcome.case is not None
        model, found = outcome.case.model, outcome.case.best
        needs_duals = self._study.with_duals or model.objective is not None
        sides = np.concatenate(regime(model, found, self._study.options.tolerance))
        return Solution(point, found.values, outcome.marginals[0] if needs_duals else None, sides)
