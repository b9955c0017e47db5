"""A small open economy from its social accounting matrix: who gains from free trade?

Each sector splits its output between home and abroad. Buyers combine the home good with imports
(Armington). World prices are given, and the exchange rate balances trade. The tariff protects
cloth, which uses much labour, so ending it lowers the wage against the rent. The data are invented.
"""

from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_nsolve.economy import Consumer, Flow, Nest, Tax, changes, read_sam

GOODS, FACTORS = ["Grain", "Cloth"], ["Labour", "Capital"]


def build(protection: float = 1.0) -> pyo.ConcreteModel:
    """The economy, with this share of the benchmark's tariffs."""
    sam = read_sam(Path(__file__).with_suffix(".csv"))
    home = {g: sum(sam[k, g] for k in GOODS + FACTORS) - sam[g, "World"] for g in GOODS}
    m = pyo.ConcreteModel("Open economy")
    m.protection = pyo.Param(initialize=protection, mutable=True)
    m.output, m.supply = pyo.Var(GOODS), pyo.Var(GOODS)
    m.home_price, m.price, m.factor_price = pyo.Var(GOODS), pyo.Var(GOODS), pyo.Var(FACTORS)
    m.exchange_rate, m.income = pyo.Var(), pyo.Var()
    m.exchange_rate.fix(1)

    @m.Sector(GOODS)
    def production(m: Any, g: str) -> dict:
        sales = Flow(m.home_price[g], home[g]), Flow(m.exchange_rate, sam[g, "World"])
        added = Nest(1, [Flow(m.factor_price[f], sam[f, g]) for f in FACTORS])
        materials = [Flow(m.price[k], sam[k, g]) for k in GOODS]
        return {"level": m.output[g], "outputs": Nest(2, sales), "inputs": [added, *materials]}

    @m.Sector(GOODS)
    def armington(m: Any, g: str) -> dict:
        rate = sam["Tariff", g] / sam["World", g]
        tariff = Tax(m.protection * rate, to=m.income)
        imports = Flow(m.exchange_rate, sam["World", g], reference_price=1 + rate, taxes=tariff)
        return {
            "level": m.supply[g],
            "outputs": Flow(m.price[g], sam.total(g) - sam[g, "World"]),
            "inputs": Nest(3, [Flow(m.home_price[g], home[g]), imports]),
        }

    m.household = Consumer(
        income=m.income,
        demands=[Flow(m.price[g], sam[g, "Household"]) for g in GOODS],
        endowments=[Flow(m.factor_price[f], sam.total(f)) for f in FACTORS],
    )
    return m


def main() -> None:
    m = build(protection=0)
    pyo.assert_optimal_termination(pyo.SolverFactory("nsolve").solve(m))
    print(changes(m).round(2))


if __name__ == "__main__":
    main()
