"""A model made regular at a multiple root, by equations that put the bases of its powers at 0.

The minimum of (x - 2)**4 + (y - x)**2 has a witness only where x - 2 is 0 to rounding. Newton's
method never gets there, since the curvature of the first term is lost beside that of the second.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.expressions.graph import CONSTANT, OperatorGroup, SumGroup
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector, largest
from pyomo_nsolve.model.extension import Extension, started_at
from pyomo_nsolve.model.system import System
from pyomo_nsolve.tasks.classification import task_for
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Candidate

VANISHES = 1e-1, 1e-3
"""A value may be on its way to 0 if it is such a share of its terms. A high power stops far off."""


def _inherited(group: SumGroup | OperatorGroup, order: Vector, values: Vector) -> Vector | None:
    """The order to which these nodes vanish with their arguments; None if their values must say."""
    if isinstance(group, SumGroup):
        return np.minimum.reduceat(order[group.children], group.starts) * (group.offsets == 0)
    first, last = group.arguments[0], group.arguments[-1]
    match group.operator.name:
        case "product" | "square":
            return order[first] + order[last]
        case "pow":
            return order[first] * np.fmax(values[last], 0)
        case "division":
            return order[first]
    return None


def _bases(function: Function, x: Vector, is_small: Mask) -> Indices:
    """The small nodes that make others vanish faster than a square."""
    graph, values = function.graph, function.node_values(x)
    is_base = is_small & (function.node_degree > CONSTANT)
    order = 1.0 * is_base
    for group in graph.groups:
        nodes, found = group.nodes, _inherited(group, order, values)
        if found is None:
            found = order[graph.children[graph.first[nodes]]] * is_small[nodes]
        is_base[nodes] &= found == 0
        order[nodes] = np.where(is_base[nodes], 1.0, found)
    is_reached = order > 2
    for layer in graph.layers if is_reached.any() else ():
        below = graph.children[graph.edges_of(layer[is_reached[layer] & ~is_base[layer]])]
        is_reached[below] |= order[below] > 0
    return np.flatnonzero(is_reached & is_base)


def deflated(task: ModelTask, at: Candidate) -> Iterator[tuple[ModelTask, Candidate]]:
    """Each with the point in it. A solution of one is only a proposal for the task."""
    system, function, tried = task.system, task.system.function, 0
    sizes = function.node_terms(at.x).copy()
    sizes[function.variables] = np.maximum(largest(at.x), np.abs(task.start))
    for share in VANISHES:
        bases = _bases(function, at.x, np.abs(function.node_values(at.x)) <= share * sizes)
        if len(bases := bases[bases < system.model.graph.size]) in (0, tried):
            continue
        tried, values = len(bases), system.all_variables(at.x)
        extension = Extension(started_at(system.model, values), "the base of a power")
        extension.require(bases, 0.0, 0.0)
        duals = None if at.y is None else np.append(task.marginals(at, None)[0], 0.0 * bases)
        rows = System(extension.model(), task.meter, as_program=system.has_objective)
        yield (regular := task_for(rows, task.tolerance)), regular.at_values(values, duals)
