"""Strategic offers: a generator prices its two units, knowing how the operator will dispatch.

The operator buys the cheapest offers that meet the load within one line's limit. The generator is
paid the price at each unit's bus, which comes from the operator's duals, so its profit is a price
times a quantity. `branch_and_bound` proves the best offers, with the extra `global`. The data are
invented.
"""

import pyomo.environ as pyo

from pyomo_nsolve import Agent

SHARE = {"north": 2 / 3, "east": 1 / 3, "city": 0.0}
"""Of a bus's output, the part that crosses the line from the north to the city."""
OWN = {"gas": ("east", 20, 50), "turbine": ("city", 25, 40)}
RIVALS = {"hydro": ("north", 10, 100), "oil": ("city", 70, 60)}
"""Each unit's bus, cost and capacity."""


def build(load: float = 130.0, limit: float = 60.0) -> pyo.ConcreteModel:
    """The market, given the city's load and what the line can carry."""
    m, units = pyo.ConcreteModel("Strategic offers"), OWN | RIVALS
    m.demand = pyo.Param(initialize=load, mutable=True)
    m.limit = pyo.Param(initialize=limit, mutable=True)
    m.offer = pyo.Var(list(OWN), bounds=(0, 100))

    iso = m.iso = pyo.Block()
    output = iso.output = pyo.Var(list(units), bounds=lambda iso, u: (0, units[u][2]))
    offers = {u: m.offer[u] if u in OWN else units[u][1] for u in units}
    iso.cost = pyo.Objective(expr=sum(offers[u] * output[u] for u in units))
    iso.balance = pyo.Constraint(expr=sum(output.values()) == m.demand)
    iso.line = pyo.Constraint(expr=sum(SHARE[units[u][0]] * output[u] for u in units) <= m.limit)
    iso.agent = Agent()

    energy, congestion = iso.agent.dual(iso.balance), iso.agent.dual(iso.line)
    m.price = pyo.Expression(list(SHARE), rule=lambda m, bus: energy + SHARE[bus] * congestion)
    profit = sum((m.price[bus] - cost) * output[u] for u, (bus, cost, _) in OWN.items())
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


def main() -> None:
    m = build()
    results = pyo.SolverFactory("nsolve").solve(m, options={"method": "branch_and_bound"})
    pyo.assert_optimal_termination(results)

    print(f"Profit {pyo.value(m.profit):.2f}")
    print(f"{'Unit':<10}{'Output':>10}{'Price':>10}")
    for u, (bus, _, _) in (OWN | RIVALS).items():
        print(f"{u:<10}{m.iso.output[u].value:10.2f}{pyo.value(m.price[bus]):10.2f}")


if __name__ == "__main__":
    main()
