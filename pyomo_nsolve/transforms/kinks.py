"""A model with `abs`, `max`, `min` or continuous pieces, as a smooth one that is exactly the same.

Each kink's argument is split as u = p - q with p, q >= 0. Then |u| = p + q and max(u, 0) = p,
provided that p or q is 0. Where the model wants the kink's value no larger than it must be, that
comes about by itself, and this is an epigraph. Elsewhere p and q are made complementary.

In an agent's first-order conditions a kink leaves a jump between two slopes. There a share between
0 and 1, complementary to the kink's argument, mixes the two.
"""

from functools import cached_property

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT, Graph, OperatorGroup, SumGroup
from pyomo_nsolve.expressions.operators import OPERATORS, PRODUCT
from pyomo_nsolve.expressions.terms import term_sizes
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.extension import Extension
from pyomo_nsolve.model.model import NONE, Model

NAME = "a kink of abs, max, min or Expr_if"

TIE = 1e-9
"""A point is on a kink whose argument is 0 to this share of its terms."""

_RISING = "max", "min", "exp", "log", "log10", "sqrt", "atan", "tanh", "sinh", "asinh"


def nodes_with(graph: Graph, *names: str) -> Indices:
    is_named = np.array([*(operator.name in names for operator in graph.operators), False])
    return is_named[graph.codes].nonzero()[0]  # The code of a sum is -1.


def argument(graph: Graph, nodes: Indices, k: int) -> Indices:
    return graph.children[graph.first[nodes] + k]


class Kinks:
    """Those of a model, with its variables at some values."""

    def __init__(self, model: Model, values: Vector) -> None:
        self.model, self.values, self.levels = model, values, model.node_values(values)
        graph, variables = model.graph, model.variables
        self.varies = graph.dependence(variables.nodes[~variables.fixed], self.levels)[0] > CONSTANT
        self._low, self._high = self._wishes()
        self.matters = self.varies & (self._low | self._high)
        self.nodes = self.among("abs", "max", "min")
        self.nodes = self.nodes[~self._is_smoothed()[self.nodes]]
        is_min = np.isin(self.nodes, nodes_with(graph, "min"))
        self.is_epigraph = ~np.where(is_min, self._low[self.nodes], self._high[self.nodes])
        pieces = self.among("Expr_if")
        tests = argument(graph, pieces, 0)
        pieces = pieces[np.isin(tests, nodes_with(graph, "<=", "<")) & self.varies[tests]]
        is_jump = self._only_in_choices()[argument(graph, pieces, 0)]
        self.pieces, self.jumps = pieces[~is_jump], pieces[is_jump]

    def among(self, *names: str) -> Indices:
        nodes = nodes_with(self.model.graph, *names)
        return nodes[self.matters[nodes]]

    def _is_smoothed(self) -> Mask:
        """The absolute values that are only raised to powers of 2 or more, which have no kink."""
        graph, powers = self.model.graph, nodes_with(self.model.graph, "pow")
        exponents = argument(graph, powers, 1)
        powers = powers[(self.levels[exponents] >= 2) & ~self.varies[exponents]]
        bases = argument(graph, np.append(powers, nodes_with(graph, "square")), 0)
        is_smoothed, nodes = np.zeros(graph.size, bool), nodes_with(graph, "abs")
        counts = np.bincount(bases, minlength=graph.size)[nodes]
        is_smoothed[nodes] = (counts > 0) & (counts == graph.uses[nodes])
        is_smoothed[self.model.statements.body] = False
        return is_smoothed

    def _wishes(self) -> tuple[Mask, Mask]:
        """For each node, whether the model may gain from a lower value, and from a higher one."""
        model, s = self.model, self.model.statements
        low, high = np.zeros((2, model.graph.size), bool)
        low[s.body[np.isfinite(s.upper) | s.is_condition]] = True
        high[s.body[np.isfinite(s.lower) | s.is_condition]] = True
        low[s.force[s.is_condition]] = high[s.force[s.is_condition]] = True
        if model.objective is not None:
            (low if model.objective.sense > 0 else high)[model.objective.node] = True

        def hand_down(nodes: Indices, children: Indices, sign: Vector | float) -> None:
            """A sign of NaN stands for either."""
            rises, falls = ~np.less_equal(sign, 0), ~np.greater_equal(sign, 0)
            wants_low, wants_high = low[nodes], high[nodes]
            low[children[wants_low & rises | wants_high & falls]] = True
            high[children[wants_high & rises | wants_low & falls]] = True

        for group in reversed(model.graph.groups):
            if isinstance(group, SumGroup):
                hand_down(
                    group.nodes.repeat(model.graph.counts[group.nodes]),
                    group.children,
                    group.weights,
                )
            else:
                for k, children in enumerate(group.arguments):
                    hand_down(group.nodes, children, self._trend(group, k))
        return low, high

    def _trend(self, group: OperatorGroup, k: int) -> Vector | float:
        """The sign of the operator's slope in this argument, where that is the same everywhere."""
        name = group.operator.name
        if name == "product" or (name, k) == ("division", 0):
            other = group.arguments[1 - k]
            return np.where(self.varies[other], np.nan, self.levels[other])
        return 1.0 if name in _RISING else np.nan

    def _only_in_choices(self) -> Mask:
        """The nodes that only the derivatives of the agents' programs hold."""
        model, s = self.model, self.model.statements
        is_choice = np.zeros(len(s.body), bool)
        goals = [model.objective.node] if model.objective else []
        for agent in model.agents:
            is_choice[agent.choices] = True
            goals.append(agent.objective.node)
        if not is_choice.any():
            return np.zeros(model.graph.size, bool)
        others = np.concatenate([s.body, s.force[~is_choice], goals]).astype(np.intp)
        return model.graph.below(s.force[is_choice]) & ~model.graph.below(others[others != NONE])

    def _sides(self, nodes: Indices) -> tuple[Indices, Indices, Vector]:
        """The two arguments, and the weight of the second in u. That of `abs` has none."""
        graph = self.model.graph
        has_two = graph.counts[nodes] == 2
        return (
            argument(graph, nodes, 0),
            graph.children[graph.first[nodes] + has_two],
            -1.0 * has_two,
        )

    def _gap(self, nodes: Indices) -> tuple[Vector, Mask]:
        """u, and whether it is 0 beside its terms."""
        (a, b, weight), levels = self._sides(nodes), self.levels
        terms, u = self._terms, levels[a] + weight * levels[b]
        u = np.where(
            np.isin(nodes, nodes_with(self.model.graph, "floor", "ceil")), u - u.round(), u
        )
        return u, np.abs(u) <= TIE * (terms[a] + terms[b])

    @cached_property
    def _terms(self) -> Vector:
        return term_sizes(self.model.graph, self.levels)

    def reached(self, nodes: Indices) -> Mask:
        """Which of these kinks the point is on."""
        graph = self.model.graph
        is_piece = graph.counts[nodes] == 3
        return self._gap(np.where(is_piece, argument(graph, nodes, 0), nodes))[1]

    def meet(self, pieces: Indices) -> Mask:
        """Of these Expr_if, the ones at whose edge the point is, and whose pieces agree there."""
        _, a, b = self._branches(pieces)
        noise = TIE * (self._terms[a] + self._terms[b])
        return self.reached(pieces) & (np.abs(self.levels[a] - self.levels[b]) <= noise)

    def split(self, which: Mask, is_exact: bool = False) -> Model:
        """The model without these of its kinks. If `is_exact`, none becomes an epigraph."""
        nodes, graph, extension = self.nodes[which], self.model.graph, Extension(self.model, NAME)
        (a, b, weight), u = self._sides(nodes), np.nan_to_num(self._gap(nodes)[0])
        p, q = (extension.new_variables(np.maximum(v, 0.0), 0.0, np.inf) for v in (u, -u))
        extension.require(extension.sums((1, a), (weight, b), (-1, p), (1, q)), 0.0, 0.0)
        is_hard = ~self.is_epigraph[which] | is_exact
        extension.require(p[is_hard], 0.0, np.inf, force=q[is_hard])
        # max = b + p = a + q, and min = a - p = b - q. A base that is a number keeps a sign exact.
        sign = np.where(np.isin(nodes, nodes_with(graph, "min")), -1.0, 1.0)
        on_a = ~self.varies[a]
        base = np.where(weight == 0, q, np.where(on_a, a, b))
        part = np.where((weight == 0) | (on_a == (sign < 0)), p, q)
        extension.redefine(nodes, extension.sums((1, base), (sign, part)))
        return extension.model()

    def _branches(self, nodes: Indices) -> tuple[Indices, Indices, Indices]:
        test, then, otherwise = (argument(self.model.graph, nodes, k) for k in range(3))
        return test, then, otherwise

    def as_extremes(self, pieces: Indices) -> Model:
        """With each of these Expr_if that is, around this point, the larger or smaller piece."""
        (test, a, b), values = self._branches(pieces), self.values
        probe = 1e-5 * np.maximum(np.abs(values), 1e-3) * np.cos(np.arange(len(values)) ** 2)
        excess = np.zeros(len(pieces))
        for side in (1, -1) if len(pieces) else ():
            beside = self.model.node_values(values + side * probe * ~self.model.variables.fixed)
            excess += np.sign(beside[a] - beside[b]) * np.where(beside[test] != 0, 1, -1)
        if not (np.abs(excess) >= 1).any():
            return self.model
        extension = Extension(self.model, NAME)
        for name, which in ("max", excess > 0), ("min", excess < 0):
            extension.redefine(
                pieces[which], extension.applied(OPERATORS[name], a[which], b[which])
            )
        return extension.model()

    def mixed(self, shares: Vector | None = None) -> Model:
        """With a share of each slope where an agent's derivative jumps. These are their starts."""
        extension, (test, a, b) = Extension(self.model, NAME), self._branches(self.jumps)
        tests, place = np.unique(test, return_inverse=True)
        left, right, _ = self._sides(tests)
        start = self.levels[tests] if shares is None else shares[: len(tests)]
        share = extension.new_variables(start, -np.inf, np.inf)
        extension.require(share, 0.0, 1.0, force=extension.sums((1, left), (-1, right)))
        jump = extension.applied(PRODUCT, share[place], extension.sums((1, a), (-1, b)))
        extension.redefine(self.jumps, extension.sums((1, b), (1, jump)))
        return extension.model()
