"""`nsolve_persistent` reuses its work, and never answers from a stale model."""

import random

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

from pyomo_nsolve import ModelError
from pyomo_nsolve.frontend.reading import reader
from tests.solving import market, solve, values, with_marginals


def industry(size):
    """Strongly monotone whatever the changes below, so that its solution is unique."""
    m = with_marginals(pyo.ConcreteModel())
    m.firms = pyo.RangeSet(size)
    m.curve = pyo.Param(initialize=0, mutable=True)
    m.slope = pyo.Param(initialize=1, mutable=True)
    m.most = pyo.Param(m.firms, default=5, mutable=True)
    m.q = pyo.Var(m.firms, initialize=1)
    m.tax, m.price = pyo.Var(initialize=0), pyo.Var()
    m.tax.fix()
    m.fee = pyo.Expression(expr=0)
    m.cost = pyo.Expression(m.firms, rule=lambda m, i: i % 5 + m.q[i] + m.fee + m.tax)
    m.mean = pyo.Expression(expr=sum(m.q.values()) / size)
    m.offer = Complementarity(m.firms, rule=offer)
    m.policy = pyo.Block()
    m.policy.rule = pyo.Constraint(expr=m.tax == 0.1 * m.mean)
    m.policy.deactivate()
    m.demand = pyo.Constraint(expr=m.price == 9 - m.slope * m.mean)
    return m


def offer(m, i, *, extra=0):
    loss = m.cost[i] + m.curve * m.q[i] ** 3 + m.slope * m.mean + extra - m.price
    return complements(pyo.inequality(0, m.q[i], m.most[i]), loss)


def switch_policy(m, draw):
    m.policy.deactivate() if m.policy.active else m.policy.activate()
    m.tax.unfix() if m.policy.active else m.tax.fix(draw.random())


def switch_firm(m, draw):
    m.offer[2].deactivate() if m.offer[2].active else m.offer[2].activate()
    m.q[2].unfix() if m.offer[2].active else m.q[2].fix(draw.random())


def replace_demand(m, draw):
    m.del_component(m.demand)
    m.demand = pyo.Constraint(expr=m.price + m.mean == draw.uniform(5, 12))


def add_to_cost(m, draw):
    m.cost[1] += draw.random() * m.q[1]


CHANGES = [
    lambda m, draw: m.curve.set_value(0 if m.curve.value else draw.random()),
    lambda m, draw: m.slope.set_value(0 if m.slope.value else draw.random()),
    lambda m, draw: m.most[1].set_value(draw.choice([0, 0.5, 5, float("inf")])),
    lambda m, draw: m.tax.set_value(draw.random()),
    lambda m, draw: m.fee.set_value(draw.choice([draw.random(), 0.1 * m.mean])),
    lambda m, draw: m.offer[3].set_value(offer(m, 3, extra=draw.random())),
    lambda m, draw: m.demand.set_value(m.price == draw.uniform(5, 12) - m.slope * m.mean),
    switch_policy, switch_firm, replace_demand, add_to_cost,
]  # fmt: skip


@pytest.mark.parametrize("size", [4, 160], ids=["dense", "sparse"])
def test_every_kind_of_change_is_seen(size):
    m, solver, draw = industry(size), pyo.SolverFactory("nsolve_persistent"), random.Random(size)
    solve(m, solver)
    for change in draw.sample(CHANGES * 2, 2 * len(CHANGES)):
        change(m, draw)
        solve(m, solver)
        kept = values(m.q), list(m.rc.values())
        solve(m)
        assert kept[0] == approx(values(m.q), abs=1e-5)
        assert kept[1] == approx(list(m.rc.values()), abs=1e-5)


def test_bounds_and_domains_are_seen():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("nsolve_persistent")
    m.x = pyo.Var(within=pyo.NonNegativeReals, initialize=1)
    m.c = pyo.Constraint(expr=m.x**2 == 4)
    solve(m, solver)
    m.x.domain, m.x.bounds = pyo.Reals, (None, -1)
    solve(m, solver)
    assert m.x.value == approx(-2)
    m.x.domain = pyo.Integers
    with pytest.raises(ModelError, match="'x'"):
        solver.solve(m)
    m.x.domain, m.x.bounds = pyo.NonNegativeReals, (1, None)
    solve(m, solver)
    assert m.x.value == approx(2)


def test_external_function_is_called_afresh():
    data = {"slope": 1.0}
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("nsolve_persistent")
    m.x = pyo.Var(initialize=1)
    m.f = pyo.ExternalFunction(lambda x: data["slope"] * x, lambda args, fixed: [data["slope"]])
    m.c = pyo.Constraint(expr=m.f(m.x) == 6)
    solve(m, solver)
    data["slope"], m.x = -2.0, 1
    assert solve(m, solver, options={"method": "josephy"}).solver.iterations == 1
    assert m.x.value == approx(-3)


def test_models_may_alternate():
    solver, first = pyo.SolverFactory("nsolve_persistent"), market()
    second = first.clone()
    second.cost = 4
    for m, price in [(first, 6), (second, 7), (first, 6)]:
        m.price = 0
        solve(m, solver)
        assert m.price.value == approx(price)


def test_new_numbers_need_no_new_walk(monkeypatch):
    m, solver = market(), pyo.SolverFactory("nsolve_persistent")
    solve(m, solver)
    monkeypatch.delattr(reader, "Walker")
    m.cost = 4
    m.price.setub(50)
    solve(m, solver)
    assert m.price.value == approx(7)
