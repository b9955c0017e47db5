"""Seeded properties of the judge, and kinds of model that have no solution or no optimum."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_nsolve
from pyomo_nsolve.verdict.judge import judge
from pyomo_nsolve.verdict.witnessed import _finder
from tests.programs import failures, program
from tests.solving import solve, values, with_marginals
from tests.verdict.test_checker import system, task_of
from tests.verdict.test_units import in_units

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

FORMS = pytest.mark.parametrize("form", ["program", "conditions"])


@FORMS
@pytest.mark.parametrize("seed", range(6))
def test_a_change_of_units_keeps_the_verdict(seed, form):
    for decades in 0, 6, 12:
        m, _, answer = in_units(seed, form, decades)
        task = task_of(m)
        verdict = judge(task, task.at_values(answer))
        assert verdict.is_solved and verdict.at.x[:5] == pytest.approx(answer, rel=1e-9, abs=0)


@FORMS
@pytest.mark.parametrize("seed", range(6))
def test_a_perturbed_answer_is_refused(seed, form):
    """The finder would mend it, so the checker is asked directly."""
    m, _, answer = in_units(seed, form, decades=9)
    task = task_of(m)
    at = judge(task, task.at_values(answer)).at
    checker = _finder(task, at, task.conditions(at)).checker
    assert checker(at).holds
    for j in range(1, 5):
        assert not checker(at._replace(x=at.x * (1 + 1e-9 * (np.arange(len(at.x)) == j)))).holds


def test_the_judge_changes_nothing():
    m, _, answer = in_units(0, "program", decades=0)
    task = task_of(m)
    at = task.at_values(answer * (1 + 1e-7))
    before, first, second = at.x.copy(), judge(task, at), judge(task, at)
    assert (at.x == before).all() and (first.at.x == second.at.x).all() and first.is_solved


NO_OPTIMUM = {
    "valley": (lambda x, y: (x * y - 1) ** 2 + y**2, lambda x, y: []),
    "slanted": (lambda x, y: (x - y) ** 2 + pyo.exp(-x - y), lambda x, y: []),
    "hyperbola": (lambda x, y: y**2, lambda x, y: [x * y == 1]),
    "asymptote": (lambda x, y: pyo.sqrt(1 + x**2) - y, lambda x, y: [y <= x]),
    "flat_quadratic": (lambda x, y: (x - 3 * y) ** 2 - 1e-7 * x, lambda x, y: []),
}
NO_SOLUTION = {
    "fading": lambda x, y: [1 + pyo.exp(-x) == 1, y == x],
    "handed_on": lambda x, y: [y == pyo.exp(-x), 1 + y == 1],
    "saturating": lambda x, y: [y == 2, y == 2 * x**2 / (1 + x**2)],
    "past_a_fold": lambda x, y: [x + y == 2, x * y == 1 + 1e-8],
    "parallel": lambda x, y: [(x - y) ** 2 == -1e-9, x + y >= 1],
}


def in_other_units(seed, build):
    a, b, c = 2.0 ** np.random.default_rng(seed).integers(-20, 21, 3) if seed else (1, 1, 1)
    m = build(lambda f: lambda x, y: f(x / float(a), y / float(b)), float(c))
    m.x[0].value, m.x[1].value = 1.5 * a, 0.5 * b
    return m


@pytest.mark.parametrize("name", NO_OPTIMUM)
@pytest.mark.parametrize("seed", range(3))
def test_a_program_without_an_optimum_is_never_solved(name, seed):
    goal, rows = NO_OPTIMUM[name]
    m = in_other_units(
        seed, lambda unit, c: program(unit(lambda x, y: c * goal(x, y)), [0, 0], unit(rows))
    )
    ending = failures(m, iteration_limit=600)[0]
    assert ending != "optimal" and (ending != "unbounded" or name == "flat_quadratic")


@pytest.mark.parametrize("name", NO_SOLUTION)
@pytest.mark.parametrize("seed", range(3))
def test_a_system_without_a_solution_is_never_solved(name, seed):
    m = in_other_units(seed, lambda unit, c: system(unit(NO_SOLUTION[name]), 2))
    options = {"iteration_limit": 600}
    results = pyo.SolverFactory("nsolve").solve(m, options=options, load_solutions=False)
    assert not pyo.check_optimal_termination(results)


@pytest.mark.parametrize("start", [[1, 1, 1], [1e17, 1e-17, 2e-17]])
@pytest.mark.parametrize("link", [lambda a: 2 * a, lambda a: a**2])
def test_a_runaway_is_seen_where_one_value_sinks_as_another_grows(link, start):
    m = system(lambda t, a, b: [a * t == 1, b == link(a), b + 5 == 5], 3)
    m.x.set_values(dict(enumerate(start)))
    options = {"iteration_limit": 600}
    results = pyo.SolverFactory("nsolve").solve(m, options=options, load_solutions=False)
    assert not pyo.check_optimal_termination(results)


def test_a_direction_of_recession_is_no_ray_without_a_feasible_point():
    m = program(lambda x, y: -x, [0, 1], lambda x, y: [y**2 <= -1e-3])
    assert failures(m)[0] == "infeasible"


def test_a_row_that_fades_blocks_the_ray():
    solve(m := program(lambda x: -x, [0], lambda x: [pyo.exp(-x) >= 1e-8]))
    assert values(m.x) == pytest.approx([8 * np.log(10)])


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_maximum_at_zero_is_left_in_any_units(unit):
    def energy(x, y):
        return (x / unit) ** 2 / 2 + 1.1 * pyo.cos(x / unit) + 1e4 * (y - 1) ** 2

    solve(m := program(energy, [0, 0]))
    angle = abs(m.x[0].value / unit)
    assert angle > 0.5 and angle == pytest.approx(1.1 * np.sin(angle))


@pytest.mark.parametrize(
    "rows",
    [lambda x, y: [x**2 + y**2 <= 0], lambda x, y: [(y + k) ** 2 + x**2 <= 1 for k in (1, -1)]],
)
def test_a_minimum_without_multipliers_has_no_duals(rows):
    m = with_marginals(program(lambda x, y: -2 * x, [1.5, 0.5], rows))
    assert "no duals" in solve(m).solver.message
    assert values(m.x) == pytest.approx([0, 0], abs=1e-5) and np.isnan(m.dual[m.rows[1]])


def test_check_is_as_strict_in_small_units():
    m = system(lambda x: [x == 2e-9])
    m.x[0].value = 1e-9
    assert not pyomo_nsolve.check(m).passed
    m.x[0].value = 2e-9
    assert pyomo_nsolve.check(m).passed
