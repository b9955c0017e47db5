"""Equilibria with a price of 0, closures, and the habits of a modeller who comes from GAMS."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

from benchmarks.families.world_trade import made_up, world_trade
from pyomo_nsolve import check, sensitivity, sweep
from pyomo_nsolve.economy import Consumer, Flow, Nest, Sector, Tax, Transfer
from tests.economies import named, two_goods
from tests.solving import refusal, solve


def failure(m):
    results = pyo.SolverFactory("nsolve").solve(m)
    assert not pyo.check_optimal_termination(results)
    return results.solver


def first_cause(m):
    lines = failure(m).message.splitlines()
    assert not any("sign" in line or "Deactivate" in line for line in lines)
    return next(line for line in lines if "cause:" in line)


def mine_and_backstop(s, is_mutable=False):
    """The mine has its own capital. Half of its cost is labour in a fixed proportion."""
    m = named("mine wind power wage rent income")
    m.wind.value, m.cost = 0, pyo.Param(initialize=2, mutable=True)
    m.s = pyo.Param(initialize=s, mutable=is_mutable)
    added = Nest(m.s, [Flow(m.wage, 30), Flow(m.rent, 20)])
    m.old = Sector(level=m.mine, outputs=Flow(m.power, 100), inputs=[Flow(m.wage, 50), added])
    m.new = Sector(level=m.wind, outputs=Flow(m.power, 100), inputs=Flow(m.wage, 100 * m.cost))
    owned = Flow(m.wage, 80), Flow(m.rent, 20)
    m.home = Consumer(income=m.income, demands=Flow(m.power, 100), endowments=owned)
    m.wage.fix(1)
    return m


@pytest.mark.parametrize("is_mutable", [False, True])
@pytest.mark.parametrize("s", [0.05, 0.5, 1, 2, 20])
def test_a_sector_with_its_own_capital_shuts_and_opens_again(s, is_mutable):
    m, solver = mine_and_backstop(s, is_mutable), pyo.SolverFactory("nsolve_persistent")
    for cost, is_fixed in (0.4, False), (2, False), (2, True), (2, False):
        m.cost, is_shut = cost, is_fixed or cost < 0.5
        m.mine.fix(0) if is_fixed else m.mine.unfix()
        solve(m, solver)
        right = [0, 0, 0.8 / cost, cost] if is_shut else [1, 1, 0, 1]
        assert [x.value for x in (m.mine, m.rent, m.wind, m.power)] == approx(right, abs=1e-8)
        assert pyo.value(m.old.demand(m.rent)) == approx(20 * right[0])


def test_a_running_sector_pays_for_capital_however_much_there_is():
    """With an elasticity of a half, 100 times the capital per unit earns about 1e-4 of the rent."""
    m = mine_and_backstop(0.5)
    m.heir, m.estate = Consumer(), pyo.Var()
    m.heir = {"income": m.estate, "demands": Flow(m.power, 1), "endowments": Flow(m.rent, 1980)}
    m.rent.value = 0
    solve(m)
    index = (0.6 + 0.4 * m.rent.value**0.5) ** 2
    assert m.mine.value * (index / m.rent.value) ** 0.5 == approx(100)


def test_the_only_tax_is_abolished_and_comes_back():
    m = named("level price wage grant income revenue")
    m.rate = pyo.Param(initialize=0.25, mutable=True)
    labour = Flow(m.wage, 80, 1.25, Tax(m.rate, m.revenue))
    m.firm = Sector(level=m.level, outputs=Flow(m.price, 100), inputs=labour)
    m.state = Consumer(income=m.revenue, demands=Flow(m.grant, 20))
    owned = Flow(m.wage, 80), Flow(m.grant, 20)
    m.home = Consumer(income=m.income, demands=Flow(m.price, 100), endowments=owned)
    m.wage.fix(1)
    for rate in 0, 0.1:
        m.rate = rate
        solve(m)
        assert [m.price.value, m.grant.value] == approx([(1 + rate) / 1.25, 4 * rate])


@pytest.mark.parametrize("s", [0, 1])
def test_a_cap_takes_no_more_steps_from_a_permit_price_of_0(s):
    def steps(start):
        m = two_goods()
        m.permit, m.fuel, m.PF = pyo.Var(initialize=start), pyo.Var(), pyo.Var()
        burnt = Nest(s, [Flow(m.PL, 20), Flow(m.permit, 20, 0.01 * s)])
        m.burn = Sector(level=m.fuel, outputs=Flow(m.PF, 20), inputs=burnt)
        m.y = {
            "level": m.Y,
            "outputs": m.y.sales,
            "inputs": Nest(1, [Flow(m.PF, 20), Flow(m.PK, 80)]),
        }
        m.state, m.sales = Consumer(), pyo.Var()
        m.state = {"income": m.sales, "demands": Flow(m.PX, 1), "endowments": Flow(m.permit, 12)}
        m.PL.fix(1)
        return solve(m).solver.iterations, m.permit.value

    from_zero, price = steps(0)
    assert price > 0 and from_zero <= steps(0.8 * price)[0] + 1


def _fix_income(m):
    m.RA.fix(240)


def _index(m):
    m.basket = pyo.Constraint(expr=m.PX + m.PY == 2)


def _fixed_index(m):
    m.cpi, m.gross = pyo.Var(initialize=1), pyo.Var()
    m.earned = pyo.Constraint(expr=m.gross == 100 * m.PL)
    m.basket = pyo.Constraint(expr=m.cpi == m.home.price_index)
    m.cpi.fix()


def _free_index(m):
    _fixed_index(m)
    m.cpi.unfix()


NUMERAIRES = [
    (lambda m: m.PK.fix(1), "market for PK", lambda m: m.PK),
    (_fix_income, "income of home", lambda m: m.RA / 240),
    (_index, "market for PX", lambda m: (m.PX + m.PY) / 2),
    (_fixed_index, "market for PX", lambda m: (m.PX + m.PY) / 2),
    (_free_index, "market for PX", lambda m: m.PX),
    (lambda m: None, "market for PX", lambda m: m.PX),
]


@pytest.mark.parametrize(("choose", "spare", "unit"), NUMERAIRES)
def test_every_numeraire_gives_the_same_real_results(choose, spare, unit):
    choose(m := two_goods())
    m.labour = 5
    message = solve(m).solver.message
    assert [m.X.value, m.PK.value / m.PL.value, pyo.value(unit(m))] == approx([5**0.4, 5, 1])
    assert f"found to hold: '{spare}'." in message and "Rounding" not in message
    assert ("'PX' is held at 1" in message) == (unit(m) is m.PX) and not m.PX.fixed
    assert check(m).passed and sensitivity(m, m.labour).elasticity(m.X, m.labour) == approx(0.4)
    assert sweep(m, {"labour": [0.5, 1, 2]})[m.Y] == approx(np.array([0.5, 1, 2]) ** 0.6)


@pytest.mark.parametrize("choose", [each[0] for each in NUMERAIRES])
def test_a_forgotten_condition_is_refused_under_every_numeraire(choose):
    m = two_goods(lambda m: [Flow(m.PL, -100 * m.U)])
    choose(m)
    assert refusal(m).startswith("Var 'U' has no condition") and check(m).refusal == refusal(m)
    m.floor = Complementarity(expr=complements(m.U >= 0, m.PL >= 1.25 * m.PK))
    solve(m)
    assert m.U.value == approx(0.2)


@pytest.mark.parametrize("choose", [each[0] for each in NUMERAIRES])
def test_the_best_tax_is_none_under_every_numeraire(choose):
    m = two_goods(tax=pyo.Var(bounds=(-0.5, 0.5), initialize=0.3))
    choose(m)
    m.goal = pyo.Objective(expr=100 * m.home.welfare, sense=pyo.maximize)
    assert solve(m).solver.certificate.licq and m.rate.value == approx(0, abs=1e-6)


def test_economies_that_do_not_trade_have_a_numeraire_each():
    m = pyo.ConcreteModel()
    m.a, m.b = two_goods(), two_goods()
    m.a.labour, m.b.labour = 2, 5
    assert "'a.PX' and 'b.PX' are held" in solve(m).solver.message
    m.link = pyo.Constraint(expr=m.b.PL == 3 * m.a.PL)
    solve(m)
    assert [m.a.PX.value, m.a.X.value, m.b.X.value] == approx([1, 2**0.4, 5**0.4])


def test_written_conditions_without_a_numeraire_do_not_collapse():
    m = two_goods()
    m.labour, m.rate = 5, 0.3
    solve(declared := m.clone())
    pyo.TransformationFactory("nsolve.economy").apply_to(m)
    solve(m)
    assert m.X.value == approx(declared.X.value)


def _second_target(m):
    m.target = pyo.Constraint(expr=m.X == 1)


@pytest.mark.parametrize(
    ("habit", "words"),
    [
        (lambda m: m.X.setlb(0.95), "lower bound 0.95 of Var 'X' binds"),
        (lambda m: m.Y.setub(1.01), "Drop the bound, or add a subsidy"),
        (lambda m: m.PX.setlb(3), "Drop the bound, or ration the market"),
        (lambda m: m.X.fix(0.5), "Var 'X' is fixed at 0.5"),
        (lambda m: m.PK.fix(2), "Unfix it, or ration the market"),
        (_second_target, "one variable too few"),
    ],
)
def test_the_first_cause_has_a_remedy_in_the_declarations(habit, words):
    m = two_goods()
    m.PL.fix(1)
    m.rate = 0.3
    habit(m)
    assert words in first_cause(m)


def test_bounds_that_do_not_bind_do_no_harm():
    m = two_goods()
    m.labour = 2
    for variable in m.component_data_objects(pyo.Var):
        variable.setlb(None if variable is m.U else 1e-4)
    solve(m)
    assert m.X.value == approx(2**0.4)


@pytest.mark.parametrize(
    "owes",
    [
        lambda m: {"endowments": [Flow(m.PL, 10), Flow(m.PX, -30)]},
        lambda m: {"endowments": Flow(m.PL, 10), "subsistence": Flow(m.PX, 30)},
        lambda m: {"endowments": Flow(m.PL, 10), "pays": Transfer(m.RA, amount=30 * m.PX)},
    ],
)
def test_nobody_spends_less_than_nothing(owes):
    m = two_goods()
    m.PL.fix(1)
    m.wages = pyo.Var()
    m.poor = Consumer(income=m.wages, demands=[Flow(m.PX, 40), Flow(m.PY, 5)], **owes(m))
    assert "Consumer 'poor' would have to spend less than nothing" in first_cause(m)


def test_a_net_seller_of_stocks_may_have_a_negative_income():
    m = two_goods()
    m.net = pyo.Var()
    m.stocks = Consumer(income=m.net, demands=Flow(m.PX, -10), endowments=Flow(m.PL, -10))
    m.PL.fix(1)
    solve(m)
    assert m.net.value == approx(-10)


def test_a_sector_without_capital_a_free_numeraire_and_a_price_fixed_at_0_are_named():
    m = two_goods(
        lambda m: [Flow(m.mine, m.ore)], mine=pyo.Var(), ore=pyo.Param(initialize=0, mutable=True)
    )
    m.x = {
        "level": m.X,
        "outputs": m.x.sales,
        "inputs": Nest(0.8, [Flow(m.PL, 40), Flow(m.mine, 60)]),
    }
    m.PL.fix(1)
    assert "Sector 'x' cannot run" in first_cause(m)
    m.ore = 6e-5
    solve(m)
    assert pyo.value(m.x.demand(m.mine)) == approx(6e-5)
    m = mine_and_backstop(0)
    m.rent.fix(0)
    m.old = {
        "level": m.mine,
        "outputs": m.old.sales,
        "inputs": [Flow(m.wage, 50), Flow(m.rent, 20)],
    }
    assert "Var 'rent' is fixed at 0" in first_cause(m)
    m.rent.unfix()
    m.wind.fix(0)
    assert "The numeraire, 'wage', is in excess supply" in first_cause(m)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_the_notes_do_not_depend_on_the_currency(unit):
    """Each sector's capital holds its output, so any wage in a range clears the labour market."""
    m = named("X Y PX PY PL RX RY RA RB")
    m.idle = pyo.Var(initialize=0)

    def goods(*pairs):
        return [Flow(price, quantity * unit) for price, quantity in pairs]

    m.x = Sector(level=m.X, outputs=goods((m.PX, 50)), inputs=goods((m.PL, 35), (m.RX, 15)))
    m.y = Sector(level=m.Y, outputs=goods((m.PY, 50)), inputs=goods((m.PL, 20), (m.RY, 30)))
    m.z = Sector(level=m.idle, outputs=goods((m.PY, 50)), inputs=goods((m.PL, 90)))
    m.a = Consumer(income=m.RA, demands=goods((m.PX, 40), (m.PY, 15)), endowments=goods((m.PL, 55)))
    owned = goods((m.RX, 15), (m.RY, 30))
    m.b = Consumer(income=m.RB, demands=Nest(2, goods((m.PX, 10), (m.PY, 35))), endowments=owned)
    m.PX.fix(1)
    notes = solve(m, judged=False).solver.message.splitlines()[2:]
    assert [note.split(":")[0] for note in notes] == ["Not unique"]


def test_the_made_up_world_is_in_equilibrium():
    m = world_trade(made_up(3, 4))
    assert check(m, tolerance=1e-9).passed
    m.cap[1] = 0.8
    solve(m)
    used = sum(pyo.value(m.make[j, 1].demand(m.permit[1])) for j in range(4))
    used += pyo.value(m.household[1].demand(m.permit[1]))
    assert used == approx(pyo.value(m.household[1].supply(m.permit[1]))) and m.permit[0].value == 0
