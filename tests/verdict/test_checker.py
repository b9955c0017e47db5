"""Each rule of the checker alone: what it grants, and the least that it refuses."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.tasks.classification import task_for
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.verdict.checker import Checker, Wish
from tests.programs import program

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

ROUNDING, MORE = 1e-13, 1e-10
UNITS = pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])


def task_of(m):
    return task_for(System(read(m, lambda: None).model(""), Meter()), 1e-6)


def system(rows, count=1, bounds=(None, None)):
    m = program(lambda *x: 0, [1] * count, rows, bounds)
    m.del_component(m.goal)
    return m


def holds(m, *x, wish=None, spare=0.0):
    checker, at = Checker(task_of(m).system, spare=spare), Candidate(np.array(x, float))
    return checker(at, wish and wish(checker(at).nodes.values)).holds


def is_stationary(m, x, y=()):
    task = task_of(m)
    checker = Checker(task.system, (task.plain.program.lower, task.plain.program.upper))
    return checker(Candidate(np.array(x, float), np.array(y, float))).holds


def pair(sides):
    m = system(lambda x: [])
    m.pair = Complementarity(expr=complements(*sides(m.x[0])))
    return m


@UNITS
@pytest.mark.parametrize("sign", [1, -1])
def test_an_equation_may_be_off_by_rounding_and_no_more(unit, sign):
    m = system(lambda x: [unit * x == unit * 3])
    assert holds(m, 3 + sign * ROUNDING) and not holds(m, 3 + sign * MORE)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_inequality_holds_on_its_own_side_only(sign):
    m = system(lambda x: [sign * x**3 >= sign * 8])
    assert holds(m, 2 + sign) and holds(m, 2 - sign * ROUNDING) and not holds(m, 2 - sign * MORE)


def test_a_bound_holds_exactly():
    m = system(lambda x: [x**2 <= 9], bounds=(1, 2))
    assert holds(m, 1) and holds(m, 2)
    assert not holds(m, np.nextafter(1, 0)) and not holds(m, np.nextafter(2, 3))


def test_a_row_is_measured_by_its_own_operands_and_not_by_those_within():
    """The inner sum cancels, which excuses that sum alone."""
    m = system(lambda x, y: [(x - y) ** 2 + 1e-9 == 0], 2)
    assert not holds(m, 1e8, 1e8)


def test_one_large_row_excuses_no_other():
    m = system(lambda x, y: [x == 1e20, y == 1], 2)
    assert holds(m, 1e20, 1) and not holds(m, 1e20, 1 + MORE)


def test_only_zero_is_near_zero():
    m = system(lambda x: [x**2 == 0])
    assert holds(m, 0) and not holds(m, 1e-100)


def test_a_sum_may_underflow():
    assert holds(system(lambda x: [1e-10 * x == 0]), 1e-300)


def test_an_undefined_point_has_no_witness():
    assert not holds(system(lambda x: [pyo.log(x) <= 1]), -1)


@UNITS
def test_a_force_needs_its_bound(unit):
    m = pair(lambda x: (pyo.inequality(1, x, 2), unit * (x - 3)))
    assert holds(m, 2) and not holds(m, 1) and not holds(m, 2 - MORE)
    m = pair(lambda x: (pyo.inequality(1, x, 2), unit * (3 - x)))
    assert holds(m, 1) and not holds(m, 2) and not holds(m, 1 + MORE)


@UNITS
def test_a_force_within_rounding_is_none(unit):
    m = pair(lambda x: (x >= 0, unit * (x - 3) >= 0))
    assert holds(m, 3 + ROUNDING) and not holds(m, 3 + MORE) and not holds(m, 3 - MORE)


@pytest.mark.parametrize(("gap", "is_granted"), [(1e-5, True), (1e-3, False)])
def test_a_wish_is_granted_only_within_rounding_of_its_operands(gap, is_granted):
    m = system(lambda x, y: [(x - y) ** 2 == 1], 2)
    x, y = 1e8 + 1 + gap, 1e8

    def wish(values):
        return Wish(np.where(np.abs(np.abs(values) - 1) < 0.1, np.sign(values), values), values)

    assert not holds(m, x, y) and holds(m, x, y, wish=wish) == is_granted


def test_an_operator_answers_to_rounding_in_its_argument():
    m = system(lambda x: [pyo.sin(x) == 0])
    assert holds(m, np.pi) and not holds(m, np.pi + MORE)


def test_but_not_where_first_order_says_nothing():
    assert not holds(system(lambda x: [pyo.sin(x) == 2]), 1e15)


def test_a_spare_row_has_its_allowance_alone():
    m = system(lambda x: [x == 1, x == 1 + 1e-8])
    assert not holds(m, 1) and holds(m, 1, spare=np.array([0, 2e-8]))
    assert not holds(m, 1, spare=np.array([2e-8, 0]))


@UNITS
def test_the_gradient_of_the_lagrangian_is_zero_to_rounding(unit):
    m = program(lambda x: unit * (pyo.exp(x) - 2 * x), [0])
    assert is_stationary(m, [np.log(2) + ROUNDING]) and not is_stationary(m, [np.log(2) + MORE])


def test_a_large_cost_hides_no_slope():
    m = program(lambda x, y: 1e20 * x + y, [0, 0], bounds=(0, None))
    assert is_stationary(m, [0, 0]) and not is_stationary(m, [0, 1])


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_multiplier_needs_its_sign_and_its_bound(sense):
    m = program(lambda x: x, [1], lambda x: [pyo.inequality(1, x**3, 8)], sense=sense)
    best, worst = (1, 2)[:: int(sense)]
    found = [is_stationary(m, [x], [int(sense) / (3 * x**2)]) for x in (best, worst, 1.5)]
    assert found == [True, False, False]
