"""The loop that every method runs in. It owns the limits, the stopping test and the reports.

A method is a generator: it yields each new iterate, and returns a `Stop` if it cannot go on.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Halt, Meter, Stop


class Measured(Protocol):
    """What the driver asks of a problem, be it an MCP, equations or a program."""

    meter: Meter

    def merit(self, point: Point) -> float: ...

    def residual(self, point: Point) -> float: ...

    def is_at_rounding_level(self, point: Point, tolerance: float) -> bool: ...


class Step(NamedTuple):
    point: Point
    note: str = ""
    gains: bool = False
    """Whether the method has come on by a measure of its own, whatever the residual does."""


Steps = Generator[Step, None, Stop]


@dataclass(frozen=True)
class Method:
    name: str
    steps: Callable[[Any, Point], Steps]
    patience: int = 30
    """It has stalled after this many iterations without a tenth off its least residual."""
    iterations: int = 500
    """The most that one attempt takes, unless the user sets a limit."""
    spares_jacobians: bool = False
    """Whether its purpose is to do without them. The verdict's are then left out of the count."""
    aim: float = np.inf
    """A residual below the tolerance, to which it goes on for as long as its steps gain."""


@dataclass(frozen=True)
class Result:
    point: Point
    """The solution, or else the iterate with the least residual."""
    stop: Stop
    last: Point

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED


class Relaxed(NamedTuple):
    """The values of the model's variables at the end of one of an MPEC's relaxations."""

    t: float
    values: Vector
    converged: bool


@dataclass
class Run:
    """What the attempts of one solve have in common, beside their problems' meter."""

    tolerance: float = 1e-6
    report: Callable[[str, float, Step], None] = lambda method, residual, step: None
    give_up: Callable[[str, Stop], None] = lambda method, stop: None
    report_sequence: Callable[[Sequence[Relaxed]], None] = lambda steps: None
    report_minimum: Callable[[float], None] = lambda cost: None
    """Of an MPEC, whose solve may go on to look for a better one."""
    methods: list[str] = field(default_factory=list)
    """Those that have run, in order."""
    jacobian: str | None = None
    variant: str | None = None
    """The user's options. The catalogue replaces None by the method's default, if it has one."""
    relaxation: tuple[float, ...] | None = None
    starts: int = 1
    seed: int = 0
    is_local: bool = False
    """Whether the minimum near the start is wanted, even if `auto` could find a better one."""
    is_restart: bool = False
    """Whether the start is a random one, which gets only the cheaper ways."""

    def described(self, asked: str) -> str:
        """The method that was asked for; for `auto`, with those that it ran."""
        return f"auto: {', '.join(self.methods)}" if asked == "auto" and self.methods else asked


def drive(method: Method, problem: Measured, start: Point, run: Run) -> Result:
    meter, steps = problem.meter, method.steps(problem, start)
    best = point = start
    least = mark = merit = problem.merit(start)
    residual, taken, idle = problem.residual(start), 0, 0
    patience = method.patience
    horizon = 1e14 * max(1.0, largest(start.x), merit)
    if residual == np.inf:
        return Result(start, Stop.UNDEFINED, start)
    try:
        while residual > run.tolerance and not (
            idle and problem.is_at_rounding_level(point, run.tolerance)
        ):
            if idle >= patience:
                return Result(best, Stop.STALLED, point)
            if taken >= method.iterations and meter.iteration_limit == np.inf:
                return Result(best, Stop.ITERATION_LIMIT, point)
            meter.check_limits()
            if method.name not in run.methods:
                run.methods.append(method.name)
            step = next(steps)
            point, taken, meter.iterations = step.point, taken + 1, meter.iterations + 1
            merit, residual = problem.merit(point), problem.residual(point)
            run.report(method.name, residual, step)
            if merit == np.inf:
                return Result(best, Stop.UNDEFINED, best)
            if merit <= least:
                best, least = point, merit
            if largest(point.x) > horizon and residual > run.tolerance:
                return Result(best, Stop.RUNAWAY, point)
            mark, idle = (merit, 0) if merit < 0.9 * mark else (mark, idle + 1)
            patience = method.patience + idle if step.gains or not idle else patience
    except StopIteration as end:
        exact = problem.is_at_rounding_level(best, run.tolerance)
        return Result(best, Stop.CONVERGED if exact else end.value, point)
    except SingularMatrix:
        return Result(best, Stop.SINGULAR, point)
    except Halt as limit:
        return Result(best, limit.stop, point)
    return Result(point, Stop.CONVERGED, point)
