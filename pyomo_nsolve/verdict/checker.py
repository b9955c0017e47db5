"""The checker, which alone can accept a point. It is the code that must be trusted.

A point is a solution if it exactly solves a model whose every operation differs from the written
one by rounding. A *witness* shows that. It gives a value to each node of the graph and, in a
program, to each adjoint: the slope of the Lagrangian in that node. Each is within THETA of its own
operands, and with these values every equation, sign and complementarity holds exactly.

No unit enters, and nothing depends on how the point was found. Whoever proposes it may wish for
any values. The checker grants a wish that rounding allows, and otherwise keeps what it computed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT, OperatorGroup, SumGroup
from pyomo_nsolve.expressions.operators import DIVISION, OPERATORS, PRODUCT, SQUARE
from pyomo_nsolve.linalg.arrays import (
    UNDERFLOW,
    Mask,
    Vector,
    finite_or_zero,
    is_finite,
    largest,
    stacked,
)
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.tasks.task import Candidate

THETA = 1e-12
"""How far an operation may be off, beside its own operands: a few thousand roundings."""

STEEPEST = 1e6
"""The most by which an operator may magnify that. Beyond it, first order says nothing."""

_EXACT = PRODUCT, DIVISION, SQUARE  # With no root or peak, but where an argument is 0.
_NOTHING = np.zeros(0)


class Wish(NamedTuple):
    values: Vector
    adjoints: Vector


class Nodes(NamedTuple):
    """The values of the graph's nodes, or of their adjoints."""

    values: Vector
    sizes: Vector
    """Of each one's own operands."""


class Witness(NamedTuple):
    at: Candidate
    signs: Vector
    """In three rows: each level's gap above its lower bound, below its upper one, and its force.

    Whatever rounding can explain is exactly 0.
    """
    nodes: Nodes
    adjoints: Nodes = Nodes(_NOTHING, _NOTHING)
    slopes: Vector = _NOTHING
    """Along each edge of the graph."""
    is_blind: bool = False
    """Whether some slope is 0 times infinity, and so says nothing."""

    @property
    def holds(self) -> bool:
        return bool(hold(self.signs).all())


def hold(signs: Vector) -> Mask:
    """Exactly, with no tolerance. NaN fails."""
    low, high, force = signs
    rests = (force == 0) | ((force > 0) & (low == 0)) | ((force < 0) & (high == 0))
    return (low >= 0) & (high >= 0) & rests


def signs_of(
    level: Vector, lower: Vector, upper: Vector, level_error: Vector, force: Vector, error: Vector
) -> Vector:
    signs = np.array([level - lower, upper - level, force])
    for row, allowed in zip(signs, (level_error, level_error, error)):
        np.putmask(row, np.abs(row) <= allowed, 0.0)
    return signs


def _granted(exact: Vector, wish: Vector, error: Vector) -> Vector:
    return np.where(np.abs(wish - exact) <= error, wish, exact)


@dataclass(frozen=True, eq=False)
class Checker:
    system: System
    bounds: tuple[Vector, Vector] | None = None
    """Of a program's variables and then its rows. Without them, any objective is ignored."""
    spare: Vector | float = 0.0
    """What each row may be off by beside rounding, if it depends on the others."""
    opaque: float = THETA
    """In place of THETA, for an external function."""

    def __call__(self, at: Candidate, wish: Wish | None = None) -> Witness:
        system = self.system
        if not is_finite(system.rows(at.x)):
            return Witness(at, np.full((3, 1), np.nan), Nodes(_NOTHING, _NOTHING))
        nodes, slopes = self._forward(at.x, None if wish is None else wish.values)
        outputs, statements, k = system.function.outputs, system.model.statements, system.force_row
        rows, errors = nodes.values[outputs], THETA * nodes.sizes[outputs] + UNDERFLOW + self.spare
        (body, force), zeros = system.body_and_force(rows), 0.0 * system.lifted_rows
        written = signs_of(
            stacked(body, rows[system.lifted_rows], at.x),
            stacked(statements.lower, zeros, system.lower),
            stacked(statements.upper, zeros, system.upper),
            stacked(errors[: system.count], errors[system.lifted_rows], 0 * at.x),
            stacked(force, zeros, 0 * at.x),
            stacked(np.where(k == NONE, 0.0, errors[k]), zeros, 0 * at.x),
        )
        if self.bounds is None:
            return Witness(at, written, nodes, slopes=slopes)
        assert at.y is not None
        adjoints, is_blind = self._backward(at.y, nodes.values, slopes, wish and wish.adjoints)
        leaves = system.function.variables
        optimal = signs_of(
            stacked(at.x, rows[:-1]),
            *self.bounds,
            stacked(0 * at.x, errors[:-1]),
            stacked(adjoints.values[leaves], at.y),
            stacked(THETA * adjoints.sizes[leaves] + UNDERFLOW, 0 * at.y),
        )
        return Witness(at, np.hstack([written, optimal]), nodes, adjoints, slopes, is_blind)

    def _forward(self, x: Vector, wish: Vector | None) -> tuple[Nodes, Vector]:
        function = self.system.function
        plain = function.node_values(x)
        values, sizes, slopes = plain.copy(), np.abs(plain), function.graph.weights.copy()
        for group in function.graph.groups:
            if isinstance(group, SumGroup):
                terms = group.weights * values[group.children]
                terms = terms if is_finite(terms) else np.where(group.weights == 0, 0.0, terms)
                exact = group.totals(terms) + group.offsets
                size = group.totals(np.abs(terms)) + np.abs(group.offsets)
            else:
                exact, size = self._applied(group, values, slopes)
            if not is_finite(exact):  # A factor that is 0 by its data alone removes its term.
                is_data = function.node_degree[group.nodes] == CONSTANT
                other = np.where(is_data, plain[group.nodes], np.nan)
                exact, size = np.where(np.isfinite(exact), exact, other), finite_or_zero(size)
            if wish is not None:
                exact = _granted(exact, wish[group.nodes], THETA * size)
            values[group.nodes], sizes[group.nodes] = exact, size
        return Nodes(values, sizes), slopes

    def _applied(self, group: OperatorGroup, values: Vector, slopes: Vector) -> Nodes:
        """It also enters the slopes along the group's edges."""
        operator, arguments = group.operator, [values[k] for k in group.arguments]
        exact, response = 1.0 * operator.value(*arguments), np.zeros(len(group.nodes))
        for formula, edges, argument in zip(operator.partials, group.edges, arguments):
            live = self.system.function.live[edges]
            slope = np.where(live, formula(exact, *arguments), 0.0) if formula and live.any() else 0
            slopes[edges] = slope
            if operator not in _EXACT:
                response += finite_or_zero(np.abs(slope * argument))
        if operator in _EXACT:
            return Nodes(exact, np.abs(exact))
        return Nodes(exact, self._size(group, exact, response) * bool(any(operator.partials)))

    def _size(self, group: OperatorGroup, value: Vector, response: Vector) -> Vector:
        """Of an operator's operands, given its response to a change of them by their own size."""
        is_known = OPERATORS.get(group.operator.name) is group.operator
        size = np.abs(value) + np.minimum(response, STEEPEST * np.maximum(np.abs(value), 1.0))
        return size if is_known else (np.abs(value) + response) * (self.opaque / THETA)

    def _backward(
        self, y: Vector, values: Vector, slopes: Vector, wish: Vector | None
    ) -> tuple[Nodes, bool]:
        function, goal = self.system.function, self.system.model.objective
        assert goal is not None
        graph, seeds, is_blind = function.graph, stacked(-y, [goal.sense]), False
        adjoints = np.bincount(function.outputs, seeds, graph.size)
        sizes = np.bincount(function.outputs, np.abs(seeds), graph.size)
        for group in reversed(graph.groups):
            own = adjoints[nodes := group.nodes]
            if wish is not None:
                adjoints[nodes] = own = _granted(own, wish[nodes], THETA * sizes[nodes])
            if isinstance(group, SumGroup):
                parts = [(group.edges, group.children, own.repeat(graph.counts[nodes]))]
            else:
                parts = [(*pair, own) for pair in zip(group.edges, group.arguments)]
            for k, (edges, children, reaching) in enumerate(parts):
                if not function.live[edges].any():
                    continue
                if not is_finite(flows := reaching * slopes[edges]):
                    is_blind |= bool((np.isnan(flows) & function.live[edges]).any())
                    flows = np.where(np.isnan(flows), 0.0, flows)
                size = np.abs(finite_or_zero(flows))
                if isinstance(group, OperatorGroup) and group.operator not in _EXACT:
                    size = self._flow_size(group, k, values, slopes[edges], own)
                np.add.at(adjoints, children, flows)
                np.add.at(sizes, children, size)
        return Nodes(adjoints, sizes), is_blind

    def _flow_size(
        self, group: OperatorGroup, k: int, values: Vector, slope: Vector, adjoint: Vector
    ) -> Vector:
        """A slope is an operation too, with the operator's arguments for operands."""
        arguments, response = [values[nodes] for nodes in group.arguments], np.zeros(len(slope))
        live = self.system.function.live
        for pair, formula in group.operator.curvatures.items():
            if k in pair and all(live[group.edges[j]].any() for j in pair):
                bend = formula(values[group.nodes], *arguments)
                response += finite_or_zero(np.abs(bend * arguments[sum(pair) - k]))
        return finite_or_zero(np.abs(adjoint) * self._size(group, slope, response))

    def error(self, witness: Witness) -> float:
        """How far the forces that count as 0 are from it, beside their terms."""
        leaves, (values, sizes) = self.system.function.variables, witness.adjoints
        errors = finite_or_zero(np.abs(values[leaves]) / sizes[leaves]) if len(values) else values
        return largest(errors[errors <= THETA])
