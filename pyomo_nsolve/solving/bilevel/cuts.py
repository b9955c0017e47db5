"""The cut of a reply: the follower does no worse than there, or the leader makes it infeasible.

Every point at which the follower does its best satisfies it. After Blankenship and Falk.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_nsolve.expressions.operators import PRODUCT
from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.extension import Extension, started_at
from pyomo_nsolve.model.model import Model, Objective
from pyomo_nsolve.solving.bilevel.followers import Reply, at_reply, coupled
from pyomo_nsolve.verdict.agents import own_program

GIVEN_UP = 0.2
"""The share of its gain that a reply may lose by moving inside its constraints."""


def alternatives(model: Model, reply: Reply) -> tuple[Model, Indices]:
    """Nodes of which one must be at most 0: the follower's regret, then the reply's slacks."""
    s, goal = model.statements, reply.agent.objective
    rows = reply.agent.constraints[coupled(model, reply.agent)]
    model, there = at_reply(model, reply, np.append(goal.node, s.force[rows]))
    extension = Extension(model, "")
    regret = extension.sums((goal.sense, np.array([goal.node])), (-goal.sense, there[:1]))
    slacks = extension.sums((s.sign[rows], there[1:]), plus=-s.sign[rows] * s.offset[rows])
    excesses = extension.sums((-1.0, slacks[np.isinf(s.lower[rows])]))
    return extension.model(), np.concatenate([regret, slacks, excesses])


def with_cuts(model: Model, replies: Sequence[Reply], values: Vector) -> Model:
    """Started at these values. A weighted mean of the alternatives keeps each cut smooth."""
    model = started_at(model, values)
    for reply in replies:
        model, nodes = alternatives(model, reply)
        extension = Extension(model, f"a better reply of {reply.agent.name}")
        if len(nodes) > 1:
            levels = np.nan_to_num(model.node_values(model.variables.value)[nodes], nan=np.inf)
            first = 0 if levels[0] <= max(levels.min(), 0) else levels.argmin()
            weights = extension.new_variables(1.0 * (np.arange(len(nodes)) == first), 0.0, np.inf)
            extension.require(extension.sums(*((1.0, w) for w in weights[:, None])), 1.0, 1.0)
            terms = extension.applied(PRODUCT, weights, nodes)
            nodes = extension.sums(*((1.0, term) for term in terms[:, None]))
        extension.require(nodes, -np.inf, 0.0)
        model = extension.model()
    return model


def inward(model: Model, reply: Reply, values: Vector) -> Model | None:
    """The program of a nearly as good reply that stays feasible as the leader moves.

    The cut of a reply on the edge of its constraints would not bite (Mitsos, Lemonidis and Barton).
    None if the leader moves no inequality.
    """
    s, agent, goal = model.statements, reply.agent, reply.agent.objective
    rows = agent.constraints[coupled(model, agent) & np.isfinite(s.lower[agent.constraints])]
    if not len(rows):
        return None
    before, after = (goal.sense * model.node_values(v)[goal.node] for v in (values, reply.values))
    extension = Extension(replace(own_program(model, agent, reply.values), duals=None), "room")
    room = extension.new_variables(np.zeros(1), 0.0, 1.0)
    slacks = (s.sign[rows], s.force[rows]), (-1.0, room.repeat(len(rows)))
    extension.require(extension.sums(*slacks, plus=-s.sign[rows] * s.offset[rows]), 0.0, np.inf)
    cost = extension.sums((goal.sense, np.array([goal.node])), plus=-after)
    extension.require(cost, -np.inf, GIVEN_UP * (before - after))
    return extension.model(Objective(int(room[0]), -1, "room"))
