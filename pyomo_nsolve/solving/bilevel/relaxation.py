"""What SCIP is given: the leader's problem with conditions that every best reply satisfies.

These are the follower's KKT conditions if its rows are linear in its choices, and otherwise Fritz
John's. An integer choice has none. The cuts of the replies found so far are added.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.expressions.graph import CONSTANT, LINEAR
from pyomo_nsolve.expressions.operators import CHOICE, OPERATORS
from pyomo_nsolve.expressions.terms import term_sizes
from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.model import NONE, Agent, Model
from pyomo_nsolve.model.structure import statements_with, variable_at
from pyomo_nsolve.solving.bilevel.followers import (
    Reply,
    chosen,
    coupled,
    degrees,
    multipliers,
    samples,
    unknowns,
    yardstick,
)
from pyomo_nsolve.subproblems.scip import Magnitudes, Scip
from pyomo_nsolve.subproblems.scip_terms import Untranslatable

MARGIN = 1e-5
"""By so much of its size a row must be violated, to rule a reply out strictly."""

_KINKS = [CHOICE, *(OPERATORS[name] for name in ("abs", "max", "min"))]


def magnitudes(model: Model, values: Vector) -> Magnitudes:
    """A multiplier is taken to be as small as its follower's objective."""
    v = model.variables
    sizes = np.clip(np.maximum(np.abs(v.lower), np.abs(v.upper)), 1e-300, 1.0)
    points = samples(model, values, unknowns(model))
    for agent in model.agents:
        own = multipliers(model, agent)
        sizes[own] = min(1.0, yardstick(model, agent.objective.node, values, chosen(model, agent)))
        points[:, own] = sizes[own]
    terms = [term_sizes(model.graph, model.node_values(x)) for x in points]
    return Magnitudes(sizes, np.nan_to_num(terms).max(axis=0))


def held(model: Model, which: Indices, values: Vector) -> Model:
    """With these variables fixed, and all starting at these values."""
    fixed = model.variables.fixed.copy()
    fixed[which] = True
    return replace(model, variables=replace(model.variables, fixed=fixed, value=values), duals=None)


def without(model: Model, choices: Indices, constraints: Indices) -> Model:
    """These conditions on choices hold nothing, and these constraints have no multiplier."""
    s, k, values = model.statements, constraints, model.variables.value.copy()
    body, force, lower, upper = s.body.copy(), s.force.copy(), s.lower.copy(), s.upper.copy()
    lower[choices], upper[choices], force[choices] = -np.inf, np.inf, NONE
    lower[k] = np.where(np.isinf(s.lower[k]) | (s.sign[k] > 0), s.offset[k], -np.inf)
    upper[k] = np.where(np.isinf(s.lower[k]) | (s.sign[k] < 0), s.offset[k], np.inf)
    body[k], force[k] = s.force[k], NONE
    values[idle := variable_at(model, s.body[k])] = 0.0
    statements = replace(s, body=body, force=force, lower=lower, upper=upper)
    return replace(held(model, idle, values), statements=statements, agents=())


def is_priced(model: Model, agent: Agent) -> bool:
    """Whether its multipliers count outside its own conditions."""
    assert model.objective is not None
    own, is_other = multipliers(model, agent), np.ones(len(model.statements.body), bool)
    is_other[agent.choices] = is_other[agent.constraints] = False
    in_objective = degrees(model, own)[model.objective.node] > CONSTANT
    return bool(in_objective or (statements_with(model, own) & is_other).any())


def _has_kinks(model: Model, agent: Agent) -> bool:
    graph, s = model.graph, model.statements
    is_used = graph.below(s.force[np.append(agent.choices, agent.constraints)])
    is_used |= graph.below(np.array([agent.objective.node]))
    is_used &= degrees(model, chosen(model, agent)) > CONSTANT
    codes = [code for code, operator in enumerate(graph.operators) if operator in _KINKS]
    return bool(np.isin(graph.codes[is_used], codes).any())


def necessary(model: Model, is_bare: bool = False) -> Model:
    """Without the conditions that a best reply need not meet. If bare, without all that can go."""
    s, choices, kept = model.statements, [np.arange(0)], [np.arange(0)]
    for agent in model.agents:
        is_dropped = np.isin(variable_at(model, s.body[agent.choices]), model.integers)
        is_dropped |= (is_bare or _has_kinks(model, agent)) and not is_priced(model, agent)
        smooth = variable_at(model, s.body[agent.choices[~is_dropped]])
        kept.append(
            agent.constraints[degrees(model, smooth)[s.force[agent.constraints]] > CONSTANT]
        )
        choices.append(agent.choices[is_dropped])
    rows = np.concatenate([np.arange(0), *(agent.constraints for agent in model.agents)])
    return without(model, np.concatenate(choices), np.setdiff1d(rows, np.concatenate(kept)))


def _state_follower(scip: Scip, model: Model, agent: Agent) -> None:
    """`model` is as written, and that of `scip` has lost some of its conditions."""
    s, nodes, goal = scip.model.statements, model.variables.nodes, agent.objective
    choices, rows = (k[s.is_condition[k]] for k in (agent.choices, agent.constraints))
    smooth = np.intersect1d(variable_at(model, s.body[choices]), chosen(model, agent))
    degree = degrees(model, smooth)
    curved = rows[degree[s.force[rows]] > LINEAR]
    if len(curved) and not is_priced(model, agent):
        weight, bare = scip.variable(0, 1), scip.terms.at(s.body[rows], np.zeros(len(rows)))
        shares = [scip.terms[s.body[k]] / scip.unit(s.body[k]) for k in curved]
        shares = [y * y if np.isinf(s.lower[k]) else y for k, y in zip(curved, shares)]
        scip.require(scip.terms.total([weight, *shares]), 1, 1)
        for k in choices:
            scip.state(k, scip.force(k) - scip.force(k, bare) + weight * scip.force(k, bare))
        return
    products = [scip.state(k) for k in choices]
    if len(choices) and not len(curved) and degree[goal.node] <= LINEAR:
        # Strong duality, which bounds a price times a quantity.
        origin = scip.terms.at(nodes[smooth], np.zeros(len(smooth)))
        cost = goal.sense * (scip.terms[goal.node] - origin[goal.node])
        worth = [scip.terms[s.body[k]] * scip.force(k, origin) for k in rows]
        gap = scip.terms.total([cost, *worth, *(-1.0 * term for term in products)])
        if len(smooth) == len(choices):
            scip.require(gap / scip.unit(goal.node))


def _cut(scip: Scip, model: Model, reply: Reply, sizes: Magnitudes, is_strict: bool) -> None:
    agent, s, own = reply.agent, model.statements, chosen(model, reply.agent)
    there, goal = scip.terms.at(model.variables.nodes[own], reply.values[own]), agent.objective
    regret = goal.sense * (scip.terms[goal.node] - there[goal.node]) - float(reply.allowance)
    options = [regret / scip.unit(goal.node)]
    for k in agent.constraints[coupled(model, agent)].tolist():
        slack = float(s.sign[k]) * (there[s.force[k]] - float(s.offset[k]))
        unit = scip.unit(s.force[k], s.offset[k])
        is_equation = np.isinf(s.lower[k])
        size = max(unit, abs(s.offset[k]), min(sizes.nodes[s.force[k]], 1e2))
        margin = 1.0 if scip.is_whole(slack) else float(MARGIN * size * (is_strict or is_equation))
        options += [(way * slack + margin) / unit for way in ((1, -1) if is_equation else (1,))]
    scip.require_one(options)


def relaxation(
    model: Model,
    sizes: Magnitudes,
    cuts: Sequence[Reply] = (),
    box: float = math.inf,
    is_bare: bool = False,
    is_strict: bool = False,
    fixed: tuple[Indices, Vector] | None = None,
) -> Scip:
    """If strict, a reply on the edge of a row counts as feasible in its cut.

    `fixed` gives some variables to hold, and the values of all.
    """
    scip = Scip(necessary(held(model, *fixed) if fixed else model, is_bare), sizes, box)
    is_strict |= fixed is not None or len(model.integers) > 0
    is_choice = np.zeros(len(model.statements.body), bool)
    for agent in model.agents:
        is_choice[agent.choices] = True
    assert model.objective is not None
    try:
        for goal in (model.objective, *(agent.objective for agent in model.agents)):
            name = goal.name
            scip.terms[goal.node]
        for k in np.flatnonzero(~is_choice).tolist():
            name = model.statements.name(k)
            scip.state(k)
        for agent in model.agents:
            name = agent.name
            _state_follower(scip, model, agent)
    except Untranslatable as error:
        raise ModelError(
            f"'{name}' uses {error}, which the global solver SCIP lacks. Rewrite it, or use method "
            "'auto' on a model without integers for a local optimum."
        ) from None
    for reply in cuts:
        _cut(scip, model, reply, sizes, is_strict)
    return scip
