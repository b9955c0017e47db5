"""Rows that depend on the others, and that rounded data keep from holding exactly.

Walras's law on a rounded table is the usual case. The rows that are kept must have a witness. As
the point slides along them the gap of a spare row must not move, and it must be within the
tolerance of those of its terms that do not move, inner sums included.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_nsolve.expressions import tangents
from pyomo_nsolve.expressions.graph import SumGroup
from pyomo_nsolve.first_order.conditions import Conditions
from pyomo_nsolve.linalg.arrays import Mask, Vector, accumulate, finite_or_zero, largest
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.verdict.checker import THETA, Checker
from pyomo_nsolve.verdict.finder import FAR, Finder
from pyomo_nsolve.verdict.polish import groups
from pyomo_nsolve.verdict.slides import slider

STRIDE = 0.1
"""A relative move along which even a gap of third order shows."""

EFFORT = 20_000
"""The choices of further spare rows, times the number of rows. Each costs a factorisation."""


def _worst(at: Conditions, off: Mask) -> Mask:
    """All of these rows if they have no variable of their own, or else the worst of each group."""
    if 0 < len(at.lower) == len(at.x) and not off[: len(at.lower)].any():
        return off
    (rows, columns, _), worst = at.entries, np.zeros(len(off), bool)
    group = groups(at, rows[off[rows]], columns[off[rows]])[1][len(at.x) :]
    order = np.flatnonzero(off)[np.argsort(-at.row_errors[off], kind="stable")]
    worst[order[np.unique(group[order], return_index=True)[1]]] = True
    return worst


def without_spare_rows(finder: Finder, at: Conditions) -> Iterator[Conditions]:
    """A guess, from a point at which Newton's method could go no further."""
    may_be, spare = finder.task.sources(at) != NONE, np.zeros(len(at.f), bool)
    for _ in range(max(8, EFFORT // max(len(spare), 1))):
        if not largest(at.row_errors) <= FAR:
            return
        errors = at.row_errors * may_be
        if not (off := errors > max(0.1 * THETA, 1e-3 * largest(errors))).any():
            break
        at = at.without(spare := spare | _worst(at, off))
        for _ in range(2):
            at = at.at(np.clip(at.x + finite_or_zero(at.correction.step), *at.box))
    if spare.any() and at.is_defined:
        yield at


def _still_terms(finder: Finder, checker: Checker, at: Conditions, step: Vector) -> Vector:
    function, witness = checker.system.function, checker(finder.candidate(at.x))
    graph, leaves = function.graph, np.zeros(function.graph.size)
    leaves[function.variables] = finder.candidate(step).x - finder.candidate(0 * step).x
    moves = tangents.of_values(graph, witness.slopes, leaves, finder.task.tolerance**0.5) != 0
    slopes, still = finite_or_zero(np.abs(witness.slopes)), np.abs(witness.nodes.values) * ~moves
    for group in graph.groups:
        if isinstance(group, SumGroup):
            terms = finite_or_zero(np.abs(group.weights) * still[group.children])
            inner = group.totals(terms) + np.abs(group.offsets)
        else:
            inner = np.sum([slopes[e] * still[k] for e, k in zip(group.edges, group.arguments)], 0)
        still[group.nodes] = np.fmax(still[group.nodes], inner)
    return finite_or_zero(still * ~moves)[function.outputs]


def _gaps_further_on(at: Conditions, step: Vector) -> Vector:
    """The rows a good way along the slide. At a fold a gap is still to first order only."""
    for way in STRIDE, -STRIDE, STRIDE**2, -(STRIDE**2):
        there = at.at(np.clip(at.x + way * step / largest(step / at.size), *at.box))
        for _ in range(4):
            there = at.at(np.clip(there.x + finite_or_zero(there.correction.step), *at.box))
        if largest(there.row_errors) <= STRIDE**9 and largest((there.x - at.x) / at.size) > 0:
            return np.abs(there.f) * at.terms / there.terms
    return np.abs(at.f)


def allowances(finder: Finder, at: Conditions) -> Vector:
    """What each function may be off by: no more than it is, nor than the tolerance in any units."""
    assert at.spare is not None
    step, checker = slider(at)(np.random.default_rng(0).normal(size=len(at.x))), finder.checker
    if isinstance(checker, Checker):
        still = _still_terms(finder, checker, at, step)
    else:
        rows, columns, slopes = at.entries
        moving = accumulate(rows, slopes * np.abs(step)[columns], len(at.f))
        still = at.terms - accumulate(rows, slopes * np.abs(at.x * (step != 0))[columns], len(at.f))
        still *= np.abs(at.times(step)) <= finder.task.tolerance**0.5 * moving
    most, rows = finder.task.tolerance * np.clip(still, 0.0, 1.0), finder.task.sources(at)[at.spare]
    further = _gaps_further_on(at, step)[at.spare] if step.any() else 0.0
    gaps = np.zeros(len(most))
    gaps[rows] = 2 * np.abs(at.f[at.spare]) * ~(further > most[rows])
    return np.minimum(most, gaps)
