"""The marginals of an equilibrium, as GAMS reports them for an MCP."""

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.assessment import Assessment
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.transforms.formulation import Formulation


def paired_variables(formulation: Formulation) -> Indices:
    """For each statement, its variable among the model's, or NONE."""
    system, pairs = formulation.system, formulation.pairs
    variables, statements = system.model.variables, system.model.statements
    variable_at = np.full(system.model.graph.size + 1, NONE)
    variable_at[variables.nodes] = np.arange(len(variables.nodes))
    own = np.where(
        statements.is_condition, variable_at[statements.body], variable_at[statements.partner]
    )
    if system.model.has_conditions:
        rows = formulation.rows
        rows = rows[(rows.statement != NONE) & (rows.column < len(system.free))]
        matched = statements.is_equation[rows.statement] & (own[rows.statement] == NONE)
        own[rows.statement[matched]] = system.free[rows.column[matched]]
    is_paired = pairs.column != NONE
    own[is_paired] = system.free[pairs.column[is_paired]]
    return own


def marginals(formulation: Formulation, point: Assessment) -> tuple[Vector, Vector]:
    """For each statement the level of its variable, and for each variable its function's value.

    A condition on two expressions has the slack of its first side as its level.
    """
    pairs, model = formulation.pairs, formulation.system.model
    variables, statements = model.variables, model.statements
    own, is_paired = paired_variables(formulation), pairs.column != NONE
    has_lower = np.isfinite(statements.lower)
    slack = np.where(has_lower, point.body - statements.lower, statements.upper - point.body)
    duals = np.where(
        statements.is_condition, np.where(statements.is_symmetric, slack, point.body), 0.0
    )
    duals[own != NONE] = point.values[own[own != NONE]]

    swapped = pairs.statements.body != statements.body
    force = np.where(swapped, statements.sign * (point.body - pairs.statements.offset), point.force)
    reduced_costs = np.zeros(len(variables.nodes))
    for which in (statements.is_condition & (own != NONE), is_paired):
        reduced_costs[own[which]] = (force * np.sign(pairs.slope))[which]
    return duals, reduced_costs
