"""What the algebra has written: as part of a model's graph, as numbers, or as Pyomo expressions."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.core.expr import EqualityExpression, Expr_if, InequalityExpression, exp, log
from pyomo.core.expr import numeric_expr as numeric

from pyomo_nsolve.analysis.formulas import Formulas
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.expressions.graph import SUM, Graph
from pyomo_nsolve.expressions.operators import OPERATORS
from pyomo_nsolve.frontend.economy.algebra import ONE, PLAIN, Algebra, Nodes, Terms
from pyomo_nsolve.frontend.reading.data import number
from pyomo_nsolve.frontend.reading.walker import UnsupportedExpression, Walker
from pyomo_nsolve.linalg.arrays import Indices, Mask, Matrix, Vector, ranges
from pyomo_nsolve.model.model import NONE

_PYOMO: dict[str, Callable[..., Any]] = {
    "product": lambda *both: numeric.ProductExpression(both),
    "division": lambda *both: numeric.DivisionExpression(both),
    "pow": lambda *both: numeric.PowExpression(both),
    "exp": exp,
    "log": log,
    "<=": lambda *both: InequalityExpression(both, False),
    "==": lambda *both: EqualityExpression(both),
    "Expr_if": Expr_if,
}
_NO_NODES = tuple(np.zeros(0, kind) for kind in (np.intp, np.intp, np.intp, float, float))


def _parts(algebra: Algebra, is_chosen: Mask) -> Iterator[tuple[Nodes, Mask]]:
    """The batches that hold any chosen node, latest first, with which of theirs are chosen."""
    end = algebra.size
    for batch in reversed(algebra.batches):
        own, end = is_chosen[end - len(batch.counts) : end], end - len(batch.counts)
        if own.any():
            yield batch, own


def _needed(algebra: Algebra, tops: Indices) -> Mask:
    is_needed = np.zeros(algebra.size, bool)
    is_needed[tops] = True
    for batch, own in _parts(algebra, is_needed):
        is_needed[batch.children[own.repeat(batch.counts)]] = True
    return is_needed


def leaves_under(terms: Terms) -> list[Any]:
    """The Pyomo expressions that they are computed from."""
    is_needed = _needed(terms.algebra, terms.node)
    return [leaf for node, leaf in terms.algebra.leaves.items() if is_needed[node]]


class Graft:
    """The nodes under `tops`, to be joined to the graph of a walker that has not yet finished."""

    def __init__(self, algebra: Algebra, tops: Indices, node_of: Callable[[Any], int]) -> None:
        is_own, self._tops, self._place = _needed(algebra, tops), tops, np.full(algebra.size, NONE)
        leaves = [node for node in algebra.leaves if is_own[node]]
        self._place[leaves] = [node_of(algebra.leaves[node]) for node in leaves]
        is_own[leaves] = False
        self._own, parts = np.flatnonzero(is_own), [_NO_NODES]
        for (code, counts, children, weights, offsets), own in _parts(algebra, is_own):
            edges, codes = own.repeat(counts), np.full(np.count_nonzero(own), code)
            parts.append((codes, counts[own], children[edges], weights[edges], offsets[own]))
        self._columns = list(map(np.concatenate, zip(*reversed(parts))))

    def onto(self, graph: Graph, stubs: Indices | None = None) -> tuple[Graph, Indices]:
        """With the nodes of the tops. Those may take the places of `stubs`, which are leaves."""
        place, (codes, counts, children, weights, offsets) = self._place.copy(), self._columns
        if stubs is not None:
            place[self._tops] = stubs
        added = self._own[place[self._own] == NONE]
        place[added] = graph.size + np.arange(len(added))
        own = place[self._own]

        def extended(old: Vector, values: Vector) -> Vector:
            new = np.append(old, np.zeros(len(added), old.dtype))
            new[own] = values
            return new

        # Each node's edges are consecutive, among the old ones followed by the new.
        sizes = extended(graph.counts, counts)
        first = extended(graph.first[:-1], len(graph.children) + counts.cumsum() - counts)
        edges = ranges(first, sizes)
        grown = Graph(
            graph.operators,
            extended(graph.codes, codes),
            np.append(0, sizes.cumsum()),
            np.append(graph.children, place[children])[edges],
            np.append(graph.weights, weights)[edges],
            extended(graph.offsets, offsets),
        )
        return grown, place[self._tops]


def present(items: list[Any]) -> Vector:
    """The values of Vars and Params, with NaN for none."""
    stored = (getattr(item, "_value", None) for item in items)
    return np.array([v if type(v) in PLAIN else number(x) for x, v in zip(items, stored)], float)


class Evaluator:
    """Terms as a function of `inputs`, which are the Vars and Params in them."""

    def __init__(self, terms: Terms) -> None:
        walker, self._factor = Walker([]), terms.factor
        graft = Graft(terms.algebra, terms.node, walker.node)
        walker.node(0.0)  # A graph needs a node.
        try:
            graph, outputs = graft.onto(walker.finish(lambda: None))
        except UnsupportedExpression as error:
            raise ModelError(f"An expression of the economy uses {error.reason}.") from None
        self._contents = list(zip(walker.named, walker.contents))
        self.variables: list[Any] = walker.variables
        self.inputs: list[Any] = walker.variables + walker.parameters
        nodes = np.array(walker.variable_nodes + walker.parameter_nodes, np.intp)
        self._formulas = Formulas(graph, graph.offsets, outputs, nodes, np.arange(len(nodes)))

    @property
    def is_current(self) -> bool:
        """False once a named Expression in them has been given another content."""
        return all(named.args[0] is content for named, content in self._contents)

    def point(self, values: Mapping[int, float]) -> Vector:
        """The inputs at these values, by their ids, or else at those that they hold."""
        point = present(self.inputs)
        return np.array(list(map(values.get, map(id, self.inputs), point))) if values else point

    def __call__(self, point: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return self._factor * self._formulas(point[None])[0] + 0.0

    def jacobian(self, point: Vector) -> Matrix:
        return self._formulas.jacobian(point).multiply(self._factor[:, None]).tocsr()


class Translator:
    """Into Pyomo's expressions. What two of them share is made once."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra, self._names = algebra, list(OPERATORS)
        self._made: dict[int, Any] = {ONE: 1.0}

    def __call__(self, terms: Terms) -> list[Any]:
        is_needed, start = _needed(self._algebra, terms.node), 0
        for batch in self._algebra.batches:
            wanted = np.flatnonzero(is_needed[start : start + len(batch.counts)]).tolist()
            if wanted := [k for k in wanted if start + k not in self._made]:
                self._translate(batch, start, wanted)
            start += len(batch.counts)
        return list(map(self._times, terms.factor.tolist(), terms.node.tolist()))

    def _times(self, factor: float, node: int) -> Any:
        if type(made := self._made[node]) is float:
            return factor * made
        return made if factor == 1 else numeric.ProductExpression((factor, made))

    def _translate(self, batch: Nodes, start: int, wanted: list[int]) -> None:
        first = np.append(0, batch.counts.cumsum()).tolist()
        weights, children = batch.weights.tolist(), batch.children.tolist()
        for k in wanted:
            edges = slice(first[k], first[k + 1])
            parts = list(map(self._times, weights[edges], children[edges]))
            if batch.code != SUM:
                made = _PYOMO[self._names[batch.code]](*parts)
            elif (made := self._algebra.leaves.get(start + k)) is None:
                parts += [float(batch.offsets[k])] if batch.offsets[k] or not parts else []
                made = parts[0] if len(parts) == 1 else numeric.SumExpression(parts)
            self._made[start + k] = made
