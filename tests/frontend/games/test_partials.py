"""A game's conditions come from the graph's own table of derivatives, and hold for any data."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression, UnaryFunctionExpression
from pytest import approx

from pyomo_nsolve import Agent, sensitivity, sweep
from pyomo_nsolve.expressions.operators import OPERATORS, Operator
from pyomo_nsolve.frontend.games.partials import partial, written
from pyomo_nsolve.frontend.reading import reader
from tests.solving import refusal, solve

KKT = pyo.TransformationFactory("nsolve.kkt")


@pytest.mark.parametrize("name", [name for name in OPERATORS if name != "Expr_if"])
@pytest.mark.parametrize("point", [(0.3, 0.7, 0.2), (1.6, 1.2, 0.5), (0.0, 0.0, 0.0), (-0.4, 2, 1)])
@np.errstate(all="ignore")
def test_symbols_and_arrays_give_the_same_slopes(name, point):
    operator, m = OPERATORS[name], pyo.ConcreteModel()
    arrays = [np.array([float(a)]) for a in point[: len(operator.partials)]]
    m.a = pyo.Var(range(len(arrays)), initialize=lambda m, k: float(point[k]))
    m.v = pyo.Var(initialize=float(operator.value(*arrays)[0]))
    for k, formula in enumerate(operator.partials):
        slope = written(partial(m.v, name, list(m.a.values()), k, {}))
        expected = np.ravel(formula(operator.value(*arrays), *arrays) if formula else 0)[0]
        if np.isfinite([m.v.value, expected]).all() and (name, k, point[0]) != ("pow", 0, 0):
            assert pyo.value(slope) == approx(float(expected))


def alone(cost, start=1.0, lower=None):
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=0, mutable=True), pyo.Var(initialize=start, bounds=(lower, 9))
    m.cost, m.agent = pyo.Objective(expr=cost(m.p, m.x)), Agent()
    return m


def written_slope(m):
    return m.kkt.stationarity["x"]._args[1].args[0]


def test_a_new_operator_is_one_entry(monkeypatch):
    entry = Operator("softplus", lambda a: np.log1p(np.exp(a)), (lambda v, a: 1 - np.exp(-v),))
    monkeypatch.setitem(OPERATORS, "softplus", entry)
    m = alone(lambda p, x: UnaryFunctionExpression((2 * x,), "softplus", entry.value))
    KKT.apply_to(m)
    assert pyo.value(written_slope(m)) == approx(2 / (1 + math.exp(-2)))


def test_an_unknown_function_is_refused():
    m = alone(lambda p, x: UnaryFunctionExpression((x,), "erf", math.erf))
    assert "'erf(x)'" in refusal(m)


# A cost, its minimiser as a function of the Param, and the slope of that at 0.
WITH_A_PARAM = [
    (lambda p, x: (x - 2) ** 2 + p * x**2, lambda p: 2 / (1 + p), -2),
    (lambda p, x: (x - 2) ** 2 + (x * x) * (3 * p), lambda p: 2 / (1 + 3 * p), -6),
    (lambda p, x: x**2 / 2 - x - p * pyo.log(x), lambda p: 0.5 + (0.25 + p) ** 0.5, 1),
    (lambda p, x: x**2 / 2 - 2 * x + x**p, {0: 2, 1: 1, 2: 2 / 3}.get, -0.5),
    (lambda p, x: (x - 2) ** 2 + p * pyo.Expr_if(x >= 0, x**2, -x), lambda p: 2 / (1 + p), -2),
]


@pytest.mark.parametrize(("cost", "answer", "slope"), WITH_A_PARAM)
def test_a_param_that_is_zero_at_reading(cost, answer, slope, monkeypatch):
    m, solver = alone(cost, 1.5, lower=0), pyo.SolverFactory("nsolve_persistent")
    written_out = KKT.create_using(m)
    for model in m, written_out:
        solve(model)
        assert sensitivity(model, model.p)[model.x, model.p] == approx(slope)
    assert sweep(m, {"p": [0, 1, 2]})["x"] == approx([answer(p) for p in (0, 1, 2)])
    solve(m, solver)
    monkeypatch.delattr(reader, "HiddenConditions")
    for p in 1, 0, 2:
        m.p = written_out.p = p
        solve(m, solver), solve(written_out)
        assert [m.x.value, written_out.x.value] == approx([answer(p)] * 2)


@pytest.mark.parametrize(
    "term", [lambda p, x: p * pyo.sqrt(x), lambda p, x: pyo.sqrt(p * x), lambda p, x: x**p]
)
def test_a_written_term_drops_out_when_its_param_becomes_zero(term):
    m = alone(lambda p, x: x - term(p, x), lower=0)
    m.p = 0.5
    KKT.apply_to(m)
    m.p = 0
    solve(m, judged=False)
    assert m.x.value == 0


def test_a_base_of_zero_has_no_slope_in_its_exponent():
    m = alone(lambda p, x: (x - 2) ** 2 + p**x, lower=1)
    solve(m)
    assert m.x.value == approx(2)


def test_a_saturated_tanh_has_a_slope():
    m = alone(lambda p, x: (x - 2) ** 2 + pyo.tanh(1000 * x))
    solve(m)
    assert m.x.value == approx(2)


@pytest.mark.parametrize("count", range(1, 7))
@pytest.mark.parametrize(("extreme", "sign"), [(MaxExpression, 1), (MinExpression, -1)])
def test_an_extreme_of_many_has_the_slope_of_one_piece(extreme, sign, count):
    """The pieces are tangents of x**2 at whole numbers, and two meet at each half."""

    def envelope(p, x):
        return sign * extreme(tuple(sign * (2 * k * x - k * k) for k in range(1, count + 1)))

    m = KKT.create_using(alone(envelope))
    for k in range(1, count + 1):
        m.x = k
        assert pyo.value(written_slope(m)) == 2 * k
        m.x = k - 0.5
        assert pyo.value(written_slope(m)) in (2 * k, max(2 * k - 2, 2))
    for k in range(1, count):
        solve(m := alone(lambda p, x, k=k: envelope(p, x) - (2 * k + 0.6) * x), judged=False)
        assert m.x.value == approx(k + 0.5)
