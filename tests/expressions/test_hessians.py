"""Hessians against second differences of Pyomo's own evaluator, and against closed forms."""

import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_nsolve.expressions import outer_products
from tests.expressions.test_derivatives import bodies, random_model, system_of
from tests.programs import program
from tests.solving import solve, values


def second_differences(function, variables, step=1e-4):
    at = np.array([x.value for x in variables])

    def moved(change):
        for x, value in zip(variables, (at + change).tolist()):
            x.value = value
        return function()

    def entry(a, b):
        return (moved(a + b) - moved(a - b) - moved(b - a) + moved(-a - b)) / (4 * step**2)

    units = step * np.eye(len(at))
    matrix = np.array([[entry(a, b) for b in units] for a in units])
    moved(0)
    return matrix


@pytest.mark.parametrize("lists", [True, False])
@pytest.mark.parametrize("seed", range(40))
def test_random_expressions(seed, lists, monkeypatch):
    """These models use every operator, as `test_derivatives` checks."""
    if not lists:
        for name, value in ("LISTED", 0), ("LISTED_PER_ENTRY", 0), ("AT_ONCE", 20):
            monkeypatch.setattr(outer_products, name, value)
    m, weights = random_model(seed), np.random.default_rng(seed).normal(size=30)
    system = system_of(m)
    expected = second_differences(lambda: weights @ bodies(m), list(m.x.values())[:3])
    assert system.hessian(system.start, weights).toarray() == approx(expected, rel=1e-4, abs=1e-4)


def cubic(arguments, fgh, fixed):
    """a^2 b + b c^3, with its Hessian packed as Pyomo asks: the upper triangle by columns."""
    a, b, c = arguments
    gradient = [2 * a * b, a**2 + c**3, 3 * b * c**2]
    return a**2 * b + b * c**3, gradient, [2 * b, 2 * a, 0, 0, 3 * c**2, 6 * b * c]


@pytest.mark.parametrize(
    "call",
    [lambda f, x, y, z: f(x, y, z), lambda f, x, y, z: pyo.sin(f(x * y, 2, x + z**2)) * f(z, z, y)],
)
def test_external_function(call):
    m = program(lambda *x: 0, [0.3, -0.7, 1.1])
    m.f = pyo.ExternalFunction(fgh=cubic)
    m.goal.expr = call(m.f, *m.x.values())
    m.rows.add(sum(m.x.values()) <= 1)
    system = system_of(m)
    expected = second_differences(lambda: pyo.value(m.goal), list(m.x.values()))
    hessian = system.hessian(system.start, np.ones(2)).toarray()
    assert hessian == approx(expected, rel=1e-4, abs=1e-5)


def test_lifted_sum_is_sparse_and_exact():
    n = 500
    cost = 1 + np.arange(n) / n
    m = program(
        lambda *x: pyo.log(sum(x)) * n - sum(c * v**2 / 2 for c, v in zip(cost.tolist(), x)),
        [0.5] * n,
        sense=pyo.maximize,
    )
    system = system_of(m)
    lifted = system.hessian(system.start, np.array([0.0, 1.0]))
    assert lifted.nnz <= 3 * n
    chain = np.vstack([np.eye(n), np.ones(n)])
    assert np.abs(chain.T @ (lifted @ chain) + n / (n / 2) ** 2 + np.diag(cost)).max() < 1e-12
    m.x[0].setub(0.1)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    price = n / sum(values(m.x))
    assert values(m.x) == approx([0.1, *(price / cost[1:])])
    assert m.rc[m.x[0]] == approx(price - 0.1)


def hessian_and_megabytes(m):
    system = system_of(m)
    tracemalloc.start()
    hessian = system.hessian(system.start, np.ones(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return hessian.toarray(), peak / 1e6


def test_a_chain_is_planned_in_proportion_to_its_length():
    m, (value, slope, curvature) = program(lambda x: x, [0.5]), (0.5, 1, 0)
    state = m.x[0]
    for _ in range(500):
        state = (pyo.sin(state) + m.x[0]) / 2
        curvature = (np.cos(value) * curvature - np.sin(value) * slope**2) / 2
        value, slope = (np.sin(value) + 0.5) / 2, (np.cos(value) * slope + 1) / 2
    m.goal.expr = state
    hessian, megabytes = hessian_and_megabytes(m)
    assert hessian[0, 0] == approx(curvature) and megabytes < 5


def test_single_shooting_is_planned_in_proportion_to_its_hessian():
    n = 200
    m = program(lambda *x: 0, [0.1] * n)
    m.state = pyo.Expression(range(n))
    for k in range(n):
        m.state[k] = 0.9 * (m.state[k - 1] if k else 1) + m.x[k]
    m.goal.expr = sum(state**2 for state in m.state.values())
    response = np.tril(0.9 ** np.subtract.outer(np.arange(n), np.arange(n)))
    hessian, megabytes = hessian_and_megabytes(m)
    assert np.allclose(hessian, 2 * response.T @ response, rtol=1e-12, atol=0) and megabytes < 15
