"""The graph of a Pyomo model against Pyomo's own evaluator and differences of it."""

import operator
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression
from pyomo.mpec import Complementarity, complements
from pytest import approx

from pyomo_nsolve.expressions.graph import SUM
from pyomo_nsolve.expressions.operators import OPERATORS
from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter
from tests.solving import solve, values


def inside(function, shift=0.0):
    """The function on an argument squeezed into shift + (-0.8, 0.8)."""
    return lambda a: function(shift + 0.8 * pyo.sin(a))


UNARY = [
    operator.neg, abs, pyo.sin, pyo.cos, pyo.atan, pyo.tanh, pyo.asinh, pyo.ceil, pyo.floor,
    *map(inside, [pyo.exp, pyo.tan, pyo.asin, pyo.acos, pyo.atanh, pyo.sinh, pyo.cosh]),
    *(inside(f, 2.0) for f in [pyo.log, pyo.log10, pyo.sqrt, pyo.acosh, lambda a: a**-1.5]),
    lambda a: a**2, lambda a: a / 3, lambda a: 2.5 * a, lambda a: a * -2, lambda a: 1 - a,
]  # fmt: skip
BINARY = [
    operator.add, operator.sub, operator.mul,
    lambda a, b: a / (2 + pyo.cos(b)),
    lambda a, b: (2 + pyo.cos(a)) ** pyo.sin(b),
    lambda a, b: MaxExpression((a, b, 0.3)),
    lambda a, b: MinExpression((a, b)),
]  # fmt: skip
TESTS = [
    lambda m, a: a <= m.x[0],
    lambda m, a: a + m.x[1] > 0.1,
    lambda m, a: m.p == 1.5,
    lambda m, a: NotEqualExpression((m.p, a)),
    lambda m, a: pyo.inequality(-0.5, a + m.x[2], 1),
    lambda m, a: pyo.lor(m.x[0] >= 0, pyo.lnot(m.x[1] >= 0), m.x[2] >= 1),
    lambda m, a: pyo.xor(m.x[0] >= 0, m.x[1] >= 0),
    lambda m, a: pyo.implies(m.x[0] >= 0, m.x[1] >= 0),
    lambda m, a: pyo.equivalent(m.x[0] >= 0, m.x[2] >= 0),
]


def random_model(seed):
    """Rows that share subexpressions, some of them named, over Vars, a fixed Var and Params."""
    draw = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda m, i: draw.uniform(-2, 2))
    m.x[3].fix()
    m.p, m.zero = pyo.Param(initialize=1.5, mutable=True), pyo.Param(initialize=0, mutable=True)
    m.named, m.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()
    pool = [*m.x.values(), m.p, m.zero * m.x[0] + 0.37]
    for k in range(30):
        a, b, c = draw.sample(pool, 3)
        kind = draw.random()
        if kind < 0.5:
            made = draw.choice(UNARY)(a + 0.123)
        elif kind < 0.85:
            made = draw.choice(BINARY)(a, b)
        else:
            made = pyo.Expr_if(draw.choice(TESTS)(m, a + 0.01), b, c)
        if draw.random() < 0.2:
            m.named[k] = made
            made = m.named[k]
        pool.append(made)
        m.rows.add(made + m.x[k % 3] <= 0)
    return m


def system_of(m):
    return System(read(m, lambda: None).model(m.name), Meter(np.inf, np.inf))


def bodies(m):
    return np.array([pyo.value(row.body) for row in m.rows.values()])


@pytest.mark.parametrize("seed", range(40))
def test_values_and_jacobian_of_random_expressions(seed):
    m = random_model(seed)
    system = system_of(m)
    assert system.rows(system.start) == approx(bodies(m), rel=1e-12, abs=1e-12)
    jacobian = system.jacobian(system.start).toarray()
    for j in range(3):
        at, step = m.x[j].value, 1e-6
        m.x[j] = at + step
        above = bodies(m)
        m.x[j] = at - step
        differences = (above - bodies(m)) / (2 * step)
        m.x[j] = at
        assert jacobian[:, j] == approx(differences, rel=1e-5, abs=1e-6)


def test_many_short_sums_and_powers_of_negative_numbers_beside_a_long_sum():
    n, m = 300, pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=dict(enumerate(np.random.default_rng(0).normal(size=n))))
    m.rows = pyo.ConstraintList(rule=[sum(m.x.values()) == 1])
    for k in range(n - 1):
        m.rows.add(m.x[k] ** (k % 9 - 3) + 2 * m.x[k + 1] == 1)
    system, x, p = system_of(m), np.array(values(m.x))[:-1], np.arange(n - 1) % 9 - 3
    assert system.rows(system.start) == approx(bodies(m), rel=1e-12)
    assert system.jacobian(system.start).diagonal(-1) == approx(p * x ** (p - 1.0), rel=1e-12)
    assert np.isnan(OPERATORS["pow"].value(-np.ones(n), np.arange(n) + 0.5)).all()


def test_random_expressions_use_every_operator():
    graphs = [system_of(random_model(seed)).model.graph for seed in range(40)]
    used = {g.operators[code].name for g in graphs for code in g.codes.tolist() if code != SUM}
    assert used == set(OPERATORS)


@pytest.mark.parametrize("written", ["named", "once", "anew"])
def test_shared_total_keeps_the_jacobian_sparse(written):
    n = 300
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(n), initialize=1)
    once = sum(m.q.values())
    m.total = pyo.Expression(expr=once)

    def reply(m, i):
        total = {"named": m.total, "once": once, "anew": sum(m.q.values())}[written]
        return complements(m.q[i] >= 0, m.q[i] + 2 * total >= 2 * n + 1)

    m.reply = Complementarity(range(n), rule=reply)
    m.q[0] = 50
    system = system_of(m)
    assert system.jacobian(system.start).nnz <= 5 * n
    solve(m)
    assert values(m.q) == approx([1] * n)
