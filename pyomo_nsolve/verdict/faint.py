"""The terms of a witness that are not 0, and yet hardly count in their operations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_nsolve.expressions.graph import SUM
from pyomo_nsolve.linalg.arrays import UNDERFLOW, Indices, Mask, Vector, stacked
from pyomo_nsolve.verdict.checker import THETA, Checker, Witness

HIDDEN = 1e3 * THETA
"""A term below this share of its operation's terms is faint."""

DIGITS = 1e-6
"""So is one that the rows' error leaves with fewer digits than this."""

CANCELLED = THETA ** (1 / 3)
"""So is a sum that cancels to this share, since what it hides can be of second or third order."""


def shares(checker: Checker, witness: Witness, which: Indices | None = None) -> Vector:
    """Of each edge, node, constant and bound; and in a program, of each part of each adjoint.

    `which` picks some of them, in rising order. An underflow has the share 0.
    """
    system, (values, sizes), (adjoints, pulls) = checker.system, witness.nodes, witness.adjoints
    graph, outputs, s = system.function.graph, system.function.outputs, system.model.statements
    parent, child, k, slopes = graph.parents, graph.children, system.conditions, witness.slopes
    bodies, forces = outputs[: system.count], outputs[system.force_row[k]]
    parts: list[tuple[int, Callable[[Any], tuple[Vector, Vector]]]] = [
        (len(child), lambda e: (slopes[e] * values[child[e]], sizes[parent[e]])),
        (graph.size, lambda j: (values[j], sizes[j])),
        (graph.size, lambda j: (graph.offsets[j], sizes[j])),
        (len(bodies), lambda i: (s.lower[i], sizes[bodies[i]])),
        (len(bodies), lambda i: (s.upper[i], sizes[bodies[i]])),
        (len(forces), lambda i: (s.offset[k[i]], sizes[forces[i]])),
        (len(child), lambda e: (adjoints[parent[e]] * slopes[e], pulls[child[e]])),
        (len(outputs), lambda i: (stacked(witness.at.y, [1.0])[i], pulls[outputs[i]])),
    ]
    parts, first = parts[: None if len(adjoints) else -2], 0
    found = left = np.empty(sum(count for count, _ in parts) if which is None else len(which))
    for count, part in parts:
        terms, wholes = part(slice(None) if which is None else _among(which, first, first + count))
        own, left, first = left[: len(terms)], left[len(terms) :], first + count
        is_nil = np.abs(terms, out=own) < UNDERFLOW
        own /= wholes
        own[is_nil] = 0.0
    return found


def _among(places: Indices, first: int, end: int) -> Indices:
    return places[places.searchsorted(first) : places.searchsorted(end)] - first


def _spare_sums(checker: Checker, witness: Witness) -> Mask:
    """The last sums of the rows that hold by a margin. What they hide cannot change a sign."""
    system, count = checker.system, checker.system.count
    graph, outputs, k = system.function.graph, system.function.outputs, system.conditions
    (low, high, force), is_tight = witness.signs[:, :count], np.ones(len(outputs), bool)
    is_tight[:count], is_tight[system.force_row[k]] = (low == 0) | (high == 0), force[k] == 0
    is_spare = np.zeros(graph.size, bool)
    is_spare[outputs] = True
    is_spare[outputs[is_tight]] = False
    return is_spare & (graph.uses == 0) & (graph.codes == SUM)


def faint_terms(checker: Checker, witness: Witness) -> Vector:
    """The `shares` of the terms that exist and matter, and infinity for the others.

    A sum that cancels counts as 0. An objective's value enters no condition, but its slopes do.
    """
    system, values, adjoints = checker.system, witness.nodes.values, witness.adjoints.values
    graph, live, s = system.function.graph, system.function.live, system.model.statements
    parent, k, is_zero = graph.parents, system.conditions, values[graph.children] == 0
    is_sum = (graph.codes == SUM) & (graph.counts > 0)
    is_curved = np.array([*(bool(op.curvatures) for op in graph.operators), False])[graph.codes]
    bends = is_curved[parent] & live
    is_curved[parent[is_zero]] = False
    is_term = np.where(is_sum[parent], graph.weights != 0, is_curved[parent] & live) & ~is_zero
    is_spare = _spare_sums(checker, witness)
    exist = [is_term & ~is_spare[parent], is_sum & (graph.uses > 0) & (values != 0)]
    exist.append(is_sum & (graph.offsets != 0) & ~is_spare)
    exist += [s.lower != 0, s.upper != 0, s.offset[k] != 0]
    if len(adjoints):
        exist.append((adjoints[parent] != 0) & live & ((witness.slopes != 0) | is_term))
        exist.append(stacked(witness.at.y, [1.0]) != 0)
    faint = np.where(np.concatenate(exist), shares(checker, witness), np.inf)
    sums, forward = faint[len(parent) :][: graph.size], faint[: len(parent) + 2 * graph.size]
    sums[:] = np.where(sums < CANCELLED, 0.0, np.inf)
    if system.has_objective and (forward < THETA / DIGITS).any():
        bends &= adjoints[parent] != 0 if len(adjoints) else False
        matters = graph.below(stacked(system.function.outputs[:-1], graph.children[bends]))
        forward[~stacked(matters[parent] | bends, matters, matters)] = np.inf
    return faint
