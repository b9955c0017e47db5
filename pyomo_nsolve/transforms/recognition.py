"""The polyhedron that a model's MCP holds, found from its linear terms without a Jacobian.

A variable is the multiplier of a row if its function is linear in other variables, and if it enters
their functions linearly with the same coefficients negated, up to a factor for the row.
"""

import numpy as np
from scipy.sparse import csr_array, diags

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import CONSTANT, LINEAR, OperatorGroup
from pyomo_nsolve.expressions.operators import DIVISION, PRODUCT
from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    absolute,
    accumulate,
    rescaled,
    row_indices,
)
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.polyhedron import Variational
from pyomo_nsolve.transforms.formulation import Formulation


def _curved_edges(function: Function) -> tuple[Indices, Mask]:
    """The edges whose derivative is not a constant, and the nodes that lie below any of them."""
    graph, degree = function.graph, function.node_degree
    curved, below = np.zeros(len(graph.children), bool), np.zeros(graph.size, bool)
    for group in reversed(graph.groups):
        if isinstance(group, OperatorGroup):
            for k, edges in enumerate(group.edges):
                curved[edges] = degree[group.nodes] > LINEAR
                if group.operator is PRODUCT or (group.operator is DIVISION and not k):
                    curved[edges] &= degree[group.arguments[1 - k]] > CONSTANT
        edges = graph.edges_of(group.nodes)
        tainted = curved[edges] | below[group.nodes].repeat(graph.counts[group.nodes])
        below[graph.children[edges[tainted & function.live[edges]]]] = True
    return np.flatnonzero(curved), below


def _linear_terms(formulation: Formulation, x: Vector) -> tuple[Matrix, Mask]:
    """Their coefficients in the MCP, and the variables that occur in no other kind of term."""
    function, rows, columns = formulation.system.function, formulation.rows, formulation.columns
    curved, below = _curved_edges(function)
    terms = function.plan(function.node_values(x), without=curved)[rows.source]
    shape = len(rows), max(len(x), columns.max(initial=0) + 1, rows.slack.max(initial=0) + 1)
    linked = np.flatnonzero(rows.slack != NONE)
    matrix = csr_array((terms.data, terms.indices, terms.indptr), shape=shape) - csr_array(
        (np.ones(len(linked)), (linked, rows.slack[linked])), shape=shape
    )
    is_curved = np.append(below[function.variables], np.zeros(shape[1] - len(x), bool))
    return rescaled(matrix, rows.sign)[:, columns], ~is_curved[columns]


def _independent(rows: Matrix, own: Indices) -> Mask:
    """Rows none of which uses another's multiplier, the longest first.

    In a linear program every variable could be the multiplier of its function.
    """
    links = rows[:, own]
    first, second = row_indices(links), links.indices
    priority = np.diff(rows.indptr) + np.random.default_rng(0).random(len(own))
    chosen, is_open = np.zeros(len(own), bool), np.ones(len(own), bool)
    while is_open.any():
        wins = is_open.copy()
        wins[first[is_open[second] & (priority[second] > priority[first])]] = False
        chosen |= wins
        is_open &= ~wins
        is_open[first[wins[second]]] = False
    return chosen


def recognised(formulation: Formulation, problem: MCP, x: Vector) -> Variational:
    """`problem` is the formulation's MCP, and x any point of the system."""
    matrix, is_straight = _linear_terms(formulation, x)
    assert problem.linear_rows is not None
    lower, upper, linear = problem.lower, problem.upper, problem.linear_rows
    is_cone = np.isin(lower, (0, -np.inf)) & np.isin(upper, (0, np.inf)) & (lower < upper)
    own = np.flatnonzero(linear & is_straight & is_cone & (matrix.diagonal() == 0))
    rows, mirrors = matrix[own], csr_array(-matrix[:, own].T)
    if problem.definitions is not None:  # Put back the terms of linear sums that were lifted.
        rows = rows - rows @ diags(problem.definitions.inverse_slope * linear) @ matrix
    count, ones = len(own), np.ones(problem.size)
    scale = rows.multiply(mirrors) @ ones / accumulate(row_indices(mirrors), mirrors.data**2, count)
    mismatch = absolute(csr_array(rows - rescaled(mirrors, np.nan_to_num(scale)))) @ ones
    is_free = np.isinf(lower[own]) & np.isinf(upper[own])
    fits = (mismatch <= 1e-13 * (absolute(rows) @ ones)) & ((scale > 0) | is_free & (scale < 0))
    kept = np.flatnonzero(fits)
    kept = kept[_independent(mirrors[kept], own[kept])]
    own, a, scale, b = own[kept], mirrors[kept], scale[kept], np.zeros(0)
    if len(own):  # Near the origin, the constants lose no digits.
        origin = problem.at(problem.project(np.zeros(problem.size)))
        b = a @ origin.x - origin.f[own] / scale
    a = a[:, np.delete(np.arange(problem.size), own)]
    return Variational(problem, own, a, b, scale, matrix if problem.is_linear else None)
