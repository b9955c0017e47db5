"""The finder, which proposes witnesses. A fault in it can only make the judge refuse.

It takes Newton's steps on the active rows. Once they are short it carries them by every node, so
that a step below the last digit of a variable still counts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions import tangents
from pyomo_nsolve.first_order.conditions import Conditions, Correction
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, clipped, largest, stacked
from pyomo_nsolve.tasks.task import Candidate, Task
from pyomo_nsolve.verdict.callbacks import CallbackChecker
from pyomo_nsolve.verdict.checker import THETA, Checker, Wish, Witness
from pyomo_nsolve.verdict.polish import CANCELS, UNSETTLED, merit_of, polished

LINEAR = 1e-5
"""From this relative error on, the next steps need no new Jacobian."""

CARRIES, GAINS = 5, 0.1
"""The most steps with one Jacobian, and the share to which each must fall."""

UNSHIFTS = 3
"""The further solves that undo the shift's damping, in each of those steps after the first."""

FAR = 1e-3
"""A point with a larger relative error is not near a witness, if its residual is large too."""

FAINT = 1e-18
"""Beside its terms, a value below this is the remains of a 0."""


class Found(NamedTuple):
    conditions: Conditions
    """At the witness or just short of it. Without one, at the best point reached."""
    witness: Witness | None


def _may_hold(at: Conditions, is_first: bool, is_program: bool) -> bool:
    """An equilibrium's first check costs less than its errors. A program needs those anyway."""
    return (is_first and not is_program) or largest(at.row_errors) <= 10 * THETA


@dataclass(frozen=True, eq=False)
class Finder:
    task: Task
    like: Candidate
    """It has the branch of every proposal."""
    checker: Checker | CallbackChecker

    def candidate(self, z: Vector) -> Candidate:
        return self.task.candidate(z, self.like)

    def places(self, count: int, which: Mask) -> Indices:
        """Where these of the task's variables stand among so many of the conditions."""
        places = self.task.candidate(
            np.arange(count), self.like._replace(x=np.full(len(which), -1))
        ).x
        return places[which & (places >= 0)].astype(np.intp)

    def find(self, start: Conditions) -> Found:
        """It goes on to the last digit, if the residual in the model's own units asks for that."""
        best, kept, least = start, None, np.inf
        for at, correction in polished(start):
            for witness in self.proposals(at, correction, lambda w: w.holds, is_first=at is start):
                residual = self.task.measures(witness.at).residual
                if residual <= self.task.tolerance:
                    return Found(at, witness)
                if residual < least:
                    kept, least = Found(at, witness), residual
            if at is start and correction is None and self._is_far_off(at):
                break
            best = at if merit_of(at) < 0.5 * merit_of(best) else best
        if kept is None and (error := largest(best.row_errors)) <= LINEAR:
            # Where the rows hardly determine the point, a damped step may do what Newton's cannot.
            damped = self.proposals(best, best.newton_step(error**0.5), lambda w: w.holds)
            return Found(best, next(damped, None))
        return kept or Found(best, None)

    def _is_far_off(self, at: Conditions) -> bool:
        """As it is where a row that the method never saw does not hold."""
        excess = self.task.measures(self.candidate(at.x)).excess
        return excess * FAR > self.task.tolerance and not largest(at.row_errors) <= FAR

    def proposals(
        self,
        at: Conditions,
        correction: Correction | None,
        holds: Callable[[Witness], bool],
        is_bounded: bool = True,
        is_first: bool = True,
    ) -> Iterator[Witness]:
        """Those that hold, of the point as it stands or else after the correction."""
        checker, made = self.checker, iter(list[Witness]())
        if isinstance(checker, CallbackChecker):
            made = iter([checker(at)] if correction is None and at.is_defined else [])
        elif correction is None and _may_hold(at, is_first, checker.bounds is not None):
            zeros = np.zeros(checker.system.function.graph.size)
            made = (checker(self.candidate(at.x), wish) for wish in (Wish(zeros, zeros), None))
        elif correction is not None and largest(at.row_errors) <= LINEAR:
            made = self._carried(checker, at, correction, is_bounded)
        return filter(holds, made)

    def _carried(
        self, checker: Checker, at: Conditions, correction: Correction, is_bounded: bool
    ) -> Iterator[Witness]:
        solve, z = correction.solve, at.x
        if solve is None or not len((witness := checker(self.candidate(z))).slopes):
            return
        held, error = at.active_set[0] - z, np.inf
        f = self._unmet(checker, at, z, witness) + (at.times(held) if held.any() else 0.0)
        for _ in range(CARRIES):
            step = -solve(f)
            for _ in range(UNSHIFTS if error < np.inf else 0):
                step -= solve(f + at.times(step))
            if not (left := largest(step := held + step)) < GAINS * error:
                return
            held, error = 0 * held, left
            z = (z + step) * (np.abs(z + step) > CANCELS * np.abs(step) + FAINT * at.size)
            z = np.where(at.free, clipped(z, *at.box) if is_bounded else z, at.active_set[0])
            before, change = (witness.nodes, witness.adjoints), self.change(checker, witness, step)
            wish = Wish(*(part.values + more for part, more in zip(before, change)))
            yield (witness := checker(self.candidate(z), wish))
            if not len(witness.slopes):
                return
            f = self._unmet(checker, at, z, witness)
            settled = (
                v * (np.abs(v) > UNSETTLED * np.abs(d) + FAINT * part.sizes)
                for v, d, part in zip(wish, change, before)
            )
            is_dust = (np.abs(z) <= UNSETTLED * np.abs(step)) & (at.box[0] <= 0) & (at.box[1] >= 0)
            yield checker(self.candidate(z * ~is_dust), Wish(*settled))

    def _unmet(self, checker: Checker, at: Conditions, z: Vector, witness: Witness) -> Vector:
        """The rows, but 0 where they hold, so that rounding in large ones spoils no small one."""
        function, sources = checker.system.function, self.task.sources(at)
        leaves = function.variables[: None if checker.bounds else 0]
        f = at.residuals(z, witness.nodes.values[function.outputs], witness.adjoints.values[leaves])
        sizes = witness.nodes.sizes[function.outputs[sources]]
        sizes[: len(leaves)] = witness.adjoints.sizes[leaves]
        return f * (np.abs(f) > 0.25 * THETA * sizes)

    def change(self, checker: Checker, witness: Witness, step: Vector, noise: float = 0.0) -> Wish:
        """Of every node and adjoint, to first order. What cancels to the share `noise` is 0."""
        function, move = checker.system.function, self.candidate(step)
        graph, leaves = function.graph, np.zeros(function.graph.size)
        leaves[function.variables] = move.x - self.candidate(0 * step).x
        moves = tangents.of_values(graph, witness.slopes, leaves, noise)
        if checker.bounds is None or move.y is None:
            return Wish(moves, witness.adjoints.values)
        seeds = np.bincount(function.outputs, stacked(-move.y, [0.0]), graph.size)
        known = witness.nodes.values, witness.slopes, witness.adjoints.values
        return Wish(moves, tangents.of_adjoints(graph, function.live, *known, moves, seeds))
