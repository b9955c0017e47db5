"""The linearised complementarity problem, whose solutions are a solution's directional derivatives.

Let z solve the MCP of F(z, p), and let p move so that F changes by q. To first order z moves by d:

    d_j = its bound's motion         where z_j is at a bound and F_j is not 0,
    (J d + q)_j = 0                  where z_j is between its bounds,
    one or the other, with the signs of a complementarity condition, where both are 0.

Without the third, degenerate kind this is one linear system. With it, each choice for those entries
is a piece, and principal pivots look for the piece that fits. The theory is Robinson's, Strongly
regular generalized equations (1980), which was not consulted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import vstack

from pyomo_nsolve.analysis.sensitivity.combinations import is_monotone, suspects
from pyomo_nsolve.analysis.sensitivity.least_norm import LeastNorm
from pyomo_nsolve.analysis.sensitivity.motions import scaled
from pyomo_nsolve.linalg.arrays import (
    Mask,
    Matrix,
    Vector,
    absolute,
    irregular,
    largest,
    rescaled,
    row_indices,
    with_data,
)
from pyomo_nsolve.linalg.factors import SingularMatrix, Solve
from pyomo_nsolve.linalg.shifted import ShiftedSystem

SHIFT = 1e-9
"""On the diagonal, so that it can give the pivots. Refinement removes its effect."""

NOISE = 1e-7
"""A sign or an equation is wrong only beyond this share of the terms in it."""

PIVOTS = 30

MOST_RESPONSES = 300
"""Of the degenerate entries, whose response to one another costs a solve for each."""


@dataclass(frozen=True)
class Outside:
    """What must hold beside the MCP: rows of A d + a that are 0, or else at least 0."""

    matrix: Matrix
    motion: Vector
    is_equation: Mask


def _regular(system: ShiftedSystem, matrix: Matrix, free: Mask) -> Solve | None:
    """None if two steps of inverse iteration show that the free rows are singular."""
    if not free.any():
        return np.zeros_like
    try:
        solve = system.factor(matrix, SHIFT, free)
        probe = solve(irregular(len(free)))
        return solve if largest(solve(probe)) < 0.01 / SHIFT * largest(probe) else None
    except SingularMatrix:
        return None


class Linearised:
    """In units in which each variable, and each function's response to them all, is 1."""

    def __init__(
        self,
        jacobian: Matrix,
        size: Vector,
        motion: Vector,
        side: Vector,
        is_weak: Mask,
        bound_motion: Vector,
        outside: Outside,
    ) -> None:
        """A motion has a column for each parameter. `side` is 1 at a lower bound, -1 at an upper
        one and 0 between. An entry is weak if it is at a bound without force.
        """
        self.side, self.is_weak, self.size = side, is_weak, size
        self.is_held = (side != 0) & ~is_weak
        self._bound_motion = scaled(side != 0, bound_motion)
        self.jacobian, self.motion = self._scaled(jacobian, motion)
        self.motion = scaled(~self.is_held, self.motion)
        self.outside = Outside(*self._scaled(outside.matrix, outside.motion), outside.is_equation)
        self._unscaled = jacobian, motion
        self._system = ShiftedSystem()
        self._pieces: dict[bytes, _Piece] = {}

    def _scaled(self, matrix: Matrix, motion: Vector) -> tuple[Matrix, Vector]:
        """For d less the motion of the bounds, so that a variable at its bound stays at 0."""
        motion = motion + matrix @ self._bound_motion
        response = absolute(matrix) @ (self.size * ~self.is_held)
        factors = 1 / np.where(response > 0, response, 1.0)
        return rescaled(matrix, factors, self.size * ~self.is_held), scaled(factors, motion)

    @property
    def speeds(self) -> Vector:
        """For each parameter, the most by which a unit of it moves a function or a bound."""
        jacobian, motion = self._unscaled
        response = absolute(jacobian) @ self.size
        rates = scaled(1 / np.where(response > 0, response, np.inf), motion)
        motions = np.vstack([rates, self._bound_motion / self.size[:, None]])
        return np.nan_to_num(np.abs(motions), posinf=0.0).max(axis=0, initial=0.0)

    def _piece(self, resting: Mask, tight: Mask) -> "_Piece":
        if (key := resting.tobytes() + tight.tobytes()) not in self._pieces:
            if len(self._pieces) > 8:
                del self._pieces[list(self._pieces)[1]]  # Every search starts from the first.
            self._pieces[key] = _Piece(self, self._system, resting, tight)
        return self._pieces[key]

    def derivatives(self) -> tuple[Vector, Vector]:
        """From the right and from the left. A column is NaN where no piece was found to fit."""
        first = self._piece(self.side != 0, self.outside.is_equation)
        q, a = self.motion, self.outside.motion
        is_finite = np.isfinite(q.sum(axis=0) + a.sum(axis=0))
        q, a = np.where(is_finite, q, 0.0), np.where(is_finite, a, 0.0)
        d, sides = first.solve(q, a), []
        is_linear = not self.is_weak.any() and self.outside.is_equation.all()
        for sign in (1,) if is_linear else (1, -1):
            found = d.copy()
            for k in np.flatnonzero(~first.faults(sign * d, sign * q, sign * a)[2]).tolist():
                found[:, k] = sign * self._pivot(first, sign * q[:, [k]], sign * a[:, [k]])
            found[:, ~is_finite] = np.nan
            sides.append(found * self.size[:, None] + self._bound_motion)
        return sides[0], sides[-1]

    def adjoint(self, gradients: Matrix) -> Vector | None:
        """The derivatives of functions of z with these gradients, by one transposed solve for each.

        None unless the solution is regular, and what must hold beside the MCP goes on holding.
        """
        transposed, free, outside = self.jacobian.T.tocsr(), self.side == 0, self.outside
        if self.is_weak.any() or (solve := _regular(self._system, transposed, free)) is None:
            return None

        def effects(gradient: Vector) -> tuple[Vector, Vector]:
            """With the size of their terms."""
            weights = np.zeros(len(free))
            for _ in range(3):
                weights += solve((gradient - transposed @ weights) * free)
            return -weights @ self.motion, np.abs(weights) @ abs(self.motion)

        if count := len(outside.is_equation):
            mixture = 2 + np.sin(np.arange(count) ** 2)
            change, terms = effects(mixture @ outside.matrix)
            if not (np.abs(change + mixture @ outside.motion) <= 10 * NOISE * terms).all():
                return None
        rows = (gradients[[k]].toarray()[0] for k in range(gradients.shape[0]))
        found = np.array([effects(g * self.size)[0] + g @ self._bound_motion for g in rows])
        return found if np.isfinite(found.sum()) else None

    def _pivot(self, piece: "_Piece", q: Vector, a: Vector) -> Vector:
        """All wrong entries change at once. After a repeat, only the first does (Murty's rule)."""
        seen, singly = set(), False
        for _ in range(PIVOTS):
            wrong, crossed, fits = piece.faults(d := piece.solve(q, a), q, a)
            if fits[0]:
                return d[:, 0]
            wrong, crossed = wrong[:, 0], crossed[:, 0]
            if not (wrong.any() or crossed.any()):
                break
            singly |= (key := piece.resting.tobytes() + piece.tight.tobytes()) in seen
            seen.add(key)
            if singly:
                wrong = wrong & (wrong.cumsum() == 1)
            piece = self._piece(piece.resting ^ wrong, piece.tight | (crossed & ~wrong.any()))
        return np.full(len(self.side), np.nan)

    def free_directions(self) -> tuple[Vector, bool]:
        """Columns along which z can move while the parameters stay, each of them checked.

        With whether every combination of the degenerate entries was covered.
        """
        generator, outside = np.random.default_rng(0), self.outside
        n, is_settled, found = len(self.side), True, []
        first = self._piece(self.side != 0, outside.is_equation)
        if not (first.is_regular and self._is_strictly_monotone(first)):
            for resting in (first.resting, self.is_held)[: 1 + self.is_weak.any()]:
                start = generator.uniform(1, 2, n)
                start *= np.where(self.side, self.side, generator.choice([-1, 1], n))
                found += self._motion_from(resting, start)
            if self.is_weak.any() or not (found or outside.is_equation.all()):
                problem = self.jacobian, self.side, self.is_weak, outside.matrix
                for d in suspects(*problem, outside.is_equation):
                    rests = d is not None and self.is_weak & (np.abs(d) <= 10 * NOISE)
                    more = [] if d is None else self._motion_from(self.is_held | rests, d)
                    found, is_settled = found + more, is_settled and bool(more)
        return np.reshape(found, (len(found), n)).T, is_settled

    def _is_strictly_monotone(self, first: "_Piece") -> bool:
        """In the degenerate entries, as the others adjust. Then no piece has a motion."""
        weak = np.flatnonzero(self.is_weak)
        if not 0 < len(weak) <= MOST_RESPONSES:
            return not len(weak)
        rows, columns, responses = self.jacobian[weak], self.jacobian[:, weak].tocsc(), []
        for k in range(len(weak)):
            q = columns[:, [k]].toarray()
            responses.append((q[weak] + rows @ first.solve(q, q[:0]))[:, 0])
        # These undo the scaling of the rows against the columns.
        weights = self.size * (absolute(self._unscaled[0]) @ (self.size * ~self.is_held))
        return is_monotone(np.array(responses).T, weights[weak])

    def _motion_from(self, resting: Mask, start: Vector) -> list[Vector]:
        """The one that pivots find from this piece, near to the start; or none."""
        q, a = np.zeros((len(self.side), 1)), np.zeros((len(self.outside.is_equation), 1))
        piece = self._piece(resting, self.outside.is_equation)
        for _ in range(PIVOTS):
            if piece.is_regular or largest(d := piece.along_null_space(start)) < 1e-4:
                break
            d = np.where(np.abs(d) > 1e-9 * largest(d), d, 0.0)
            both = np.column_stack([d, -d])
            wrong, crossed, fits = piece.faults(both, q, a)
            if fits.any():
                d = both[:, fits.argmax()]
                return [np.where(np.abs(d) > 1e-6 * largest(d), d * self.size, 0.0)]
            k = (wrong.sum(axis=0) + crossed.sum(axis=0)).argmin()
            if not (wrong[:, k].any() or crossed[:, k].any()):
                break
            piece = self._piece(piece.resting ^ wrong[:, k], piece.tight | crossed[:, k])
        return []


class _Piece:
    """The linear system in which these variables rest and these outside rows are equations."""

    def __init__(
        self, whole: Linearised, system: ShiftedSystem, resting: Mask, tight: Mask
    ) -> None:
        self._whole, self.resting, self.tight = whole, resting, tight
        self._square = _regular(system, whole.jacobian, ~resting)
        self.is_regular = self._square is not None

    @cached_property
    def _least_norm(self) -> LeastNorm:
        """The outside rows may settle what the MCP leaves open, as a normalisation does prices."""
        whole, free = self._whole, ~self.resting
        rows = vstack([whole.jacobian, whole.outside.matrix], format="csr")
        kept = np.append(free, self.tight)[row_indices(rows)] & free[rows.indices]
        rows = with_data(rows, rows.data * kept).copy()
        rows.eliminate_zeros()
        return LeastNorm(rows)

    def solve(self, q: Vector, a: Vector) -> Vector:
        """The directions that cancel these changes in the functions and the tight rows."""
        free, d = ~self.resting[:, None], np.zeros_like(q)
        if self._square is None:
            b = -np.vstack([q * free, a * self.tight[:, None]])
            for k in np.flatnonzero(b.any(axis=0)).tolist():
                d[:, k] = self._least_norm(b[:, k])
            return d * free
        residual = q * free
        least = 1e-11 * np.abs(residual).max(axis=0, initial=0.0)
        for _ in range(5):
            if not (poor := np.abs(residual).max(axis=0, initial=0.0) > least).any():
                break
            for k in np.flatnonzero(poor).tolist():
                d[:, k] -= self._square(residual[:, k])
            residual = (q + self._whole.jacobian @ d) * free
        return d

    def along_null_space(self, start: Vector) -> Vector:
        nothing = np.zeros(len(start) + len(self.tight))
        return self._least_norm(nothing, start * ~self.resting)

    def faults(self, d: Vector, q: Vector, a: Vector) -> tuple[Mask, Mask, Mask]:
        """By column: the degenerate entries and outside rows of wrong sign, and if all fits."""
        whole, resting, side = self._whole, self.resting[:, None], self._whole.side[:, None]
        noise = NOISE * np.maximum(*(np.abs(v).max(axis=0, initial=0.0) for v in (d, q)))
        force, level = whole.jacobian @ d + q, whole.outside.matrix @ d + a
        pushed, pulled = side * force > noise, side * force < -noise
        wrong = whole.is_weak[:, None] & np.where(resting, pulled, pushed | (side * d < -noise))
        crossed = (level < -noise) & ~self.tight[:, None]
        unmet = np.vstack([force * ~resting, level * self.tight[:, None]])
        fits = ~(wrong.any(axis=0) | crossed.any(axis=0)) & (np.abs(unmet) <= noise).all(axis=0)
        return wrong, crossed, fits
