"""Programs with known answers, and those that have none."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pytest import approx

from pyomo_nsolve import ModelError
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.solving import programs as ladder
from tests.programs import METHODS, failures, hs71, program
from tests.solving import solve, values

TEXTBOOK = {
    "rosenbrock": (
        lambda: program(lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2, [-1.2, 1]),
        [1, 1],
    ),
    "hs71": (hs71, [1, 4.74299963, 3.82114998, 1.37940829]),
    "hs35": (
        lambda: program(
            lambda a, b, c: 2 * a * (a + b + c - 4) + 2 * b * (b - 3) + c * (c - 4),
            [0.5] * 3,
            lambda a, b, c: [a + b + 2 * c <= 3],
            (0, None),
        ),
        [4 / 3, 7 / 9, 4 / 9],
    ),
    "wyndor": (
        lambda: program(
            lambda x, y: 3 * x + 5 * y,
            [0, 0],
            lambda x, y: [x <= 4, 2 * y <= 12, 3 * x + 2 * y <= 18],
            (0, None),
            pyo.maximize,
        ),
        [2, 6],
    ),
    "consumer": (
        lambda: program(
            lambda x, y: x**0.25 * y**0.75,
            [1, 1],
            lambda x, y: [2 * x + 3 * y <= 24],
            (0, None),
            pyo.maximize,
        ),
        [3, 6],
    ),
    "ring": (
        lambda: program(lambda x, y: x + y, [-1, -0.5], lambda x, y: [(1, x**2 + y**2, 2)]),
        [-1, -1],
    ),
}


def residuals(m, capsys, **options):
    """From the log, without the polish."""
    solve(m, tee=True, options={"tolerance": 1e-10, **options})
    lines = re.findall(r"^ *\d+ +wilson +(\S+)", capsys.readouterr().out, re.MULTILINE)
    return np.array(lines, float)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_programs(name, method):
    build, answer = TEXTBOOK[name]
    results = solve(m := build(), options=METHODS[method])
    assert values(m.x) == approx(answer, abs=1e-7)
    assert method == "auto" or results.solver.method == METHODS[method]["method"]


@pytest.mark.parametrize(("name", "ran"), [("wyndor", "lp"), ("hs35", "qp")])
def test_auto_recognises_convex_programs(name, ran):
    solver = solve(TEXTBOOK[name][0]()).solver
    assert (solver.method, solver.iterations) == (f"auto: {ran}", 1)
    assert "a global optimum" in solver.message


def test_a_nonconvex_quadratic_program_has_only_a_local_optimum():
    m = program(lambda x, y: x * y, [0.3, -0.1], bounds=(-1, 1))
    assert "a local optimum" in solve(m).solver.message


def degenerate():
    """At (0, 0) both the constraint and the bound hold with a zero multiplier."""
    return program(
        lambda x, y: pyo.exp(x) - x + pyo.exp(y) - y + x * y / 2,
        [0.8, 0.9],
        lambda x, y: [x + y**2 >= y],
        [(None, None), (0, None)],
    )


def lipschitz():
    """The Hessian jumps at the minimum, (0, 0)."""

    def objective(x, y):
        kinks = 3 * MaxExpression((x, 0)) ** 2 + MaxExpression((y - x, 0)) ** 2
        return pyo.exp(x + y) - x - y + x**2 + pyo.cosh(y) + kinks

    return program(objective, [1, 1.5], lambda x, y: [x + 2 * y + y**2 >= 0])


@pytest.mark.parametrize("variant", ["exact", "bfgs"])
@pytest.mark.parametrize("build", [degenerate, lipschitz])
def test_wilson_is_superlinear(build, variant, capsys):
    errors = residuals(m := build(), capsys, method="wilson", variant=variant)
    assert values(m.x) == approx([0, 0], abs=1e-9)
    assert 3 <= len(errors) <= (8 if variant == "exact" else 25)
    assert errors[-1] / errors[-2] < (1e-3 if variant == "exact" else 0.1)


@pytest.mark.parametrize("method", ["sqp", "wilson", "bfgs"])
def test_inconsistent_linearisation_is_made_elastic(method, capsys):
    m = program(lambda x: (x - 1) ** 2, [0.1], lambda x: [x**2 >= 4], (0, 3))
    solve(m, tee=True, options=METHODS[method])
    assert m.x[0].value == approx(2)
    assert "elastic" in capsys.readouterr().out


@pytest.mark.parametrize("method", ["sqp", "bfgs", "interior"])
def test_no_maratos_effect(method):
    """Nocedal and Wright, Example 15.4: whole steps raise both the objective and the violation."""
    m = program(
        lambda x, y: 2 * (x**2 + y**2 - 1) - x,
        [np.cos(0.3), np.sin(0.3)],
        lambda x, y: [x**2 + y**2 == 1],
    )
    assert solve(m, options=METHODS[method]).solver.iterations <= (8 if method == "bfgs" else 6)
    assert values(m.x) == approx([1, 0], abs=1e-8)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "josephy"])
@pytest.mark.parametrize("start", [10, 0, -1, None])
def test_recovery_from_an_undefined_value(method, start):
    """Newton's step from 10 goes to -80."""
    solve(m := program(lambda x: x - pyo.log(x), [start]), options=METHODS[method])
    assert m.x[0].value == approx(1)


def circle(x, y):
    return [x**2 + y**2 == 1]


STATIONARY_STARTS = {
    "top": (lambda: program(lambda x: -(x**2), [0], bounds=(-1, 1)), -1),
    "top at a bound": (lambda: program(lambda x: -(x**2), [0], bounds=(0, 1)), -1),
    "flat top": (lambda: program(lambda x: -(x**4), [0], bounds=(-1, 1)), -1),
    "bottom": (lambda: program(lambda x: x**2, [0], bounds=(-1, 1), sense=pyo.maximize), 1),
    "saddle": (lambda: program(lambda x, y: x**2 - y**2, [0, 0], bounds=(-1, 1)), -1),
    "ridge": (lambda: program(lambda x, y: x**2 - y**2, [0.5, 0], bounds=(-1, 1)), -1),
    "inflection": (lambda: program(lambda x: x**3, [0], bounds=(-1, 1)), -1),
    "towards an inflection": (lambda: program(lambda x: x**3, [0.5], bounds=(-1, None)), -1),
    "product": (lambda: program(lambda x, y: x * y, [0, 0], bounds=(-1, 1)), -1),
    "corner": (lambda: program(lambda x, y: -x * y, [0, 0], bounds=(0, 1)), -1),
    "corner of rows": (
        lambda: program(lambda x, y: -x * y, [0, 0], lambda x, y: [(0, x, 1), (0, y, 1)]),
        -1,
    ),
    "volume": (
        lambda: program(
            lambda *x: -pyo.prod(x), [0] * 3, lambda *x: [sum(x) <= 3], bounds=(0, None)
        ),
        -1,
    ),
    "circle": (lambda: program(lambda x, y: y, [0, 1], circle), -1),
    "product on a circle": (lambda: program(lambda x, y: x * y, [0.5**0.5] * 2, circle), -0.5),
    "disc": (lambda: program(lambda x, y: x * y, [0, 0], lambda x, y: [x**2 + y**2 <= 1]), -0.5),
    "double well": (lambda: program(lambda x, y: x**4 - 2 * x**2 + y**2, [0, 1]), -1),
    "one way out of many": (
        lambda: program(lambda *x: sum(v**2 for v in x[1:]) - x[0] ** 2, [0] * 300, bounds=(-1, 1)),
        -1,
    ),
    "one way out of a corner": (
        lambda: program(
            lambda *x: 5 * sum(a * b for a, b in pairwise(x[1:])) - x[0] ** 2,
            [0] * 12,
            bounds=(0, 1),
        ),
        -1,
    ),
    "large units": (lambda: program(lambda x: -((x / 1e6) ** 2), [0], bounds=(-1e6, 1e6)), -1),
    "large constant": (lambda: program(lambda x: 1e10 - x**2, [0], bounds=(-1, 1)), 1e10 - 1),
}


@pytest.mark.parametrize("name", STATIONARY_STARTS)
def test_auto_leaves_maxima_saddles_and_inflections(name):
    build, best = STATIONARY_STARTS[name]
    solve(m := build())
    assert pyo.value(m.goal) == approx(best, abs=1e-6, rel=0)


@pytest.mark.parametrize("method", ["sqp", "wilson", "josephy"])
def test_a_named_method_says_that_it_is_at_a_saddle(method):
    old, new, message = failures(STATIONARY_STARTS["saddle"][0](), method=method)
    assert (old, new) == ("noSolution", "unknown")
    assert "a maximum or a saddle point" in message


@pytest.mark.parametrize(
    "objective", [lambda x, y: x * y, lambda x, y: x**4 + y**4, lambda x, y: (x - y) ** 2 * (1 + x)]
)
def test_a_minimum_that_is_not_strict_is_accepted(objective):
    solve(m := program(objective, [0, 0], bounds=(0, 1)))
    assert pyo.value(m.goal) == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "objective", [lambda x, y: x + y, lambda x, y: x**2 + y**2, lambda x, y: pyo.exp(x) * y]
)
@pytest.mark.parametrize("method", ["auto", "sqp", "wilson", "interior"])
def test_linear_infeasibility_is_proven(objective, method):
    m = program(objective, [1, 1], lambda x, y: [x + y >= 3, x - y <= 7, x + 2 * y <= 2], (0, None))
    old, new, message = failures(m, method=method)
    assert (old, new) == ("infeasible", "provenInfeasible")
    assert re.findall(r"rows\[.\]", message) in (["rows[1]", "rows[3]"], ["rows[3]", "rows[1]"])


@pytest.mark.parametrize("method", ["auto", "sqp", "interior"])
def test_nonlinear_infeasibility_names_the_clash(method):
    m = program(lambda x, y: x, [0, 0], lambda x, y: [x**2 + y**2 <= 1, y <= 9, x + y >= 3])
    old, new, message = failures(m, method=method)
    assert (old, new) == ("infeasible", "locallyInfeasible")
    assert set(re.findall(r"rows\[.\]", message)) == {"rows[1]", "rows[3]"}


def test_crossed_bounds_are_never_solved():
    m = program(lambda x, y: x**2 + y**2, [0, 0], bounds=[(2, 1), (0, 1)])
    with pytest.raises(ModelError, match=r"x\[0\]"):
        failures(m)


def test_a_false_statement_about_fixed_variables_is_infeasible():
    m = program(lambda x, y: pyo.exp(x) + y * x**2, [0, 1], lambda x, y: [y >= 2])
    m.x[1].fix()
    old, new, message = failures(m)
    assert (old, new) == ("infeasible", "provenInfeasible")
    assert "rows[1]" in message


@pytest.mark.parametrize(
    "gain", [lambda x: x, lambda x: 1e-5 * x, pyo.log, pyo.sqrt, lambda x: x**2, pyo.exp]
)
@pytest.mark.parametrize("other", [lambda y: y, lambda y: -((y - 1) ** 2)])
def test_unbounded_programs_name_the_runaway(gain, other):
    m = program(lambda x, y: gain(x) + other(y), [1, 1], lambda x, y: [y <= 2, x >= y], (0, None))
    m.goal.sense = pyo.maximize
    old, new, message = failures(m)
    assert (old, new) == ("unbounded", "unbounded")
    assert "x[0]" in message and "x[1]" not in message


@pytest.mark.parametrize("cost", [lambda x: 1 / x, lambda x: 1 + 1 / x])
def test_an_infimum_that_is_never_reached_is_not_optimal(cost):
    old, _, message = failures(program(cost, [1], bounds=(1, None)))
    assert old != "unbounded" and "x[0]" in message


UTILITIES = {
    "log": lambda shares, x: sum(a * pyo.log(v) for a, v in zip(shares, x)),
    "product": lambda shares, x: pyo.prod(v**a for a, v in zip(shares, x)),
    "crra": lambda shares, x: -sum(a**2 / (p * v) for a, p, v in zip(shares, [1, 4, 10], x)),
}


@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize("weight", [1e-8, 1, 1e9])
@pytest.mark.parametrize("income", [1e-3, 1e2, 5e7])
def test_welfare_in_natural_units(utility, weight, income):
    shares, prices = np.array([0.2, 0.3, 0.5]), np.array([1, 4, 10])
    m = program(
        lambda *x: weight * UTILITIES[utility](shares.tolist(), x),
        [1, 1, 1],
        lambda a, b, c: [a + 4 * b + 10 * c <= income],
        (0, None),
        pyo.maximize,
    )
    solve(m)
    assert values(m.x) == approx(shares * income / prices, rel=1e-7, abs=0)


@pytest.mark.parametrize("weight", [1e-9, 1, 1e6])
def test_surplus_with_quantities_in_millions(weight):
    """Demand 100 - q / 1e5 meets a full plant at cost 10 and a spare one at 30."""
    m = program(
        lambda q, a, b: weight * (100 * q - q**2 / 2e5 - 10 * a - 30 * b),
        [None] * 3,
        lambda q, a, b: [q <= a + b, a <= 4e6],
        (0, None),
        pyo.maximize,
    )
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert values(m.x) == approx([7e6, 4e6, 3e6], rel=1e-9)
    assert [m.dual[row] / weight for row in m.rows.values()] == approx([30, 20], rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_limits(method):
    old, new, _ = failures(hs71(), iteration_limit=2, **METHODS[method])
    assert (old, new) == ("maxIterations", "iterationLimit")
    assert failures(hs71(), time_limit=0, **METHODS[method])[:2] == ("maxTimeLimit",) * 2


def test_persistent_solver_follows_every_change():
    m = program(lambda x, y: x, [1, 1], bounds=(0.01, None), sense=pyo.maximize)
    x, y = m.x.values()
    m.share, m.income = (pyo.Param(initialize=v, mutable=True) for v in (0.5, 10))
    m.goal.expr = m.share * pyo.log(x) + (1 - m.share) * pyo.log(y)
    m.rows.add(x + y <= m.income)
    solver = pyo.SolverFactory("nsolve_persistent")
    for change, answer in [
        (lambda: None, [5, 5]),
        (lambda: m.income.set_value(20), [10, 10]),
        (lambda: m.share.set_value(0.25), [5, 15]),
        (lambda: y.setub(12), [8, 12]),
        (lambda: x.fix(11), [11, 9]),
        (x.unfix, [8, 12]),
        (lambda: m.rows.add(x <= 3), [3, 12]),
        (lambda: m.goal.set_sense(pyo.minimize), [0.01, 0.01]),
        (lambda: m.goal.set_value((x - 2) ** 2 + (y - x) ** 4 + (y - 2) ** 2), [2, 2]),
    ]:
        change()
        solve(m, solver)
        assert values(m.x) == approx(answer)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "lemke"}, "solves no programs"),
        ({"method": "path_search", "jacobian": "broyden"}, "variant='bfgs'"),
    ],
)
def test_methods_for_equilibria_are_refused(options, words):
    with pytest.raises(ModelError, match=words):
        failures(hs71(), **options)


def test_sqp_gets_the_other_starts_too(monkeypatch):
    """At the origin the constraint has no slope, and here the barrier method is of no help."""
    idle = replace(ladder.BARRIER, steps=lambda program, point: (yield from ()) or Stop.STALLED)
    monkeypatch.setattr(ladder, "BRIEF_BARRIER", idle)
    monkeypatch.setattr(ladder, "PROGRAMS", [r for r in ladder.PROGRAMS if r.name == "restarts"])
    m = program(lambda x, y: x**2 + y**2, [0, 0], lambda x, y: [x**4 + y**4 >= 1])
    solve(m)
    assert m.goal() == approx(1)
