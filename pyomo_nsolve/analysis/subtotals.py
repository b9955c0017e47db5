"""The parts of a change, by integrating each group's effect along a path from 0 to 1.

The idea is that of Harrison, Horridge and Pearson, Decomposing simulation results with respect to
exogenous shocks (2000). The effects jump where the regime changes, so those places are found first,
by bisection. Between them Gauss's rule is applied, and the interval with the worst error is halved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector

NARROW = 1e-7
"""A change of regime is located to this share of the path."""

ACCURACY = 1e-6
"""That is aimed at, as a share of the sum of the sizes of an output's parts."""

NOISE = 1e-9
"""A solve gives an output to this share of its size, or of 1."""

MOST_HALVINGS = 40

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Path(NamedTuple):
    """Functions of the share of the way."""

    outputs: Callable[[float], Vector]
    regime: Callable[[float], bytes]
    effects: Callable[[float], Vector]
    """The outputs' slopes, with a row for each group."""


class _Interval(NamedTuple):
    ends: tuple[float, float]
    halves: tuple[Vector, Vector]
    error: Vector


def _gauss(path: Path, a: float, b: float) -> Vector:
    effects = [path.effects(a + (b - a) * (x + 1) / 2) for x in _NODES.tolist()]
    return (b - a) / 2 * np.tensordot(_WEIGHTS, effects, 1)


def _smooth_pieces(path: Path, a: float, b: float) -> list[tuple[float, float]]:
    """They leave out a sliver around each change of regime."""
    pieces = []
    while path.regime(a) != path.regime(b):
        low, high = a, b
        while high - low > NARROW:
            middle = (low + high) / 2
            low, high = (middle, high) if path.regime(middle) == path.regime(a) else (low, middle)
        pieces.append((a, low))
        a = high
    return [(low, high) for low, high in [*pieces, (a, b)] if high - low > NARROW]


def _intervals(path: Path, a: float, b: float, coarse: Vector | None = None) -> list[_Interval]:
    """The error shows in two ways: the halves differ from the whole, or miss the outputs' change."""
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
        (a, b), halves, _ = intervals.pop(int(errors.max(axis=1).argmax()))
        for ends, coarse in zip(((a, (a + b) / 2), ((a + b) / 2, b)), halves):
            intervals += _intervals(path, *ends, coarse)
    return parts
