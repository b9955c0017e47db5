"""Newton's steps on the active set, which take a near point as far as doubles can go."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_nsolve.first_order.conditions import LEAST_SHIFT, SHIFT, Conditions, Correction, ratio
from pyomo_nsolve.linalg.arrays import (
    EPSILON,
    ROUNDING,
    Indices,
    Vector,
    accumulate,
    clipped,
    is_finite,
    largest,
    stacked,
)

SPOILT = 1e-8
"""A row with a larger relative error may owe it to tiny values that should be 0."""

DUST = 1e-13, 1e-8, 1e-4
"""Beside the largest value, those that are tried as 0, in turn."""

HARMLESS = 1e-6
"""The finest dust goes even if that leaves such an error. Newton's shift would freeze it."""

UNSETTLED = 10.0
"""A value that is no more than so many times its last change may be on its way to 0."""

CANCELS = 1e-6
"""Only 0 itself is near 0, so a value that a step cancels to this share is taken to vanish."""

NOISE = 1e-14
"""Relative errors below this do not count, or many rows' rounding would hide a few rows' errors."""

MANY = 2000
"""With more rows, steps that only the shift bounds will not mend an active set that is far off."""

STEPS, PATIENCE, PIVOTS = 30, 3, 8


def merit_of(at: Conditions) -> float:
    """Roots, so that a few rows that are far off do not hide the progress of the others."""
    return float(np.sqrt(np.clip(at.row_errors - NOISE, 0.0, 1e3)).sum())


def groups(at: Conditions, rows: Indices, columns: Indices) -> tuple[int, Indices]:
    """Of the variables and then the rows, as these entries join them. With their number."""
    n, nodes = len(at.x), len(at.x) + len(at.f)
    links = coo_array((np.ones(len(rows)), (columns, n + rows)), (nodes, nodes))
    return connected_components(links, directed=False)


def _dust(at: Conditions, share: float) -> Vector:
    """Its size. Large multipliers make no value small, but at last all the values may be dust."""
    is_value = np.arange(len(at.x)) < at.values * (share < DUST[-1])
    return share * np.where(is_value, largest(at.x[: at.values]), largest(at.x))


def _without_noise(at: Conditions) -> Conditions:
    """With the values that should be 0 made so, where tiny ones spoil the rows that they fill.

    Tiny values that weigh on one another's rows stand or fall together: they are kept if those
    rows are no better without them.
    """
    size, n = np.abs(at.x), len(at.x)
    # Multipliers that should be 0 go first, or they would take small true values with them.
    for share, first in (DUST[0], 0), (DUST[1], at.values), (DUST[1], 0), (DUST[2], 0):
        is_finest = share == DUST[0]
        if not at.is_defined or (largest(at.row_errors) <= SPOILT and not is_finest):
            break
        is_tiny = (size > 0) & (size <= _dust(at, share))
        is_tiny &= (at.box[0] <= 0) & (at.box[1] >= 0)
        is_tiny[:first] = False
        if not is_tiny.any():
            continue
        rows, columns, slopes = at.entries
        links = is_tiny[columns] & (slopes * size[columns] > 1e-7 * at.terms[rows])
        paired = np.flatnonzero(
            is_tiny[: len(at.lower)] & (at.row_errors[: len(at.lower)] > SPOILT)
        )
        count, group = groups(at, stacked(rows[links], paired), stacked(columns[links], paired))
        before = accumulate(group[n:], np.sqrt(at.row_errors), count)
        before = np.maximum(before, HARMLESS**0.5) if is_finest else before
        zeroed = is_tiny & (before > SPOILT**0.5)[group[:n]]
        for _ in range(2):
            if not zeroed.any() or not (trial := at.at(at.x * ~zeroed)).is_defined:
                break
            is_better = (accumulate(group[n:], np.sqrt(trial.row_errors), count) < 0.5 * before)[
                group[:n]
            ]
            if is_better[zeroed].all():
                at, size = trial, np.abs(trial.x)
                break
            zeroed &= is_better
    return at


def _shares(at: Conditions, step: Vector) -> tuple[Vector, Vector, Indices]:
    """How much of the step takes each variable to a bound, that bound, and those that pass it."""
    bound = np.where(step < 0, *at.box)
    share = np.where(at.free, (bound - at.x) / step, np.inf)
    return share, bound, np.flatnonzero((share > 0) & (share < 1))


def _first_blocked(at: Conditions, step: Vector) -> Indices:
    """In each part of the model that the step moves by itself, the first to meet its bound."""
    (share, _, blocked), (rows, columns, slopes) = _shares(at, step), at.entries
    if len(blocked) < 2:
        return blocked
    links = at.binding[rows] & (slopes * np.abs(step)[columns] > 1e-3 * at.row_size[rows])
    blocked, group = blocked[share[blocked].argsort()], groups(at, rows[links], columns[links])[1]
    return blocked[np.unique(group[blocked], return_index=True)[1]]


def _released(at: Conditions, step: Vector) -> Indices:
    """The variables that the step would pull off the bounds on which they are held."""
    k, (x, free) = len(at.lower), at.active_set
    force = ratio(at.f + at.times(step), at.terms)[:k]
    is_pulled = np.where(x[:k] == at.lower, force < -ROUNDING, force > ROUNDING)
    is_pulled &= ~free[:k] & (at.lower < at.upper)
    return np.flatnonzero(is_pulled if at.spare is None else is_pulled & ~at.spare[:k])


def _after_pivots(at: Conditions, step: Vector, shift: float) -> Iterator[Vector]:
    """Where forces nearly tie, the active set is put right on the linearisation before any move."""
    given = at
    for _ in range(PIVOTS):
        first, released = _first_blocked(at, step), _released(at, step)
        if not len(first) + len(released):
            break
        x, free = (array.copy() for array in at.active_set)
        x[first], free[first] = _shares(at, step)[1][first], False
        x[released], free[released] = at.x[released], True
        step = (at := at.with_active_set(x, free)).newton_step(shift).step
    if at is not given:
        yield np.where(at.free, at.x + step, at.active_set[0])


def _targets(at: Conditions, step: Vector, before: Vector | None) -> Iterator[Vector]:
    """The points to try, given this correction and the last. Newton's own is the second."""
    x, size = at.x, np.abs(at.x)
    target = np.where(at.free, x + step, at.active_set[0])
    # Only 0 itself is near 0, so a value that cancels is taken to vanish.
    cancels = np.abs(target) <= CANCELS * size
    plain = np.where(cancels, 0.0, target)
    if (
        before is not None
        and (slow := (np.abs((rate := step / before) - 0.7) < 0.29) & at.free).any()
    ):
        # At a multiple root the steps are a geometric series, whose sum is the way to go.
        limit = np.where(slow, x + step / (1 - rate), plain)
        vanishes = slow & (np.abs(limit) < 0.5 * size)
        yield np.where(vanishes, 0.0, limit)
        if vanishes.any():
            yield limit
    # Dust is measured by itself, so the shift would hide its rows from the next step.
    tiny = np.clip(UNSETTLED * np.abs(step), _dust(at, EPSILON), _dust(at, DUST[0]))
    if plain[is_dust := np.abs(plain) <= tiny].any():
        yield plain * ~is_dust
    yield plain
    if (cancels & (target != 0)).any():
        yield target
    share, bound, blocked = _shares(at, step)
    if len(blocked):
        j = blocked[share[blocked].argmin()]
        stopped = np.where(at.free, x + share[j] * step, target)
        stopped[j] = bound[j]
        yield stopped
        yield clipped(target, *(x + 0.9 * (side - x) for side in at.box))


def _next(at: Conditions, targets: Iterable[Vector]) -> Conditions | None:
    """The first target that halves the merit, or else the best that is defined."""
    best, least, goal = None, np.inf, 0.5 * merit_of(at)
    for target in targets:
        trial = _without_noise(at.at(clipped(target, *at.box)))
        if trial.is_defined and (merit := merit_of(trial)) < least:
            best, least = trial, merit
        if least <= goal:
            break
    return best


def polished(start: Conditions) -> Iterator[tuple[Conditions, Correction | None]]:
    """Each point, and then that point again with Newton's correction, while they gain."""
    yield start, None
    if (at := _without_noise(start)) is not start:
        yield at, None
    before, idle, wild, mark = None, 0, 0, merit_of(at)
    is_stiff = False  # Once the shift holds the steps back.
    for _ in range(STEPS if start.is_defined else 0):
        correction = at.newton_step(LEAST_SHIFT) if is_stiff else at.correction
        yield at, correction
        if not is_finite(step := correction.step):
            return
        if idle >= PATIENCE or (np.abs(step) <= ROUNDING * np.abs(at.x)).all():
            return
        wild += len(step) > MANY and largest(step / at.size) > 1e-2 / SHIFT
        if wild > 1:
            return
        pivoted = _after_pivots(at, step, LEAST_SHIFT if is_stiff else SHIFT)
        if (trial := _next(at, chain(_targets(at, step, before), pivoted))) is None:
            return
        before, at, merit = step, trial, merit_of(trial)
        mark, idle = (merit, 0) if merit < 0.9 * mark else (mark, idle + 1)
        is_stiff |= idle > 0 and largest(at.row_errors) <= CANCELS
        yield at, None
