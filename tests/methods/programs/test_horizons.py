"""Programs over many periods, whose values and weights span many decades."""

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.solving import solve, values

ALPHA, BETA = 0.3, 0.95


def brock_mirman(periods, growth):
    """Log utility and full depreciation."""
    m, times = pyo.ConcreteModel(), range(periods)
    m.k = pyo.Var(range(periods + 1), bounds=(0, None), initialize=1)
    m.c = pyo.Var(times, bounds=(1e-9, None), initialize=1)
    m.k[0].fix(0.1)
    m.output = pyo.Expression(times, rule=lambda m, t: growth**t * m.k[t] ** ALPHA)
    m.goods = pyo.Constraint(times, rule=lambda m, t: m.c[t] + m.k[t + 1] <= m.output[t])
    m.loss = pyo.Objective(expr=-sum(BETA**t * pyo.log(m.c[t]) for t in times))
    return m


@pytest.mark.parametrize("growth", [1.0, 1.01])
def test_the_last_periods_of_a_discounted_horizon_are_right_too(growth):
    m = brock_mirman(600, growth)
    assert solve(m).solver.iterations < 80
    left, share = np.arange(600)[::-1], ALPHA * BETA
    saved = share * (1 - share**left) / (1 - share ** (left + 1))
    rates = [pyo.value(m.k[t + 1] / m.output[t]) for t in range(600)]
    assert rates == pytest.approx(saved, abs=1e-9)


def test_stocks_that_start_empty_get_modest_duals():
    """The first stock's use is u - u^2 / 2 a period, and the second only counts the first."""
    n, m = 1500, pyo.ConcreteModel()
    m.b, m.c = (pyo.Var(range(n + 1), bounds=(0, None), initialize=0.1) for _ in range(2))
    m.u, m.rows = pyo.Var(range(n), bounds=(0, 5), initialize=0.5), pyo.ConstraintList()
    m.rows.add(m.b[0] == 0), m.rows.add(m.c[0] == 0)
    for t, u in m.u.items():
        m.rows.add(m.b[t + 1] == m.b[t] + (u - u**2 / 2) / n)
        m.rows.add(m.c[t + 1] == m.c[t] + m.b[t] / n)
    m.gain = pyo.Objective(expr=m.b[n], sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve(m).solver.iterations < 40
    assert values(m.u) == pytest.approx(np.ones(n))
    assert max(map(abs, m.dual.values())) == pytest.approx(1)


def test_a_singular_arc_is_followed_to_its_chattering_optimum():
    """The catalyst mixing of Gunn and Thomas, by the trapezoidal rule."""
    n, m = 800, pyo.ConcreteModel()
    m.u = pyo.Var(range(n + 1), bounds=(0, 1), initialize=0)
    m.x, m.y = pyo.Var(range(n + 1), initialize=1), pyo.Var(range(n + 1), initialize=0)
    m.x[0].fix(), m.y[0].fix()
    of_x = [m.u[k] * (10 * m.y[k] - m.x[k]) for k in m.u]
    of_y = [-of_x[k] - (1 - m.u[k]) * m.y[k] for k in m.u]
    m.rows = pyo.ConstraintList()
    for state, rate in (m.x, of_x), (m.y, of_y):
        for k in range(n):
            m.rows.add(state[k + 1] == state[k] + (rate[k] + rate[k + 1]) / (2 * n))
    m.left = pyo.Objective(expr=m.x[n] + m.y[n] - 1)
    assert solve(m).solver.iterations < 200
    assert pyo.value(m.left) == pytest.approx(-0.048056, abs=1e-6)


def test_values_may_fade_to_underflow():
    n, m = 1200, pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=1)
    halves = sum(k * (2 * m.x[k] - m.x[k - 1]) ** 2 for k in range(1, n))
    m.loss = pyo.Objective(expr=(m.x[0] - 1) ** 2 + halves)
    assert solve(m).solver.iterations == 1
    assert values(m.x)[:900] == pytest.approx(0.5 ** np.arange(900), rel=1e-6, abs=0)
