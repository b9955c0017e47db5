"""Blocks that a few totals join, solved by an iteration on the totals alone.

With the totals last the matrix is [[K, B], [C, D]]. K falls into blocks, such as the origins of a
road network, whose factors hardly fill in. The Schur complement S = D - C K^-1 B is full, so it is
never formed: each product with it is one solve with K. It differs much from D only in as many
directions as there are choices of route, so a Krylov method needs few products.
"""

from collections.abc import Callable

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Mask,
    Matrix,
    Vector,
    from_sorted,
    norm,
    quarters,
    row_counts,
    row_indices,
    with_data,
)
from pyomo_nsolve.linalg.elimination import Complement
from pyomo_nsolve.linalg.factors import Hints, Iterated
from pyomo_nsolve.linalg.iterative import Subspace
from pyomo_nsolve.linalg.ordering import cheap_pivots, width
from pyomo_nsolve.linalg.symmetrised import NearDiagonal
from pyomo_nsolve.linalg.symmetry import Symmetry
from pyomo_nsolve.linalg.thinning import LONG

FEW = 0.05
"""The greatest share of the unknowns that a border has."""

WIDE = 150
"""The whole is cheap to factor if its envelope has no greater mean width."""

PRODUCTS = 300
"""For one matrix. So many solves with the blocks cost as much as factors of the whole."""


def totals(jacobian: Matrix, pattern: Matrix) -> Mask | None:
    """The long rows that define their own unknowns, if they are few but would fill the factors.

    `pattern` is the Jacobian's with the whole diagonal.
    """
    counts = row_counts(jacobian)
    border = (counts > LONG) & (jacobian.diagonal() != 0)
    size, unknowns = int(np.count_nonzero(border)), len(border)
    if size >= FEW * unknowns or size**2 <= jacobian.nnz:
        return None
    # The total of an hour joins only that hour's unknowns, and perhaps the next's.
    return border if width(pattern, counts > unknowns**0.5) > WIDE else None


def _cheap_in_blocks(pattern: Matrix, border: Mask) -> Mask:
    rows, columns = row_indices(pattern), pattern.indices
    kept = ~(border[rows] | border[columns]) | (rows == columns)
    blocks = from_sorted(rows[kept], columns[kept], pattern.data[kept], pattern.shape)
    return cheap_pivots(blocks) & ~border


def _compact(part: Matrix) -> Matrix:
    """A product takes as long as the matrix takes to read."""
    part.indices, part.indptr = part.indices.astype(np.intc), part.indptr.astype(np.intc)
    return part


class Bordered:
    """`data` are the first matrix's entries.

    Cheap pivots are eliminated from the whole first, so that the products need not visit them.
    """

    def __init__(self, pattern: Matrix, border: Mask, data: Vector) -> None:
        rows, columns, self._totals = row_indices(pattern), pattern.indices, border.nonzero()[0]
        in_border = border[columns].nonzero()[0]
        self._diagonal = in_border[rows[in_border] == columns[in_border]]
        uses = in_border[~border[rows[in_border]]]
        shape = len(border), len(self._totals)
        self._uses = from_sorted(rows[uses], (border.cumsum() - 1)[columns[uses]], uses, shape)
        self._complement = Complement(pattern, _cheap_in_blocks(pattern, border))
        border = border[self._complement.kept]
        self._inner, self._border = np.flatnonzero(~border), np.flatnonzero(border)
        k, b, c, d = quarters(self._complement.pattern, border)
        self._parts, self._symmetry = (k, *map(_compact, (b.tocsc(), c, d))), Symmetry(k)
        hints = self._symmetry.hints(self._complement(data).data[k.data])
        self._blocks = NearDiagonal(k, hints, once=True)
        self.fill = self._blocks.fill + self._complement.fill

    def factor(self, data: Vector, hints: Hints, when_spent: Callable[[], None]) -> Iterated:
        """`when_spent` is called by a solve that has used up the products."""
        reduced, diagonal = self._complement(data), data[self._diagonal]
        k, inward, outward, d = (with_data(part, reduced.data[part.data]) for part in self._parts)
        blocks = self._blocks.factor(k.data, self._symmetry.hints(k.data))
        weight = np.broadcast_to(hints.weight, self._uses.shape[0])
        # A total's error can be put into its own value, where it weighs on the rows that use it.
        squares = with_data(self._uses, data[self._uses.data] ** 2)
        passed = np.sqrt(weight**2 @ squares) / np.abs(diagonal)
        is_passed = passed < (own := weight[self._totals])
        cost = np.maximum(np.minimum(own, passed), 1e-20 * own)
        unit = np.sqrt(own * cost)  # In which S is symmetric, if anything makes it so.
        space = Subspace(
            lambda v: unit * (d @ v - outward @ blocks(inward @ v)),
            unit * diagonal,
            min(PRODUCTS, len(own)),
        )

        def solve(b: Vector, accuracy: float = 0.0) -> Vector:
            rest, goal = reduced.right_side(b), accuracy * norm(weight * b)
            alone = blocks(inner := rest[self._inner])
            v, left = space.solve(unit * (rest[self._border] - outward @ alone), cost / unit, goal)
            if space.count == PRODUCTS:
                when_spent()
            rest[self._inner] = blocks(inner - inward @ v) if v.any() else alone
            rest[self._border] = v
            x = reduced.solution(b, rest)
            x[self._totals] += is_passed * left / (unit * diagonal)
            return x

        return solve
