"""Which rows and columns are totals, subtotals and checks, by what they add up to."""

import enum
import re
from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_nsolve.frontend.economy.spreadsheets.numerals import rounding
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector

NOISE = 1e-9
"""Of sums that were computed in floating point, relative to their terms."""
COARSEST = 0.05
"""Rounding explains no more than this share of the sums, however small a table's numbers are."""
STALE = 0.1
"""A total that was typed in may be off by this share, once cells have been changed."""
MOSTLY = 0.75
"""Or it may be right in only this share of its cells."""
MOST_CHECKS = 4
"""Of checks that follow the total, and have both a row and a column."""
SKETCH = 8
"""So many random combinations stand for a line, while the parts of a subtotal are sought."""

_TOTAL = re.compile(r"(?i)((grand|row|col|column)\W*)?totals?\W*")
_HINT = re.compile(r"(?i)tot|\bs[uo]m|gesamt|toplam|razem|jumlah|итог|всего|[合总總小][计計]")


def is_named_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(name))


def sounds_like_a_total(name: str) -> bool:
    """This is never enough. It decides only where the sums would fit an account as well."""
    return bool(_HINT.search(name))


class Fit(enum.IntEnum):
    NONE = 0
    ROUGH = 1
    EXACT = 2


class Sums:
    """Of a square matrix, with how far the rounding of its cells may have moved them."""

    def __init__(self, cells: Vector) -> None:
        self.cells, self.errors = cells, rounding(cells) + NOISE * np.abs(cells)

    def of(self, members: Indices, places: Indices) -> tuple[Vector, Vector]:
        """The members' columns added up, then their rows, at these places; and the errors."""
        down, across = np.ix_(places, members), np.ix_(members, places)
        sums, errors = (
            np.concatenate([matrix[down].sum(axis=1), matrix[across].sum(axis=0)])
            for matrix in (self.cells, self.errors)
        )
        return sums, errors

    def line(self, k: int, places: Indices) -> Vector:
        """Its column, then its row."""
        return np.concatenate([self.cells[places, k], self.cells[k, places]])


def misses(line: Vector, sums: Vector, errors: Vector) -> Mask:
    return np.abs(line - sums) > errors + rounding(line)


def fit(line: Vector, sums: Vector, errors: Vector, is_likely: bool = False) -> Fit:
    """`is_likely` says that no account would come near these sums by chance."""
    gaps, sizes, is_off = np.abs(line - sums), np.abs(sums), misses(line, sums, errors)
    if not sizes.any():
        return Fit.NONE
    is_rounding = gaps[~is_off].sum() <= COARSEST * sizes[~is_off].sum()
    if is_rounding and not is_off.any():
        return Fit.EXACT
    is_mostly = is_rounding and len(line) > 4 and (~is_off[(sizes > 0) | is_off]).mean() >= MOSTLY
    is_near = is_likely and gaps.sum() <= STALE * sizes.sum()
    return Fit.ROUGH if is_mostly or is_near else Fit.NONE


def is_check(line: Vector, receipts: Vector, payments: Vector, slack: Vector | float = 0.0) -> bool:
    """It is 0, or the gap between the two totals."""
    gap, noise = receipts - payments, NOISE * (np.abs(receipts) + np.abs(payments)).max()
    return any((np.abs(line - form) <= noise + slack).all() for form in (0, gap, -gap, np.abs(gap)))


def _as_total(sums: Sums, k: int, others: Indices, name: str) -> Fit:
    """A total may lack its row or its column."""
    line, (added, errors) = sums.line(k, others), sums.of(others, others)
    is_given = np.repeat(line.reshape(2, -1).any(axis=1), len(others))
    is_likely = sounds_like_a_total(name) or len(others) > 5
    if len(others) < 2 or not (is_given.all() or is_likely or len(others) > 2):
        return Fit.NONE
    return fit(line[is_given], added[is_given], errors[is_given], is_likely)


def _are_checks(sums: Sums, lines: Indices, accounts: Indices) -> bool:
    added, errors = (part.reshape(2, -1) for part in sums.of(accounts, accounts))
    return all(
        is_check(half, added[0], added[1], errors.sum(axis=0))
        or any(fit(half, *side) is Fit.EXACT for side in zip(added, errors))
        for k in lines.tolist()
        for half in sums.line(k, accounts).reshape(2, -1)
    )


def _without_total(sums: Sums, kept: Indices, names: Sequence[str]) -> Indices | None:
    """The accounts that a grand total adds up; None if there is no such total."""
    for count in range(max(len(kept) - 1 - MOST_CHECKS, 3), len(kept) - 1):
        k, accounts = int(kept[count]), kept[:count]
        is_total = _as_total(sums, k, accounts, names[k]) is Fit.EXACT
        if is_total and _are_checks(sums, kept[count + 1 :], accounts):
            return accounts
    sizes = np.abs(sums.cells[np.ix_(kept, kept)])
    largest = kept[np.argsort(-sizes.sum(axis=0) - sizes.sum(axis=1), kind="stable")[:3]]
    found = [k for k in largest.tolist() if _as_total(sums, k, kept[kept != k], names[k])]
    if len(found) > 1:  # Among three accounts that pay each other alike, each looks like a total.
        found = [k for k in found if sounds_like_a_total(names[k])]
    return kept[kept != found[0]] if found else None


def runs_beside(line: Vector, parts: Vector, at: int) -> Iterator[slice]:
    """The parts just before this place, and those just after, whose sum is nearest to the line."""
    for side, step in (parts[:at][::-1], -1), (parts[at:], 1):
        if len(side):
            count = 1 + int(np.abs(np.cumsum(side, axis=0) - line).sum(axis=1).argmin())
            yield slice(*sorted((at, at + step * count)))


def _without_subtotals(
    sums: Sums, kept: Indices, suspects: Indices, places: Indices, fewest: int
) -> Indices:
    """Without each suspect that is the sum of at least so many neighbours, at these places."""
    weights = np.random.default_rng(0).random((2, len(places), SKETCH))
    sketches = sums.cells[:, places] @ weights[0] + sums.cells[places].T @ weights[1]
    for k in np.intersect1d(suspects, kept).tolist():
        others = kept[kept != k]
        runs = runs_beside(sketches[k], sketches[others], int((others < k).sum()))
        parts = (others[run] for run in runs if len(others[run]) >= fewest)
        if any(fit(sums.line(k, places), *sums.of(each, places)) is Fit.EXACT for each in parts):
            kept = others
    return kept


def _is_balanced(cells: Vector) -> bool:
    return bool(np.abs(cells.sum(axis=1) - cells.sum(axis=0)).sum() <= NOISE * np.abs(cells).sum())


def accounts_among(cells: Vector, names: Sequence[str]) -> Indices:
    """Those that are neither totals nor checks. No balance depends on such lines."""
    kept = _without_sums(cells, names)
    is_needed = _is_balanced(cells) and not _is_balanced(cells[np.ix_(kept, kept)])
    return np.arange(len(names)) if is_needed else kept


def _without_sums(cells: Vector, names: Sequence[str]) -> Indices:
    """Without the grand total, the checks after it, and subtotals.

    An account can equal the sum of its neighbours by chance. So a subtotal must also sound like
    one, or be missing from the grand total.
    """
    sums, everything = Sums(cells), np.arange(len(names))
    if (found := _without_total(sums, everything, names)) is not None:
        return found
    is_hinted = np.array(list(map(sounds_like_a_total, names)), bool)
    hinted, plain = everything[is_hinted], everything[~is_hinted]
    fewer = _without_subtotals(sums, everything, plain, plain, 2) if len(hinted) else everything
    if len(fewer) < len(names) and (found := _without_total(sums, fewer, names)) is not None:
        return found
    kept = _without_subtotals(sums, everything, hinted, plain, 2)
    if len(kept) < len(names):  # Then a group of one account has its subtotal too.
        kept = _without_subtotals(sums, kept, hinted, plain, 1)
    return kept


def count_before_checks(cells: Vector, is_set_apart: Mask) -> int:
    """Lines that are set apart at the end are no accounts if they show the others' gaps."""
    for count in range(max(len(cells) - MOST_CHECKS, 2), len(cells)):
        block, halves = cells[:count, :count], [*cells[count:, :count], *cells.T[count:, :count]]
        if is_set_apart[count] and all(is_check(h, block.sum(1), block.sum(0)) for h in halves):
            return count
    return len(cells)
