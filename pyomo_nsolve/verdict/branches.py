"""Whether a minimum of one branch of an MPEC is one of the branches that meet it, and its kind."""

from contextlib import suppress

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask
from pyomo_nsolve.tasks.mpec_task import MpecTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.verdict.checker import THETA, Witness
from pyomo_nsolve.verdict.evidence import Better, Solved, Verdict
from pyomo_nsolve.verdict.lpec import CutShort, Linearisation
from pyomo_nsolve.verdict.mpec_certificate import Certificate
from pyomo_nsolve.verdict.second_order import better_neighbour
from pyomo_nsolve.verdict.stationarity import examine
from pyomo_nsolve.verdict.witnessed import witnessed


def released(linear: Linearisation) -> Mask:
    """The branch in which, of each biactive pair, the side with the lower multiplier may rise."""
    a, b = linear.mpec.multipliers(linear.program.levels_and_forces(linear.point)[1])
    pinned = linear.pinned.copy()
    pinned[linear.biactive] = (b < a)[linear.biactive]
    return pinned


def across_branches(task: MpecTask, at: Candidate, witness: Witness) -> Better | bool | None:
    """A better branch; or else True if the point is B-stationary, and None if that stays open."""
    linear = Linearisation(task.plain.mpec, task.plain.point(at), task.tolerance)
    if not len(linear.biactive):
        return True
    forces, is_b = witness.signs[2, -len(linear.mpec.unit) :], None
    with suppress(CutShort):
        is_strong = (np.array(linear.mpec.multipliers(forces))[:, linear.biactive] >= 0).all()
        is_weak = not is_strong and linear.multipliers(linear.strong) is None
        if is_weak and (pinned := linear.descending_branch()) is not None:
            return Better(at._replace(branch=pinned), b_stationary=False)
        is_b = True
    task.meter.check_time()
    # Where sides tie, the branch that the multipliers favour must not curve down either.
    if not task.has_convex_relaxation and (released(linear) != at.branch).any():
        x = better_neighbour(task.conditions(at._replace(branch=released(linear))))
        if x is not None:
            return Better(at._replace(x=x, branch=None), b_stationary=is_b)
    return is_b


def certificate(
    task: MpecTask, linear: Linearisation, b_stationary: bool | None
) -> tuple[Certificate, Candidate]:
    """With the point whose multipliers show its stationarity. `linear` is in the plain units."""
    found, mpec = examine(linear, b_stationary), linear.mpec
    at_bound, idle = linear.zeros
    of_a, of_b = mpec.multipliers(mpec.program.levels_and_forces(found.point)[1])
    of_a, of_b = of_a * at_bound + 0.0, of_b * idle + 0.0
    # Of a two-sided condition, the pair at its bound speaks; failing that, the lower one.
    order = np.lexsort((~at_bound, mpec.statement))
    order = order[np.unique(mpec.statement[order], return_index=True)[1]]
    names = list(map(task.system.model.statements.name, mpec.statement[order].tolist()))
    multipliers = dict(zip(names, zip(of_a[order].tolist(), of_b[order].tolist())))
    return Certificate(
        True,
        found.stationarity,
        b_stationary,
        found.licq,
        tuple(names[i] for i in np.flatnonzero((at_bound & idle)[order])),
        multipliers if found.stationarity else {},
        found.not_checked,
    ), task.plain.candidate(found.point)


def certified(
    task: MpecTask, verdict: Verdict, time_limit: float
) -> tuple[Certificate, Verdict] | None:
    """Of the solution of a branch. The verdict gets the certificate's multipliers, if they hold."""
    if not isinstance(evidence := verdict.evidence, Solved | Better):
        return None
    if isinstance(evidence, Solved) and evidence.pieces is not None:
        found = certified(*evidence.pieces, time_limit)  # type: ignore[arg-type]
        return found and (found[0], verdict)
    linear = Linearisation(task.plain.mpec, task.plain.point(verdict.at), task.tolerance)
    linear.time_limit = time_limit
    shown, at = certificate(task, linear, evidence.b_stationary)
    if verdict.is_solved and np.any(at.y != verdict.at.y):
        other = witnessed(task, verdict.at._replace(y=at.y)).verdict
        if other.is_solved and np.allclose(other.at.x, verdict.at.x, THETA, 0):
            verdict = other
    return shown, verdict
