"""`auto` and the methods of its sequence, crossed with models that have a solution or none."""

import itertools
from functools import partial

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from benchmarks import families
from benchmarks.families.builder import Builder
from benchmarks.families.variations import VARIATIONS, degenerate_lcp, scattered_system
from models import scarf
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.solving import equilibria
from tests.solving import solve, values

SMALL = [*families.STANDARD, degenerate_lcp]


def failure(model, **options):
    results = pyo.SolverFactory("nsolve").solve(model, options=options)
    assert not pyo.check_optimal_termination(results), results.solver.message
    return results.solver


@pytest.mark.parametrize("family", SMALL + families.LITERATURE)
@pytest.mark.parametrize("seed", [0, 3])
def test_every_family_is_solved(family, seed):
    solve(family(seed))


@pytest.mark.parametrize("family", SMALL)
@pytest.mark.parametrize("variation", VARIATIONS)
def test_the_way_of_writing_does_not_matter(family, variation):
    solve(variation(family(2)))


@pytest.mark.parametrize(
    ("method", "family"),
    [
        *itertools.product(
            ["path_search", "interior"],
            [families.cournot, families.traffic, families.power_market, degenerate_lcp],
        ),
        *itertools.product(["josephy"], [families.obstacle, families.murty, degenerate_lcp]),
        *itertools.product(["lemke"], [families.bimatrix, families.power_market, degenerate_lcp]),
    ],
)
def test_named_methods(method, family):
    assert solve(family(1), options={"method": method}).solver.method == method


@pytest.mark.parametrize(
    "build",
    [
        partial(families.false_minimum, 1, n=1000),
        partial(families.bimatrix, 0, moves=60),
        partial(families.exchange, 1, goods=300),
        partial(families.cournot, 1, firms=300),
        partial(degenerate_lcp, 1, n=300),
        *(partial(scattered_system, seed, rows) for seed in (0, 1) for rows in (25, 60)),
    ],
)
def test_other_sizes_and_shapes(build):
    solve(build())


@pytest.mark.parametrize("method", ["auto", "interior"])
def test_an_unused_route_carries_exactly_nothing(method):
    model = families.spatial_price(0)
    solve(model, options={"method": method})
    assert all(x == 0 or x > 1e-3 for x in values(model.x)) and 0 in values(model.x)


def keep_only(monkeypatch, *names):
    rungs = [rung for rung in equilibria.EQUILIBRIA if rung.name in names]
    monkeypatch.setattr(equilibria, "EQUILIBRIA", rungs)


@pytest.mark.parametrize("rung", ["blocks", "restarts", "escape"])
def test_a_late_rung_solves_by_itself(rung, monkeypatch):
    keep_only(monkeypatch, rung)
    solve(families.false_minimum(3) if rung in ("blocks", "escape") else families.josephy(1))


def test_a_warm_start_costs_less_than_a_cold_one(monkeypatch):
    keep_only(monkeypatch, "warm_start", "interior")
    model, solver = families.traffic(0, side=6, sinks=5), pyo.SolverFactory("nsolve_persistent")
    cold = solve(model, solver).solver.iterations
    model.shock = 1.01
    assert 0 < solve(model, solver).solver.iterations <= cold / 2


def arctangent(start):
    """Ralph's Example 13, whose solution is 10."""
    m = Builder()
    x = m.var("x", 1, start)[0]
    m.pair(x, pyo.atan(x - 10))
    return m.model


@pytest.mark.parametrize("start", [0.0, 12.0, 110.0])
def test_the_path_search_converges_where_josephy_cycles(start):
    assert "cycles" in failure(arctangent(start), method="josephy").message
    solve(model := arctangent(start), options={"method": "path_search"})
    assert model.x[0].value == pytest.approx(10)


def short_of_supply(capacity, start, power):
    """Demand is 1 + 1 / price ** power. A capacity of 1 meets it only at an infinite price."""
    m = Builder()
    price, (output, rent) = m.var("price", 1, start, low=1e-4)[0], m.var("plant", 2).values()
    m.pair(price, output - (capacity >= 1) - price**-power)
    m.pair(output, 1 + rent - price)
    m.pair(rent, capacity - output)
    return m.model


@pytest.mark.parametrize("method", ["auto", "path_search", "josephy", "interior"])
@pytest.mark.parametrize(("capacity", "start", "power"), [(0, 1, 1), (0, 1e3, 2), (1, 1, 1)])
def test_a_runaway_price_is_no_solution(method, capacity, start, power):
    message = failure(short_of_supply(capacity, start, power), method=method).message
    assert method != "auto" or "running away" in message


@pytest.mark.parametrize("demand", [lambda p: 100 / p**2, lambda p: pyo.exp(-p / 10)])
def test_a_price_runs_away_through_a_demand_with_its_own_equation(demand):
    m = Builder()
    price, output = m.var("price", 1, 1.0, low=1e-4)[0], m.var("output", 1)[0]
    wanted = m.var("wanted", 1, 1.0, low=None)[0]
    m.pair(wanted, wanted - demand(price))
    m.pair(price, output - wanted)
    m.pair(output, 2 * price + 1)
    assert "'price[0]' is running away" in failure(m.model).message


def test_a_high_price_is_a_solution():
    solve(model := short_of_supply(1e-7, 1.0, 1))
    assert model.price[0].value == pytest.approx(1e7, rel=1e-4)


def spoiled(model, function):
    model.z = pyo.Var(bounds=(0, None), initialize=1)
    model.hopeless = Complementarity(expr=complements(model.z >= 0, function(model.z) >= 0))
    return model


@pytest.mark.parametrize("family", [families.cournot, families.spatial_price])
@pytest.mark.parametrize(
    ("function", "says"),
    [
        (lambda z: -1 - z, "no solution: 'hopeless'"),
        (lambda z: -1 - z**2, "hopeless: off by 1"),
        (lambda z: -pyo.exp(-z), "running away"),
    ],
)
def test_a_hopeless_model_fails_soon_and_says_why(family, function, says):
    outcome = failure(spoiled(family(1), function))
    assert says in outcome.message and outcome.iterations < 1500


@pytest.mark.parametrize("limit", [0, 1, 7, 60, 130, 200])
def test_the_iteration_limit_holds_on_every_rung(limit):
    outcome = failure(spoiled(families.cournot(1), lambda z: -1 - z**2), iteration_limit=limit)
    assert outcome.iterations == limit and outcome.termination_condition == "maxIterations"


@pytest.mark.parametrize("limit", [3, 30, 100, 300, 600, 900, 1200])
def test_the_time_limit_holds_on_every_rung(limit, monkeypatch):
    """The clock ticks once for each evaluation and pivot."""
    ticks = property(lambda meter: meter.function_evaluations + meter.pivots)
    monkeypatch.setattr(Meter, "seconds", ticks)
    outcome = failure(spoiled(families.cournot(1), lambda z: -1 - z**2), time_limit=limit)
    assert outcome.termination_condition == "maxTimeLimit" and outcome.time <= limit + 2


def test_a_linear_block_beside_a_nonlinear_one_gets_lemkes_method():
    model = pyo.ConcreteModel()
    model.first, model.second = (families.bimatrix(seed, moves=30) for seed in (0, 1))
    model.trap = families.false_minimum(0)
    solve(model)


@pytest.mark.parametrize("method", ["auto", "ilmm"])
def test_a_runaway_that_another_variable_follows_is_no_solution(method):
    m = Builder()
    p = m.var("p", 2, 1.0)
    m.pair(p[0], -1 / p[0])
    m.pair(p[1], p[1] - p[0] + 5)
    assert "'p[0]' is running away" in failure(m.model, method=method).message


def test_a_huge_start_does_not_excuse_a_violation():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var([0, 1], initialize=1e16)
    model.equal = pyo.Constraint(expr=x[0] - x[1] == 0)
    model.apart = pyo.Constraint(expr=x[0] - x[1] == 1)
    assert "apart" in failure(model).message


def test_prices_that_sum_to_one_need_no_restart():
    m = scarf.build()
    assert solve(m).solver.iterations < 60
