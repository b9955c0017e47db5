"""Rows that hold only at infinity, in units that make the far point look ordinary."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

FAMILIES = {
    "hyp": (lambda x, y, z: [y**2 - x**2 - 1, y - x, z - 1], lambda t: (t, t, 1)),
    "rec": (lambda x, y, z: [x * y - 1, y + z - 1, z - 1], lambda t: (t * t, 1 / t / t, 1)),
    "cub": (lambda x, y, z: [x**3 - y**3 - z, x - y, z - 2], lambda t: (t**0.7, t**0.7, 2)),
    "par": (lambda x, y, z: [y - x * x, y - z * z - 1, z - x], lambda t: (t, t * t, t)),
    "shf": (lambda x, y, z: [(x + 5) * (y - 3) - 1, y + z - 4, z - 1], lambda t: (t * t, 3, 1)),
    "sin": (lambda x, y, z: [x * x - y * y + pyo.sin(z) - 2, x - y, z - 1], lambda t: (t, t, 1)),
}


ENDING_ON_A_BOUND = ("cub", 15), ("par", 15), ("rec", 31), ("cub", 63)


@pytest.mark.parametrize(
    ("name", "seed"), [*product(FAMILIES, [0, 1, 2, 3, 7, 8]), *ENDING_ON_A_BOUND]
)
def test_it_is_not_solved(name, seed):
    rows, far = FAMILIES[name]
    generator = np.random.default_rng([seed, 3, *map(ord, name[:2])])
    point = np.array(far(10 ** generator.uniform(6.3, 7.5)), float)
    units = 10 ** generator.uniform(-1, 1, 3) / np.maximum(point, 1)
    m = pyo.ConcreteModel()
    m.v, m.rows = pyo.Var(range(3), bounds=(-1e3, 1e3) if seed % 2 else None), pyo.ConstraintList()
    m.v.set_values(dict(enumerate((point * units * bool(seed % 3)).tolist())))
    for row in rows(*(m.v[k] / units[k] for k in range(3))):
        m.rows.add(10 ** generator.uniform(-3, 3) * row == 0)
    if seed % 4 > 1:
        m.w = pyo.Var()
        m.cost = pyo.Objective(expr=(m.w - 1) ** 2)
    results = pyo.SolverFactory("nsolve").solve(m, options={"iteration_limit": 150})
    assert not pyo.check_optimal_termination(results)


@pytest.mark.parametrize("size", [1e18, 1e19])
def test_a_start_on_a_huge_bound_is_not_solved(size):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, size), initialize=size), pyo.Var(initialize=1 / size)
    m.z, m.w = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.rows = pyo.ConstraintList(rule=[m.x * m.y == 1, m.y + m.z == 1, m.z == 1])
    m.cost = pyo.Objective(expr=(m.w - 1) ** 2)
    results = pyo.SolverFactory("nsolve").solve(m, options={"iteration_limit": 50})
    assert not pyo.check_optimal_termination(results)
