"""Gradients of Pyomo expressions in the variables of chosen players, by reverse accumulation.

Each expression is visited once, to learn whose variables it holds. A sweep then follows only the
arguments that may hold those of its own players. So a total that enters the objectives of n agents
costs n steps in all, and not n for each.

No value of a Param is consulted, so a gradient holds for all of them. The graph drops a term that a
zero Param multiplies, even where the rest of it is undefined.
"""

from collections import defaultdict
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import Expr_if, InequalityExpression

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.games.partials import (
    ONE,
    Term,
    Tests,
    added,
    as_term,
    partial,
    times,
    written,
)
from pyomo_nsolve.frontend.reading.operations import operation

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
    name: str
    args: Any
    arguments: dict[int, "_Node"]
    """By their places, those that hold a player's variable."""
    players: Players | None = _NOBODY
    """Whose variables it holds. None for many, and so perhaps anybody's."""
    rank: int = 0
    """Greater than that of any of its arguments."""
    places: dict[int | None, list[int]] | None = None
    """The places of the arguments of each player, if there are many."""

    def concerns(self, players: Players) -> bool:
        return self.players is None or not self.players.isdisjoint(players)

    def places_concerning(self, players: Players) -> Iterable[int]:
        if self.players == players:
            return self.arguments
        if len(self.arguments) <= max(FEW, len(players)):
            return [k for k, argument in self.arguments.items() if argument.concerns(players)]
        if self.places is None:
            self.places = defaultdict(list)
            for k, argument in self.arguments.items():
                for player in argument.players or [None]:
                    self.places[player].append(k)
        return sorted({k for player in (*players, None) for k in self.places.get(player, ())})


class Gradients:
    def __init__(self, controller: dict[int, int]) -> None:
        self._controller = controller
        self._nodes: list[_Node] = []
        self._known: dict[int, _Node] = {}
        self._partials: dict[tuple[int, int], Term] = {}
        self._choices: dict[tuple[int, Players], dict[int, Term]] = {}
        self.variables: list[Any] = []
        """Each variable that was met."""

    def concerns(self, expr: Any, players: Players) -> bool:
        """Whether the expression may hold a variable of these players."""
        if expr.__class__ in native_types:
            return False
        self._visit(expr)
        return self._known[id(expr)].concerns(players)

    def _visit(self, root: Any) -> None:
        """An expression waits on the stack, as a node, until its arguments are known."""
        known, stack = self._known, [root]
        while stack:
            expr = stack.pop()
            if expr.__class__ is _Node:
                self._add(expr)
            elif expr.__class__ in native_types or id(expr) in known:
                continue
            elif not expr.is_potentially_variable():
                known[id(expr)] = _Node(expr, "", (), {})
            elif expr.is_expression_type():
                name, args = operation(expr)
                if name == "sum" and expr.is_named_expression_type() and args[0] is None:
                    raise ModelError(f"Expression '{expr.name}' is empty. Give it a value.")
                stack += _Node(expr, name, args, {}), *args
            else:
                self.variables += [expr] if expr.is_numeric_type() else []
                player = self._controller.get(id(expr))
                players = _NOBODY if player is None else frozenset([player])
                self._add(_Node(expr, "", (), {}, players))

    def _add(self, node: _Node) -> None:
        players = node.players
        for k, arg in enumerate(node.args):
            argument = self._known.get(id(arg))
            if argument is None or argument.players is _NOBODY:
                continue
            node.arguments[k] = argument
            if players is _NOBODY or argument.players is None:
                players = argument.players
            elif players is not None and not argument.players <= players:
                players = players | argument.players if len(players) < FEW else None
        node.players, node.rank = players, len(self._nodes)
        self._known[id(node.expr)] = node
        self._nodes.append(node)

    @np.errstate(all="ignore")  # A slope that is not finite is reported where it is evaluated.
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
            if node.name == "Expr_if":  # Branch by branch, as the one not taken may be undefined.
                if (node.rank, players) not in self._choices:
                    test, then, otherwise = node.args
                    branches = (yield [(ONE, then)]), (yield [(ONE, otherwise)])
                    self._choices[node.rank, players] = _chosen(test, *branches)
                for key, chosen in self._choices[node.rank, players].items():
                    gradient[key].append(times(weight, chosen))
                continue
            tests: Tests = {}
            is_sum = node.name == "sum"
            for k in node.places_concerning(players):
                term = weight if is_sum else times(weight, self._partial(node, k, tests))
                if term[0]:
                    rank = node.arguments[k].rank
                    if rank not in waiting:
                        heappush(heap, -rank)
                    waiting[rank].append(term)
        return gradient

    def _partial(self, node: _Node, k: int, tests: Tests) -> Term:
        """All players share it, but on a kink each needs a slope of its own."""
        slope = self._partials.get((node.rank, k))
        slope = slope or partial(node.expr, node.name, node.args, k, tests)
        if not tests:
            self._partials[node.rank, k] = slope
        return slope


def _chosen(test: Any, then: Gradient, otherwise: Gradient) -> dict[int, Term]:
    if isinstance(test, InequalityExpression):
        test = InequalityExpression(test.args, test.strict)  # Each player's own.
    return {
        key: as_term(Expr_if(test, written(added(then[key])), written(added(otherwise[key]))))
        for key in {**then, **otherwise}
    }
