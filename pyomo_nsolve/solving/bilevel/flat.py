"""Followers whose Hessian vanishes at their optimum, as that of (y - x)**4 does.

Their condition (y - x)**3 = 0 has no slope there, so the leader's problem has no multipliers.
The condition y - x = 0 has the same solutions, and a slope.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT, LINEAR
from pyomo_nsolve.expressions.operators import POWER
from pyomo_nsolve.linalg.arrays import Indices
from pyomo_nsolve.model.extension import Extension
from pyomo_nsolve.model.model import Agent, Model
from pyomo_nsolve.model.structure import statements_with
from pyomo_nsolve.solving.bilevel.followers import chosen, degrees, multipliers, unknowns

MOST_POWERS = 100
"""Of one follower. Each costs a pass over the graph."""


class Rooted(NamedTuple):
    model: Model
    slack: Indices
    """It has the replies of the model as written wherever these constraints are slack."""


def _odd_powers(model: Model, agent: Agent) -> Indices:
    graph, varies = model.graph, degrees(model, unknowns(model)) > CONSTANT
    codes = [code for code, operator in enumerate(graph.operators) if operator is POWER]
    is_used = graph.below(model.statements.force[agent.choices])
    is_used &= degrees(model, chosen(model, agent)) > CONSTANT
    s, goals = model.statements, [one.objective for one in model.agents] + [model.objective]
    others = np.setdiff1d(s.force[s.is_condition], s.force[agent.choices])
    is_used &= ~graph.below(np.concatenate([s.body, others, [goal.node for goal in goals if goal]]))
    nodes = np.flatnonzero(np.isin(graph.codes, codes) & is_used)
    exponents = graph.children[graph.first[nodes] + 1]
    level = model.node_values(model.variables.value)[exponents]
    return nodes[~varies[exponents] & (level >= 3) & (level % 2 == 1)][:MOST_POWERS]


def _stands_alone(model: Model, agent: Agent, power: int, rows: Indices) -> bool:
    """Whether these conditions are multiples of the power, once the multipliers are 0."""
    s, extension = model.statements, Extension(model, "")
    leaf = extension.new_variables(np.zeros(1), 0.0, 0.0)
    extension.redefine(np.array([power]), leaf)
    bare, forces = extension.model(), s.force[rows]
    values, moving = (
        bare.variables.value.copy(),
        np.setdiff1d(unknowns(model), multipliers(model, agent)),
    )
    values[multipliers(model, agent)] = 0.0
    levels, nodes = bare.node_values(np.nan_to_num(values)), bare.variables.nodes[moving]
    rest, whole = (
        bare.graph.dependence(v, levels)[0][forces] for v in (nodes, np.append(nodes, leaf))
    )
    return bool(((rest == CONSTANT) & (whole == LINEAR) & (levels[forces] == s.offset[rows])).all())


def rooted(model: Model) -> Rooted | None:
    """With its base in place of each odd power that stands alone. None if there is none.

    That rescales the multipliers beside the power, which is harmless if nothing else holds them.
    """
    s, graph, powers, slack = model.statements, model.graph, [], []
    assert model.objective is not None
    in_objective = graph.below(np.array([model.objective.node]))[model.variables.nodes]
    for agent in model.agents if graph.applies(POWER.name) else ():
        for power in _odd_powers(model, agent).tolist():
            rows = agent.choices[graph.above(np.array([power]))[s.force[agent.choices]]]
            if not _stands_alone(model, agent, power, rows):
                continue
            powers.append(power)
            for k, j in zip(agent.constraints, multipliers(model, agent)):
                holders = np.setdiff1d(np.flatnonzero(statements_with(model, np.array([j]))), k)
                is_beside = np.isin(holders, rows)
                slack += [k] * int(is_beside.any() and (in_objective[j] or not is_beside.all()))
    if not powers:
        return None
    extension = Extension(model, "")
    extension.redefine(np.array(powers), graph.children[graph.first[powers]])
    # The judge reads an agent's curvature from its conditions, which are no longer its gradient.
    return Rooted(replace(extension.model(), agents=()), np.array(slack, np.intp))
