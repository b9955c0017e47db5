"""Poor starts, systems without an objective, and the option `starts`."""

import numpy as np
import pyomo.environ as pyo
import pytest

from models import tax_equilibrium
from tests.programs import program
from tests.solving import solve, values


def system(start, rows, bounds=(None, None)):
    m = program(lambda *x: 0, start, rows, bounds)
    m.del_component("goal")
    return m


@pytest.mark.parametrize("start", [(0.5, -2), (15, -2), (6, -30)])
def test_freudenstein_and_roths_false_minimum_is_passed(start):
    def rows(x, y):
        return [x + ((5 - y) * y - 2) * y == 13, x + ((y + 1) * y - 14) * y == 29]

    solve(m := system(start, rows))
    assert values(m.x) == pytest.approx([5, 4])


@pytest.mark.parametrize("factor", [1e-6, 1e-2, 1e3, 1e8])
def test_an_economy_from_a_start_that_is_decades_off(factor):
    m = tax_equilibrium.build()
    for k, x in enumerate(m.component_data_objects(pyo.Var)):
        x.value = x.value if x.fixed else factor * 3.0 ** (k % 3)
    solve(m)
    assert m.factor_price["capital"].value == pytest.approx(1.373, abs=1e-3)


def test_a_bounded_system_with_spare_variables():
    """Only a force near its bounds can move the cart so far, and stop it."""
    lever = np.arange(40, 0, -1.0)
    m = system([0] * 40, lambda *u: [sum(u) == 0, lever @ u == 390], (-1, 1))
    solve(m)
    assert lever @ values(m.x) == pytest.approx(390)


def test_a_linear_system_with_spare_variables_takes_one_step():
    m = system([0] * 3, lambda a, b, c: [a + b + c == 3, a - b == 0])
    assert solve(m).solver.iterations == 1


def test_starts_find_the_better_minimum_of_a_program():
    def least(**options):
        solve(m := program(lambda x: (x**2 - 1) ** 2 + x / 4, [1], bounds=(-2, 2)), options=options)
        return m.x[0].value

    assert least() > 0.9 and least(starts=6) < -1
