"""Investment: a planner chooses which plants to build, and a market then runs the cheapest.

The planner counts the harm of emissions and the market does not, so a clean plant is worth building
only if it will run. The choices are binary, which needs the extra `global`. The data are invented.
"""

import pyomo.environ as pyo

from pyomo_nsolve import Agent

PLANTS = {
    "solar": (0, 40, 0.0),
    "gas": (30, 60, 0.4),
    "hydro": (5, 50, 0.0),
    "coal": (20, 80, 1.0),
    "oil": (70, 120, 0.8),
}
"""Each plant's running cost, capacity and emissions."""
BUILDING_COST = {"solar": 1200, "gas": 200, "hydro": 3300}


def build(harm: float = 40.0, load: float = 120.0) -> pyo.ConcreteModel:
    """The planner's problem, given the harm of a unit of emissions and the load."""
    m = pyo.ConcreteModel("Investment")
    m.harm = pyo.Param(initialize=harm, mutable=True)
    m.demand = pyo.Param(initialize=load, mutable=True)
    m.built = pyo.Var(list(BUILDING_COST), within=pyo.Binary)

    market = m.market = pyo.Block()
    output = market.output = pyo.Var(list(PLANTS), bounds=lambda b, p: (0, PLANTS[p][1]))
    market.exists = pyo.Constraint(
        list(BUILDING_COST), rule=lambda b, p: output[p] <= PLANTS[p][1] * m.built[p]
    )
    market.balance = pyo.Constraint(expr=sum(output.values()) == m.demand)
    market.cost = pyo.Objective(expr=sum(PLANTS[p][0] * output[p] for p in PLANTS))
    market.agent = Agent()

    building = sum(cost * m.built[p] for p, cost in BUILDING_COST.items())
    emissions = sum(PLANTS[p][2] * output[p] for p in PLANTS)
    m.cost = pyo.Objective(expr=building + market.cost.expr + m.harm * emissions)
    return m


def main() -> None:
    m = build()
    pyo.assert_optimal_termination(pyo.SolverFactory("nsolve").solve(m))

    print("Build", *(p for p in BUILDING_COST if m.built[p].value))
    print(f"Social cost {pyo.value(m.cost):.2f}")
    for p, output in m.market.output.items():
        print(f"{p:<8}{output.value:10.2f}")


if __name__ == "__main__":
    main()
