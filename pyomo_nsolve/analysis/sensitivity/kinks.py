"""A solution on a kink, as one of the smooth model that has variables for the kink's sides."""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.analysis.parametric import Limits, Parametric
from pyomo_nsolve.expressions.graph import CONSTANT, Graph
from pyomo_nsolve.expressions.terms import term_sizes
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.model import NONE, Model
from pyomo_nsolve.transforms.kinks import TIE, Kinks, argument, nodes_with
from pyomo_nsolve.transforms.norms import Norms

Tips = tuple[Norms, Mask]

_ROUNDED = "floor", "ceil"
_SWITCHING = "abs", "max", "min", "<=", "<", "==", "!=", *_ROUNDED


def ties(graph: Graph, values: Vector, leaves: Indices) -> int:
    """How many kinks and jumps that these leaves move are where they switch."""
    if not graph.applies(*_SWITCHING):
        return 0
    nodes = nodes_with(graph, *_SWITCHING)
    nodes = nodes[graph.dependence(leaves, values)[0][nodes] > CONSTANT]
    has_two, terms = graph.counts[nodes] == 2, term_sizes(graph, values)
    a, b = argument(graph, nodes, 0), graph.children[graph.first[nodes] + has_two]
    edge = np.where(
        has_two, values[b], values[a].round() * np.isin(nodes, nodes_with(graph, *_ROUNDED))
    )
    return int((np.abs(values[a] - edge) <= TIE * (terms[a] + terms[b])).sum())


def without_dust(model: Model, is_dust: Mask) -> Model | None:
    """With these variables at 0, if that puts the solution on a further kink or tip."""
    if not is_dust.any():
        return None
    values = np.where(is_dust, 0.0, model.variables.value)
    clean, graph = replace(model, variables=replace(model.variables, value=values)), model.graph
    leaves, counts = model.variables.nodes[~model.variables.fixed], []
    powers = nodes_with(graph, "pow")
    powers = powers[model.leaves[argument(graph, powers, 1)] == 0.5]
    roots = argument(graph, np.append(powers, nodes_with(graph, "sqrt")), 0)
    for one in model, clean:
        levels = one.node_values(np.nan_to_num(one.variables.value))
        counts.append(ties(graph, levels, leaves) + np.count_nonzero(levels[roots] == 0))
    return clean if counts[1] > counts[0] else None


def _kinks(model: Model) -> Kinks:
    return Kinks(model, np.nan_to_num(model.variables.value))


def _with_shares(model: Model) -> Model:
    """An agent's share of each slope is unknown, as its multipliers are."""
    kinks = _kinks(model)
    kinks.jumps = kinks.jumps[kinks.reached(kinks.jumps)]
    return kinks.mixed(np.full(len(kinks.jumps), np.nan)) if len(kinks.jumps) else model


def _with_sides(model: Model) -> Model:
    kinks = _kinks(model)
    kinks = _kinks(model := kinks.as_extremes(kinks.pieces[kinks.meet(kinks.pieces)]))
    return kinks.split(tied) if (tied := kinks.reached(kinks.nodes)).any() else model


def _with_tips_held(model: Model) -> tuple[Model, Tips | None]:
    norms = Norms(kinks := _kinks(model))
    tips = norms.lengths(kinks.values) <= TIE * norms.sizes(kinks.values)
    return (norms.held_at_zero(tips), (norms, tips)) if tips.any() else (model, None)


def smoothed(parametric: Parametric) -> tuple[Parametric, Tips | None]:
    """With the norms that it holds at their tips, which they may leave as the data move."""
    model = written = parametric.model
    has_kinks, tips = model.graph.applies("abs", "max", "min", "Expr_if"), None
    if has_kinks and model.agents:
        model = _with_shares(model)
    if has_kinks and model.objective is not None:
        model = _with_sides(model)
    if model.objective is not None and model.graph.applies("sqrt", "pow"):
        model, tips = _with_tips_held(model)
    if model is written:
        return parametric, None
    formula = (
        np.append(source, np.full(len(limit) - len(source), NONE))
        for source, limit in zip(parametric.formula, Limits.of(model))
    )
    return replace(parametric, model=model, formula=Limits(*formula)), tips
