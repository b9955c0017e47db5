"""Whether a witness owes its existence to the size of its point.

Far enough out, a term sinks beneath the rounding of its sum, and a model with no solution has a
witness. Such a witness is not determined by its rows. So where a term is faint and the witness can
slide towards the origin, it is slid until that term shows. A true continuum keeps its witness, and
a runaway loses it.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from pyomo_nsolve.first_order.conditions import SHIFT, Conditions, ratio
from pyomo_nsolve.linalg.arrays import EPSILON, Indices, Mask, Vector, finite_or_zero, largest
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.verdict.checker import THETA, Checker, Wish, Witness, hold
from pyomo_nsolve.verdict.duals import are_swollen
from pyomo_nsolve.verdict.faint import CANCELLED, DIGITS, HIDDEN, faint_terms, shares
from pyomo_nsolve.verdict.finder import Finder, Found
from pyomo_nsolve.verdict.polish import polished
from pyomo_nsolve.verdict.slides import (
    ORDER,
    SHORT,
    fades_by_chance,
    homeward,
    inward,
    is_polynomial,
    moves_minor_values,
    off_far_bounds,
    weighs,
)

STRIDES = 1e3, 3.0, 1.2
"""The factors by which the fastest variable moves in one step: less where the rows bend."""

RESISTS = 30.0
"""The shift, over the relative residual, at which a slide tells a runaway from a solution."""

HUGE = 1e150
"""The square of anything larger overflows, and with it the curvature."""

MOST_STEPS, CORRECTIONS = 30, 8


def _beside(
    finder: Finder, checker: Checker, witness: Witness, at: Conditions, step: Vector
) -> Witness:
    """The witness carried a very short way along the step."""
    change = finder.change(checker, witness, SHORT * step, DIGITS)
    wish = Wish(witness.nodes.values + change.values, witness.adjoints.values + change.adjoints)
    return checker(finder.candidate(at.x + SHORT * step), wish)


def _emerging(
    checker: Checker, here: Witness, there: Witness, faint: Indices
) -> tuple[Indices, Indices]:
    """Those of these terms whose share grows on the way there, and the opposite way.

    One that underflows does both, if its argument moves.
    """
    if not len(there.slopes):
        return faint, faint
    before, after = shares(checker, here, faint), shares(checker, there, faint)
    below, moves = checker.system.function.graph.children, np.zeros(len(faint), bool)
    below = below[faint[faint < len(below)]]
    moves[: len(below)] = here.nodes.values[below] != there.nodes.values[below]
    moves, least = moves & (after == 0), 1 + ORDER * SHORT
    return faint[moves | (after > least * before)], faint[moves | (before > least * after)]


def _inner_points(at: Conditions, step: Vector, stride: float, box: tuple) -> Iterator[Vector]:
    """Along a straight line, and along powers."""
    rates = np.clip(finite_or_zero(step / at.x), -2, 2)
    t = (1 - 1 / stride) / max(-rates[: at.values].min(), 1 / stride)
    room = np.where(step != 0, (np.where(step < 0, *box) - at.x) / step, np.inf)
    yield at.x + min(t, room.min()) * step
    yield np.clip(np.where(at.x != 0, at.x * stride**rates, step), *box)


def _kept(finder: Finder, found: Found, step: Vector, stride: float, ends: Mask) -> Found | float:
    """A witness further in; or else the least error there. It may pass the signs `ends`."""
    (at, old), is_bounded = found, not isinstance(finder.checker, Checker)
    box = at.box if is_bounded else (-np.inf, np.inf)  # A callback has no value beyond its bounds.
    fastest, slack = np.abs(finite_or_zero(step / at.x))[: at.values].argmax(), ~at.binding
    slack[: len(at.lower)] = False if at.spare is None else at.spare[: len(at.lower)]

    def holds(new: Witness) -> bool:
        assert old is not None
        if new.signs.shape != old.signs.shape:
            return False
        return bool((hold(np.where(ends, old.signs, new.signs)) | ~hold(old.signs)).all())

    least = np.inf
    for x in _inner_points(at, step, stride, box):
        way, error = np.log(x[fastest] / at.x[fastest]), np.inf
        for _ in range(CORRECTIONS):
            inner = at.at(x).without(slack).on_active_set(np.where(at.free, x, at.x), at.free)
            before, error = error, largest(inner.row_errors)
            if not error < 0.9 * before or np.log(x[fastest] / at.x[fastest]) / way < 0.5:
                break  # It is no nearer to the rows, or has come back.
            # Damped by the error, as Newton's method must be beside a continuum.
            least, correction = (
                min(least, error),
                inner.in_own_sizes().newton_step(max(SHIFT, error)),
            )
            for tried in None, correction:
                for witness in finder.proposals(inner, tried, holds, is_bounded):
                    return Found(inner, witness)
            x = np.clip(x + correction.step, *box)
            x *= (at.x != 0) | (
                np.abs(x) > THETA * largest(correction.step)
            )  # A 0 gathers no dust.
    return least


def _is_determined(finder: Finder, at: Conditions, faint: Mask | None, home: Vector) -> bool:
    """Whether the rows are only ill-conditioned: they resist a slide by far more than they are off.

    Newton's method then has a solution beside the point. A runaway is off by as much as it resists.
    """
    points = [point for point, _ in islice(polished(at), 6)]
    at = off_far_bounds(min(points, key=lambda point: largest(point.row_errors)))
    shift = RESISTS * max(largest(at.row_errors), EPSILON)
    at = at.with_active_set(at.x, at.free & (weighs(at) | (at.x == 0)))
    slides = inward(finder, at, faint, shift, home=home)
    return shift < SHIFT and not any(d[: at.values].any() for d in slides)


def _without_dust(finder: Finder, found: Found) -> Found | None:
    """The witness with the variables that weigh in no row made 0, if that is one too."""
    at = found.conditions
    is_dust = ~weighs(at) & (at.x != 0) & np.isfinite(at.reach)
    if not (is_dust := is_dust & (at.box[0] <= 0) & (at.box[1] >= 0)).any():
        return None
    if largest(ratio(at.times(at.x * is_dust), at.terms) * at.binding) > 10 * THETA:
        return None
    clean = at.at(at.x * ~is_dust)
    witness = next(finder.proposals(clean, None, lambda new: new.holds), None)
    return None if witness is None else Found(clean, witness)


def _suspect(finder: Finder, found: Found) -> tuple[Found, Mask | None]:
    """With the conditions at the witness itself, and its faint terms. A callback shows none."""
    (at, witness), checker = found, finder.checker
    if not isinstance(checker, Checker) or witness is None:
        return found, None
    terms = faint_terms(checker, witness)
    if not (faint := terms < THETA / DIGITS).any():
        return found, faint
    if not np.array_equal(finder.candidate(at.x).x, witness.at.x):
        moved = finder.task.conditions(witness.at)
        moved = moved if at.spare is None else moved.without(at.spare)
        at = moved if witness.holds else moved.on_active_set(moved.x, at.free)
    error = largest(at.row_errors) if at.spare is None else THETA
    hidden = np.clip(error / DIGITS, HIDDEN, THETA / DIGITS)
    return Found(off_far_bounds(at), witness), terms < hidden


def _still_suspect(
    finder: Finder, found: Found, faint: Mask | None, further: Found
) -> tuple[Found, Mask | None]:
    """A term that has counted in one witness hides nothing, though the slide may make it faint."""
    further, later = _suspect(finder, further)
    if isinstance(finder.checker, Checker) and found.witness and faint is not None:
        assert later is not None
        later = later & (faint | ~(shares(finder.checker, found.witness) > 0))
    return further, later


def _hide_a_force(
    finder: Finder, checker: Checker, found: Found, step: Vector, faint: Mask
) -> bool:
    """Whether multipliers that cancel are what makes a term of the Lagrangian's gradient faint."""
    at, witness = found
    assert witness is not None
    least = checker(finder.candidate(at.x + step))
    children, outputs = checker.system.function.graph.children, checker.system.function.outputs
    owners = np.append(children, outputs)
    have_shrunk = (least.adjoints.sizes < CANCELLED * witness.adjoints.sizes)[owners]
    return bool((faint & (shares(checker, least) > DIGITS))[-len(owners) :][have_shrunk].any())


def _is_held_outward(finder: Finder, found: Found, step: Vector, ends: Mask) -> bool:
    """Whether the rows resist the opposite slide, which only brings a runaway nearer to them.

    An ill-conditioned solution loses its witness both ways, and a large model has many such. But
    so may a runaway whose corrections fail, so it is asked only where nothing else suggests one.
    """
    error = _kept(finder, found, -step, STRIDES[1], ends)
    return not isinstance(error, Found) and HIDDEN < error < np.inf


def _slid(finder: Finder, found: Found, faint: Mask | None, home: Vector) -> Vector | Found | None:
    """One step of the slide: the rates if the witness is lost, the next one, or None at the end."""
    (at, witness), checker = found, finder.checker
    assert witness is not None
    harmless = at.x[:0]  # The opposite of the last step, if that is known to raise no faint term.
    for step in inward(finder, at, faint, SHIFT, are_swollen(finder.task, witness), home):
        ends, of_values = witness.signs != 0, step * (np.arange(len(step)) < at.values)
        if isinstance(checker, Checker):
            assert faint is not None
            if not of_values.any():
                return 0 * step if _hide_a_force(finder, checker, found, step, faint) else None
            if np.array_equal(step, harmless):
                continue
            there = _beside(finder, checker, witness, at, of_values)
            suspects, opposite = _emerging(checker, witness, there, np.flatnonzero(faint))
            harmless = step[:0] if len(opposite) else -step
            if not len(suspects):
                continue
            there = there if len(step) == at.values else _beside(finder, checker, witness, at, step)
            ends &= np.abs(there.signs - witness.signs) > ORDER * SHORT * np.abs(witness.signs)
            is_innocent = is_polynomial(checker, witness) and (
                moves_minor_values(at, step, home)
                or fades_by_chance(checker, witness, there, suspects)
            )
            if is_innocent and _is_held_outward(finder, found, step, ends):
                continue
        for stride in STRIDES:
            if isinstance(kept := _kept(finder, found, step, stride, ends), Found) or kept < DIGITS:
                break
        if not isinstance(kept, Found) or kept.witness is None:
            is_lost = not weighs(at)[step != 0].any() or not _is_determined(finder, at, faint, home)
            if is_lost:
                return -finite_or_zero(step / at.x)
            continue
        if isinstance(checker, Checker):
            before, after = (shares(checker, one, suspects) for one in (witness, kept.witness))
            if ((after > stride ** (ORDER / 2) * before) | (after == 0)).any():
                return kept
        elif largest(finite_or_zero(np.log(kept.conditions.x / at.x))) > 0.5 * np.log(stride):
            return kept
    return None


def _overflowing(finder: Finder, found: Found) -> Vector:
    """1 for the variables beneath a node so large that no slide can be worked out from it."""
    assert isinstance(finder.checker, Checker) and found.witness is not None
    function, rates = finder.checker.system.function, np.zeros(len(found.conditions.x))
    if len(huge := np.flatnonzero(np.abs(found.witness.nodes.values) > HUGE)):
        rates[finder.places(len(rates), function.graph.below(huge)[function.variables])] = 1.0
    return rates * (found.conditions.x != 0) * found.conditions.free


def staying(finder: Finder, found: Found) -> Found | Vector:
    """The witness, perhaps rid of dust; or else how fast each variable of the conditions runs."""
    found, faint = _suspect(finder, found)
    if faint is not None and faint.any() and (clean := _without_dust(finder, found)):
        found, faint = _suspect(finder, clean)
    if faint is not None and faint.any() and (rates := _overflowing(finder, found)).any():
        return rates
    if faint is not None and not faint.any():
        return found
    reached, home = found, homeward(finder, found.conditions, faint)
    try:
        for _ in range(MOST_STEPS):
            if faint is not None and not faint.any():
                return found
            if not isinstance(further := _slid(finder, reached, faint, home), Found):
                return found if further is None else further
            reached, faint = _still_suspect(finder, reached, faint, further)
    except SingularMatrix:
        return np.ones(len(found.conditions.x))
    # A term is still emerging. A callback may well slide for ever.
    way = finite_or_zero(np.log(found.conditions.x / reached.conditions.x))
    return found if faint is None else way / largest(way)
