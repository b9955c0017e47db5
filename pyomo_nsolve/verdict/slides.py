"""The ways in which a witness can move while its active rows keep holding."""

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_nsolve.expressions.graph import SUM
from pyomo_nsolve.first_order.conditions import SHIFT, Conditions
from pyomo_nsolve.linalg.arrays import Mask, Vector, finite_or_zero, is_finite, largest
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.verdict.checker import THETA, Checker
from pyomo_nsolve.verdict.faint import HIDDEN
from pyomo_nsolve.verdict.finder import Finder

MOVES = 1e-4
"""The least relative motion of a slide. Rows that determine their point leave less."""


def weighs(at: Conditions) -> Mask:
    """The variables that count in some row."""
    return np.abs(at.x) > HIDDEN * at.reach


def slider(at: Conditions, shift: float = SHIFT) -> Callable[[Vector], Vector]:
    """From relative moves to the part of them that keeps the active rows as they are."""
    own = at.in_own_sizes()
    solve = own.factor(shift)

    def slide(rates: Vector) -> Vector:
        step = rates * np.where(at.x != 0, at.x, own.size) * own.free
        for _ in range(3):
            if largest(step / own.size) > MOVES:
                step = step - solve(own.times(step))
        if not is_finite(step):
            raise SingularMatrix
        fastest = largest(rates := step / own.size)
        return step * (np.abs(rates) > MOVES * min(fastest, 1.0)) * (fastest > MOVES)

    return slide


def _faint_variables(finder: Finder, count: int, faint: Mask | None) -> Mask:
    """Those that are faint terms of a sum."""
    is_faint = np.zeros(count, bool)
    if isinstance(finder.checker, Checker) and faint is not None:
        function = finder.checker.system.function
        graph, used = function.graph, np.zeros(function.graph.size, bool)
        in_sums = faint[: len(graph.children)] & (graph.codes[graph.parents] == SUM)
        used[graph.children[in_sums]] = True
        is_faint[finder.places(count, used[function.variables])] = True
    return is_faint


def inward(
    finder: Finder, at: Conditions, faint: Mask | None = None, shift: float = SHIFT
) -> Iterator[Vector]:
    """Of the values that weigh in no row, of the other values, and then of any multipliers.

    A variable that is itself a faint term moves only if the others make it.
    """
    is_value, counts = np.arange(len(at.x)) < at.values, weighs(at)
    if ((is_idle := at.free & (at.x != 0) & ~counts) & is_value).any():
        yield -at.x * (is_idle & is_value)
    is_faint = _faint_variables(finder, len(at.x), faint)
    if not (leads := at.free & counts & ~is_faint).any():
        return
    slack = finder.checker.opaque
    held = at.with_active_set(at.x, at.free & ~is_idle)
    slide = slider(held, max(shift, 1e2 * slack) if slack > THETA else shift)
    step = slide(-1.0 * (leads & is_value))
    if largest(finite_or_zero(step / at.x)[leads & is_value]) > MOVES:
        yield step / largest(finite_or_zero(step / at.x)[is_value])
    if (leads & ~is_value).any() and (step := slide(-1.0 * (leads & ~is_value)))[~is_value].any():
        rates = finite_or_zero(step / at.x)
        if (fastest := -rates[leads & is_value].min(initial=0.0)) > MOVES:
            yield step / fastest
        yield step * ~is_value
