"""The rows or columns of a table that are not accounts. None with numbers is left out unseen."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.frontend.economy.spreadsheets.cells import Line, address, quoted
from pyomo_nsolve.frontend.economy.spreadsheets.totals import (
    Fit,
    Sums,
    fit,
    is_check,
    is_named_total,
    misses,
    runs_beside,
    sounds_like_a_total,
)
from pyomo_nsolve.linalg.arrays import Indices, Vector


class Margin(NamedTuple):
    line: Line
    numbers: Callable[[], Vector]
    """Under or beside each account."""
    address_of: Callable[[int], str]
    is_known: bool
    """Whether it was found to be a total or a check, by its row and column together."""

    @property
    def is_likely(self) -> bool:
        return self.is_known or sounds_like_a_total(self.line.name)

    @property
    def may_be_a_sum(self) -> bool:
        return self.is_likely or not self.line.path


class Margins:
    """Written for rows. For columns, the matrix is given transposed."""

    def __init__(self, cells: Vector, places: Indices, crossing: Indices) -> None:
        """Each account's row is at one of `places`, and its column at one of `crossing`."""
        self._sums, self._places, self._crossing = Sums(cells), places, crossing
        everything = np.arange(len(cells))
        added, errors = (part.reshape(2, -1) for part in self._sums.of(everything, everything))
        self._totals = list(zip(added, errors))[::-1]

    def doubts(self, margins: list[Margin]) -> Iterator[tuple[Margin, str | None]]:
        """Each total that is off, with a remark; and each line that nothing explains, with None.

        Whatever lies beyond a total that is right is not part of the matrix.
        """
        first, last = self._places.min(), self._places.max()
        for side in (
            [margin for margin in margins[::-1] if margin.line.place < first],
            [margin for margin in margins if first < margin.line.place < last],
            [margin for margin in margins if margin.line.place > last],
        ):
            for margin in side:
                numbers = margin.numbers()
                # A household's receipts often repeat the other side's totals, as a check does.
                totals = self._totals if margin.may_be_a_sum else self._totals[:1]
                best = max(fit(numbers, *total, margin.is_likely) for total in totals)
                if best is Fit.EXACT and not first < margin.line.place < last:
                    break
                if best is Fit.EXACT or self._is_explained(margin, numbers):
                    continue
                is_total = best is Fit.ROUGH or margin.is_known or is_named_total(margin.line.name)
                yield margin, self._remark(margin, numbers) if is_total else None

    def _is_explained(self, margin: Margin, numbers: Vector) -> bool:
        is_numbering = len(numbers) > 2 and (np.diff(numbers[self._crossing.argsort()]) == 1).all()
        if is_numbering or is_check(numbers, self._totals[0][0], self._totals[1][0]):
            return True
        if not margin.may_be_a_sum:
            return False
        order = self._places.argsort()
        parts, errors = self._sums.cells[order], self._sums.errors[order]
        return any(
            fit(numbers, parts[run].sum(axis=0), errors[run].sum(axis=0)) is Fit.EXACT
            for run in runs_beside(numbers, parts, int((self._places < margin.line.place).sum()))
        )

    def _remark(self, margin: Margin, numbers: Vector) -> str:
        sums, errors = self._totals[0]
        k = int((np.abs(numbers - sums) * (1 + misses(numbers, sums, errors))).argmax())
        name = quoted(margin.line.name) if margin.line.path else address(*margin.line.label_at)
        return (
            f"{name} is left out as a total, but has {numbers[k]:.10g} in {margin.address_of(k)}, "
            f"where the cells add up to {sums[k]:.10g}."
        )
