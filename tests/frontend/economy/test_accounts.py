"""Transfers, subsistence, and the tables of an economy's results."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

from models import trade_reform
from pyomo_nsolve import ModelError, check, snapshot
from pyomo_nsolve.economy import (
    Consumer,
    Flow,
    Nest,
    Sector,
    Tax,
    Transfer,
    changes,
    flows,
    read_sam,
    real_gdp,
    record_benchmark,
    tax_revenue,
    to_sam,
)
from tests.economies import named, two_goods
from tests.solving import printed, refusal, solve


def with_a_firm(pays):
    """A firm owns the capital, and passes its income of 40 on."""
    m = named("Y price wage rent wages profits budget")
    m.tax = pyo.Param(initialize=0.25, mutable=True)
    m.make = Sector(
        level=m.Y, outputs=Flow(m.price, 100), inputs=Nest(1, [Flow(m.wage, 60), Flow(m.rent, 40)])
    )
    m.firm = Consumer(income=m.profits, endowments=Flow(m.rent, 40), pays=pays(m))
    m.home = Consumer(income=m.wages, demands=Flow(m.price, 90), endowments=Flow(m.wage, 60))
    m.state = Consumer(income=m.budget, demands=Flow(m.price, 10))
    m.price.fix(1)
    return m


@pytest.mark.parametrize(
    "pays",
    [
        lambda m: [Transfer(m.budget, share=m.tax), Transfer(m.wages, share=1 - m.tax)],
        lambda m: [Transfer(m.budget, share=m.tax), Transfer(m.wages, rest=3)],
        lambda m: [Transfer(m.budget, amount=40 * m.tax * m.price), Transfer(m.wages, share=0.75)],
        lambda m: [Transfer(m.budget, rest=m.tax), Transfer(m.wages, rest=1 - m.tax)],
    ],
)
def test_a_consumer_without_demands_passes_all_on(pays):
    m = with_a_firm(pays)
    assert check(m).passed and "Transfer(to=budget" in printed(m)
    m.tax = 0.5
    solve(m := pickle.loads(pickle.dumps(m.clone())))
    assert [m.profits.value, m.budget.value, m.wages.value] == approx([40, 20, 80])
    assert changes(m)["percent"][["profits", "budget"]].tolist() == approx([0, 100])
    assert to_sam(m)["state", "firm"] == approx(20) and "firm" not in changes(m).index


@pytest.mark.parametrize(
    ("pays", "words"),
    [
        (
            lambda m: [Transfer(m.budget, m.tax), Transfer(m.wages, 0.9)],
            "1.15 (Param 'tax' is 0.25)",
        ),
        (lambda m: Transfer(m.budget, share=0.8), "must come to 1"),
        (lambda m: Transfer(m.budget, amount=m.price), "must pass all of its income on"),
        (lambda m: Transfer(share=1), "A Transfer of Consumer 'firm' has no recipient"),
        (lambda m: Transfer(m.wage, share=1), "goes to 'wage', which is the income of no active"),
        (lambda m: Transfer(m.wages), "a Transfer of no size"),
        (lambda m: Transfer(m.wages, share="all"), "'all' as the share of a Transfer"),
        (lambda m: Tax(1, m.wages), "which is no Transfer"),
        (lambda m: [], "Consumer 'firm' has an income, and demands nothing"),
    ],
)
def test_bad_transfers_are_refused(pays, words):
    assert words in refusal(with_a_firm(pays))


def needy(subsistence):
    m = two_goods()
    demands = [Flow(m.PX, 100, taxes=(Tax(m.rate, m.RA) for _ in "1")), Flow(m.PY, 100)]
    m.home = {
        "income": m.RA,
        "demands": demands,
        "endowments": m.home.sales,
        "subsistence": subsistence(m),
    }
    m.PL.fix(1)
    return m


def test_stone_geary_demand_is_the_linear_expenditure_system():
    m = needy(lambda m: Flow(m.PX, 50))
    assert check(m).passed
    m.labour, m.rate = 1.5, 0.2
    solve(m)
    px, py = 1.2 * m.PX.value, m.PY.value
    spare = m.RA.value - 50 * px
    assert pyo.value(m.home.demand(m.PX)) == approx(50 + spare / 3 / px) == 100 * m.X.value
    assert pyo.value(m.home.equivalent_variation) == approx(
        spare / px ** (1 / 3) / py ** (2 / 3) - 150
    )
    assert pyo.value(m.home.price_index) == approx((px + py) / 2)
    assert pyo.value(real_gdp(m)) == approx(100 * (m.X.value + m.Y.value))


@pytest.mark.parametrize(
    ("subsistence", "words"),
    [
        (lambda m: Flow(m.PX, 101), "subsistence of 'PX' that is more than its demand"),
        (lambda m: Flow(m.PL, 1), "subsistence of 'PL', and no Flows with that price"),
        (lambda m: [m.PX], "lists 'PX' where a Flow belongs"),
    ],
)
def test_bad_subsistence_is_refused(subsistence, words):
    assert words in refusal(needy(subsistence))


def test_an_empty_consumer_drops_out_and_results_need_no_solve():
    m = two_goods()
    m.nothing = pyo.Var()
    m.nobody = Consumer(income=m.nothing, demands=Flow(m.PX, 0), endowments=Flow(m.PL, 0))
    asked = m.home.demand(m.PX), m.x.unit_cost, m.home.welfare, tax_revenue(m), real_gdp(m)
    assert list(map(pyo.value, asked)) == approx([100, 100, 1, 0, 200])
    m.labour = 2
    solve(m)
    assert m.X.value == approx(2**0.4) and pyo.value(m.nobody.equivalent_variation) == 0
    study = trade_reform.build()
    assert [pyo.value(study.state.welfare), study.income["Rural"].value] == approx([1, 142])


def test_the_benchmark_is_recorded_once():
    m = two_goods(lambda m: [Flow(m.PL, -100 * m.U)])
    m.labour = 0.5
    m.U.fix(0.2)
    m.PK.fix(1)
    solve(m)
    m.Z = pyo.Var(initialize=0)
    m.later = Sector(level=m.Z, outputs=Flow(m.PX, 1), inputs=Flow(m.PL, 9 * m.labour))
    for copy in m, m.clone(), pickle.loads(pickle.dumps(m)):
        table = changes(copy)
        assert table["percent"]["PL"] == approx(100 / 0.3 - 100)
        assert table.loc["U", ["kind", "benchmark", "value"]].tolist() == ["auxiliary", 0, 0.2]
        owned = flows(copy).loc["home", "endowments", "PL"]
        assert owned["benchmark"].tolist() == [100, 0] and owned["quantity"].tolist() == approx(
            [50, -20]
        )
    assert flows(m).index.is_unique and flows(two_goods()).index.nlevels == 3


@pytest.mark.parametrize("stand_in", [{}, {"initialize": 1}])
def test_data_that_are_loaded_late(stand_in):
    m = named("Y price wage income")
    m.size = pyo.Param(mutable=True, **stand_in)
    m.make = Sector(level=m.Y, outputs=Flow(m.price, m.size), inputs=Flow(m.wage, m.size))
    m.home = Consumer(
        income=m.income, demands=Flow(m.price, m.size), endowments=Flow(m.wage, m.size)
    )
    m.utility = pyo.Expression(expr=m.home.welfare)
    m.size = 50
    if stand_in:
        record_benchmark(m)
    assert check(m).passed
    m.size = 60
    solve(m)
    assert flows(m)["percent"].tolist() == approx([20] * 4)


def test_tables_against_a_baseline():
    m = two_goods()
    m.PL.fix(1)
    m.labour = 4
    solve(m)
    baseline, spent = snapshot(m), m.RA.value
    m.labour = 9
    solve(m)
    for copy in m, m.clone():
        table = changes(copy, against=baseline)
        assert table.loc["home", ["percent", "equivalent_variation"]].tolist() == approx(
            [50, spent / 2]
        )
        assert flows(copy, against=baseline)["percent"]["home", "endowments", "PL"] == approx(125)
    with pytest.raises(ModelError, match="of another model"):
        changes(trade_reform.build(), against=baseline)
    with pytest.raises(TypeError, match="snapshot"):
        changes(m, against=m)


@pytest.mark.parametrize("name", ["sam.csv", "sam.xlsx"])
def test_a_solution_balances_and_reads_back(name, tmp_path):
    m = trade_reform.build()
    assert to_sam(m)["state", "trade[Cloth]"] == approx(20)
    m.protection, m.aid = 0.5, -1
    m.Z, m.Wage, m.spare = pyo.Var(initialize=0), pyo.Var(initialize=0), pyo.Var()
    m.add_component(
        "=idle",
        Sector(level=m.Z, outputs=Flow(m.wage, 1), inputs=[Flow(m.wage, 2), Flow(m.Wage, 1)]),
    )
    m.owner = Consumer(income=m.spare, demands=Flow(m.wage, 1), endowments=Flow(m.Wage, 1))
    solve(m)
    sam = to_sam(m)
    (sam.to_csv if name.endswith("csv") else sam.to_excel)(tmp_path / name)
    again = read_sam(tmp_path / name)
    assert not sam.imbalances and again.accounts == sam.accounts
    assert again.to_frame().to_numpy() == approx(sam.to_frame().to_numpy())
    assert sam["investor", "exchange"] == approx(-15 * m.exchange.value) and sam.total("Wage") == 0


def test_merged_accounts_keep_their_totals():
    sam = trade_reform.SAM
    merged = sam.aggregate({"Rural": "Homes", "urban": "Homes", "Cloth": "Food", "Tariff": "State"})
    frame = sam.to_frame().rename(index={"Urban": "Rural"}, columns={"Urban": "Rural"})
    assert merged["Homes", "Labour"] == frame.loc["Rural", "Labour"].sum() == 220
    assert merged["Food", "Food"] == 70 and merged["State", "State"] == 22 and not merged.imbalances
    assert len(merged.accounts) == len(sam.accounts) - 3
    with pytest.raises(KeyError, match=r"no account 'Fod'. Did you mean 'Food'"):
        sam.aggregate({"Fod": "Cloth"})
    with pytest.raises(ValueError, match="Give each account one name"):
        sam.aggregate({"Food": ["Cloth", "Services"]})
    with pytest.raises(ValueError, match=r"written as \.xlsx"):
        sam.to_excel("sam.ods")
    assert isinstance(sam.aggregate(pd.Series({"Cloth": "Food"})).total("Food"), float)


def test_the_study_model_pays_for_its_reform():
    """Whatever the reform, the state's budget and the balance of payments must hold."""
    m = trade_reform.build()
    assert check(m, tolerance=1e-9).passed
    m.protection = 0
    solve(m)
    taxes = m.direct_tax * (5 / 142 * m.income["Rural"] + 35 / 250 * m.income["Urban"])
    assert pyo.value(taxes) == approx(pyo.value(50 * m.price["Services"] + 12))
    traded = flows(m).xs("exchange", level="price").groupby("role")["quantity"].sum()
    assert traded["inputs"] - traded["outputs"] == approx(15)
    assert np.isclose(pyo.value(m.gdp), flows(m).xs("demands", level="role")["quantity"].sum() - 15)
