"""Every form of `complements`, its meaning and its marginals."""

import itertools
import math

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.relational_expr import NotEqualExpression
from pyomo.mpec import Complementarity, ComplementarityList, complements
from pytest import approx

from tests.solving import market, refusal, solve, values, with_marginals

INF = math.inf
ORDERS = pytest.mark.parametrize("order", [1, -1], ids=["forward", "reversed"])


def one_variable():
    m = with_marginals(pyo.ConcreteModel())
    m.x = pyo.Var(initialize=0.5)
    return m


def as_number(m, name, number):
    return number


def as_param(m, name, number):
    m.add_component(name, pyo.Param(initialize=number, mutable=True))
    return m.component(name)


def as_formula(m, name, number):
    return 2 * as_param(m, name, number / 2)


def as_fixed_var(m, name, number):
    m.add_component(name, pyo.Var())
    m.component(name).fix(number)
    return m.component(name)


def as_expression(m, name, number):
    m.add_component(name, pyo.Expression(expr=as_param(m, name + "_data", number)))
    return m.component(name)


BOUNDS = pytest.mark.parametrize(
    "bound", [as_number, as_param, as_formula, as_fixed_var, as_expression]
)


@BOUNDS
@ORDERS
@pytest.mark.parametrize("direction", [1, -1], ids=["floor", "ceiling"])
def test_two_inequalities(bound, order, direction):
    for target, flipped in itertools.product([-3, 2, 5], [False, True]):
        m = one_variable()
        limit = bound(m, "limit", 2)
        first = m.x >= limit if direction > 0 else m.x <= limit
        push = direction * (m.x - target)
        second = 1 - push <= 1 if flipped else push + 7 >= 7
        m.c = Complementarity(expr=complements(*(first, second)[::order]))
        solve(m)
        assert m.x.value == approx(max(2, target) if direction > 0 else min(2, target))


@BOUNDS
@ORDERS
@pytest.mark.parametrize(("lower", "upper"), [(-1, 2), (2, 2), (-INF, 2), (-1, INF), (-INF, INF)])
def test_range_and_bare_expression(bound, order, lower, upper):
    if bound is as_fixed_var and math.isinf(upper - lower):
        bound = as_param
    for target in (-3, 1, 5):
        m = one_variable()
        box = pyo.inequality(bound(m, "low", lower), m.x, bound(m, "high", upper))
        m.c = Complementarity(expr=complements(*(box, m.x - target)[::order]))
        solve(m, judged=(lower, upper) != (-INF, INF))
        level = min(max(target, lower), upper)
        assert (m.x.value, m.dual[m.c], m.rc[m.x]) == approx((level, level, level - target))


@ORDERS
@pytest.mark.parametrize(("force", "level"), [(3, -1), (-3, 2)])
def test_range_and_plain_number(order, force, level):
    m = one_variable()
    m.c = Complementarity(expr=complements(*(pyo.inequality(-1, m.x, 2), force)[::order]))
    solve(m)
    assert m.x.value == approx(level)


@ORDERS
@pytest.mark.parametrize(("target", "level"), [(-4, 1), (1.5, 1.5), (7, 2)])
def test_range_on_a_nonlinear_expression(order, target, level):
    m = one_variable()
    box = pyo.inequality(2, m.x**3 + m.x, 10)
    m.c = Complementarity(expr=complements(*(box, m.x - target)[::order]))
    solve(m)
    assert m.x.value == approx(level)


@ORDERS
def test_expressions_on_both_sides(order):
    m = one_variable()
    m.y = pyo.Var()
    m.tie = pyo.Constraint(expr=m.y == 2 * m.x)
    sides = m.x + m.y >= 3, pyo.exp(m.x) + m.y >= 1 - m.x
    m.c = Complementarity(expr=complements(*sides[::order]))
    solve(m)
    assert (m.x.value, m.y.value) == approx((1, 2))
    assert m.dual[m.c] == approx(0 if order > 0 else math.e + 2, abs=1e-6)


@ORDERS
def test_an_equality_holds_and_so_does_the_bound_beside_it(order):
    m = one_variable()
    m.x.value = -1
    m.c = Complementarity(expr=complements(*(m.x**2 == 16, m.x >= 0)[::order]))
    solve(m)
    assert m.x.value == approx(4)
    m.c.set_value(complements(*(m.x + 4 == 0, m.x >= 0)[::order]))
    assert pyo.SolverFactory("nsolve").solve(m).solver.termination_condition == "infeasible"


def test_first_of_two_equalities_wins():
    m = one_variable()
    m.c = Complementarity(expr=complements(m.x == 3, m.x == 4))
    solve(m)
    assert m.x.value == approx(3)


def test_one_sided_range_is_an_inequality():
    m = one_variable()
    m.c = Complementarity(expr=complements(pyo.inequality(2, m.x, None), m.x + 1 >= 0))
    solve(m)
    assert m.x.value == approx(2)


@ORDERS
@pytest.mark.parametrize("target", [-3, 5])
def test_infinite_param_lifts_a_one_sided_bound(order, target):
    m = one_variable()
    m.cap = pyo.Param(initialize=INF, mutable=True)
    m.c = Complementarity(expr=complements(*(m.x <= m.cap, target - m.x >= 0)[::order]))
    solve(m, judged=False)
    assert m.x.value == approx(target)


@ORDERS
@pytest.mark.parametrize(
    "sides",
    [
        lambda m: (m.x >= 0, m.x - 1),
        lambda m: (m.x, m.x - 1),
        lambda m: (pyo.inequality(0, m.x, 1), m.x - 1 >= 0),
        lambda m: (pyo.inequality(0, m.x, 1), pyo.inequality(0, m.y, 1)),
        lambda m: ((0, m.x, 1), m.x - 1),
        lambda m: (m.x >= 0, True),
        lambda m: (m.x >= 0, None),
        lambda m: (pyo.inequality(m.y, m.x, 3), m.x - 1),
        lambda m: (pyo.inequality(3, m.x, 1), m.x - 1),
        lambda m: (pyo.inequality(0, m.x, 1), m.several),
        lambda m: (pyo.inequality(0, m.x, 1), NotEqualExpression((m.x, 1))),
    ],
)
def test_malformed_condition_is_named(order, sides):
    m = one_variable()
    m.y, m.several = pyo.Var(initialize=0), pyo.Var([1, 2])
    m.odd = Complementarity(expr=complements(*sides(m)[::order]))
    assert "'odd'" in refusal(m)


def test_condition_never_given_a_value_is_named():
    m = market()
    m.blank = Complementarity()
    assert "'blank'" in refusal(m)


def test_skipped_listed_and_deactivated_conditions():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=-7)

    def floor(m, i):
        return Complementarity.Skip if i == 0 else complements(m.x[i] >= 0, m.x[i] >= i)

    m.floor = Complementarity(range(3), rule=floor)
    m.floor[1].deactivate()
    m.never = Complementarity(rule=lambda m: Complementarity.Skip)
    m.more = ComplementarityList()
    m.more.add(complements(m.x[3] >= 0, m.x[3] >= -1))
    solve(m)
    assert values(m.x) == approx([-7, -7, 2, 0])


def test_own_bounds_hold_beside_the_condition():
    m = market()
    m.output.setub(5)
    solve(m)
    assert m.output.value == approx(4)
    m.output.setub(3)  # No force may rest against a bound that is not in the condition.
    assert not pyo.check_optimal_termination(pyo.SolverFactory("nsolve").solve(m))


def test_inequality_beside_conditions_picks_among_solutions():
    m = one_variable()
    m.c = Complementarity(expr=complements(m.x >= 0, (m.x - 1) * (m.x - 3) >= 0))
    m.high = pyo.Constraint(expr=m.x >= 2)
    solve(m)
    assert m.x.value == approx(3)


@pytest.mark.parametrize(("cost", "output", "price"), [(2, 4, 6), (13, 0, 10)])
def test_marginals_are_those_of_gams(cost, output, price):
    m = with_marginals(market())
    m.cost = cost
    solve(m)
    assert (m.dual[m.profit], m.dual[m.clearing]) == approx((output, price))
    assert (m.rc[m.output], m.rc[m.price]) == approx((cost + output - price, 0), abs=1e-9)


@ORDERS
def test_reduced_cost_at_an_upper_bound_is_negative(order):
    m = one_variable()
    m.c = Complementarity(expr=complements(*(m.x <= 2, 5 - m.x >= 0)[::order]))
    solve(m)
    assert (m.dual[m.c], m.rc[m.x]) == approx((2, -3))


def test_equation_has_the_level_of_its_matched_variable():
    m = with_marginals(market())
    m.clearing.deactivate()
    m.balance = pyo.Constraint(expr=m.output == 10 - m.price)
    solve(m)
    assert m.dual[m.balance] == approx(6)
    assert m.clearing not in m.dual


def test_fixed_variable_keeps_its_condition_and_marginals():
    m = with_marginals(market())
    m.cost = 13
    m.output.fix(0)
    solve(m)
    assert (m.price.value, m.rc[m.output]) == approx((10, 3))
