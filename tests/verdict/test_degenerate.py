"""Stationary points whose curvature is nil or infinite: minima are accepted, and saddles left."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.programs import program
from tests.solving import solve, values

MINIMA = {
    "sixth power": (lambda x, y: (x - 2.3) ** 6 + (y - x) ** 2, [-4, -3], None, [2.3, 2.3]),
    "logarithm": (lambda x, y: pyo.log(x) ** 4 + (y - x) ** 2, [2, 3], None, [1, 1]),
    "beside a regular part": (
        lambda x, y, z: (x - 2.3) ** 4 + (y - x + z) ** 2 + pyo.exp(z) - 2 * z,
        [4, 3, 1],
        None,
        [2.3, 2.3 - math.log(2), math.log(2)],
    ),
    "with a multiplier": (
        lambda x, y, z: (x - 2.3) ** 4 + z,
        [4, 3, 9],
        lambda x, y, z: [z >= (y - x) ** 2 + 1],
        [2.3, 2.3, 1],
    ),
    "Hock and Schittkowski 26": (
        lambda a, b, c: (a - b) ** 2 + (b - c) ** 4,
        [-2.6, 2, 2],
        lambda a, b, c: [(1 + b * b) * a + c**4 == 3],
        [1, 1, 1],
    ),
    "Hock and Schittkowski 49": (
        lambda a, b, c, d, e: (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
        [10, 7, 2, -3, 0.8],
        lambda a, b, c, d, e: [a + b + c + 4 * d == 7, c + 5 * e == 6],
        [1, 1, 1, 1, 1],
    ),
}


@pytest.mark.parametrize("name", MINIMA)
def test_a_minimum_at_a_multiple_root_is_solved(name):
    objective, start, rows, answer = MINIMA[name]
    solve(m := program(objective, start, rows or (lambda *x: [])))
    assert values(m.x) == pytest.approx(answer, abs=1e-9)


def test_a_minimum_beside_a_multiple_root_is_not_moved_onto_it():
    solve(m := program(lambda x, y: (x - 2) ** 4 + 4e-9 * x + (y - x) ** 2, [4, 3]))
    assert values(m.x) == pytest.approx([1.999, 1.999], abs=1e-6)


SADDLES = {
    "narrow cone": lambda u, v, w: v**4 + w**4 - 1e-3 * u**4,
    "sixth power": lambda u, v, w: v**2 + w**4 - 1e-2 * u**6,
    "diagonals": lambda u, v, w: u**4 + v**4 + w**4 - 2.01 * u**2 * v**2,
    "Peano's surface": lambda u, v, w: (v - u**2) * (v - 1.1 * u**2) + w**4,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SADDLES)
def test_a_saddle_whose_descent_fills_little_room_is_left(name, seed):
    generator = np.random.default_rng(seed)
    axes, saddle = np.eye(3) + 0.5 * generator.normal(size=(3, 3)), generator.uniform(1, 3, 3)

    def objective(*x):
        return SADDLES[name](*(axes @ (np.array(x) - saddle)))

    solve(m := program(objective, saddle.tolist(), bounds=(-9, 9)))
    assert pyo.value(m.goal) < -1e-3


@pytest.mark.parametrize("power", [0.5, 0.7])
def test_an_infinite_slope_on_a_bound_spoils_no_other(power):
    """With economies of scale, the cheapest plant makes everything."""
    m = program(
        lambda *x: sum(k * v**power for k, v in enumerate(x, 1)),
        [1, 1, 1],
        lambda *x: [sum(x) >= 10],
        bounds=(0, None),
    )
    solve(m)
    assert values(m.x) == pytest.approx([10, 0, 0], abs=1e-9)
