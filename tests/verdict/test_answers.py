"""Models with known answers, on which a small residual proves little."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_nsolve import Agent, solve_equations, solve_mcp
from tests.programs import failures, program
from tests.solving import solve, values

MAX, POSITIVE = pyo.maximize, (0, None)


def consumption(periods, gamma, wealth, beta):
    growth = (beta * 1.03) ** (1 / gamma)
    return wealth / sum((growth / 1.03) ** t for t in range(periods)) * growth ** np.arange(periods)


def saver(wealth, gamma, form):
    m = pyo.ConcreteModel()
    m.beta = pyo.Param(initialize=0.96, mutable=True)
    m.c = pyo.Var(range(20), bounds=(1e-9, None), initialize=1)
    m.a = pyo.Var(range(21), bounds=POSITIVE, initialize=1)
    m.a[0].fix(wealth)
    m.a[20].fix(0)
    m.budget = pyo.Constraint(range(20), rule=lambda m, t: m.a[t + 1] == 1.03 * (m.a[t] - m.c[t]))
    if form == "program":
        utility = sum(m.beta**t * m.c[t] ** (1 - gamma) / (1 - gamma) for t in m.c)
        m.utility = pyo.Objective(expr=utility, sense=MAX)
        return m

    @m.Complementarity(range(1, 20))
    def euler(m, t):
        return complements(m.a[t] >= 0, m.c[t - 1] ** -gamma >= m.beta * 1.03 * m.c[t] ** -gamma)

    return m


@pytest.mark.parametrize("form", ["program", "conditions"])
@pytest.mark.parametrize(("wealth", "gamma"), [(1e-2, 2), (1e4, 2), (1e7, 2), (100, 8)])
def test_a_saver_responds_to_a_change_of_patience(wealth, gamma, form):
    m = saver(wealth, gamma, form)
    for m.beta in 0.96, 0.9:
        solve(m, judged=False)
        assert values(m.c) == pytest.approx(consumption(20, gamma, wealth, m.beta.value), rel=1e-6)


@pytest.mark.parametrize("level", [1e-8, 1e-3, 1e6])
def test_a_fit_recovers_the_parameters_of_data_of_any_size(level):
    def misses(first, rate):
        return sum((first * pyo.exp(-rate * t) - level * math.exp(-t / 4)) ** 2 for t in range(9))

    solve(m := program(misses, [2 * level, 1], bounds=POSITIVE))
    assert values(m.x) == pytest.approx([level, 0.25], rel=1e-6)


@pytest.mark.parametrize("volatility", [1e-6, 1e-2, 1e3])
def test_the_least_variance_portfolio(volatility):
    variance = (volatility * np.linspace(1, 3, 12)) ** 2

    def risk(*w):
        return sum(float(v) * x**2 for v, x in zip(variance, w))

    solve(m := program(risk, [0] * 12, lambda *w: [sum(w) == 1], (0, 1)))
    assert values(m.x) == pytest.approx(1 / variance / (1 / variance).sum(), rel=1e-6)


@pytest.mark.parametrize("acid", [1e-1, 1e-5, 1e-9])
def test_the_concentrations_of_a_weak_acid(acid):
    m = pyo.ConcreteModel()
    m.h, m.base, m.whole, m.oh = (pyo.Var(bounds=POSITIVE, initialize=0.1) for _ in range(4))
    m.rows = pyo.ConstraintList()
    for row in (
        m.h * m.base == 1.8e-5 * m.whole,
        m.h * m.oh == 1e-14,
        m.base + m.whole == acid,
        m.h == m.base + m.oh,
    ):
        m.rows.add(row)
    solve(m)
    cubic = np.roots([1, 1.8e-5, -1e-14 - 1.8e-5 * acid, -1.8e-19])
    assert m.h.value == pytest.approx(cubic.real.max(), rel=1e-6)


@pytest.mark.parametrize("n", [2, 3, 6])
def test_a_product_is_maximised_from_its_flat_minimum(n):
    m = program(lambda *x: math.prod(x), [0] * n, lambda *x: [sum(x) <= 5 * n], POSITIVE, MAX)
    solve(m)
    assert values(m.x) == pytest.approx([5] * n)


@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1e9])
def test_a_linear_program_keeps_its_tiny_and_huge_coefficients(unit):
    bounds = [(0, 2 / unit), POSITIVE]
    solve(m := program(lambda a, b: 50 * b, [0, 0], lambda a, b: [unit * a + b >= 1], bounds))
    assert m.x[1].value == 0
    solve(m := program(lambda a: a, [0], lambda a: [unit * a <= 1], POSITIVE, MAX))
    assert m.x[0].value == pytest.approx(1 / unit)


def test_only_a_ray_that_nothing_blocks_makes_a_program_unbounded():
    solve(m := program(lambda a: a, [0], bounds=(0, 1e18), sense=MAX))
    assert m.x[0].value == 1e18
    assert failures(program(lambda a: a, [0], bounds=POSITIVE, sense=MAX))[0] == "unbounded"
    assert failures(program(lambda a: 1 / a, [1], bounds=(0.1, None)))[0] == "noSolution"


def test_totals_that_differ_by_rounding_are_consistent():
    table = 1e11 * np.random.default_rng(0).uniform(0.1, 1, (3, 3))

    def totals(*x):
        cells = np.array(x).reshape(3, 3)
        sums = zip([*cells, *cells.T], [*table.sum(axis=1), *table.sum(axis=0)])
        return [sum(line) == float(total) for line, total in sums]

    solve(m := program(lambda *x: sum(x), [0] * 9, totals, POSITIVE), judged=False)
    assert pyo.value(m.goal) == pytest.approx(table.sum(), rel=1e-12)


def game(gain):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-2, 2), initialize=0)
    m.player = pyo.Block(range(2))
    for i, b in m.player.items():
        b.gain = pyo.Objective(expr=gain(i, m.x[i], m.x[1 - i]), sense=MAX)
        b.agent = Agent(controls=m.x[i])
    return m


def test_players_leave_their_worst_choices():
    solve(m := game(lambda i, own, other: (own - 0.3 * other) ** 2), judged=False)
    assert np.abs(values(m.x)) == pytest.approx([2, 2])


def test_an_agent_without_an_optimum_is_named():
    m = game(lambda i, own, other: own**2 if i else -(own**2))
    m.x[1].bounds = None, None
    assert "Agent 'player[1]' can do better" in failures(m)[2]


def test_a_term_with_a_zero_share_drops_out():
    m = program(lambda a, b, c: a + 2 * b, [1, 1, 0], bounds=POSITIVE)
    m.share = pyo.Param(range(3), initialize=dict(enumerate([0.6, 0.4, 0])), mutable=True)
    m.x[2].fix()
    m.make = pyo.Constraint(expr=sum(m.share[i] / m.x[i] for i in m.x) ** -1 >= 10)
    solve(m, judged=False)
    assert pyo.value(m.goal) == pytest.approx(10 * (0.6**0.5 + 0.8**0.5) ** 2)


def test_prices_that_grow_together_on_an_asymptote_are_no_solution():
    m = pyo.ConcreteModel()
    m.price, m.rent = pyo.Var(initialize=1e15), pyo.Var(initialize=1e15 - 1)
    m.market = Complementarity(expr=complements(m.price >= 0, 1 + 1 / m.price <= 1))
    m.profit = pyo.Constraint(expr=m.rent + 1 == m.price)
    assert failures(m)[0] == "noSolution"


def test_arrays_get_the_same_verdict():
    found = solve_equations(lambda x: 1e-12 * (x**3 - 8), [1.0])
    assert found.success and found.x == pytest.approx([2])


def test_a_large_faint_problem_is_judged_without_a_jacobian():
    target = np.linspace(1, 2, 3000)
    found = solve_mcp(lambda x: 1e-9 * (x - target), np.ones(3000), method="projection")
    assert found.success and found.x == pytest.approx(target) and found.nfev < 3000


def test_ipopts_two_tolerances_do_not_loosen_each_other():
    m = program(lambda a, b: (a - 1) ** 4 + b, [5, 5], lambda a, b: [a * b**2 == 4], POSITIVE)
    assert solve(m, judged=False, options={"tol": 0.5}).solver.residual <= 1e-4
    assert solve(m, options={"constr_viol_tol": 0.5}).solver.residual <= 1e-6
