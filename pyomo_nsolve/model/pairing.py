"""Which equation suits which unpaired variable, and with which sign.

Newton's step is the same for every pairing. But pivots, regularisation and guards work best when
each function rises with its own variable, and a factorisation is sparsest when the pattern is
symmetric, as it is when every multiplier has its own constraint.
"""

import numpy as np
from scipy.sparse import csr_array

from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    accumulate,
    row_indices,
)
from pyomo_nsolve.model.model import NONE

Effects = tuple[Indices, Indices, Vector]
"""Equations, variables, and how much each equation rises with that variable."""


class _Pairing:
    def __init__(self, jacobian: Matrix, paired: Indices, columns: Indices) -> None:
        self.paired, self.sign = paired.copy(), np.ones(len(paired))
        self.is_open = np.zeros(jacobian.shape[1], bool)
        self.is_open[columns] = True
        self._rows, self._columns = row_indices(jacobian), jacobian.indices
        # Entries that happen to vanish at the start keep a little weight.
        data = np.nan_to_num(jacobian.data, nan=1.0, posinf=1.0, neginf=-1.0)
        data[data == 0] = 1e-12
        self._data = data / accumulate(self._rows, np.abs(data), len(paired))[self._rows]

    def _entries(self, which: Mask) -> Effects:
        return self._rows[which], self._columns[which], self._data[which]

    def direct(self) -> Effects:
        return self._entries((self.paired[self._rows] == NONE) & self.is_open[self._columns])

    def indirect(self, mirrored: bool) -> Effects:
        """Effects through the pairs, as of a price on its market through supply and demand.

        They are the entries of -E C, where E holds the equations and C the pairs' functions. An
        effect is mirrored if the equation has the very pairs whose functions have the variable.
        """
        size, is_pair = len(self.is_open), self.paired[self._rows] != NONE
        has_pair = np.zeros(size + 1, bool)
        has_pair[self.paired] = True
        equations, through, e = self._entries(~is_pair & has_pair[self._columns])
        pairs, variables, c = self._entries(is_pair & self.is_open[self._columns])
        c, pairs = c * self.sign[pairs], self.paired[pairs]
        # A pair that touches every equation and variable says nothing, and would fill the product.
        telling = (
            np.bincount(through, minlength=size) * np.bincount(pairs, minlength=size) <= 1000
        )[pairs]

        def product(left: Vector, right: Vector) -> Matrix:
            first = csr_array((left, (equations, through)), (len(self.paired), size))
            return first @ csr_array(
                (right[telling], (pairs[telling], variables[telling])), (size, size)
            )

        if not mirrored:
            effects = product(e, -c)
            return row_indices(effects), effects.indices, effects.data
        agreement = product(np.sign(e), -np.sign(c))
        rows, columns, count = row_indices(agreement), agreement.indices, np.abs(agreement.data)
        whole = (count == np.bincount(equations)[rows]) & (count == np.bincount(variables)[columns])
        return rows[whole], columns[whole], agreement.data[whole]

    def take(self, effects: Effects) -> bool:
        """Pair greedily by size of effect. Returns whether any pair was made."""
        (rows, columns, effect), before = effects, np.count_nonzero(self.is_open)
        while (usable := (self.paired[rows] == NONE) & self.is_open[columns]).any():
            rows, columns, effect = rows[usable], columns[usable], effect[usable]
            best = _mutually_best(rows, columns, np.abs(effect))
            self.paired[rows[best]], self.is_open[columns[best]] = columns[best], False
            self.sign[rows[best]] = np.where(effect[best] < 0, -1.0, 1.0)
        return bool(np.count_nonzero(self.is_open) < before)

    def rise_with_own_variable(self, rows: Mask) -> None:
        own = rows[self._rows] & (self.paired[self._rows] == self._columns)
        self.sign[self._rows[own]] = np.where(self._data[own] < 0, -1.0, 1.0)


def suit(jacobian: Matrix, paired: Indices, columns: Indices) -> tuple[Indices, Vector]:
    """Share `columns` among the rows that have none in `paired`. Returns columns and signs."""
    pairing = _Pairing(jacobian, paired, columns)
    equations, variables, _ = pairing.direct()
    has_choice = not len(columns) == len(equations) == np.count_nonzero(np.bincount(variables))
    for _ in range(4 if has_choice and (paired != NONE).any() else 0):
        if not (pairing.is_open.any() and pairing.take(pairing.indirect(mirrored=True))):
            break
        pairing.rise_with_own_variable(paired == NONE)
    pairing.take(pairing.direct())
    if pairing.is_open.any():
        pairing.take(pairing.indirect(mirrored=False))
    pairing.paired[pairing.paired == NONE] = np.flatnonzero(pairing.is_open)
    return pairing.paired, pairing.sign


def _mutually_best(rows: Indices, columns: Indices, weight: Vector) -> Indices:
    """The entries that come first in both their row and their column.

    Those without a rival come first, so that a variable is left to the only equation that has it.
    """
    rivals = np.minimum(np.bincount(rows)[rows], np.bincount(columns)[columns])
    # The noise keeps a long chain of slowly changing weights from being settled one link a round.
    jitter = np.random.default_rng(0).uniform(1, 1.01, len(weight))
    order = np.lexsort((-weight * jitter, rivals > 1))
    first_in_row = order[np.unique(rows[order], return_index=True)[1]]
    first_in_column = order[np.unique(columns[order], return_index=True)[1]]
    return np.intersect1d(first_in_row, first_in_column, assume_unique=True)
