"""Searches along a line or an arc. A trial may be a `Point`, or whatever the caller needs."""

from collections.abc import Callable
from typing import TypeVar

from pyomo_nsolve.linalg.arrays import ROUNDING, Vector
from pyomo_nsolve.problems.mcp import Equations, Point

Trial = TypeVar("Trial")

SHORTEST = 1e-12

AMPLE = 0.53
"""Of what the slope promises, Newton's step gains 0.5 on a square, and 0.60 on a fourth power."""

LONGER = 2.0, 3.0, 6.0, 12.0
"""The minimum of a p-th power is p - 1 of Newton's steps away."""


def line(problem: Equations, point: Point, d: Vector) -> Callable[[float], Point]:
    """The points x + t d. One outside the bounds is projected if the functions fail there."""

    def at(t: float) -> Point:
        x = point.x + t * d
        trial = problem.at(x)
        if trial.is_defined or ((inside := problem.project(x)) == x).all():
            return trial
        return problem.at(inside)

    return at


def backtrack(
    trial_at: Callable[[float], Trial],
    accepts: Callable[[float, Trial], bool],
    shrink: float = 0.5,
    shortest: float = SHORTEST,
) -> tuple[float, Trial] | None:
    """The first accepted step of 1, shrink, shrink^2, ..., with its trial."""
    t = 1.0
    while t >= shortest:
        if accepts(t, trial := trial_at(t)):
            return t, trial
        t *= shrink
    return None


def armijo(
    trial_at: Callable[[float], Trial],
    merit: Callable[[Trial], float],
    reference: float,
    slope: float,
    fraction: float = 1e-4,
    shrink: float = 0.5,
    shortest: float = SHORTEST,
) -> tuple[float, Trial] | None:
    """Armijo's rule: the merit falls below `reference` by a fraction of what the slope promises.

    The slope is negative. A reference above the present merit makes the search nonmonotone. A
    trial whose merit is NaN or infinite only shortens the step.
    """
    return backtrack(
        trial_at,
        lambda t, trial: merit(trial) < reference + fraction * t * slope,
        shrink,
        shortest,
    )


def lengthened(merit: Callable[[float], float], reference: float, slope: float) -> float:
    """The best multiple of a whole Newton step, where the curvature falls off along it."""
    t, least = 1.0, merit(1.0)
    if reference - least > -AMPLE * slope > 1e3 * ROUNDING * abs(reference):
        for longer in LONGER:
            if not (value := merit(longer)) < least:
                break
            t, least = longer, value
    return t
