"""Copies of a model with one thing changed, on which a diagnosis tries its guesses."""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT, SUM
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.model import NONE, Model


def _put(array: Vector, places: Indices, values: Vector | float) -> Vector:
    changed = array.copy()
    changed[places] = values
    return changed


def _with(model: Model, k: Indices, **changes: Vector | float) -> Model:
    s = model.statements
    fields = {field: _put(getattr(s, field), k, values) for field, values in changes.items()}
    return replace(model, statements=replace(s, **fields))  # type: ignore[arg-type]


def functions_negated(model: Model, k: Indices) -> Model:
    return _with(model, k, sign=-model.statements.sign[k])


def bounds_turned(model: Model, k: Indices) -> Model:
    """With >= for <=, and <= for >=. On a multiplier, that turns its constraint round."""
    lower, upper = model.statements.lower[k], model.statements.upper[k]
    return _with(
        model,
        k,
        lower=np.where(np.isfinite(upper), upper, -np.inf),
        upper=np.where(np.isfinite(lower), lower, np.inf),
    )


def sense_reversed(model: Model) -> Model:
    assert model.objective is not None
    return replace(model, objective=replace(model.objective, sense=-model.objective.sense))


def _edges(model: Model, k: Indices) -> Indices | None:
    """To the terms of these rows' functions; None unless each is a sum that nothing else uses."""
    graph, s = model.graph, model.statements
    nodes = np.where(s.is_condition[k], s.force[k], s.body[k])
    is_sum = (graph.codes[nodes] == SUM) & (graph.counts[nodes] > 0) & (graph.uses[nodes] == 0)
    if not is_sum.all() or np.isin(np.append(s.body, s.force), nodes).sum() > len(nodes):
        return None
    return graph.edges_of(nodes)


def _negated(model: Model, edges: Indices) -> Model:
    weights = _put(model.graph.weights, edges, -model.graph.weights[edges])
    return replace(model, graph=replace(model.graph, weights=weights))


def terms_negated(model: Model, k: Indices, variables: Indices) -> Model | None:
    """With the other sign on those terms of these rows that hold any of the variables."""
    if (edges := _edges(model, k)) is None:
        return None
    graph = model.graph
    degree, _ = graph.dependence(model.variables.nodes[variables], np.full(graph.size, np.nan))
    return _negated(model, edges[degree[graph.children[edges]] > CONSTANT])


def terms_of(model: Model, k: int) -> list[int]:
    """Each by its edge. NONE stands for the number that a condition's function is held against."""
    edges = _edges(model, np.array([k]))
    return ([] if edges is None else edges.tolist()) + [NONE] * bool(model.statements.offset[k])


def term_negated(model: Model, k: int, edge: int) -> Model:
    if edge == NONE:
        return _with(model, np.array([k]), offset=-model.statements.offset[k])
    return _negated(model, np.array([edge]))


def unfixed(model: Model, j: Indices) -> Model:
    variables = model.variables
    return replace(model, variables=replace(variables, fixed=_put(variables.fixed, j, False)))


def without(model: Model, k: Indices) -> Model:
    return _with(model, k, lower=-np.inf, upper=np.inf, force=NONE)


def bounds_moved(model: Model, j: Indices, k: Indices) -> Model:
    """With the own bounds of variables j written into the conditions k on them."""
    s, variables = model.statements, model.variables
    lower = np.maximum(s.lower[k], variables.lower[j])
    return _with(model, k, lower=lower, upper=np.minimum(s.upper[k], variables.upper[j]))


def unbounded(model: Model, j: Indices, is_lower: Mask) -> Model:
    variables = model.variables
    lower, upper = (
        _put(variables.lower, j[is_lower], -np.inf),
        _put(variables.upper, j[~is_lower], np.inf),
    )
    return replace(model, variables=replace(variables, lower=lower, upper=upper))


def with_bounds(model: Model, j: Indices, lower: float, upper: float) -> Model:
    x = model.variables
    return replace(
        model, variables=replace(x, lower=_put(x.lower, j, lower), upper=_put(x.upper, j, upper))
    )


def as_conditions(model: Model, k: Indices, lower: Vector, upper: Vector, sign: Vector) -> Model:
    """With these equations as the functions of their partners, which get these bounds."""
    s = model.statements
    return _with(
        model,
        k,
        body=s.partner[k],
        lower=lower,
        upper=upper,
        force=s.body[k],
        sign=sign,
        offset=s.lower[k],
    )
