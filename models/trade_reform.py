"""A whole policy study: what does a small country gain from ending its tariffs, and who pays?

Three sectors have their own capital, and trade at given world prices. Two households pay direct
taxes, save a share of their income, and need a minimum of food. The state buys services and pays
rural pensions. When tariffs go, either direct taxes rise or the state buys less. The data are
invented. docs/study.md walks through the study.
"""

from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_nsolve import FREE, sweep
from pyomo_nsolve.economy import Consumer, Flow, Nest, Tax, Transfer, read_sam, real_gdp

GOODS, HOMES = ["Food", "Cloth", "Services"], ["Rural", "Urban"]
SAM = read_sam(Path(__file__).with_suffix(".csv"))


def _sectors(m: Any) -> None:
    home = {
        g: sum(SAM[k, g] for k in [*GOODS, "Labour", "Capital"]) - SAM[g, "World"] for g in GOODS
    }

    @m.Sector(GOODS)
    def production(m: Any, g: str) -> dict:
        sales = Nest(2, [Flow(m.home_price[g], home[g]), Flow(m.exchange, SAM[g, "World"])])
        added = Nest(
            m.substitution[g], [Flow(m.wage, SAM["Labour", g]), Flow(m.rent[g], SAM["Capital", g])]
        )
        materials = [Flow(m.price[k], SAM[k, g]) for k in GOODS]
        return {"level": m.output[g], "outputs": sales, "inputs": [added, *materials]}

    @m.Sector(GOODS)
    def trade(m: Any, g: str) -> dict:
        rate = SAM["Tariff", g] / SAM["World", g]
        tariff = Tax(m.protection * rate, to=m.revenue)
        imports = Flow(m.exchange, SAM["World", g] * m.world[g], (1 + rate) / m.world[g], tariff)
        sources = Nest(m.armington[g], [Flow(m.home_price[g], home[g]), imports])
        sold = Flow(m.price[g], SAM.total(g) - SAM[g, "World"])
        return {"level": m.supply[g], "outputs": sold, "inputs": sources}


def _consumers(m: Any) -> None:
    @m.Consumer(HOMES)
    def household(m: Any, h: str) -> dict:
        part = SAM[h, "Capital"] / SAM.total("Capital")
        capital = [Flow(m.rent[g], part * m.capital[g] * SAM["Capital", g]) for g in GOODS]
        return {
            "income": m.income[h],
            "endowments": [Flow(m.wage, m.workers * SAM[h, "Labour"]), *capital],
            "pays": [
                Transfer(to=m.revenue, share=m.direct_tax * SAM["State", h] / SAM.total(h)),
                Transfer(to=m.saving, share=SAM["Saving", h] / SAM.total(h)),
            ],
            "demands": [Flow(m.price[g], SAM[g, h]) for g in GOODS],
            "subsistence": Flow(m.price["Food"], 20),
        }

    m.state = Consumer(
        income=m.revenue,
        demands=Flow(m.price["Services"], SAM["Services", "State"]),
        pays=Transfer(to=m.income["Rural"], amount=SAM["Rural", "State"] * m.cpi),
    )
    m.investor = Consumer(
        income=m.saving,
        demands=Nest(0, [Flow(m.price[g], SAM[g, "Saving"]) for g in GOODS]),
        endowments=Flow(m.exchange, m.aid * SAM["Saving", "World"]),
    )


def build() -> pyo.ConcreteModel:
    """The benchmark. Direct taxes adjust, so that the state buys what it did."""
    m = pyo.ConcreteModel("Trade reform")
    m.protection, m.workers, m.aid = (pyo.Param(initialize=1, mutable=True) for _ in range(3))
    m.world, m.capital, m.substitution, m.armington = (
        pyo.Param(GOODS, initialize=value, mutable=True) for value in (1, 1, 0.8, 3)
    )
    m.output, m.supply, m.home_price, m.price, m.rent = (pyo.Var(GOODS) for _ in range(5))
    m.wage, m.exchange, m.revenue, m.saving = (pyo.Var() for _ in range(4))
    m.income = pyo.Var(HOMES)
    m.cpi, m.direct_tax, m.public = (pyo.Var(initialize=1) for _ in range(3))
    _sectors(m)
    _consumers(m)
    m.numeraire = pyo.Constraint(expr=m.cpi == m.household["Rural"].price_index)
    m.budget = pyo.Constraint(expr=m.state.welfare == m.public)
    m.cpi.fix()
    m.public.fix()
    m.gdp = pyo.Expression(expr=real_gdp(m))
    m.gain = pyo.Expression(HOMES, rule=lambda m, h: m.household[h].equivalent_variation)
    return m


def main() -> None:
    m = build()
    closures = {
        "Direct taxes rise": {"protection": 0},
        "The state buys less": {"protection": 0, "direct_tax": 1, "public": FREE},
    }
    print(f"{'Free trade, if':<22}{'GDP':>8}{'Rural':>8}{'Urban':>8}")
    for row in sweep(m, closures, outputs=[m.gdp, m.gain]):
        numbers = "".join(f"{row[name]:8.2f}" for name in ("gdp", "gain[Rural]", "gain[Urban]"))
        print(f"{row['scenario']:<22}{numbers}")


if __name__ == "__main__":
    main()
