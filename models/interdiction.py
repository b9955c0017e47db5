"""Interdiction: an inspector bans some goods, and a smuggler then packs the best of the rest.

Both choose yes or no, so the smuggler has no first-order conditions, and its replies enter as cuts.
That needs the extra `global`. The data are invented.
"""

import pyomo.environ as pyo

from pyomo_nsolve import Agent

GOODS = {
    "watches": (11, 6, 5),
    "perfume": (8, 4, 3),
    "cigars": (7, 4, 2),
    "brandy": (5, 3, 2),
    "silk": (3, 1, 2),
}
"""The value and weight of each, and what it costs to ban."""


def build(budget: float = 6.0, capacity: float = 10.0) -> pyo.ConcreteModel:
    """The contest, given the inspector's budget and what the smuggler can carry."""
    m = pyo.ConcreteModel("Interdiction")
    m.funds = pyo.Param(initialize=budget, mutable=True)
    m.capacity = pyo.Param(initialize=capacity, mutable=True)
    m.banned = pyo.Var(list(GOODS), within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(GOODS[g][2] * m.banned[g] for g in GOODS) <= m.funds)

    smuggler = m.smuggler = pyo.Block()
    packed = smuggler.packed = pyo.Var(list(GOODS), within=pyo.Binary)
    smuggler.bag = pyo.Constraint(expr=sum(GOODS[g][1] * packed[g] for g in GOODS) <= m.capacity)
    smuggler.free = pyo.Constraint(list(GOODS), rule=lambda b, g: packed[g] <= 1 - m.banned[g])
    haul = sum(GOODS[g][0] * packed[g] for g in GOODS)
    smuggler.haul = pyo.Objective(expr=haul, sense=pyo.maximize)
    smuggler.agent = Agent()

    m.loss = pyo.Objective(expr=haul)
    return m


def main() -> None:
    m = build()
    pyo.assert_optimal_termination(pyo.SolverFactory("nsolve").solve(m))

    print("Ban", *(g for g in GOODS if m.banned[g].value))
    print("The smuggler packs", *(g for g in GOODS if m.smuggler.packed[g].value))
    print(f"Its haul is {pyo.value(m.loss):.2f}")


if __name__ == "__main__":
    main()
