"""From the rows that an MCP might use to a square choice of them, each with its variable."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Indices,
    Mask,
    Matrix,
    Vector,
    ranges,
    row_counts,
    with_data,
)
from pyomo_nsolve.model.matching import extend
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.pairing import suit


@dataclass(frozen=True)
class Rows:
    """Functions sign * (system row - offset - slack), each from one statement."""

    statement: Indices
    source: Indices
    sign: Vector
    offset: Vector
    slack: Indices
    """The column of the slack to subtract, or NONE."""
    column: Indices
    """The column of the variable paired with it, or NONE."""

    def __getitem__(self, which: Indices | Mask) -> "Rows":
        return Rows(*(array[which] for array in vars(self).values()))

    def __len__(self) -> int:
        return len(self.source)


def join(*parts: tuple[Indices | Vector | float, ...]) -> Rows:
    """One table of rows from several, in which a number may stand for any column but `source`."""
    fields = zip(*([np.full(np.shape(part[1]), entry) for entry in part] for part in parts))
    return Rows(*map(np.concatenate, fields))


class Gather:
    """Builds the Jacobian of some rows, with an entry for each row's own variable."""

    def __init__(self, rows: Rows, pattern: Matrix, renumbered: Indices, width: int) -> None:
        counts = row_counts(pattern)[rows.source]
        entries, owner = (
            ranges(pattern.indptr[rows.source], counts),
            np.arange(len(rows)).repeat(counts),
        )
        columns = renumbered[pattern.indices[entries]]
        if (columns == NONE).any():
            entries, owner, columns = (a[columns != NONE] for a in (entries, owner, columns))
        linked, paired = np.flatnonzero(rows.slack != NONE), np.flatnonzero(rows.column != NONE)
        assembly = Assembly(
            np.concatenate([owner, linked, paired]),
            np.concatenate(
                [columns, renumbered[rows.slack[linked]], renumbered[rows.column[paired]]]
            ),
            (len(rows), width),
        )
        self.pattern, size = assembly.pattern, assembly.pattern.nnz
        self._source, self._factor = np.zeros(size, np.intp), np.zeros(size)
        places = assembly.place[: len(entries)]
        self._source[places], self._factor[places] = entries, rows.sign[owner]
        self._constant = np.flatnonzero(self._factor == 0)
        constants = np.zeros(size)
        constants[assembly.place[len(entries) : len(entries) + len(linked)]] = -rows.sign[linked]
        self._constants = constants[self._constant]

    def __call__(self, jacobian: Matrix) -> Matrix:
        data = self._factor * (jacobian.data[self._source] if jacobian.nnz else 0.0)
        data[self._constant] = self._constants
        return with_data(self.pattern, data)


@dataclass(frozen=True)
class Candidates:
    rows: Rows
    needed: int
    """The rows after so many are used only if the others do not suffice."""
    usable: int
    """And those after so many never, since the others imply them."""
    partner: Indices
    """For each row, the column that its author wrote beside it, or NONE."""
    pattern: Matrix
    """Of the system's Jacobian."""
    width: int

    def has_structure_of(self, other: "Candidates") -> bool:
        names = "statement", "source", "sign", "slack", "column"
        return (
            self.pattern is other.pattern
            and (self.needed, self.usable, self.width) == (other.needed, other.usable, other.width)
            and np.array_equal(self.partner, other.partner)
            and all(np.array_equal(getattr(self.rows, n), getattr(other.rows, n)) for n in names)
        )


class Square:
    """The choice. It serves again for candidates of the same structure, whatever their numbers."""

    def __init__(self, candidates: Candidates, jacobian: Callable[[], Matrix]) -> None:
        self.candidates, rows, width = candidates, candidates.rows, candidates.width
        column, sign = rows.column, rows.sign
        if np.count_nonzero(column != NONE) < width and (column == NONE).any():
            gather = Gather(rows, candidates.pattern, np.arange(width), width)
            column, sign = self._suited(self._matched(gather.pattern), gather(jacobian()))
        used = np.flatnonzero(column != NONE)
        self._chosen = used[column[used].argsort(kind="stable")]
        self._rows = replace(rows, column=column, sign=sign)[self._chosen]
        self._unused = column == NONE
        self.surplus = rows.statement[self._unused]
        """The statements left over."""
        renumbered = np.full(width, NONE)
        renumbered[self._rows.column] = np.arange(len(used))
        self.gather = Gather(self._rows, candidates.pattern, renumbered, len(used))

    def rows(self, candidates: Candidates) -> Rows:
        """In the order of their variables."""
        return replace(self._rows, offset=candidates.rows.offset[self._chosen])

    def surplus_rows(self, candidates: Candidates) -> Rows:
        return candidates.rows[self._unused]

    def _matched(self, pattern: Matrix) -> Indices:
        candidates, column = self.candidates, self.candidates.rows.column.copy()
        for count in sorted({candidates.needed, candidates.usable}):
            if np.count_nonzero(column != NONE) < candidates.width:
                rows = pattern[:count] if count < len(column) else pattern
                column[:count] = extend(rows, column[:count])
        return column

    def _suited(self, matched: Indices, jacobian: Matrix) -> tuple[Indices, Vector]:
        """Pair the matched equations and variables anew: as their author did, or as suits them."""
        rows, wanted = self.candidates.rows, self.candidates.partner
        used, column, sign = matched != NONE, rows.column.copy(), rows.sign.copy()
        is_open = np.zeros(self.candidates.width + 1, bool)
        is_open[matched[used & (column == NONE)]] = True
        asking = np.flatnonzero(used & (column == NONE) & is_open[wanted])
        granted, first = np.unique(wanted[asking], return_index=True)
        column[asking[first]], is_open[granted] = granted, False
        if is_open.any():
            matrix = jacobian if used.all() else jacobian[np.flatnonzero(used)]
            column[used], flips = suit(matrix, column[used], np.flatnonzero(is_open))
            sign[used] *= flips
        return column, sign
