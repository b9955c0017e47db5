"""The search for a better feasible point beside a stationary one whose curvature does not tell.

Directions are tried on the functions themselves, at lengths over many decades. So the top of -x^2
is caught, and also the inflection of x^3, a product of many factors at zero, and a plateau.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from pyomo_nsolve.first_order.conditions import ROUNDING, ratio
from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import (
    Mask,
    Matrix,
    Vector,
    absolute,
    finite_or_zero,
    inner,
    largest,
)
from pyomo_nsolve.linalg.factors import Iterated

MARGIN = 1e-6
"""Curvature, or a force, counts if it exceeds this share of the terms of its row."""

MANY = 1000
"""From so many variables on, fewer directions and lengths are tried."""

ROUGH = 1.0
"""The accuracy of a solve that is one of an iteration's, which refines it anyway."""

ROUNDS = 4
"""The most corrections that bring a step back to the constraints. One that gains gets more."""

VALLEY, LENGTHS = 12, (3.0, 1.0, 0.2)
"""The most of Newton's steps into a valley, and their multiples. The first suits a fourth power."""

SHORTER = 1e-4, 1e-7, 1e-11, 1e-16
LONGER = 0.1, 0.5, 0.9, 0.99, 0.9999, 10.0, 1e3, 1e6, 1e10
"""Relative lengths of a step, tried after 1e-2. The longer ones, while the objective is level."""


def _factor(at: ProgramConditions, held: Mask) -> tuple[Iterated, bool]:
    """With the least shift that makes the curvature positive; and whether that is nil."""
    free = np.append(~held[: at.values], held[at.values :])
    for shift in MARGIN * 4.0 ** np.arange(16):
        solve, is_convex = at.factor_with_inertia(shift, 0.0, free)
        if is_convex:
            break
    return solve, shift == MARGIN


class Descent:
    def __init__(self, at: ProgramConditions, firm: Mask, size: Vector) -> None:
        self._at, self._firm, self._program, n = at, firm, at.program, at.values
        self._x, self._y = x, _ = at.program.split(at.point)
        self._values, self._terms = at.program.values(x), at.program.term_sizes(x)
        lower, upper = at.program.lower[:n], at.program.upper[:n]
        self._size = np.where(size > 0, size, 1.0)
        near, self._slopes = MARGIN * self._size, absolute(at.a)
        self._inward = 1.0 * (x - lower <= near) - (upper - x <= near)
        self._has_size = bool(((x != 0) | (at.reach[:n] < np.inf) | firm[:n]).all())

    def across(self, crossings: Matrix) -> Vector | None:
        """Even a force that holds a bound gives way to a jump."""
        n, self._firm = len(self._x), self._program.is_equality
        solve = _factor(self._at, self._firm)[0]
        for k in range(crossings.shape[0]):
            pull = finite_or_zero(crossings[[k]].toarray()[0])
            d = solve(np.append(pull, 0 * self._y))[:n]
            for length in (1e-4, -1e-4, 1e-7, -1e-7) if d.any() else ():
                trial, gain = self._trial(length * d / largest(d / self._size), solve)
                if gain > 0:
                    return trial
        return None

    def _directions(self) -> Iterator[tuple[Vector, Iterated, bool]]:
        """Each with the solver that brings a step back to the constraints, and if it may go far."""
        at, n, size, inward = self._at, len(self._x), self._size, self._inward
        generator, zeros = np.random.default_rng(0), np.zeros(self._program.m)
        solve, self._is_flat = _factor(self._at, self._firm)
        for count in range(8 if n < MANY else 2):
            d = generator.normal(size=n) * size if count else np.where(self._x, -self._x, size)
            d = np.where(inward != 0, inward * np.abs(d), d)
            for _ in range(3 if self._is_flat else 20):  # Inverse iteration.
                d = solve(np.append(d / at.scale[:n] ** 2, zeros), ROUGH)[:n]
                d /= largest(d / size) + 1e-300
            yield from ((sign * d, solve, count < 3) for sign in (1, -1))
        # Where many bounds meet without force, a gain may need every variable to leave its own.
        if (loose := (inward != 0) & ~self._firm[:n]).any():
            solve = _factor(self._at, self._firm | np.append(loose, zeros > 0))[0]
            for count in range(4 if n < MANY else 1):
                share = generator.random(n) ** (4 * count) if count else 1.0
                d = loose * inward * size * share / (1 if count else np.sqrt(loose.sum()))
                d = d - solve(at.times(np.append(d, zeros)), ROUGH * (n >= MANY))[:n]
                if n < MANY or largest(d / size) < 1 / MARGIN:  # Or the rows forbid it.
                    yield d, solve, True

    def better(self) -> Vector | None:
        longer = LONGER if len(self._x) < MANY else LONGER[1::3]
        for d, solve, may_go_far in self._directions():
            trial, gain = self._trial(1e-2 * d, solve)
            is_worse = -np.inf < gain < 0 and may_go_far and (self._is_flat or len(d) < MANY)
            if is_worse and (found := self._in_valley(trial, gain, d, solve)) is not None:
                return found
            is_level, length = gain == 0, 1e-2
            lengths = longer * may_go_far if is_level else SHORTER[: 1 if self._has_size else None]
            for shorter_or_longer in lengths:
                if gain > 0 or (gain < 0 if is_level else gain == 0 and len(self._x) >= MANY):
                    break
                trial, gain = self._trial((length := shorter_or_longer) * d, solve)
            if gain > 0:
                # A point that is well clear of this one is a better start.
                for _ in range(40):
                    further, more = self._trial((length := 3 * length) * d, solve)
                    if not more > gain or (self._has_size and length > 1):
                        break
                    trial, gain = further, more
                return trial
        return None

    def _in_valley(self, trial: Vector, gain: float, d: Vector, solve: Iterated) -> Vector | None:
        """A better point across d from this worse one, by Newton's steps.

        Where the curvature is nil, a descent may curve away from every line, or fill only a narrow
        cone. A large model gets one step, with the factors in hand.
        """
        program, n, newton = self._program, len(d), solve
        normal, zeros = d / self._size**2, 0 * self._y
        for _ in range(VALLEY if 1 < n < MANY else n > 1):
            if not (point := program.point(trial, self._y)).is_defined:
                break
            if n < MANY:
                newton = _factor(ProgramConditions(program, point), self._firm)[0]
            down, along = (newton(np.append(b, zeros), ROUGH)[:n] for b in (-point.f[:n], normal))
            across = down - along * inner(normal, down) / inner(normal, along)
            if not largest(across / self._size) < (1.0 if n < MANY else 1e-2):
                break
            before, step = gain, trial - self._x
            tried = (self._trial(step + t * across, solve) for t in (LENGTHS if n < MANY else [1]))
            trial, gain = max(tried, key=lambda found: found[1])
            if not 0.9 * before < gain < 0:
                break
        return trial if gain > 0 else None

    def _trial(self, step: Vector, solve: Iterated) -> tuple[Vector, float]:
        """x + step, brought back to the constraints, and its gain: 0 if within x's own error."""
        program, x, (f, c), n = self._program, self._x, self._values, len(self._x)
        trial = program.project(x + step)
        if not (length := largest((trial - x) / self._size)) > 0.1 * largest(step / self._size):
            return trial, -np.inf
        # A solve leaves dust in every value, which a row without terms must be allowed too.
        allowed = 1e-10 * (
            self._terms.c + self._slopes @ (np.abs(trial - x) + min(length, 1) * self._size)
        )
        before, last, noise = np.inf, np.nan, 4 * ROUNDING * self._terms.f
        for taken in itertools.count():
            found = program.values(trial)
            drift = finite_or_zero(c - found.c) * self._firm[n:]
            rise = found.f - f + inner(self._y, drift)  # Of the Lagrangian.
            if rise > 10 * abs(rise - last) + 100 * ROUNDING * self._terms.f:
                return trial, -rise  # No further correction will make it a gain.
            if abs(rise) + abs(last) <= noise:
                return trial, 0.0
            last = rise
            left, most = largest(ratio(drift, allowed)), ROUNDS * (4 if rise < -noise else 1)
            if not (taken < most and 1 < left <= 0.5 * before):
                break
            before = left
            trial = program.project(trial + solve(np.append(np.zeros(n), drift), ROUGH)[:n])
        if not (program.infeasibility(found.c) <= program.infeasibility(c) + allowed).all():
            return trial, -np.inf
        explained = inner(np.abs(self._y), np.abs(found.c - c) * self._firm[n:])
        gain, error = f - found.f, 2 * explained + noise
        if gain > error:
            error += 4 * ROUNDING * program.term_sizes(trial).f
        return trial, gain if abs(gain) > error else 0.0 if found.is_defined else -np.inf
