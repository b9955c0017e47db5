"""The cost of a long product follows its length, and nesting has a limit."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter
from tests.programs import program
from tests.solving import refusal, solve, values


def consumer(n):
    prices = 1.0 + np.arange(n) % 3

    def budget(*x):
        return [sum(p * good for p, good in zip(prices, x)) <= n]

    def utility(*x):
        return pyo.prod(good ** (1 / n) for good in x)

    return program(utility, [1] * n, budget, (0.01, None), pyo.maximize), 1 / prices


@pytest.mark.parametrize("n", [9, 37, 1500])
def test_a_long_product_is_shallow_and_its_hessian_sparse(n):
    m, demands = consumer(n)
    system = System(read(m, lambda: None).model("m"), Meter())
    hessian = system.hessian(system.start, np.ones(len(system.function.outputs)))
    assert len(system.function.graph.layers) < 16 and hessian.nnz <= 80 * n
    solve(m, judged=n < 100)
    assert values(m.x) == pytest.approx(demands)


def test_a_partial_product_that_has_a_row_of_its_own_keeps_its_value():
    m = pyo.ConcreteModel()
    m.x, m.part, m.whole = (
        pyo.Var(range(30), initialize=lambda m, i: 1 + i / 50),
        pyo.Var(),
        pyo.Var(),
    )
    m.x.fix()
    part = pyo.prod(m.x[i] for i in range(15))
    m.first = pyo.Constraint(expr=m.part == part)
    m.second = pyo.Constraint(expr=m.whole == pyo.prod([part, *(m.x[i] for i in range(15, 30))]))
    solve(m)
    assert [m.part.value, m.whole.value] == pytest.approx(np.cumprod(values(m.x))[[14, 29]])


def test_nesting_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("pyomo_nsolve.expressions.graph.DEEPEST", 50)
    m = pyo.ConcreteModel()
    expr = m.x = pyo.Var()
    for _ in range(60):
        expr = pyo.sin(expr)
    m.row = pyo.Constraint(expr=expr == 0.1)
    assert "nested more than 50 operations deep" in refusal(m)


def test_a_deep_chain_is_refused_before_its_end_is_read(monkeypatch):
    monkeypatch.setattr("pyomo_nsolve.expressions.graph.DEEPEST", 400)
    monkeypatch.setattr("pyomo_nsolve.frontend.reading.walker.DEEP", 40)

    def chain(steps, bottom):
        m = pyo.ConcreteModel()
        m.x, m.empty = pyo.Var(initialize=0.1), pyo.Expression()
        expr = bottom(m)
        for _ in range(steps):
            expr = 0.5 * pyo.sin(expr) + 0.5 * m.x
        m.row = pyo.Constraint(expr=expr == 0.1)
        return m

    assert "nested more than 400" in refusal(chain(400, lambda m: m.empty))
    assert pyo.check_optimal_termination(
        pyo.SolverFactory("nsolve").solve(chain(195, lambda m: m.x))
    )
