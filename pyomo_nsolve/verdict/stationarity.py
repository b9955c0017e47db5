"""The kinds of stationarity of an MPEC: strong, Mordukhovich, Clarke, alternative and weak.

They differ in the signs allowed to the two multipliers of a biactive pair. Each kind is a union of
pieces, and multipliers need not be unique, so a search over the pieces looks for some that fit.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, absolute, largest, transposed_times, with_data
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.verdict.lpec import Cone, CutShort, Linearisation

# May a multiplier be positive, and may it be negative?
PLUS, MINUS, ZERO, FREE = (True, False), (False, True), (False, False), (True, True)
PIECES = {
    "M": [PLUS + PLUS, ZERO + FREE, FREE + ZERO],
    "C": [PLUS + PLUS, MINUS + MINUS],
    "A": [PLUS + FREE, FREE + PLUS],
}
OPEN = -1
SEARCH_EFFORT = 20_000
"""The linear programs of one search, times the size of each."""


class Stationarity(NamedTuple):
    point: Point
    """It carries the multipliers that show its kind."""
    stationarity: str | None
    licq: bool | None
    not_checked: tuple[str, ...]


def _search(linear: Linearisation, kind: str) -> Point | None:
    """Depth first. Putting every offending pair in its nearest piece at once is tried first."""
    pieces, program = np.array([*PIECES[kind], FREE + FREE]), linear.program

    def cone(choice: Indices) -> Cone:
        signs = pieces[choice].T
        return linear.weak.with_signs(linear.a, *signs[:2]).with_signs(linear.b, *signs[2:])

    waiting = [np.full(len(linear.biactive), OPEN)]
    for _ in range(max(4, SEARCH_EFFORT // max(len(program.lower), 50))):
        if not waiting:
            return None
        if (point := linear.multipliers(cone(choice := waiting.pop()))) is None:
            continue
        force = program.levels_and_forces(point)[1] / linear.force_size
        a, b = (side[linear.biactive] for side in linear.mpec.multipliers(force))
        misfit = (np.maximum([a, -a, b, -b], 0) * ~pieces[:-1, :, None]).max(axis=1)
        least = misfit.min(axis=0) * (choice == OPEN)
        if not (offends := least > linear.tolerance).any():
            return point
        worst = np.arange(len(choice)) == least.argmax()
        waiting += [np.where(worst, k, choice) for k in np.argsort(-misfit[:, least.argmax()])]
        if offends.sum() > 1:
            waiting.append(np.where(offends, misfit.argmin(axis=0), choice))
    raise CutShort


def has_licq(linear: Linearisation) -> bool | None:
    """Whether the active gradients are independent: inverse iteration seeks a null combination."""
    program, active = linear.program, linear.weak.floor | linear.weak.ceiling
    n, m, a = program.n, program.m, program.slopes(linear.x).a
    if active.sum() > n or not active[n:].any():
        return bool(active.sum() <= n)
    hessian, y = program.hessian(linear.point), np.cos(np.arange(m)) * active[n:]
    free = np.append(~active[:n], active[n:])
    with suppress(SingularMatrix):
        solve, _ = program.kkt.factor(
            with_data(hessian, 0 * hessian.data), a, np.ones(n), np.zeros(m), free
        )
        for _ in range(3):
            y = solve(np.append(np.zeros(n), y))[n:]
            y /= largest(y)
        terms = largest(transposed_times(absolute(a), np.abs(y)))
        return largest(transposed_times(a, y) * free[:n]) > 1e-9 * max(terms, 1e-6)
    return None


def is_b_stationary(linear: Linearisation) -> bool | None:
    with suppress(CutShort):
        if linear.multipliers(linear.strong) is not None:
            return True
        return len(linear.biactive) > 0 and linear.descending_branch() is None
    return None


def examine(linear: Linearisation, b_stationary: bool | None) -> Stationarity:
    licq, kind, point, cut = has_licq(linear), None, linear.point, []
    cones = {"S": linear.strong, "W": linear.weak}
    for name in "SMCAW":
        try:
            found = linear.multipliers(cones[name]) if name in cones else _search(linear, name)
        except CutShort:
            cut.append(name)
            continue
        if found is not None:
            kind, point = name, found
            break
    cut += ["B"] * (b_stationary is None) + ["MPEC-LICQ"] * (licq is None)
    return Stationarity(point, kind, licq, tuple(cut))
