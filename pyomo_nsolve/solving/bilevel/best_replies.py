"""Each follower's problem solved globally, at the leader's choice."""

import math
from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import ROUNDING, Vector, largest
from pyomo_nsolve.methods.driver import Run
from pyomo_nsolve.model.model import Agent, Model
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.solving.bilevel.cuts import inward
from pyomo_nsolve.solving.bilevel.followers import Reply, chosen, multipliers, yardstick
from pyomo_nsolve.solving.bilevel.relaxation import held, magnitudes, relaxation
from pyomo_nsolve.solving.bilevel.replies import Examined, minimum, program, searched
from pyomo_nsolve.subproblems.scip import FEASIBLE, Magnitudes
from pyomo_nsolve.verdict.agents import own_program

GAIN = 1e-5
"""The share of its yardstick by which a reply must be better: ten times SCIP's tolerance."""

LEAP = 0.1
"""A reply that gains this share counts even if it keeps its rows only to the tolerance."""

NODES = 5000
"""For a follower without integers. After them its reply is only searched."""

BOX, REMOTE = 1e3, 1e9
"""Where an open side ends when SCIP needs an end; and the size of a point that says nothing."""


def _polished(own: Model, values: Vector, meter: Meter, run: Run) -> Vector:
    """SCIP's point may owe its gain to SCIP's tolerance."""
    task = program(held(own, own.integers, values), meter, run.tolerance)
    if len(task.start) and (found := minimum(task)).is_solved:
        return task.system.all_variables(found.at.x)
    return values


def is_fragile(model: Model, agent: Agent, values: Vector) -> bool:
    """Whether its multipliers promise a leap, for rows that are broken within the tolerance."""
    gain = FEASIBLE * largest(values[multipliers(model, agent)])
    return gain > LEAP * yardstick(model, agent.objective.node, values, chosen(model, agent))


def _examined(
    model: Model, agent: Agent, values: Vector, sizes: Magnitudes, meter: Meter, run: Run
) -> Examined:
    own, goal, moving = own_program(model, agent, values), agent.objective, chosen(model, agent)
    task, has_integers = program(own, meter, run.tolerance), np.isin(moving, model.integers).any()
    size = yardstick(model, goal.node, values, moving)
    least = GAIN * size + ROUNDING * task.system.terms(task.given)[-1]
    cutoff = goal.sense * model.node_values(values)[goal.node] - least
    room = FEASIBLE / 10 * is_fragile(model, agent, values)
    if not (has_integers or room) and task.is_convex and (best := minimum(task)).is_solved:
        reply = Reply(agent, task.system.all_variables(best.at.x), least / 10)
        return Examined([reply] if best.cost < cutoff else [], True)
    s = own.statements
    slack = room * np.minimum(1.0, sizes.nodes[s.body])
    loose = replace(own, statements=replace(s, lower=s.lower - slack, upper=s.upper + slack))
    scip, nodes = relaxation(loose, sizes), math.inf if has_integers else NODES
    found = scip.minimise(min(1.0, size), least / 10, cutoff, nodes, meter)
    meter.check_time()
    if found.values is not None and largest(found.values[moving]) < REMOTE:
        point = _polished(own, found.values, meter, run)
        costs = [goal.sense * model.node_values(x)[goal.node] for x in (point, found.values)]
        point = found.values if costs[0] - costs[1] > LEAP * size else point
        if goal.sense * model.node_values(point)[goal.node] < cutoff + least / 2:
            return Examined([Reply(agent, point, least / 10)], found.is_complete)
    is_proved = found.is_complete
    is_sure = has_integers or (is_proved and found.has_root_bound)
    if not is_sure and (other := searched(model, agent, task, run.seed, GAIN)):
        return Examined([other], False)
    return Examined([], is_proved)


def best_replies(
    model: Model, values: Vector, sizes: Magnitudes, meter: Meter, run: Run
) -> Examined:
    agents = [agent for agent in model.agents if len(chosen(model, agent))]
    each = [_examined(model, agent, values, sizes, meter, run) for agent in agents]
    return Examined([r for one in each for r in one.better], all(one.is_proved for one in each))


def well_inside(model: Model, reply: Reply, values: Vector, meter: Meter) -> Reply:
    """The reply whose cut is to part the leader from these values."""
    if np.isin(chosen(model, reply.agent), model.integers).all():
        return reply
    if (room := inward(model, reply, values)) is None:
        return reply
    scip = relaxation(
        room,
        magnitudes(room, room.variables.value),
        box=BOX * max(1, largest(reply.values[chosen(model, reply.agent)])),
    )
    found = scip.minimise(1.0, 1e-3, math.inf, NODES, meter).values
    return reply if found is None else reply._replace(values=found[: len(values)])
