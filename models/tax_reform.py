"""An equal-yield tax reform: is it better to tax all goods than one sector's workers?

Industry pays a tax of 25% on wages, and the government spends the revenue. The reform replaces it
by a tax on consumption, at whatever rate keeps public spending as it was. Labour and capital are
in fixed supply, so the new tax distorts nothing. The data are invented.
"""

import pyomo.environ as pyo

from pyomo_nsolve.economy import Consumer, Flow, Nest, Sector, Tax, changes


def build(payroll_tax: float = 0.25) -> pyo.ConcreteModel:
    """The economy, given the tax on industry's wages."""
    m = pyo.ConcreteModel("Tax reform")
    m.payroll_tax = pyo.Param(initialize=payroll_tax, mutable=True)
    m.elasticity = pyo.Param(initialize=2.0, mutable=True)
    m.level, m.price = pyo.Var(["industry", "farm"]), pyo.Var(["industry", "farm"])
    m.wage, m.rent, m.income, m.revenue = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Var()
    m.sales_tax = pyo.Var(initialize=0)
    m.wage.fix(1)

    labour = Flow(m.wage, 32, reference_price=1.25, taxes=Tax(m.payroll_tax, to=m.revenue))
    added = Nest(m.elasticity, [labour, Flow(m.rent, 60)])
    m.industry = Sector(
        level=m.level["industry"],
        outputs=Flow(m.price["industry"], 120),
        inputs=Nest(0.5, [Flow(m.price["farm"], 20), added]),
    )
    m.farm = Sector(
        level=m.level["farm"],
        outputs=Flow(m.price["farm"], 100),
        inputs=Nest(1, [Flow(m.wage, 60), Flow(m.rent, 40)]),
    )
    basket, vat = {"industry": 112, "farm": 80}, Tax(m.sales_tax, to=m.revenue)
    m.household = Consumer(
        income=m.income,
        demands=Nest(1, [Flow(m.price[good], basket[good], taxes=vat) for good in basket]),
        endowments=[Flow(m.wage, 92), Flow(m.rent, 100)],
    )
    m.government = Consumer(income=m.revenue, demands=Flow(m.price["industry"], 8))
    m.equal_yield = pyo.Constraint(expr=m.government.welfare == 1)
    return m


def main() -> None:
    m = build(payroll_tax=0)
    pyo.assert_optimal_termination(pyo.SolverFactory("nsolve").solve(m))
    print(changes(m).round(2))
    print(f"The sales tax is {m.sales_tax.value:.2%}")
    print(f"The household gains {pyo.value(m.household.equivalent_variation):.3f}")


if __name__ == "__main__":
    main()
