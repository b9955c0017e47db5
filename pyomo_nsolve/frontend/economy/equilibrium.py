"""An economy's conditions as part of the model that nsolve reads.

The reader sees each function as a stub, beside its variable. Once it has made its graph, the
functions are grafted in the stubs' places.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import EqualityExpression, InequalityExpression
from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_nsolve.expressions.graph import Graph
from pyomo_nsolve.frontend.economy.benchmark import Values, complete, starts
from pyomo_nsolve.frontend.economy.closure import Choices, Closure, anchored
from pyomo_nsolve.frontend.economy.conditions import Condition, Conditions, is_shut
from pyomo_nsolve.frontend.economy.grafts import Graft, leaves_under
from pyomo_nsolve.frontend.economy.homogeneity import Doubling
from pyomo_nsolve.frontend.economy.refusals import Data, Standing
from pyomo_nsolve.frontend.reading.components import Components, same_objects
from pyomo_nsolve.frontend.reading.walker import Walker
from pyomo_nsolve.model.accounts import Role
from pyomo_nsolve.model.model import Model


class _Row(NamedTuple):
    condition: Condition
    written_from: Callable[[], list[Any]]

    @property
    def name(self) -> str:
        return self.condition.name


def _sides(condition: Condition, stub: Any) -> tuple[Any, Any]:
    if condition.role == Role.INCOME:
        return EqualityExpression((stub, 0)), condition.variable
    return tuple(InequalityExpression((0, side), False) for side in (condition.variable, stub))


def _facts(accounts: list[Any]) -> list[Any]:
    return [fact for a in accounts for fact in (a.purchases, a.sales, a.variable, is_shut(a))] + [
        fact for a in accounts for fact in (a.pays, a.subsistence)
    ]


class Economy:
    def __init__(self, accounts: list[Any]) -> None:
        self._facts, self._conditions = _facts(accounts), Conditions(accounts)
        self._books, self._functions = self._conditions.books, self._conditions.functions()
        self._stubs = [SumExpression([0.0]) for _ in self._conditions.listed]
        self.data, self._own = Data(self._books), Components()
        self._closure: tuple[bytes, Closure] | None = None
        """With what decided it: which data are 0, and what is fixed."""

    def describes(self, accounts: list[Any]) -> bool:
        return same_objects(_facts(accounts), self._facts)

    def added_to(self, components: Components) -> Components:
        listed, self._own = self._conditions.listed, components
        rows = [_Row(c, partial(self._written_from, k)) for k, c in enumerate(listed)]
        sides = components.sides + list(map(_sides, listed, self._stubs))
        return replace(components, conditions=components.conditions + rows, sides=sides)

    def _written_from(self, k: int) -> list[Any]:
        return leaves_under(self._functions[[k]])

    def finisher(self, walker: Walker) -> Callable[[Callable[[], None]], Graph]:
        """To be called in place of the walker's `finish`."""
        graft = Graft(self._functions.algebra, self._functions.node, walker.node)
        stubs = np.fromiter(map(walker.node, self._stubs), np.intp)
        self._nodes = np.array([walker.node(c.variable) for c in self._conditions.listed], np.intp)

        def finish(check_time: Callable[[], None]) -> Graph:
            graph = graft.onto(walker.finish(check_time), stubs)[0]
            used = graph.uses[walker.variable_nodes] > 0
            variables = [x for x, is_used in zip(walker.variables, used.tolist()) if is_used]
            self._records = complete(self._books.accounts, variables + walker.parameters)
            return graph

        return finish

    def closed(self, model: Model, variables: list[Any]) -> Model:
        """With its start, its numeraire and its spare row, for the present data."""
        now, values = self.data.checked({}), starts(self._books)
        start = model.variables.value.copy()
        start[: len(variables)] = list(map(values.get, map(id, variables), start.tolist()))
        model = replace(model, variables=replace(model.variables, value=start))
        masks = now.quantity != 0, now.is_levied, now.is_paid, now.value < 0, now.value == 0
        key = np.concatenate([*masks, model.variables.fixed, anchored(model.variables)]).tobytes()
        if self._closure is None or self._closure[0] != key:
            self._closure = key, self._chosen(model, now, values)
        return self._closure[1].applied(model)

    def _chosen(self, model: Model, now: Standing, values: Values) -> Closure:
        place = np.zeros(model.graph.size, np.intp)
        place[model.variables.nodes] = np.arange(len(model.variables.nodes))
        relations = self._relations(model.objective is not None)
        doubling = cache(lambda: Doubling(self._books, relations, values))

        def sets_level(nominal: list[Any], others: list[list[Any]]) -> bool:
            return bool(relations) and doubling().sets_level(nominal, others)

        benchmark = self.data.unchecked(self._records)["quantity"]
        first = len(self._own.constraints) + len(self._own.conditions)
        choices = Choices(self._conditions, now, benchmark)
        return choices.closure(model, first, place[self._nodes], sets_level)

    def _relations(self, with_inequalities: bool) -> list[Any]:
        """The modeller's equations, and perhaps the other constraints."""
        own, sides = self._own.relations, (side for pair in self._own.sides for side in pair)
        plain = [r for r in own if with_inequalities or isinstance(r, EqualityExpression)]
        return plain + [side for side in sides if isinstance(side, EqualityExpression)]

    def remarks(self) -> list[str]:
        return Doubling(self._books, self._relations(False), starts(self._books)).remarks()
