"""Declared economies against theory, and against solutions of GAMS/MPSGE."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from benchmarks.families import mpsge
from models import carbon_economy, open_economy, tax_reform
from pyomo_nsolve import check, sensitivity, sweep
from pyomo_nsolve.economy import Consumer, Flow, Nest, Sector, Tax, changes, flows, tax_revenue
from tests.solving import printed, refusal, solve, values

GOODS = range(5)


def random_economy(seed):
    """Joint products, nests three deep, taxes, zeros, and two households. It starts in balance."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.p, m.y, m.income = (
        pyo.Var(GOODS, initialize=1),
        pyo.Var(range(3), initialize=1),
        pyo.Var([0, 1]),
    )
    m.s = pyo.Param(range(4), initialize=dict(enumerate([0, 1, 1 + 3e-5, 2.5])), mutable=True)
    bought, sold = random.uniform(1, 5, (2, 3, 5)) * (np.eye(3, 5) == 0)
    rates, wanted = random.uniform(-0.1, 0.3, (2, 3, 5)), random.uniform(20, 30, (2, 5))
    sold *= (((1 + rates[0]) * bought).sum(1) / ((1 - rates[1]) * sold).sum(1))[:, None]

    def nested(members):
        elasticity = [*m.s.values(), 0, 1, 1 - 1e-9, 0.4, 3][random.integers(9)]
        return Nest(
            elasticity, members if len(members) < 3 else [*members[:2], nested(members[2:])]
        )

    def side(j, amounts, t, sign):
        taxes = [Tax(t[j, i], to=m.income[0]) for i in GOODS]
        return nested([Flow(m.p[i], amounts[j, i], 1 + sign * t[j, i], taxes[i]) for i in GOODS])

    m.firm = Sector(
        range(3),
        level=m.y,
        inputs=lambda m, j: side(j, bought, rates[0], 1),
        outputs=lambda m, j: side(j, sold, rates[1], -1),
    )
    owned = [wanted[0] + (bought - sold).sum(0), wanted[1]]

    @m.Consumer([0, 1, 2])
    def home(m, h):
        if h == 2:
            return Consumer.Skip
        demands, endowments = ([Flow(m.p[i], q[h][i]) for i in GOODS] for q in (wanted, owned))
        return {"income": m.income[h], "demands": nested(demands), "endowments": endowments}

    return m, random


@pytest.mark.parametrize("seed", range(8))
def test_benchmark_shephard_and_walras(seed):
    m, random = random_economy(seed)
    assert check(m, tolerance=1e-9).passed
    for x in m.component_data_objects(pyo.Var):
        x.value = random.uniform(0.5, 2)
    for j, firm in m.firm.items():
        for p in m.p.values():
            level, ends = p.value, []
            for p.value in level + 1e-4, level - 1e-4, level:
                ends.append([pyo.value(firm.unit_cost), pyo.value(firm.unit_revenue)])
            slopes = m.y[j].value * np.subtract(*ends[:2]) / 2e-4
            for slope, nest, amount in zip(
                slopes, (firm.purchases, firm.sales), (firm.demand, firm.supply)
            ):
                flow = next(flow for flow in nest.flows() if flow.price is p)
                assert slope == approx(flow.reference_price * pyo.value(amount(p)), rel=1e-5)
    pyo.TransformationFactory("nsolve.economy").apply_to(m)
    pairs = [*m.economy.zero_profit.values(), *m.economy.market.values()]
    worth = sum(c._args[0].args[1] * (c._args[1].args[1] - c._args[1].args[0]) for c in pairs)
    unspent = sum(c._args[0].args[1] - c._args[0].args[0] for c in m.economy.income.values())
    assert pyo.value(worth - unspent) == approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("experiment", "numeraire", "stored"),
    [
        (
            (mpsge.joint_products, (1, 1, 1), (3, 1), 0, 0.2),
            "PW",
            {"A": 0.64533631, "PK": 0.85572088},
        ),
        ((mpsge.unemployment, 0.25, 0.5), "PX", {"U": 0.70637103, "PY": 2.2042916}),
        ((mpsge.equal_yield, -0.05, 0.45), "PW", {"TAU": 1.4648042, "TL": 1.0970758}),
        ((mpsge.priced_demand, 0.6, 3), "PU", {"X": 1.075007, "RA": 139.20019}),
        ((mpsge.one_two_three, "wage", True), "PD", {"UR": 0.10012595, "TAU_TL": 0.11902313}),
    ],
)
def test_solutions_of_gams_mpsge(experiment, numeraire, stored):
    m = experiment[0](*experiment[1:])
    m.component(numeraire).fix(1)
    solve(m, judged=False)
    assert {name: m.component(name).value for name in stored} == approx(stored, rel=1e-6)


def test_an_elasticity_passes_smoothly_through_0_and_1():
    m = tax_reform.build(payroll_tax=0)
    for centre in 0, 1, 1 + 1e-4:
        near = centre + np.array([0, 1e-15, 1e-12, 1e-9, 1e-6, -1e-9 * centre])
        rents = sweep(m, {"elasticity": near})[m.rent]
        m.elasticity = centre
        solve(m)
        slope = sensitivity(m, m.elasticity)[m.rent, m.elasticity]
        assert rents == approx(m.rent.value + slope * (near - centre), abs=1e-10) and slope != 0


def test_a_free_good_in_a_nest_whose_param_is_leontief():
    m = pyo.ConcreteModel()
    m.s, m.land = pyo.Param(initialize=0, mutable=True), pyo.Param(initialize=0, mutable=True)
    m.y, m.p, m.w, m.r, m.income = (pyo.Var() for _ in range(5))
    idle = Nest(0.5, [Flow(m.w, m.land), Flow(m.p, m.land)])
    m.farm = Sector(
        level=m.y, outputs=Flow(m.p, 2), inputs=Nest(m.s, [Flow(m.w, 1), Flow(m.r, 1), idle])
    )
    m.home = Consumer(
        income=m.income, demands=Flow(m.p, 2), endowments=[Flow(m.w, 1), Flow(m.r, 3)]
    )
    m.p.fix(1)
    solve(m)
    assert [m.y.value, m.w.value, m.r.value, pyo.value(m.farm.demand(m.r))] == approx([1, 2, 0, 1])


def test_the_reform_reaches_the_planners_optimum():
    solve(m := tax_reform.build(payroll_tax=0))
    p = pyo.ConcreteModel()
    p.labour, p.capital, p.grain = (pyo.Var(bounds=(0.1, 1.5), initialize=1) for _ in range(3))
    added = (0.4 * p.labour**0.5 + 0.6 * p.capital**0.5) ** 2
    industry = 120 / (1 / 6 / p.grain + 5 / 6 / added)
    farm = 100 * ((92 - 32 * p.labour) / 60) ** 0.6 * ((100 - 60 * p.capital) / 40) ** 0.4
    utility = ((industry - 8) / 112) ** (7 / 12) * ((farm - 20 * p.grain) / 80) ** (5 / 12)
    p.utility = pyo.Objective(expr=utility, sense=pyo.maximize)
    solve(p)
    assert changes(m).loc["household", "percent"] == approx(100 * (pyo.value(utility) - 1))
    assert pyo.value(m.household.equivalent_variation) == approx(192 * (pyo.value(utility) - 1))
    table = flows(m)
    assert table.loc[("industry", "inputs", "wage"), "quantity"] == approx(32 * p.labour.value)
    assert [table["tax"].sum(), pyo.value(tax_revenue(m, m.government))] == approx(
        [m.revenue.value] * 2
    )


def test_free_trade_is_best_for_a_small_country():
    m = open_economy.build()
    assert check(m).passed
    m.protection = 0
    solve(m)
    m.welfare = pyo.Expression(expr=m.household.welfare)
    assert sensitivity(m, m.protection)[m.welfare, m.protection] == approx(0, abs=1e-9)
    assert (
        pyo.value(m.welfare) > 1
        and m.factor_price["Labour"].value < m.factor_price["Capital"].value
    )


def test_the_optimal_tax_on_the_farms_workers_equals_that_on_industrys():
    m = tax_reform.build()
    m.rate = pyo.Var(bounds=(-0.5, 1), initialize=0.25)
    labour = Flow(m.wage, 60, taxes=Tax(m.rate, to=m.revenue))
    m.farm.set_value(
        {
            "level": m.level["farm"],
            "outputs": m.farm.sales,
            "inputs": Nest(1, [labour, Flow(m.rent, 40)]),
        }
    )
    m.goal = pyo.Objective(expr=m.household.welfare, sense=pyo.maximize)
    assert solve(m).solver.certificate.b_stationary
    assert m.rate.value == approx(0.25, abs=1e-6)


def test_a_cap_with_an_idle_backstop():
    m = carbon_economy.build()
    table = sweep(m, {"cap": [24, 16, 12]})
    assert table[m.permit] == approx([0, 0.3125, 0.5]) and table[m.wind] == approx([0, 0, 32 / 300])
    assert "zero profit of wind_farm" in table["change"][2]
    m.cap, solver = 12, pyo.SolverFactory("nsolve_persistent")
    solve(m, solver)
    m.wind.fix(0)
    solve(m, solver)
    assert m.permit.value == approx(5 / 6) and np.isnan(changes(m).loc["permit", "percent"])


def test_copies_and_the_written_conditions_give_the_same_answer(tmp_path):
    m = tax_reform.build(payroll_tax=0)
    written = pyo.TransformationFactory("nsolve.economy").create_using(m)
    solve(m, options={"report": tmp_path / "report.html"})
    assert "market for rent" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Flow(wage, 32, 1.25, Tax(payroll_tax, to=revenue))" in printed(m)
    assert len(written.economy.market) == 4 and "zero_profit" in printed(written)
    for copy in written, m.clone(), pickle.loads(pickle.dumps(m)):
        copy.rent.value = 3
        solve(copy)
        assert values(copy.level) == approx(values(m.level))
        assert changes(copy)["percent"].tolist() == approx(
            changes(m)["percent"].tolist(), abs=1e-7, nan_ok=True
        )


def test_check_names_what_does_not_balance():
    m = tax_reform.build()
    m.farm.set_value(
        {"level": m.level["farm"], "outputs": Flow(m.price["farm"], 97), "inputs": m.farm.purchases}
    )
    found = {row.name: row.imbalance for row in check(m).rows if row.residual > 1e-9}
    assert found == approx({"zero profit of farm": 3, "market for price[farm]": 3})


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (
            lambda m: {"inputs": Nest(-1, [Flow(m.wage, 1)])},
            "Sector 'new' has a negative elasticity",
        ),
        (lambda m: {"inputs": Nest(1 - m.elasticity, [])}, "-1 (Param 'elasticity' is 2)"),
        (lambda m: {"inputs": Flow(m.other, 1)}, "Nobody supplies the good with the price 'other'"),
        (lambda m: {"outputs": Flow(m.other, 1)}, "Nobody demands the good with the price 'other'"),
        (lambda m: {"level": m.level["farm"]}, "of Sector 'farm' and the level of Sector 'new'"),
        (lambda m: {"inputs": Flow(m.wage, 1, taxes=Tax(0.1))}, "pays on 'wage' has no recipient"),
        (lambda m: {"inputs": Flow(m.wage, 1, taxes=Tax(0.1, m.other))}, "goes to 'other'"),
        (lambda m: {"inputs": Flow(3, m.wage)}, "has a Flow whose price is '3'"),
        (lambda m: {"inputs": Flow(m.wage, np.nan)}, "'nan' as the quantity of 'wage'"),
        (lambda m: {"inputs": Nest(2, [Flow(m.wage, -1), Flow(m.rent, 2)])}, "value -1 for 'wage'"),
        (lambda m: {"inputs": [m.wage]}, "lists 'wage' where a Flow or a Nest belongs"),
    ],
)
def test_refusals(parts, words):
    m = tax_reform.build()
    m.activity, m.other = pyo.Var(), pyo.Var()
    m.new = Sector(**{"level": m.activity} | parts(m))
    assert words in refusal(m)
