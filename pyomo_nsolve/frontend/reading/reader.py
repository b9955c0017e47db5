"""A Pyomo model as a `Model`: its structure read once, its numbers at every solve."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.equilibrium import Economy
from pyomo_nsolve.frontend.games.hidden import HiddenConditions
from pyomo_nsolve.frontend.games.written import prices_among, refuse_idle_prices, with_followers
from pyomo_nsolve.frontend.reading.components import Components, collect, same_objects
from pyomo_nsolve.frontend.reading.data import read_parameters, read_variables
from pyomo_nsolve.frontend.reading.factors import scaling_factors
from pyomo_nsolve.frontend.reading.relations import Relations
from pyomo_nsolve.frontend.reading.rewritten import definitions
from pyomo_nsolve.frontend.reading.walker import UnsupportedExpression, Walker
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.model.model import NONE, Model, Objective, Sizes, Statements


class Reading:
    """The graph of a model's active parts, and the components that its arrays refer to."""

    def __init__(self, components: Components, check_time: Callable[[], None]) -> None:
        self._written, self.scalings = components, components.scalings
        self.auxiliaries = definitions(components.rewritten)
        self._game = HiddenConditions(components) if components.declarations else None
        if self._game:
            components = self._game.in_place_of_players(components)
        components, transformed = with_followers(components)
        self._economy = Economy(components.accounts) if components.accounts else None
        if self._economy:
            components = self._economy.added_to(components)
        if len(components.objectives) > 1:
            names = ", ".join(f"'{objective.name}'" for objective in components.objectives[:3])
            raise ModelError(f"Several objectives are active ({names}). Deactivate all but one.")
        self._components = components
        walker = Walker(components.variables)
        check_time()
        self.relations = Relations(components, walker.node, check_time)
        self._goal = [walker.node(objective) for objective in components.objectives]
        self._game_nodes = list(map(walker.node, self._game.functions)) if self._game else []
        multipliers = self._game.multipliers if self._game else []
        multiplier_nodes = np.fromiter(map(walker.node, multipliers), np.intp)
        first = len(components.constraints) + len(self._written.conditions)
        self._agents, self._leaders = (
            self._game.agents(first, self.relations.owners, walker.node) if self._game else ((), ())
        )
        self._agents += transformed(walker.node)
        finish = self._economy.finisher(walker) if self._economy else walker.finish
        try:
            self._graph = finish(check_time)
        except UnsupportedExpression as error:
            raise ModelError(f"{self._owner(error.node)} uses {error.reason}.") from None
        self._named, self._contents = walker.named, walker.contents
        self.parameters, self.parameter_nodes = walker.parameters, walker.parameter_nodes

        occurs = self._graph.uses > 0
        nodes = np.array(walker.variable_nodes, np.intp)
        self._idle = nodes[:0]
        """Variables that only add a constant to an agent's objective, and so are no unknowns."""
        if self._agents or self._leaders:
            goals = self._goal + [leader.agent.objective.node for leader in self._leaders]
            matters = self._graph.below(np.append(self.relations.nodes, goals).astype(np.intp))
            self._idle, occurs = nodes[(occurs & ~matters)[nodes]], occurs & matters
        occurs[self.relations.nodes] = True
        occurs[[leader.agent.objective.node for leader in self._leaders]] = True
        occurs[multiplier_nodes] = False
        own = occurs[nodes]
        self.variables = list(compress(walker.variables, own.tolist()))
        """The model's own. In a `Model`, a game's multipliers follow them."""
        self._prices = prices_among(self.variables) if self._goal or self._leaders else []
        self._unknowns = self.variables + multipliers
        self._variable_nodes = np.append(nodes[own], multiplier_nodes)
        self.statements = components.constraints + self._written.conditions
        """The model's own. In a `Model`, a game's conditions follow them."""

    def _owner(self, node: int) -> str:
        if owner := self.relations.owner_of_node(node):
            return owner
        return f"Objective '{self._components.objectives[0].name}'"

    def describes(self, components: Components) -> bool:
        """Whether these components have the very expressions that were read."""
        contents = [expression.args[0] for expression in self._named]
        return (
            components.states_the_same_as(self._written)
            and same_objects(contents, self._contents)
            and (self._game is None or self._game.describes(components.declarations))
            and (self._economy is None or self._economy.describes(components.accounts))
        )

    def model(self, name: str, takes_integers: bool = False) -> Model:
        """With the Params, bounds, values and fixings that the components have now.

        A caller that takes no integers cannot take leaders either.
        """
        for leader in () if takes_integers else self._leaders:
            raise ModelError(
                f"Agent '{leader.agent.name}' is a leader, which this analysis cannot take. Solve "
                "the model for each case of interest instead."
            )
        if self._game and not self._goal:
            self._game.refuse_uncontrolled(self.variables, bool(self.statements or self._economy))
        if self._prices:
            refuse_idle_prices(self._prices, self._components.conditions)
        leaves = self._graph.offsets.copy()
        leaves[self.parameter_nodes] = read_parameters(self.parameters)
        leaves[self._idle] = 1.0
        is_variable = np.zeros(self._graph.size, bool)
        is_variable[self._variable_nodes] = True
        objective = None
        for node, goal in zip(self._goal, self._components.objectives):
            objective = Objective(node, int(goal.sense), goal.name)
        takes_integers &= bool(self._leaders or (self._goal and self._components.conditions))
        variables, integers = read_variables(self._unknowns, self._variable_nodes, takes_integers)
        statements = self.relations.statements(is_variable)
        model = Model(
            name,
            self._graph,
            leaves,
            variables,
            statements,
            objective,
            has_conditions=bool(self._components.conditions),
            integers=integers,
            agents=self._agents,
            leaders=self._leaders,
            sizes=self._sizes(statements) if any(map(len, self.scalings)) else None,
        )
        return self._economy.closed(model, self.variables) if self._economy else model

    @property
    def has_economy(self) -> bool:
        return self._economy is not None

    def check_data(self, values: dict[int, float]) -> None:
        """Refuses values of Params and fixed Vars, by id, that a declaration cannot take."""
        if self._economy:
            self._economy.data.checked(values)

    def remarks(self) -> list[str]:
        """What `check` should say of the declarations."""
        return self._economy.remarks() if self._economy else []

    def _sizes(self, statements: Statements) -> Sizes:
        """A condition's factor is that of its function."""
        rows = self.statements + self._components.objectives
        of_variables, of_rows = scaling_factors(self.scalings, self.variables, rows)
        nodes = np.where(statements.force == NONE, statements.body, statements.force)
        nodes = np.append(nodes[: len(self.statements)], self._goal).astype(np.intp)
        own = self._variable_nodes[: len(self.variables)]
        return Sizes.given(self._graph.size, (own, of_variables), (nodes, of_rows))

    def suffixes(
        self,
        node_values: Callable[[], Vector],
        values: Vector,
        duals: Vector,
        reduced_costs: Vector,
    ) -> dict[str, list[tuple[Any, float]]]:
        """A solution's marginals by component. A player's are those of its own problem."""
        dual = list(zip(self.statements, duals.tolist()))
        rc = list(zip(self.variables, reduced_costs.tolist()))
        if self._game:
            functions = node_values()[self._game_nodes]
            dual = _updated(dual, self._game.duals(values[len(self.variables) :].tolist()))
            rc = _updated(rc, self._game.reduced_costs(functions.tolist()))
        return {"dual": dual, "rc": rc}


def _updated(
    entries: list[tuple[Any, float]], changes: list[tuple[Any, float]]
) -> list[tuple[Any, float]]:
    return list({id(entry[0]): entry for entry in entries + changes}.values())


def read(
    block: Any,
    check_time: Callable[[], None],
    previous: Reading | None = None,
    edited: Callable[[Components], Components] = lambda components: components,
) -> Reading:
    """The block's reading, which is `previous` if the block's expressions are still the same."""
    components = edited(collect(block))
    if previous is not None and previous.describes(components):
        previous.scalings = components.scalings
        return previous
    reading = Reading(components, check_time)
    used = set(map(id, reading.variables if reading.auxiliaries else ()))
    if needed := [row for variable, row in reading.auxiliaries if id(variable) in used]:
        return Reading(components.with_constraints(components.constraints + needed), check_time)
    return reading
