"""A flat graph of expressions, evaluated by whole arrays.

A node is a leaf (an input or a number), a weighted sum of other nodes plus an offset, or an
operator applied to other nodes. Its level is its greatest distance from a node that nothing uses.
All nodes of one level and operator form a group, which NumPy evaluates in one call.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.expressions.operators import (
    CHOICE,
    DIVISION,
    OPERATORS,
    POWER,
    PRODUCT,
    SQUARE,
    Operator,
)
from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    from_starts,
    is_finite,
    ranges,
    stacked,
)
from pyomo_nsolve.linalg.waiting import check_in

SUM = -1
"""The code of sums and leaves; any other code is a place in the graph's list of operators."""

CONSTANT, LINEAR, QUADRATIC, NONLINEAR = range(4)

DEEPEST = 20_000
"""Each level costs a call of NumPy in every evaluation."""

MANY, SHORT = 200, 32
"""So many short sums are quickest as a sparse product. Longer ones need NumPy's pairwise sums."""


def check_depth(levels: int) -> None:
    if levels > DEEPEST:
        raise ModelError(
            f"An expression is nested more than {DEEPEST:,} operations deep. Give some of its "
            "parts variables of their own, each defined by an equation."
        )


@dataclass(frozen=True)
class SumGroup:
    nodes: Indices
    edges: Indices
    children: Indices
    weights: Vector
    starts: Indices
    offsets: Vector
    adder: Matrix | None
    """A row of ones for each sum, if they are many and short."""
    matrix: Matrix | None
    """Likewise, a row of its weights on all the nodes."""

    def of(self, values: Vector) -> Vector:
        """The sums, where the nodes have these values."""
        if self.matrix is not None:
            return self.matrix @ values + self.offsets
        return np.add.reduceat(self.weights * values[self.children], self.starts) + self.offsets

    def totals(self, terms: Vector) -> Vector:
        """From an entry for each edge."""
        return np.add.reduceat(terms, self.starts) if self.adder is None else self.adder @ terms


@dataclass(frozen=True)
class OperatorGroup:
    nodes: Indices
    operator: Operator
    edges: list[Indices]
    """For each argument, the edge to it from each node."""
    arguments: list[Indices]


@dataclass(frozen=True, eq=False)
class Graph:
    """Node `i` owns the edges from `first[i]` up to `first[i + 1]`, in argument order."""

    operators: Sequence[Operator]
    codes: Indices
    first: Indices
    children: Indices
    weights: Vector
    offsets: Vector
    """The constant of each sum, and so the value of each leaf that is a number."""

    @property
    def size(self) -> int:
        return len(self.codes)

    @cached_property
    def counts(self) -> Indices:
        return self.first[1:] - self.first[:-1]

    @cached_property
    def uses(self) -> Indices:
        return np.bincount(self.children, minlength=self.size)

    @cached_property
    def parents(self) -> Indices:
        """The node that owns each edge."""
        return np.arange(self.size).repeat(self.counts)

    def edges_of(self, nodes: Indices) -> Indices:
        return ranges(self.first[nodes], self.counts[nodes])

    @cached_property
    def layers(self) -> list[Indices]:
        """The nodes of each level from the top down, leaves apart (Kahn's topological sort)."""
        inner, waiting = self.counts > 0, self.uses.copy()
        layers, layer = [], np.flatnonzero(inner & (waiting == 0))
        while len(layer):
            layers.append(layer)
            check_depth(len(layers))
            below = self.children[self.edges_of(layer)]
            below = below[inner[below]]
            np.subtract.at(waiting, below, 1)
            layer = np.sort(below[waiting[below] == 0])
            layer = layer[layer != stacked(layer[1:], [-1])]
        return layers

    @cached_property
    def groups(self) -> list[SumGroup | OperatorGroup]:
        """In an order of evaluation."""
        groups: list[SumGroup | OperatorGroup] = []
        for layer in reversed(self.layers):
            check_in()
            codes = self.codes[layer]
            for code in (np.bincount(codes - SUM).nonzero()[0] + SUM).tolist():
                nodes = layer[codes == code]
                groups += self._sums(nodes) if code == SUM else [self._operations(code, nodes)]
        return groups

    def _sums(self, nodes: Indices) -> list[SumGroup]:
        counts, adder, matrix = self.counts[nodes], None, None
        is_many = len(nodes) >= MANY and np.count_nonzero(is_short := counts <= SHORT) >= MANY
        if is_many and not is_short.all():
            return self._sums(nodes[is_short]) + self._sums(nodes[~is_short])
        edges, starts = self.edges_of(nodes), counts.cumsum() - counts
        children, weights, offsets = self.children[edges], self.weights[edges], self.offsets[nodes]
        if is_many:
            adder = from_starts(starts, np.arange(size := len(edges)), np.ones(size), size)
            matrix = from_starts(starts, children, weights, self.size)
        return [SumGroup(nodes, edges, children, weights, starts, offsets, adder, matrix)]

    def _operations(self, code: int, nodes: Indices) -> OperatorGroup:
        operator, first = self.operators[code], self.first[nodes]
        by_argument = [first + k for k in range(len(operator.partials))]
        return OperatorGroup(nodes, operator, by_argument, [self.children[e] for e in by_argument])

    def below(self, nodes: Indices) -> Mask:
        """These nodes, and all that they are computed from."""
        reached = np.zeros(self.size, bool)
        reached[nodes] = True
        for layer in self.layers:
            reached[self.children[self.edges_of(layer[reached[layer]])]] = True
        return reached

    def above(self, nodes: Indices) -> Mask:
        """These nodes, and all that are computed from them."""
        reached = np.zeros(self.size, bool)
        reached[nodes] = True
        for layer in reversed(self.layers) if len(nodes) else ():
            is_reached = reached[self.children[self.edges_of(layer)]]
            reached[layer.repeat(self.counts[layer])[is_reached]] = True
        return reached

    @cached_property
    def _applied(self) -> list[Operator]:
        codes = np.bincount(self.codes - SUM)[1:].nonzero()[0]
        return [self.operators[code] for code in codes.tolist()]

    @property
    def has_external_functions(self) -> bool:
        return any(OPERATORS.get(operator.name) is not operator for operator in self._applied)

    def applies(self, *names: str) -> bool:
        """Whether any node has one of the operators so named."""
        return any(operator.name in names for operator in self._applied)

    def evaluate(self, leaves: Vector, unknowns: Indices | None = None) -> Vector:
        """Every node's value, from an array that holds those of the leaves. NaN where undefined.

        The leaves outside `unknowns` are data. A term with a factor that is 0 by its data alone
        drops out, even where the rest of it is undefined.
        """
        with np.errstate(all="ignore"):
            values = leaves.copy()
            for group in self.groups:
                if isinstance(group, SumGroup):
                    values[group.nodes] = group.of(values)
                else:
                    arguments = [values[argument] for argument in group.arguments]
                    values[group.nodes] = group.operator.value(*arguments)
            return values if is_finite(values) else self._with_care(leaves, unknowns)

    def _with_care(self, leaves: Vector, unknowns: Indices | None) -> Vector:
        """IEEE arithmetic gives 1/(1/0) and pow(nan, 0) values, and 0 * nan none."""
        values, is_data = leaves.copy(), np.full(self.size, unknowns is not None)
        if unknowns is not None:
            is_data[unknowns] = False
        for group in self.groups:
            if isinstance(group, SumGroup):
                is_absent = group.weights == 0
                terms = np.where(is_absent, 0.0, group.weights * values[group.children])
                result = group.totals(terms) + group.offsets
                of_data = np.logical_and.reduceat(is_absent | is_data[group.children], group.starts)
            else:
                arguments, operator = [values[nodes] for nodes in group.arguments], group.operator
                needed = arguments[:1] if operator is CHOICE else arguments
                result = np.where(np.isnan(needed).any(axis=0), np.nan, operator.value(*arguments))
                of_data = np.logical_and.reduce(is_data[group.arguments])
                for k in range(2 if operator is PRODUCT else int(operator is DIVISION)):
                    drops = is_data[group.arguments[k]] & (arguments[k] == 0)
                    if operator is DIVISION:  # 0/0 in the data is a slip, and no zero share.
                        drops &= ~is_data[group.arguments[1]]
                    result, of_data = np.where(drops, 0.0, result), of_data | drops
            values[group.nodes] = np.where(np.isinf(result), np.nan, result)
            is_data[group.nodes] = of_data
        return values

    def dependence(self, variables: Indices, values: Vector) -> tuple[Indices, Mask]:
        """Each node's degree in these leaves, and the edges that can carry a derivative.

        The other leaves count as the numbers they now hold, so a zero Param removes its term.
        """
        degree, live = np.zeros(self.size, np.int8), np.zeros(len(self.children), bool)
        degree[variables] = LINEAR
        for group in self.groups:
            if isinstance(group, SumGroup):
                terms = degree[group.children] * (group.weights != 0)
                np.maximum.at(degree, self.parents[group.edges], terms)
                live[group.edges] = terms > CONSTANT
                continue
            degrees = [degree[argument] for argument in group.arguments]
            degree[group.nodes] = result = _degree(group, degrees, values)
            for edges, of_argument in zip(group.edges, degrees):
                live[edges] = (of_argument > CONSTANT) & (result > CONSTANT)
        return degree, live


def _degree(group: OperatorGroup, degrees: list[Indices], values: Vector) -> Indices:
    def equals(k: int, number: float) -> Mask:
        return (degrees[k] == CONSTANT) & (values[group.arguments[k]] == number)

    general = NONLINEAR * (reduce(np.maximum, degrees) > CONSTANT)
    if group.operator is PRODUCT:
        return np.minimum(degrees[0] + degrees[1], NONLINEAR) * ~(equals(0, 0) | equals(1, 0))
    if group.operator is DIVISION:
        return np.where(degrees[1] == CONSTANT, degrees[0], general) * ~equals(0, 0)
    if group.operator is SQUARE:
        return np.minimum(2 * degrees[0], NONLINEAR)
    if group.operator is POWER:
        square = np.where(equals(1, 2), np.minimum(2 * degrees[0], NONLINEAR), general)
        return np.where(equals(1, 1), degrees[0], square)
    if group.operator is CHOICE:
        chosen = np.where(equals(0, 0), degrees[2], degrees[1])
        return np.where(degrees[0] == CONSTANT, chosen, general)
    return general
