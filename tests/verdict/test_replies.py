"""Agents who are not convex, against a fine grid of their own choices."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_nsolve import Agent
from tests.solving import solve, values


def cournot(count, cost, unit=1.0, by_rows=False):
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(count), bounds=(0, 10 * unit), initialize=0)
    m.total, m.firm = pyo.Expression(expr=sum(m.q.values()) / unit), pyo.Block(range(count))
    for i, firm in m.firm.items():
        q = made = m.q[i] / unit
        if by_rows:
            firm.made = made = pyo.Var(initialize=0)
            firm.balance = pyo.Constraint(expr=made == q)
        price = 10 - 2 * m.total / count
        firm.profit = pyo.Objective(expr=price * q - cost(made, pyo), sense=pyo.maximize)
        firm.agent = Agent(controls=[m.q[i], *[made] * by_rows])
    return m


def regret(q, cost):
    grid, q = np.linspace(0, 10, 2001)[:, None], np.array(q)

    def profit(own):
        return (10 - 2 * (q.sum() - q + own) / len(q)) * own - cost(own, np)

    return (profit(grid).max(axis=0) - profit(q)).max()


@pytest.mark.parametrize("by_rows", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_no_firm_stays_out_if_entry_pays(seed, by_rows):
    random = np.random.default_rng(seed)
    fee, speed, unit = *random.uniform(3, 5, 2).tolist(), 1e4 ** (seed - 1.0)

    def cost(q, math):
        return fee * (1 - math.exp(-speed * q)) + q**2 / 10

    m = cournot(2 + seed, cost, unit, by_rows)
    message = solve(m, judged=False).solver.message
    assert regret(np.array(values(m.q)) / unit, cost) < 1e-6
    assert "only searched for a better reply: 'firm[0]" in message


def test_a_convex_agents_reply_is_proved():
    assert (
        "proved" in solve(cournot(3, lambda q, math: math.exp(q / 3)), judged=False).solver.message
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_many_agents_on_kinks_are_judged_together(sign):
    """With a rebate in place of the charge, the kink is each firm's worst choice nearby."""

    def cost(q, math):
        return 2 * q**2 + sign * 3 * abs(q - 1.5)

    m = cournot(24, cost)
    m.q[:] = 1.5
    solve(m, judged=False)
    assert regret(values(m.q), cost) < 1e-6


def test_an_agent_who_gains_without_end_is_named_soon():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.cost, m.agent = pyo.Objective(expr=m.x**5 - 80 * m.x), Agent()
    outcome = pyo.SolverFactory("nsolve").solve(m, load_solutions=False).solver
    assert "can do better" in outcome.message and outcome.iterations < 2000
