"""Gradients of Pyomo expressions in the variables of chosen players, by reverse accumulation.

Each expression is visited once, to learn whose variables it holds. A sweep then follows only the
arguments that may hold those of its own players. So a total that enters the objectives of n agents
costs n steps in all, and not n for each.
"""

from collections import defaultdict
from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import EqualityExpression, Expr_if, InequalityExpression
from pyomo.core.expr.numeric_expr import Expr_ifExpression, PowExpression, ProductExpression

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.games.partials import (
    ONE,
    Term,
    added,
    as_term,
    is_kink,
    kink_partials,
    partial,
    times,
    written,
)
from pyomo_nsolve.frontend.reading.data import number
from pyomo_nsolve.frontend.reading.piecewise import as_hinges, is_piecewise

FEW = 8
"""A node lists its players up to this number, and a node with more arguments indexes them."""

Players = frozenset[int]
Parts = list[tuple[Term, Any]]
"""A sum of expressions, each with its weight."""
Gradient = dict[int, list[Term]]
"""By the id of each variable, the terms of its derivative."""
_NOBODY: Players = frozenset()


@dataclass(slots=True)
class _Node:
    expr: Any
    rank: int
    """Greater than that of any of its arguments."""
    players: Players | None
    """Whose variables it holds. None for many, and so perhaps anybody's."""
    arguments: dict[int, "_Node"] = field(default_factory=dict)
    """By their places, those that hold a player's variable."""
    places: dict[int | None, list[int]] | None = None
    """The places of the arguments of each player, if there are many."""

    @property
    def is_kink(self) -> bool:
        return is_kink(self.expr)

    def concerns(self, players: Players) -> bool:
        return self.players is None or not self.players.isdisjoint(players)

    def places_concerning(self, players: Players) -> Iterable[int]:
        if len(self.arguments) <= max(FEW, len(players)):
            return [k for k, argument in self.arguments.items() if argument.concerns(players)]
        if self.places is None:
            self.places = defaultdict(list)
            for k, argument in self.arguments.items():
                for player in argument.players or [None]:
                    self.places[player].append(k)
        return sorted({k for player in (*players, None) for k in self.places.get(player, ())})


def _is_variable(expr: Any) -> bool:
    return expr.__class__ not in native_types and expr.is_potentially_variable()


class Gradients:
    def __init__(self, controller: dict[int, int]) -> None:
        self._controller = controller
        self._nodes: list[_Node] = []
        self._known: dict[int, _Node] = {}
        self._partials: dict[tuple[int, int], Term] = {}
        self._choices: dict[tuple[int, Players], dict[int, Any]] = {}
        self._named: list[tuple[Any, Any]] = []
        self._made: list[Any] = []
        self._nonzero: dict[int, Any] = {}
        self.variables: list[Any] = []
        """Each variable that was met."""

    def concerns(self, expr: Any, players: Players) -> bool:
        """Whether the expression may hold a variable of these players."""
        return _is_variable(expr) and self._visit(expr).concerns(players)

    def _visit(self, root: Any) -> _Node:
        known = self._known
        stack: list[tuple[Any, Any]] = [(root, None)]
        while stack:
            expr, args = stack.pop()
            if args is not None:
                self._add(expr, args)
            elif id(expr) in known:
                continue
            elif expr.is_expression_type():
                args = [(k, arg) for k, arg in enumerate(self._args(expr)) if _is_variable(arg)]
                stack.append((expr, args))
                stack += [(arg, None) for _, arg in args if id(arg) not in known]
            else:
                self.variables += [expr] if expr.is_numeric_type() else []
                player = self._controller.get(id(expr))
                self._store(expr, _NOBODY if player is None else frozenset([player]), {})
        return known[id(root)]

    def _args(self, expr: Any) -> Any:
        if expr.is_named_expression_type():
            if expr.args[0] is None:
                raise ModelError(f"Expression '{expr.name}' is empty. Give it a value.")
            self._named.append((expr, expr.args[0]))
        return [self._in_pieces(expr)] if is_piecewise(expr) else expr.args

    def _in_pieces(self, expr: Any) -> Any:
        self._made.append(as_hinges(expr))
        return self._made[-1]

    def _add(self, expr: Any, args: list[tuple[int, Any]]) -> None:
        players: Players | None = _NOBODY
        arguments = {}
        for k, arg in args:
            node = self._known[id(arg)]
            if node.players is _NOBODY:
                continue
            arguments[k] = node
            if players is _NOBODY or node.players is None:
                players = node.players
            elif players is not None and not node.players <= players:
                players = players | node.players if len(players) < FEW else None
        self._store(expr, players, arguments)

    def _store(self, expr: Any, players: Players | None, arguments: dict[int, _Node]) -> None:
        self._known[id(expr)] = node = _Node(expr, len(self._nodes), players, arguments)
        self._nodes.append(node)

    def of_sum(self, parts: Parts, players: Players) -> Gradient:
        """A sweep that meets a choice waits here for those of its branches, at no cost in stack."""
        sweeps = [self._sweep(parts, players)]
        result: Any = None
        while sweeps:
            try:
                branch = sweeps[-1].send(result)
                sweeps.append(self._sweep(branch, players))
                result = None
            except StopIteration as finished:
                sweeps.pop()
                result = finished.value
        return result

    def _sweep(self, parts: Parts, players: Players) -> Generator[Parts, Gradient, Gradient]:
        waiting: dict[int, list[Term]] = defaultdict(list)
        for weight, expr in parts:
            if self.concerns(expr, players):
                waiting[self._known[id(expr)].rank].append(weight)
        heap = [-rank for rank in waiting]
        heapify(heap)
        gradient: Gradient = defaultdict(list)
        while heap:
            node = self._nodes[-heappop(heap)]
            terms = waiting.pop(node.rank)
            if not node.arguments:
                gradient[id(node.expr)] += terms
                continue
            weight = added(terms)
            if choice := self._as_choice(node):
                if (node.rank, players) not in self._choices:
                    test, then, otherwise = choice
                    branches = (yield then), (yield otherwise)
                    self._choices[node.rank, players] = _chosen(test, *branches)
                for key, expr in self._choices[node.rank, players].items():
                    gradient[key].append(times(weight, as_term(expr)))
                continue
            # On a kink, each player needs a slope of its own.
            own = kink_partials(node.expr) if node.is_kink else None
            for k in node.places_concerning(players):
                if (term := times(weight, own[k] if own else self._partial(node, k)))[0]:
                    rank = node.arguments[k].rank
                    if rank not in waiting:
                        heappush(heap, -rank)
                    waiting[rank].append(term)
        return gradient

    def _partial(self, node: _Node, k: int) -> Term:
        if (node.rank, k) not in self._partials:
            self._partials[node.rank, k] = partial(node.expr, k)
        return self._partials[node.rank, k]

    def _as_choice(self, node: _Node) -> tuple[Any, Parts, Parts] | None:
        """A test and two branches, if the node's gradient must be taken branch by branch.

        That of the branch not taken may be undefined. So may that of a term that a zero Param
        switches off, as in 0 * sqrt(x) at x = 0.
        """
        expr = node.expr
        if isinstance(expr, Expr_ifExpression):
            test, then, otherwise = expr.args
            if isinstance(test, InequalityExpression):
                test = InequalityExpression(test.args, test.strict)  # Each player's own.
            return test, [(ONE, then)], [(ONE, otherwise)]
        k = next(iter(node.arguments))
        is_power = isinstance(expr, PowExpression) and k == 0
        if is_power or (isinstance(expr, ProductExpression) and node.arguments[k].arguments):
            factor = expr.args[1 - k]
            if factor.__class__ not in native_types and not factor.is_potentially_variable():
                if number(factor) == 0:
                    test = EqualityExpression((factor, 0))
                    return test, [], [(self._partial(node, k), expr.args[k])]
                self._nonzero[id(factor)] = factor
        return None

    def are_current(self) -> bool:
        """Whether the gradients given so far are those that would be given now."""
        return all(named.args[0] is content for named, content in self._named) and all(
            map(number, self._nonzero.values())
        )


def _chosen(test: Any, then: Gradient, otherwise: Gradient) -> dict[int, Any]:
    return {
        key: Expr_if(test, written(added(then[key])), written(added(otherwise[key])))
        for key in {**then, **otherwise}
    }
