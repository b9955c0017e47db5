"""The parts of a Pyomo model that nsolve reads, and those that it refuses by name."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel
import pytest
from pyomo import dae, gdp, network
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.mpec import Complementarity, complements
from pytest import approx

from tests.solving import market, refusal, solve, values, with_marginals

INF = math.inf


def root(function, start=1.0, judged=True, **components):
    """The x at which `function(m)` is zero."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    for name, component in components.items():
        m.add_component(name, component)
    m.equation = pyo.Constraint(expr=function(m) == 0)
    solve(m, judged=judged)
    return m.x.value


def regions():
    m = pyo.ConcreteModel()
    m.region = pyo.Block(["north", "south"])
    for block, cost in zip(m.region.values(), (2, 4)):
        block.market = market()
        block.market.cost = cost
    return m, m.region["north"].market, m.region["south"].market


def test_nested_blocks():
    m, north, south = regions()
    solve(m)
    assert (north.price.value, south.price.value) == approx((6, 7))


def test_deactivated_block_is_left_alone():
    m, north, south = regions()
    south.whole = pyo.Var(within=pyo.Integers)
    south.either = gdp.Disjunct()
    m.region["south"].deactivate()
    solve(m)
    assert (north.price.value, south.price.value) == approx((6, 1))


@pytest.mark.parametrize("active", [True, False])
def test_sub_block_is_solved_alone(active):
    m, north, south = regions()
    with_marginals(m.region["south"])
    if not active:
        m.region["north"].deactivate()
    solve(m.region["south"])
    assert (north.price.value, south.price.value) == approx((1, 7))
    assert m.region["south"].dual[south.clearing] == approx(7)


def test_solving_a_deactivated_block_is_refused():
    m, _, _ = regions()
    m.region["south"].deactivate()
    assert "'region[south]' is deactivated" in refusal(m.region["south"])


def test_sub_block_may_use_variables_outside_it():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None), initialize=1)
    m.part = pyo.Block()
    m.part.c = pyo.Constraint(expr=m.x**2 == 9)
    solve(m.part)
    assert m.x.value == approx(3)


def test_suffix_on_an_inner_block_gets_that_blocks_entries():
    m, north, _ = regions()
    with_marginals(north)
    solve(m)
    assert dict(north.dual) == approx({north.profit: 4, north.clearing: 6})


def test_references_repeat_nothing():
    m, north, _ = regions()
    m.prices = pyo.Reference(m.region[:].market.price)
    m.markets = pyo.Reference(m.region[:].market.clearing)
    m.alias = pyo.Reference(north)
    m.mixed = pyo.Reference([north.cost, north.price])
    results = solve(m)
    assert values(m.prices) == approx([6, 7])
    assert results.problem.number_of_constraints == 4


def test_unused_variables_are_ignored():
    m = market()
    m.spare, m.whole = pyo.Var(), pyo.Var(within=pyo.Binary, initialize=1)
    solve(m)
    assert (m.spare.value, m.whole.value) == (None, 1)


def test_fixed_integer_is_data():
    m = market()
    m.plants = pyo.Var(within=pyo.Integers)
    m.plants.fix(4)
    m.clearing.set_value(complements(m.price >= 0, m.plants * m.output >= 10 - m.price))
    solve(m)
    assert m.price.value == approx(3.6)


def test_model_with_nothing_to_solve():
    m = pyo.ConcreteModel()
    solve(m)
    m.x = pyo.Var()
    m.x.fix(2)
    m.holds = pyo.Constraint(expr=m.x == 2)
    m.trivial = pyo.Constraint(expr=pyo.Constraint.Feasible)
    solve(m)
    m.impossible = pyo.Constraint(expr=pyo.Constraint.Infeasible)
    assert "impossible" in pyo.SolverFactory("nsolve").solve(m).solver.message


@pytest.mark.parametrize(
    "row",
    [
        lambda m: (3, m.x),
        lambda m: (3, m.x, 3),
        lambda m: (m.three, m.x, m.three),
        lambda m: (3, m.x, None),
        lambda m: (None, -m.x, -m.three),
        lambda m: pyo.inequality(3, m.x, INF),
    ],
)
def test_constraints_as_tuples(row):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(None, 3), initialize=0)
    m.three = pyo.Param(initialize=3, mutable=True)
    m.c = pyo.Constraint(expr=row(m))
    solve(m)
    assert m.x.value == approx(3)


def test_param_defaults():
    scalar = pyo.Param(default=3, mutable=True)
    table = pyo.Param([1, 2], initialize={1: 5}, default=0, mutable=True)
    assert root(lambda m: m.a * m.x + m.b[2] * m.x**2 - m.b[1], a=scalar, b=table) == approx(5 / 3)


@pytest.mark.parametrize("value", [None, math.nan, "ten"])
@pytest.mark.parametrize("where", ["body", "side", "bound"])
def test_param_without_a_number_is_named(value, where):
    m = market()
    m.tax = pyo.Param(["coal"], mutable=True, within=pyo.Any)
    tax = m.tax["coal"]
    if where == "bound":
        m.output._ub = tax
    else:
        m.cap = pyo.Constraint(expr=m.output <= 2 * tax if where == "side" else tax * m.price <= 9)
    if value is not None:
        m.tax["coal"] = value
    assert "'tax[coal]'" in refusal(m)


def test_infinite_param_inside_an_expression_names_its_condition():
    m = market()
    m.cost = INF
    results = pyo.SolverFactory("nsolve").solve(m)
    assert not pyo.check_optimal_termination(results)
    assert "'profit'" in results.solver.message


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.int64, np.int8])
def test_numpy_numbers(kind):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=kind(100), mutable=True)
    m.x = pyo.Var(bounds=(kind(0), kind(120)), initialize=kind(1))
    force = kind(3) * m.x ** kind(2) / kind(4) - m.p * kind(1) + kind(25)
    m.c = Complementarity(expr=complements(pyo.inequality(kind(1), m.x, kind(50)), force))
    solve(m)
    assert m.x.value == approx(10)
    assert type(m.x.value) is float


def test_numpy_matrix_products():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    rows = np.array([[2.0, 1.0], [1.0, 3.0]]) @ np.array(list(m.x.values())) - np.array([3, -1])
    m.c = Complementarity(range(2), rule=lambda m, i: complements(m.x[i] >= 0, rows[i] >= 0))
    solve(m)
    assert values(m.x) == approx([1.5, 0])


def test_named_expressions_nest_and_may_be_trivial():
    m = with_marginals(pyo.ConcreteModel())
    m.x = pyo.Var()
    m.alias = pyo.Expression(expr=m.x)
    m.two = pyo.Expression(expr=2)
    m.cube = pyo.Expression(expr=m.alias**3)
    m.again = pyo.Expression(expr=m.cube)
    m.goal = pyo.Objective(expr=m.again + m.x)
    m.goal.deactivate()
    m.c = Complementarity(expr=complements(m.alias >= 0, m.goal >= 5 * m.two))
    solve(m)
    assert (m.x.value, m.dual[m.c]) == approx((2, 2))


def test_empty_expression_is_named():
    m = market()
    m.later = pyo.Expression()
    m.uses = pyo.Constraint(expr=m.price + m.later <= 9)
    assert "'uses'" in refusal(m) and "'later'" in refusal(m)


def test_units():
    u = pyo.units
    m = pyo.ConcreteModel()
    m.length = pyo.Var(units=u.m, bounds=(0 * u.m, 3 * u.km), initialize=1)
    m.goal = pyo.Param(initialize=2, units=u.km)
    gap = m.length - u.convert(m.goal, u.m) + 5 * u.m
    m.c = Complementarity(expr=complements(m.length >= 1 * u.m, gap >= 0 * u.m))
    solve(m)
    assert m.length.value == approx(1995)


@pytest.mark.parametrize(
    "name",
    ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh",
     "tanh", "asinh", "acosh", "atanh"],
)  # fmt: skip
def test_every_function_is_inverted(name):
    at = 1.7 if name == "acosh" else 0.7
    level = getattr(math, name)(at)
    assert root(lambda m: getattr(pyo, name)(m.x) - level, start=at - 0.3) == approx(at, abs=1e-5)


def test_steps_and_kinks():
    half = pyo.Param(initialize=2.5, mutable=True)
    assert root(lambda m: m.x - pyo.ceil(m.p) * pyo.floor(m.p), p=half) == approx(6)
    assert root(lambda m: abs(m.x) + 2 * m.x + 3) == approx(-3)


def test_expr_if_ignores_the_branch_not_taken():
    def kinked(m):
        return pyo.Expr_if(m.x >= 1, pyo.log(m.x), m.x - 1) + 4

    assert root(kinked, start=3, judged=False) == approx(-3)


def test_expr_if_on_a_fixed_boolean():
    m = market()
    m.taxed = pyo.BooleanVar(initialize=True)
    tax = pyo.Expr_if(m.taxed, 2, 0)
    m.profit.set_value(complements(m.output >= 0, m.cost + tax + m.output >= m.price))
    assert "'taxed'" in refusal(m)
    m.taxed.fix(True)
    solve(m)
    assert m.price.value == approx(7)


def cube(x, y):
    return x**3 + y


def test_external_function_with_a_gradient():
    f = pyo.ExternalFunction(cube, lambda args, fixed: [3 * args[0] ** 2, 1])
    assert root(lambda m: m.f(m.x, m.x) + m.f(1, 2) - 13, f=f) == approx(2)


def test_external_function_with_fgh_and_text():
    def power(args, fgh, fixed):
        n = {"square": 2, "cube": 3}[args[0]]
        return args[1] ** n, [0, n * args[1] ** (n - 1)], None

    f = pyo.ExternalFunction(fgh=power)
    assert root(lambda m: m.f("square", m.x) + m.f("cube", m.x) - 12, f=f) == approx(2)


def test_external_function_outside_its_domain_shortens_the_step():
    f = pyo.ExternalFunction(math.log, lambda args, fixed: [1 / args[0]])
    assert root(lambda m: m.f(m.x), start=20, f=f) == approx(1)


def test_external_function_needs_a_gradient_only_in_variables():
    p = pyo.Param(initialize=2, mutable=True)
    assert root(lambda m: m.x - m.f(m.p, 1), p=p, f=pyo.ExternalFunction(cube)) == approx(9)
    m = market()
    m.blind = pyo.ExternalFunction(cube)
    m.clearing.set_value(complements(m.price >= 0, m.blind(m.output, m.price) >= 10))
    assert "'blind'" in refusal(m)


@pytest.mark.parametrize("named", [False, True])
def test_deep_expression(named):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.5)
    m.step = pyo.Expression(pyo.Any)
    stock = m.x
    for t in range(2000):
        stock = 0.5 * pyo.sin(stock) + m.x
        if named:
            m.step[t] = stock
            stock = m.step[t]
    m.c = pyo.Constraint(expr=stock == 1)
    solve(m)
    assert m.x.value == approx(1 - 0.5 * math.sin(1))


def test_sum_reused_at_every_depth_is_read_once():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    stock = m.x + 1
    for _ in range(200):
        stock = 0.25 * stock + 0.75 * stock
    m.c = Complementarity(expr=complements(m.x >= 0, stock >= 3))
    solve(m, judged=False)
    assert m.x.value == approx(2)


def test_sum_does_not_see_terms_added_to_its_extension():
    def both(m):
        short = m.x + m.x**3
        _longer = short + 100 * m.x**2
        return short - 10

    assert root(both) == approx(2)


def test_discretised_dynamics():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.rate = dae.DerivativeVar(m.x)
    m.growth = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.x[t])
    m.x[0].fix(1)
    assert "'rate'" in refusal(m)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=4, ncp=3)
    solve(m)
    assert m.x[1].value == approx(math.e, abs=1e-5)


def add_sos(m):
    m.pick = pyo.Var([1, 2], bounds=(0, 1))
    m.odd = pyo.SOSConstraint(var=m.pick, sos=1)


def add_disjunction(m):
    m.odd = gdp.Disjunction(expr=[[m.price <= 1], [m.price >= 5]])


def add_logic(m):
    m.flag = pyo.BooleanVar()
    m.odd = pyo.LogicalConstraint(expr=~m.flag)


def add_arc(m):
    m.out, m.into = (
        network.Port(initialize={"p": m.price}),
        network.Port(initialize={"p": m.output}),
    )
    m.odd = network.Arc(source=m.out, destination=m.into)


def add_piecewise(m):
    m.level = pyo.Var(bounds=(0, 2))
    m.odd = pyo.Piecewise(m.price, m.level, pw_pts=[0, 1, 2], f_rule=[0, 3, 4], pw_constr_type="EQ")


def add_lookup(m):
    m.table, m.place = pyo.Var([1, 2]), pyo.Var(within=pyo.RangeSet(2))
    m.odd = pyo.Constraint(expr=m.table[m.place] <= m.price)


def add_matrix(m):
    m.odd = MatrixConstraint([1.0], [0], [0, 1], [0], [9], [m.price])


def add_objectives(m):
    m.odd, m.other = pyo.Objective(expr=1), pyo.Objective(expr=2)


@pytest.mark.parametrize(
    "add",
    [add_sos, add_disjunction, add_logic, add_arc, add_piecewise, add_lookup, add_matrix,
     add_objectives],
)  # fmt: skip
def test_unsupported_component_is_named_until_deactivated(add):
    m = market()
    add(m)
    assert "'odd" in refusal(m)
    for component in list(m.component_objects(descend_into=False)):
        if component.local_name.startswith("odd"):
            component.deactivate()
    solve(m)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: setattr(x, "domain", pyo.Integers),
        lambda x: setattr(x, "domain", pyo.Binary),
        lambda x: setattr(x, "domain", pyo.RangeSet(0, 4, 2)),
        lambda x: setattr(x, "bounds", (3, 2)),
        lambda x: x.fix(None),
        lambda x: x.fix(math.nan, skip_validation=True),
        lambda x: x.set_value(INF, skip_validation=True),
        lambda x: (x.fix(5), x.setub(4)),
        lambda x: x.setub(-1),
    ],
)
def test_unusable_variable_is_named(spoil):
    m = market()
    spoil(m.output)
    assert "'output'" in refusal(m)


@pytest.mark.parametrize(
    ("thing", "advice"),
    [
        (pyo.AbstractModel(), "unconstructed"),
        (pyomo.kernel.block(), "ConcreteModel"),
        (regions()[0].region, "one Block"),
        ("model.nl", "ConcreteModel"),
    ],
)
def test_only_concrete_blocks_are_solved(thing, advice):
    with pytest.raises((ValueError, RuntimeError), match=advice):
        pyo.SolverFactory("nsolve").solve(thing)
