"""The batched reader against Pyomo's own evaluation, on random expressions that share parts."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pytest import approx

from pyomo_nsolve.expressions import shortcuts
from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.frontend.reading import arguments, walker


def _expressions(m, rng, count=60):
    pool = [*m.x.values(), m.p]
    forms = [
        lambda a, b: a + b,
        lambda a, b: a - 2.5 * b + 1,
        lambda a, b: -a,
        lambda a, b: a / 4,
        lambda a, b: (a + 1) * 0.5,
        lambda a, b: pyo.sin(a) * pyo.cos(a + b),
        lambda a, b: pyo.atan(a) ** 2 - pyo.atan(b) ** 3,
        lambda a, b: 2 / (1 + a * a),
        lambda a, b: pyo.Expr_if(a <= m.x[0], 3, b),
        lambda a, b: 0.1 * sum(rng.random() * x for x in m.x.values()) + a,
        lambda a, b: m.e.add(len(m.e), rng.choice([a, a + b, 7])),
    ]
    for _ in range(count):
        pool.append(rng.choice(forms)(rng.choice(pool[-8:]), rng.choice(pool)))
    return [*rng.sample(pool, 10), pool[-1], 4.0]


@pytest.mark.parametrize("batch", [5, walker.BATCH])
@pytest.mark.parametrize("by_slots", [True, False])
@pytest.mark.parametrize("seed", range(15))
def test_graph_has_pyomos_values(seed, by_slots, batch, monkeypatch):
    monkeypatch.setattr(walker, "BATCH", batch)
    if not by_slots:
        monkeypatch.setattr(arguments, "_MIXINS", ())
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(40), initialize=lambda m, i: rng.uniform(-1, 1))
    m.p, m.e = pyo.Param(initialize=0.3, mutable=True), pyo.Expression(pyo.Any)
    expressions, walk = _expressions(m, rng), walker.Walker([m.x[3], m.x[1]])
    pair = expressions[0], expressions[1]
    nodes = [walk.node(expr) for expr in [*expressions, pair]]
    graph = walk.finish(lambda: None)
    leaves = graph.offsets.copy()
    leaves[walk.variable_nodes] = [x.value for x in walk.variables]
    leaves[walk.parameter_nodes] = 0.3
    expected = [pyo.value(expr) for expr in expressions]
    assert graph.evaluate(leaves)[nodes] == approx([*expected, expected[0] - expected[1]])
    assert len(set(map(id, walk.variables))) == len(walk.variables)


@pytest.mark.parametrize("seed", range(3))
def test_shortcuts_change_no_derivative(seed, monkeypatch):
    monkeypatch.setattr(shortcuts, "MANY", 0)
    monkeypatch.setattr(shortcuts, "OFTEN", 2)
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(6), initialize=lambda m, i: rng.uniform(1, 2))
    x = list(m.x.values())
    index = sum(rng.random() * (2 * pyo.exp(v) + 1) ** -0.5 for v in x) ** -2
    idle = pyo.sin(pyo.Expr_if(x[0] >= 0, 1, pyo.sqrt(-x[1])))  # Its other branch is undefined.
    smooth = [index, *((index / v) ** 3 + pyo.cos(index) for v in x)]
    walk = walker.Walker(x)
    rows = np.array([walk.node(expr * idle) for expr in smooth])
    graph = walk.finish(lambda: None)
    (leaves := graph.offsets.copy())[:6] = [v.value for v in x]
    found = Function(graph, leaves, rows, np.arange(6)).jacobian(leaves[:6]).toarray()
    expected = [differentiate(expr * np.sin(1), wrt_list=x) for expr in smooth]
    assert found == approx(np.array(expected), rel=1e-10)


def test_shared_parts_are_read_once():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    expr = m.x
    for _ in range(100):
        total = expr + m.x
        expr = pyo.sin(total) * pyo.cos(total + 1)
    walk = walker.Walker([m.x])
    walk.node(expr)
    assert walk.finish(lambda: None).size <= 501


def test_nested_multiples_and_sums_become_one_sum():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300))
    expr = m.x[0]
    for k in range(1, 300):
        expr = -(expr + m.x[k] + 1) / 2
    walk = walker.Walker(list(m.x.values()))
    walk.node(expr)
    graph = walk.finish(lambda: None)
    assert graph.size == 301 and graph.offsets[-1] == approx(-1 / 3)
    weights = graph.weights[np.argsort(graph.children)]
    assert weights[1:] == approx((-0.5) ** np.arange(299, 0, -1), rel=1e-12, abs=0)
