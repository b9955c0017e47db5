"""The parts of a change, by integrating each group's effect along a path from 0 to 1.

The idea is that of Harrison, Horridge and Pearson, Decomposing simulation results with respect to
exogenous shocks (2000). The effects jump where the regime changes, so those places are found first,
by bisection. Between them Gauss's rule is applied, and the interval with the worst error is halved.
Where an output itself jumps, each group gets the share that it had in bringing that about.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector

NARROW = 1e-8
"""A change of regime is located to this share of the path."""

SLIVER = 2e-5
"""A piece that is shorter is taken for part of a change of regime, where slopes may not exist."""

WINDOW, MOST_PULL = 2e-3, 10
"""A jump is sought again this near, where a group pulls at most so many times as hard as all."""

ACCURACY = 1e-6
"""That is aimed at, as a share of the sum of the sizes of an output's parts."""

NOISE = 1e-9
"""A solve gives an output to this share of its size, or of 1."""

MOST_HALVINGS = 40

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Path(NamedTuple):
    """Functions of the share of the way."""

    outputs: Callable[[float], Vector]
    regime: Callable[..., bytes]
    """It also takes a vector, with how far each group is ahead of the others."""
    effects: Callable[[float], Vector]
    """The outputs' slopes, with a row for each group."""


class _Interval(NamedTuple):
    ends: tuple[float, float]
    halves: tuple[Vector, Vector]
    error: Vector


def _gauss(path: Path, a: float, b: float) -> Vector:
    effects = [path.effects(a + (b - a) * (x + 1) / 2) for x in _NODES.tolist()]
    return (b - a) / 2 * np.tensordot(_WEIGHTS, effects, 1)


def _switch(is_before: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    while high - low > NARROW:
        middle = (low + high) / 2
        low, high = (middle, high) if is_before(middle) else (low, middle)
    return low, high


def _smooth_pieces(path: Path, a: float, b: float) -> list[tuple[float, float]]:
    """They leave out a sliver around each change of regime."""
    pieces = []
    while (first := path.regime(a)) != path.regime(b):
        low, high = _switch(lambda t: path.regime(t) == first, a, b)
        pieces.append((a, low))
        a = high
    return [(low, high) for low, high in [*pieces, (a, b)] if high - low > SLIVER * bool(pieces)]


def _shares_of_jump(path: Path, t: float, groups: int) -> Vector:
    """Each group's is how much sooner the jump comes when that group is ahead. 0 if not known."""
    first, reach = path.regime(t), min(WINDOW, t / 2, (1 - t) / 2)
    sooner = np.zeros(groups)
    for g, ahead in enumerate(reach / MOST_PULL * np.eye(groups)):

        def is_before(at: float) -> bool:
            return path.regime(at, ahead) == first  # noqa: B023

        if reach < WINDOW / 10 or not is_before(t - reach) or is_before(t + reach):
            return np.zeros(groups)
        sooner[g] = t - _switch(is_before, t - reach, t + reach)[0]
    return sooner / sooner.sum() if sooner.sum() > 0 else np.zeros(groups)


def _intervals(path: Path, a: float, b: float, coarse: Vector | None = None) -> list[_Interval]:
    """An error shows where the halves differ from the whole, or miss the outputs' change."""
    found = []
    for low, high in _smooth_pieces(path, a, b):
        whole = coarse if coarse is not None and (low, high) == (a, b) else _gauss(path, low, high)
        halves = _gauss(path, low, (low + high) / 2), _gauss(path, (low + high) / 2, high)
        parts = halves[0] + halves[1]
        miss = np.abs(parts.sum(axis=0) - path.outputs(high) + path.outputs(low))
        # Where all is smooth, halving leaves 1/64 of the error of a rule of this order.
        error = np.maximum(miss, np.abs(parts - whole).sum(axis=0) / 8)
        found.append(_Interval((low, high), halves, np.nan_to_num(error)))
    return found


def noise(ends: Vector) -> Vector:
    """Of outputs that have these two rows of values."""
    return NOISE * np.fmax(1.0, np.fmax(*np.abs(ends)))


def subtotals(path: Path) -> Vector:
    """A row for each group, and a column for each output."""
    intervals = _intervals(path, 0.0, 1.0)
    least = noise(np.array([path.outputs(0.0), path.outputs(1.0)]))
    for halvings in range(MOST_HALVINGS + 1):
        parts = np.sum([half for interval in intervals for half in interval.halves], axis=0)
        allowed = ACCURACY * np.nan_to_num(np.abs(parts).sum(axis=0)) + least
        errors = np.array([interval.error for interval in intervals]) / allowed
        if halvings == MOST_HALVINGS or not (errors.sum(axis=0) > 1).any():
            break
        widths = np.array([interval.ends[1] - interval.ends[0] for interval in intervals])
        (a, b), halves, _ = intervals.pop(
            int((errors.max(axis=1) * (widths > 4 * NARROW)).argmax())
        )
        for ends, coarse in zip(((a, (a + b) / 2), ((a + b) / 2, b)), halves):
            intervals += _intervals(path, *ends, coarse)
    edges = [0.0, *sorted(end for interval in intervals for end in interval.ends), 1.0]
    for low, high in zip(edges[::2], edges[1::2]):
        jump = path.outputs(high) - path.outputs(low)
        if (np.abs(jump) > allowed).any():
            shares = _shares_of_jump(path, low, len(parts)) if len(parts) > 1 else np.ones(1)
            parts = parts + np.outer(shares, jump)
    return parts
