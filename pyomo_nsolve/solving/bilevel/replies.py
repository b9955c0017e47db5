"""The search for a follower's better reply, by local solves from all over its box."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.expressions.graph import LINEAR, QUADRATIC
from pyomo_nsolve.linalg.arrays import ROUNDING, Vector
from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.model.model import Agent, Model
from pyomo_nsolve.model.side_by_side import side_by_side
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.solving.bilevel.cuts import inward
from pyomo_nsolve.solving.bilevel.followers import (
    Reply,
    chosen,
    degrees,
    multipliers,
    samples,
    unknowns,
    yardstick,
)
from pyomo_nsolve.solving.climb import climb, ending
from pyomo_nsolve.solving.programs import PROGRAMS
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.verdict.agents import own_program
from pyomo_nsolve.verdict.evidence import Verdict, marginals, measured

GAIN = 1e-6
"""The share of its yardstick by which a reply must be better."""

STARTS, ITERATIONS = 8, 100
"""The local solves for one follower, and the most iterations in each."""

EXACT = 1e-11
"""A point that is no solution may violate so much. More could buy a gain where rows are flat."""


class Examined(NamedTuple):
    better: list[Reply]
    is_proved: bool
    """Whether each follower without a better reply is shown to have none."""


def program(model: Model, meter: Meter, tolerance: float) -> ProgramTask:
    """On a meter of its own, which shares only the clock."""
    clock = Meter(meter.time_limit, began=meter.began)
    return ProgramTask(System(replace(model, duals=None), clock, as_program=True), tolerance)


def minimum(task: ProgramTask) -> Verdict:
    """The best point of a short local solve. Raises `Halt` at the time limit."""
    if not task.is_defined:
        return measured(task, Candidate(task.start))
    with task.meter.at_most(ITERATIONS):
        attempts = climb(PROGRAMS, task, Run(task.tolerance, is_local=True, is_restart=True))
    task.meter.check_time()
    return ending(attempts).best


def as_reply(model: Model, agent: Agent, own: ProgramTask, verdict: Verdict) -> Reply:
    """With the multipliers of its own solve, if that has any."""
    values = own.system.all_variables(verdict.at.x)
    if verdict.is_solved:
        duals = agent.objective.sense * marginals(own, verdict)[0]
        signed = model.statements.sign[agent.constraints] * np.nan_to_num(duals)
        values[multipliers(model, agent)] = signed
    return Reply(agent, values)


def searched(
    model: Model, agent: Agent, own: ProgramTask, seed: int, gain: float = GAIN
) -> Reply | None:
    system, values = own.system, own.system.given
    least = gain * yardstick(model, agent.objective.node, values, system.free)
    least += ROUNDING * system.terms(own.given)[-1]
    cost = measured(own, Candidate(own.given)).cost
    points = np.unique(samples(model, values, system.free, seed), axis=0)
    tried = sorted((measured(own, own.at_values(x)) for x in points), key=lambda v: v.rank)
    # The best points, and a spread of the others, whose basins may be deeper.
    starts = tried[: STARTS // 2] + tried[STARTS // 2 :][:: max(1, 2 * len(tried) // STARTS - 1)]
    starts.append(measured(own, Candidate(own.given)))  # The reply itself may be a saddle.
    found = [
        minimum(program(own.started_at(v.at.x).system.model, own.meter, own.tolerance))
        for v in starts
    ]
    found += tried
    better = [v for v in found if (v.is_solved or v.residual <= EXACT) and v.cost < cost - least]
    if not better:
        return None
    return as_reply(
        model, agent, own, min(better, key=lambda v: v.cost + least * (not v.is_solved))
    )


def _is_always_convex(task: ModelTask, agent: Agent) -> bool:
    """Whether it is linear, or convex with one Hessian, whatever the others choose."""
    model, moving = task.system.model, chosen(task.system.model, agent)
    own, goal = degrees(model, moving), agent.objective.node
    if np.isin(moving, model.integers).any():
        return False
    if (own[model.statements.force[agent.constraints]] > LINEAR).any():
        return False
    if own[goal] <= LINEAR:
        return True
    values = task.system.all_variables(task.start)
    return bool(degrees(model, unknowns(model))[goal] <= QUADRATIC) and (
        program(own_program(model, agent, values), Meter(), task.tolerance).is_convex
    )


def has_sufficient_conditions(task: ModelTask) -> bool:
    """Whether the followers' first-order conditions hold at their best replies and nowhere else."""
    return all(_is_always_convex(task, agent) for agent in task.system.model.agents)


def refuse_unknown_ties(task: ModelTask) -> None:
    model = task.system.model
    for agent in (agent for agent in model.agents if agent.is_pessimistic):
        is_linear = degrees(model, chosen(model, agent))[agent.objective.node] <= LINEAR
        if not (is_linear or _is_always_convex(task, agent)):
            raise ModelError(
                f"Agent '{agent.name}' is pessimistic. That needs an objective that is linear in "
                "its variables, or a convex quadratic one with linear constraints and no integers."
            )


def examined(model: Model, values: Vector, meter: Meter, run: Run, is_stationary: bool) -> Examined:
    """Where the followers' conditions hold, a convex problem needs no search."""
    better, is_proved = list[Reply](), True
    if is_stationary and len(model.agents) > 1:
        joint = side_by_side(model, model.agents, values).model
        if program(joint, Meter(), run.tolerance).is_convex:
            return Examined(better, is_proved)
    for agent in model.agents:
        own = program(own_program(model, agent, values), meter, run.tolerance)
        with own.meter.untimed():
            if not len(own.system.free) or (is_stationary and own.is_convex):
                continue
        is_proved = False
        if reply := searched(model, agent, own, run.seed):
            better.append(reply)
    return Examined(better, is_proved)


def inside(model: Model, reply: Reply, values: Vector, meter: Meter, tolerance: float) -> Reply:
    """The reply whose cut is to part the leader from these values."""
    if (room := inward(model, reply, values)) is not None:
        task = program(room, meter, tolerance)
        if (found := minimum(task)).is_solved:
            return reply._replace(values=task.system.all_variables(found.at.x)[: len(values)])
    return reply
