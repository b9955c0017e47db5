"""The two sides of a declared economy's rows, and a start for the prices that have fallen to 0."""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Vector, accumulate
from pyomo_nsolve.model.accounts import Role
from pyomo_nsolve.model.model import Model

DECADES = 10.0 ** np.arange(-5, 5)
"""The prices that are tried, as shares of the highest. A price below the first counts as 0."""

ROUNDED = 1 + 1e-6
"""One side of a row exceeds the other only if it does so by this factor."""


def rows_of(model: Model, *roles: Role) -> tuple[Indices, Indices]:
    """The statements with these roles, and the variable of each."""
    if (accounts := model.statements.accounts) is None:
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    k = np.flatnonzero(np.isin(accounts.role, roles))
    return k, accounts.variable[k]


def sides(model: Model, k: Indices, nodes: Vector) -> tuple[Vector, Vector]:
    """The sums of these rows' positive terms and negative ones: a market's supply and demand."""
    s, graph = model.statements, model.graph
    sums, rows = np.where(s.is_condition, s.force, s.body)[k], np.arange(len(k))
    edges, row = graph.edges_of(sums), np.append(rows.repeat(graph.counts[sums]), rows)
    terms = np.append(graph.weights[edges] * nodes[graph.children[edges]], graph.offsets[sums])
    more, less = (accumulate(row, np.maximum(side, 0.0), len(k)) for side in (terms, -terms))
    return more, less


def _woken(model: Model, values: Vector) -> Vector:
    """With the idle sectors that would make a profit running, and the incomes that are due paid."""
    values, nodes = values.copy(), model.node_values(values)
    for role in Role.ZERO_PROFIT, Role.INCOME:
        k, j = rows_of(model, role)
        more, less = sides(model, k, nodes)
        wakes = (values[j] == 0) & (less > ROUNDED * more) & ~model.variables.fixed[j]
        values[j[wakes]] = (less - more)[wakes] if role == Role.INCOME else 1.0
    return values


@np.errstate(all="ignore")
def revived(model: Model) -> Model:
    """With a better start for each good that is scarce at a price of 0.

    A buyer that substitutes demands without limit there, and each of Newton's steps would only
    double the price. It starts instead at half of what would clear its market if all else stayed
    as it is: other things give way too, and the steps converge best from below.
    """
    (k, j), x = rows_of(model, Role.MARKET), model.variables
    highest = x.value[j].max(initial=0.0)
    is_low = (x.value[j] < DECADES[0] * highest) & ~x.fixed[j]
    if not is_low.any():
        return model
    k, j, values = k[is_low], j[is_low], _woken(model, np.nan_to_num(x.value))

    def scarcity(prices: Vector) -> Vector:
        values[j] = prices
        supply, demand = sides(model, k, model.node_values(values))
        return np.nan_to_num(np.log(demand / supply / ROUNDED), nan=-1.0)

    start, before = values[j], scarcity(values[j])
    is_scarce = before > 0
    for price in DECADES * highest:
        if not is_scarce.any():
            break
        now = scarcity(np.where(is_scarce, price, start))
        clears = is_scarce & (now <= 0)
        start[clears] = (price / 2 / 10 ** (now / (now - before)))[clears]
        is_scarce, before = is_scarce & ~clears, now
    if np.array_equal(start, x.value[j]):
        return model
    values[j] = np.clip(start, x.lower[j], x.upper[j])
    return replace(model, variables=replace(x, value=np.where(np.isnan(x.value), np.nan, values)))
