"""A carbon cap in general equilibrium: when does the clean technology start?

Each unit of coal power needs a permit. Permits are free until the cap binds. Wind makes the same
power at 1.5 times the cost, and is idle in the benchmark. Once it runs, it holds the price of a
permit at a half. The household gets the permits' value. The data are invented.
"""

import pyomo.environ as pyo

from pyomo_nsolve import sweep
from pyomo_nsolve.economy import Consumer, Flow, Nest, Sector


def build(cap: float = 16.0) -> pyo.ConcreteModel:
    """The economy, given the number of permits. It would use 20."""
    m = pyo.ConcreteModel("Carbon economy")
    m.cap = pyo.Param(initialize=cap, mutable=True)
    m.coal, m.wind, m.farming = pyo.Var(), pyo.Var(initialize=0), pyo.Var()
    m.power, m.food, m.permit = pyo.Var(), pyo.Var(), pyo.Var(initialize=0)
    m.wage, m.income = pyo.Var(), pyo.Var()
    m.wage.fix(1)

    permits = Flow(m.permit, 20, reference_price=0)
    m.coal_plant = Sector(
        level=m.coal, outputs=Flow(m.power, 20), inputs=[Flow(m.wage, 20), permits]
    )
    m.wind_farm = Sector(level=m.wind, outputs=Flow(m.power, 20), inputs=Flow(m.wage, 30))
    m.farm = Sector(level=m.farming, outputs=Flow(m.food, 80), inputs=Flow(m.wage, 80))
    m.household = Consumer(
        income=m.income,
        demands=Nest(1, [Flow(m.food, 80), Flow(m.power, 20)]),
        endowments=[Flow(m.wage, 100), Flow(m.permit, m.cap)],
    )
    m.loss = pyo.Expression(expr=-m.household.equivalent_variation)
    return m


def main() -> None:
    m = build()
    print(f"{'Cap':<6}{'Permit':>8}{'Wind':>8}{'Loss':>8}  Conditions that switch")
    for row in sweep(m, {"cap": [24, 16, 12, 4]}, outputs=[m.permit, m.wind, m.loss]):
        numbers = "".join(f"{abs(row[name]):8.3f}" for name in ("permit", "wind", "loss"))
        print(f"{row['cap']:<6.0f}{numbers}  {row['change']}".rstrip())


if __name__ == "__main__":
    main()
