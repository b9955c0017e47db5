"""A large sparse system, factored in the quickest way that serves and then solved by GMRES.

The ways, in order: with the last factors, if the matrix is like the last; by its blocks, if a few
totals join them; without its faint entries, if that pays; with its pivots near the diagonal; and
with rows exchanged, which needs a new analysis whenever the values change much.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Mask,
    Matrix,
    Vector,
    absolute,
    irregular,
    largest,
    row_counts,
    with_data,
)
from pyomo_nsolve.linalg.bordered import Bordered
from pyomo_nsolve.linalg.elimination import Elimination
from pyomo_nsolve.linalg.factors import (
    Banded,
    Dense,
    Factoriser,
    Hints,
    Iterated,
    SingularMatrix,
    Solve,
    Units,
)
from pyomo_nsolve.linalg.fallbacks import USABLE, Way, solver
from pyomo_nsolve.linalg.firming import Firming
from pyomo_nsolve.linalg.klu import PARTIAL, Klu
from pyomo_nsolve.linalg.ordering import cheap_pivots, largest_block, narrow_band
from pyomo_nsolve.linalg.supernodal import PartialPivoting, library, sparse_lu
from pyomo_nsolve.linalg.symmetrised import NearDiagonal
from pyomo_nsolve.linalg.symmetry import Symmetry
from pyomo_nsolve.linalg.thinning import LONG, Feedback, Part

SMALL = 100
"""Up to this many unknowns, a dense LU is quickest."""

COSTLY, MANY = 10, 2_000_000
"""Factors are worth thinning with so many times the entries of the matrix, and so many in all."""

FULL = 0.3
"""LAPACK is quicker than supernodes for factors that fill this share of the square."""

HUGE = 20_000_000
"""Factors with so many entries are made only if no thinned ones will do."""

FACTORING = 45
"""An analysis, or a factorisation, costs about as much as so many solves."""

FAINT = 2.0
"""The feedback that a long row may lose in all."""

RECYCLED, LONG_COLUMNS = 8, 20
"""New factors with so many entries for each unknown cost at least so many steps of refinement."""

REGULAR = 1e5
"""The most by which a regular matrix magnifies a right side of its rows' own size."""

ROUGH = 0.1 * USABLE
"""The most accuracy that is asked of a way that leaves entries out."""


def dense_or_banded(pattern: Matrix) -> Factoriser[Solve] | None:
    size = pattern.shape[0]
    if size <= SMALL or pattern.nnz > 0.2 * size * size:
        return Dense(pattern)
    order = narrow_band(pattern, widest=24)
    return None if order is None else Banded(pattern, order)


def _with_diagonal_pivots(pattern: Matrix, hints: Hints, once: bool = False) -> Factoriser[Solve]:
    chosen = cheap_pivots(pattern)
    columns = np.bincount(pattern.indices, minlength=len(chosen))
    products = ((row_counts(pattern) - 1) * (columns - 1))[chosen].sum()
    if chosen.mean() < 0.4 or products > 8 * pattern.nnz:
        # An analysis would cost more than it could save.
        if len(chosen) <= 2 * SMALL or len(chosen) ** 2 <= min(10 * pattern.nnz, (4 * SMALL) ** 2):
            return Dense(pattern)
        sparse = NearDiagonal(pattern, hints, once)  # Only its analysis can tell the fill.
        return Dense(pattern) if sparse.fill > FULL * len(chosen) ** 2 else sparse
    hints = hints.among(np.flatnonzero(~chosen))
    return Elimination(
        pattern,
        chosen,
        lambda rest: dense_or_banded(rest) or _with_diagonal_pivots(rest, hints, once),
    )


def _in_units(way: Way, old: Units, new: Units, matrix: Matrix) -> list[Way]:
    """No way if the matrix is nearly singular: its shift picks a solution, by the units."""
    if old is new:
        return [way]
    old_solve, rows, columns = way.factor(), old.rows / new.rows, old.columns / new.columns

    def solve(b: Vector) -> Vector:
        return columns * old_solve(rows * b)

    trial = irregular(size := matrix.shape[0]) * (absolute(matrix) @ np.ones(size))
    return [way._replace(factor=lambda: solve)] if largest(solve(trial)) < REGULAR else []


class SparseSystem:
    """For one pattern, which stores its whole diagonal. `data` are the first matrix's entries.

    Each analysis is made when it is first needed, so a bordered matrix may never get the whole's.
    """

    def __init__(self, pattern: Matrix, data: Vector, border: Mask | None) -> None:
        self._pattern, self._first, self._border = pattern, data, border
        self._symmetry, self._firming = Symmetry(pattern), Firming(pattern)
        self._is_costly = border is not None or (
            self._whole.fill > max(COSTLY * pattern.nnz, MANY) and row_counts(pattern).max() > LONG
        )
        self._thinned = Part(pattern, partial(_with_diagonal_pivots, once=True))
        self._stable = Part(pattern, lambda part, _: sparse_lu(part, exchanges=True, once=True))
        self._bordered: Bordered | None = None
        self._last: tuple[Mask | None, Way, Units] | None = None
        self._failures = Counter[str | None](), Counter[str | None]()

    @cached_property
    def _whole(self) -> Factoriser[Solve]:
        pattern = self._pattern
        # Periods that depend on one another in one direction only cause no fill between them.
        if largest_block(pattern) <= min(2000, pattern.shape[0] / 10) and library() is not None:
            return Klu(pattern, pattern.nnz, [PARTIAL])
        return _with_diagonal_pivots(pattern, self._symmetry.hints(self._first))

    @cached_property
    def _feedback(self) -> Feedback:
        return Feedback(self._pattern)

    def _by_blocks(self, border: Mask, firm: Vector, hints: Hints) -> Iterated:
        self._bordered = self._bordered or Bordered(self._pattern, border, firm)
        if self._bordered.fill > COSTLY * self._pattern.nnz:  # Other rows join the blocks too.
            self._leave_the_border()
            raise SingularMatrix
        # Once one matrix uses up its products, later ones would need more, as more routes tie.
        return self._bordered.factor(firm, hints, self._leave_the_border)

    def _leave_the_border(self) -> None:
        self._border = self._bordered = None

    def _thinned_ways(self, firm: Vector, hints: Hints) -> Iterator[Way]:
        if (needed := (strength := self._feedback(firm)) > FAINT).mean() >= 0.85:
            return
        factor = partial(self._thinned.factor, firm, hints)
        way = Way(partial(factor, needed, strength > 0.3 * FAINT), "thinned", ROUGH)
        yield way if hints.free is not None else way._replace(allowance=self._saving)
        # With a border, the whole's analysis alone would cost more than this try.
        if self._border is not None or self._whole.fill > max(HUGE, 3 * self._thinned.fill):
            more = strength > 0.01 * FAINT
            if more.sum() > 1.02 * needed.sum():
                yield Way(partial(factor, more), "less thinned", ROUGH)

    def _saving(self) -> float:
        return FACTORING * (self._whole.fill / self._thinned.fill - 2)

    def _ways(self, data: Vector, hints: Hints) -> Iterator[Way]:
        firm = self._firming(data, hints.free)
        if self._border is not None and hints.free is None:  # An active set leaves little fill.
            by_blocks = partial(self._by_blocks, self._border, firm, hints)
            yield Way(by_blocks, "bordered", ROUGH, is_iterated=True)
        is_full = (nonzero := data != 0).mean() > 0.5
        # Thinned factors need a new analysis each time, which only huge ones make up for.
        if self._is_costly and (not is_full or self._border is not None or self._whole.fill > HUGE):
            yield from self._thinned_ways(firm, hints)
        if is_full or not self._is_costly:
            lean = partial(self._firming.lean, self._firming.tilt, data, firm, hints)
            yield Way(lambda: self._whole.factor(firm, hints), "diagonal", when_slow=lean)
        wanted = nonzero | (nonzero.mean() > 0.9)  # A few zeros are those of a start, and will go.
        with_exchanges = partial(self._stable.factor, data, hints, nonzero, wanted)
        if self._stable.fits(nonzero):
            yield Way(with_exchanges, "matched")
        self._stable.forget()
        yield Way(with_exchanges)
        if self._whole.fill < MANY:
            yield Way(partial(PartialPivoting(self._pattern).factor, data, hints))

    @property
    def has_full_factors(self) -> bool:
        """Whether making them takes as long as several steps of refinement."""
        return self._border is None and self._whole.fill > LONG_COLUMNS * self._pattern.shape[0]

    def forget(self) -> None:
        self._last = None

    def _remembered(self, way: Way, free: Mask | None, units: Units) -> Way:
        def factor() -> Solve:
            self.forget()
            solve, steps = way.factor(), way.steps if way.accuracy == ROUGH else RECYCLED
            self._last = free, Way(lambda: solve, None, max(way.accuracy, 1e-7), steps), units
            return solve

        return way if way.is_iterated else way._replace(factor=factor)

    def factor(
        self, data: Vector, free: Mask | None, weight: Vector | float, recycles: bool, units: Units
    ) -> Iterated:
        """`weight` is that of each row's residual."""
        matrix = with_data(self._pattern, data)
        fresh = self._ways(data, self._symmetry.hints(data, free, weight))
        ways: Iterator[Way] = (self._remembered(way, free, units) for way in fresh)
        if recycles and self._last is not None and np.array_equal(self._last[0], free):  # type: ignore[arg-type]
            ways = chain(_in_units(*self._last[1:], units, matrix), ways)
        return solver(matrix, ways, weight, self._failures[free is None])
