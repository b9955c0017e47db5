"""The judge. Every method and every interface reaches "solved" through it, and by no other way.

A point is solved if it has a witness, is not running away, and has no better point beside it.
The judge is pure: it reads a frozen task, and returns what it found.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_nsolve.first_order.conditions import Conditions
from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import stacked
from pyomo_nsolve.model.model import Agent
from pyomo_nsolve.model.system import System
from pyomo_nsolve.tasks.classification import task_for
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.mpec_task import MpecTask
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate, Kind, Task
from pyomo_nsolve.verdict import agents
from pyomo_nsolve.verdict.branches import across_branches
from pyomo_nsolve.verdict.checker import Witness
from pyomo_nsolve.verdict.evidence import Better, Solved, Verdict, Violated, measured
from pyomo_nsolve.verdict.finder import FAR
from pyomo_nsolve.verdict.replies import FEW, far_reply, together, unproven
from pyomo_nsolve.verdict.second_order import better_neighbour, firm_constraints, is_strict_minimum
from pyomo_nsolve.verdict.ties import Pieces, Ties
from pyomo_nsolve.verdict.witnessed import feasible, witnessed


def judge(task: Task, at: Candidate, searches: bool = True) -> Verdict:
    """A solution's point is its witness. Raises `Halt` at the time limit.

    Without `searches`, a point is refused if only a search could show it to be an optimum.
    """
    if not isinstance(task, ModelTask):
        return witnessed(task, at).verdict
    if (pieces := (ties := Ties(task, at)).pieces()) is not None:
        return _on_kinks(task, at, pieces) if searches else measured(task, at)
    verdict, witness, near = witnessed(task, at)
    if not verdict.is_solved or witness is None:
        return verdict
    if (pieces := (ties := ties.at(verdict.at)).pieces()) is not None:
        return _on_kinks(task, verdict.at, pieces) if searches else measured(task, at)
    if ties.is_beyond_a_jump or not (searches or _is_plain(task, verdict, witness, ties)):
        return verdict._replace(evidence=Violated())
    if not searches:
        return verdict
    return verdict._replace(evidence=_second_order(task, verdict, witness, ties, near))


def _is_plain(task: ModelTask, verdict: Verdict, witness: Witness, ties: Ties) -> bool:
    """Whether curvature alone shows an optimum, for the objective and for every agent."""
    near, far = agents.in_doubt(task.system, verdict.at.x, ties.nodes)
    if near or unproven(task, verdict.at, far):
        return False
    if not isinstance(task, ProgramTask) or task.is_convex:
        return True
    conditions = task.conditions(verdict.at)
    is_smooth = task.kind is Kind.PROGRAM and not (witness.is_blind or len(ties.nodes))
    return is_smooth and is_strict_minimum(conditions, firm_constraints(conditions))


def _conditions_at(task: ProgramTask, at: Candidate, near: Conditions | None) -> ProgramConditions:
    """`near` if it is at this very point, since its terms and Hessian are known."""
    if not isinstance(near, ProgramConditions) or near.spare is not None:
        return task.conditions(at)
    return near if np.array_equal(near.x, stacked(at.x, at.y)) else task.conditions(at)


def _second_order(
    task: ModelTask, verdict: Verdict, witness: Witness, ties: Ties, near: Conditions | None
) -> Solved | Better:
    """A witness shows first-order conditions only. Objectives and agents need more."""
    at, found = verdict.at, verdict.evidence
    assert isinstance(found, Solved)
    if isinstance(task, MpecTask):
        if isinstance(across := across_branches(task, at, witness), Better):
            return across
        found = found._replace(b_stationary=across)
    if isinstance(task, ProgramTask) and not task.is_convex:
        conditions = _conditions_at(task, at, near)
        x = better_neighbour(conditions, task.is_quadratic, witness.is_blind, ties.crossings())
        if x is not None:
            return Better(at._replace(x=x, branch=None), b_stationary=found.b_stationary)
    doubted, far = agents.in_doubt(task.system, at.x, ties.nodes)
    if (better := _near_reply(task, at, doubted)) is not None:
        return better
    if not (searched := unproven(task, at, far)):
        return found
    return far_reply(task, at, searched) or found._replace(searched=searched)


def _near_reply(task: ModelTask, at: Candidate, doubted: Sequence[Agent]) -> Better | None:
    """Of the first agent whose own program is not solved here. Many are first judged together."""
    system = task.system
    if len(doubted) > FEW and (joint := together(task, at, doubted)[1]).is_defined:
        verdict = judge(joint, joint.origin)
        if verdict.is_solved and np.allclose(verdict.at.x, joint.start, task.tolerance, 0):
            return None
    for agent in doubted:
        task.meter.check_time()
        model = agents.own_program(system.model, agent, system.all_variables(at.x))
        own = ProgramTask(System(model, task.meter, as_program=True), task.tolerance)
        if not own.is_defined or (own.start != own.given).any():
            continue
        verdict = judge(own, own.origin)
        reply = verdict.evidence.point if isinstance(verdict.evidence, Better) else verdict.at
        if not verdict.is_solved or agents.gains(own, reply):
            return Better(task.at_values(own.system.all_variables(reply.x)), agent)
    return None


def _on_kinks(task: ModelTask, at: Candidate, pieces: Pieces) -> Verdict:
    """The pieces that meet at the point are judged together, and then the model as written."""
    count, written = len(task.system.given), task.system.model
    smooth = task_for(System(replace(pieces.model, duals=None), task.meter), task.tolerance)
    inner = judge(smooth, Candidate(smooth.start))

    def outward(point: Candidate) -> Candidate:
        return task.at_values(smooth.system.all_variables(point.x)[:count])

    match inner.evidence:
        case Better(point, agent):
            return measured(task, outward(inner.at), Better(outward(point), agent))
        case Solved() as solved if pieces.bear(smooth, inner):
            found, before = outward(inner.at), measured(task, at)
            gain = before.cost - measured(task, found).cost
            is_better = gain > FAR * max(abs(before.cost), abs(before.cost - gain))
            if is_better and before.is_feasible and Ties(task, found).pieces() is None:
                return before._replace(evidence=Better(found))  # The finder slid off a peak.
            # An agent's slope is written for one side, so its conditions hold only as pieces.
            if (kept := found if written.agents else feasible(task, found)) is not None:
                return measured(task, kept, solved._replace(forces=None, pieces=(smooth, inner)))
    return measured(task, at, Violated())
