"""Exact sparse Jacobians of a graph's nodes, by reverse accumulation for all rows at once.

Row i of the Jacobian sums, over the paths from its node down to a variable, the product of the
partial derivatives along the path. The paths are listed once, level by level; those that meet at a
shared node are merged there. An evaluation is then a gather and a product for each level.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.graph import Graph, OperatorGroup
from pyomo_nsolve.expressions.shortcuts import Shortcuts
from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Indices,
    Mask,
    Matrix,
    Vector,
    accumulate,
    distinct,
    is_finite,
    ranges,
)
from pyomo_nsolve.linalg.waiting import check_in


@dataclass(frozen=True)
class _Level:
    """Extends paths by one edge each, and stores the longer paths' products at `into`."""

    arriving: Indices
    merged: Indices | None
    """Where several arriving paths share a row and node, each one's place among the sums."""
    extended: Indices
    """For each edge, the path or the sum that it extends."""
    edges: Indices
    into: slice


class _Live(NamedTuple):
    """The edges that can carry a derivative, with each node's first one and their number."""

    places: Indices
    first: Indices
    counts: Indices


Paths = tuple[Indices, Indices, Indices]
"""Their numbers, rows and ends. The first paths, of no edges, are the outputs."""


def _joined(parts: list[Paths]) -> Paths:
    return parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts)))  # type: ignore[return-value]


def _sort_into(
    waiting: dict[int, list[Paths]], level: Indices, numbers: Indices, rows: Indices, ends: Indices
) -> None:
    """By the level of the node at the end, which is -1 for a leaf."""
    levels = level[ends]
    if np.count_nonzero(levels != levels[:1]):
        order = levels.argsort(kind="stable")
        levels, numbers, rows, ends = levels[order], numbers[order], rows[order], ends[order]
    start = 0
    while start < len(levels):
        part = slice(start, levels.searchsorted(depth := levels[start], "right"))
        waiting[int(depth)].append((numbers[part], rows[part], ends[part]))
        start = part.stop


class JacobianPlan:
    def __init__(self, graph: Graph, outputs: Indices, variables: Indices, live: Mask) -> None:
        self._graph = graph
        self._partials: tuple[Vector, Vector] | None = None
        self._needed = [
            (group, k)
            for group in graph.groups
            if isinstance(group, OperatorGroup)
            for k, edges in enumerate(group.edges)
            if live[edges].any()
        ]
        first = np.append(0, live.cumsum())[graph.first]
        edges = _Live(live.nonzero()[0], first, first[1:] - first[:-1])
        self._shortcuts, self._paths = Shortcuts(graph, outputs, live), len(outputs)
        self._levels: list[_Level] = []
        self._complete, rows, columns = self._listed(outputs, variables, edges)
        self._assembly = Assembly(rows, columns, (len(outputs), len(variables)))
        self.pattern = self._assembly.pattern

    def _listed(self, outputs: Indices, variables: Indices, live: _Live) -> Paths:
        """The paths that end in variables, with their columns. It fills in the levels."""
        graph, children, uses = self._graph, self._shortcuts.children, self._shortcuts.uses
        # Short integers are sorted by counting. `DEEPEST` fits into them.
        level, column = np.full(graph.size, -1, np.int16), np.full(graph.size, -1)
        column[variables] = np.arange(len(variables))
        for depth, layer in enumerate(graph.layers):
            level[layer] = depth
        waiting: defaultdict[int, list[Paths]] = defaultdict(list)
        _sort_into(waiting, level, np.arange(len(outputs)), np.arange(len(outputs)), outputs)
        for depth, layer in enumerate(graph.layers):
            check_in()
            if depth not in waiting:
                continue
            arriving, rows, nodes = _joined(waiting.pop(depth))
            extended, merged = arriving, None
            if uses[layer].max() > 1:
                keys, places = distinct(rows * graph.size + nodes)
                if len(keys) < len(nodes):
                    (rows, nodes), merged = np.divmod(keys, graph.size), places
                    extended = np.arange(len(keys))
            counts = live.counts[nodes]
            edges = live.places[ranges(live.first[nodes], counts)]
            into = slice(self._paths, self._paths + len(edges))
            self._levels.append(_Level(arriving, merged, extended.repeat(counts), edges, into))
            self._paths = into.stop
            longer = np.arange(into.start, into.stop), rows.repeat(counts), children[edges]
            _sort_into(waiting, level, *longer)
        numbers, rows, leaves = _joined(waiting.pop(-1, [(outputs[:0],) * 3]))
        if (is_variable := (columns := column[leaves]) >= 0).all():
            return numbers, rows, columns
        return numbers[is_variable], rows[is_variable], columns[is_variable]

    def __call__(self, values: Vector, without: Indices | None = None) -> Matrix:
        """The Jacobian where the graph's nodes have these values, leaving out some edges."""
        with np.errstate(all="ignore"):
            partials = self.partials(values)
            if without is not None:
                partials = partials.copy()
                partials[without] = 0
            undefined = not is_finite(partials)
            partials, products = self._shortcuts(partials, undefined), np.empty(self._paths)
            products[: self.pattern.shape[0]] = 1
            for level in self._levels:
                adjoints = products
                if level.merged is not None:
                    adjoints = accumulate(level.merged, products[level.arriving], 0)
                adjoints = adjoints[level.extended]
                np.multiply(adjoints, partials[level.edges], out=products[level.into])
                if undefined:  # A branch not taken adds nothing, whatever it holds.
                    products[level.into][adjoints == 0] = 0
            return self._assembly(products[self._complete])

    def partials(self, values: Vector) -> Vector:
        """The derivative along each live edge."""
        if self._partials is not None and self._partials[0] is values:
            return self._partials[1]
        partials = self._graph.weights.copy()
        for group, k in self._needed:
            formula = group.operator.partials[k]
            arguments = [values[argument] for argument in group.arguments]
            partials[group.edges[k]] = formula(values[group.nodes], *arguments) if formula else 0
        self._partials = values, partials
        return partials
