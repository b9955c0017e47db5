"""Starting points: one at which the functions are defined, and others for restarts."""

from collections.abc import Callable

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, Vector

DECADES = 1.0, 1.0, 0.5, 2.0, 0.3, 2.5
"""How widely random starts scatter, in turn."""

WIDE = 1e6
"""Bounds so far apart say nothing of where a solution lies."""


def defined_start(
    x: Vector, lower: Vector, upper: Vector, suspects: Callable[[Vector], Mask | None]
) -> Vector | None:
    """x, with as few changes as will make the functions defined; None if no trial does.

    `suspects` gives the variables of the functions that are undefined at a point, or None if there
    are none. Those at a bound or at zero move inward first, and then all of them move at random.
    """
    if (moving := suspects(x)) is None:
        return x
    given, generator = x, np.random.default_rng(0)
    width = upper - lower
    for attempt in range(120):
        if attempt < 4:
            room = np.minimum((1.0, 0.1, 10.0, 1e-3)[attempt], width / 2)
            moved = np.clip(np.where(given == 0, room, given), lower + room, upper - room)
        else:
            moved = scattered(given, lower, upper, generator, decades=1 + attempt / 15)
            if attempt % 2:
                moved = np.clip(moved * generator.choice([-1, 1], len(x)), lower, upper)
        x = np.where(moving, moved, x)
        if (moving := suspects(x)) is None:
            return x
    return None


def scattered(
    x: Vector, lower: Vector, upper: Vector, generator: np.random.Generator, decades: float
) -> Vector:
    """A random point inside the bounds, up to so many decades nearer to or farther from them."""
    origin = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    origin = np.where(np.abs(origin) < 1e12, origin, 0.0)
    away = np.where(x != origin, x - origin, np.where(origin == upper, -1.0, 1.0))
    moved = origin + away * 10 ** generator.uniform(-decades, decades, len(x))
    anywhere = lower + (upper - lower) * generator.random(len(x))
    return np.where(
        (lower <= moved) & (moved <= upper), moved, np.where(np.isfinite(anywhere), anywhere, x)
    )


def random_start(centre: Vector, lower: Vector, upper: Vector, seed: int, number: int) -> Vector:
    """The start of this number, from 0. In turn they change signs, fill boxes and take bounds."""
    generator = np.random.default_rng([seed, number])
    x = scattered(centre, lower, upper, generator, DECADES[number % len(DECADES)])
    if number % 2:
        flipped = x * generator.choice([-1, 1], len(x))
        x = np.where((lower < flipped) & (flipped < upper), flipped, x)
    if number % 3 < 2:
        anywhere = lower + (upper - lower) * generator.random(len(x))
        return np.where(upper - lower < WIDE, anywhere, x)
    at_lower, on_bound = generator.random((2, len(x))) < 0.5
    bound = np.where(np.isfinite(lower) & (np.isinf(upper) | at_lower), lower, upper)
    return np.where((np.abs(bound) < WIDE) & on_bound, bound, x)
