"""A change of the units of variables, rows or objective changes no verdict and no unique answer."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import ComplementarityList, complements

from tests.programs import failures
from tests.solving import solve, values

N = 5


def in_units(seed, form, decades):
    """A strictly convex program or a strongly monotone problem, built around its solution."""
    random = np.random.default_rng(seed)
    answer = random.uniform(1, 3, N) * (np.arange(N) > 0)
    force, root = random.uniform(1, 2, N) * (answer == 0), random.normal(size=(N, N))
    matrix = root @ root.T + np.eye(N) + (form != "program") * (root - root.T)
    constant = force - matrix @ answer - answer**3
    unit, row = 10.0 ** random.uniform(-decades, decades, (2, N))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(N), bounds=(0, None), initialize=dict(enumerate(1 / unit)))
    x = np.array([float(unit[i]) * m.x[i] for i in range(N)])
    if form == "program":
        cost = x @ matrix @ x / 2 + constant @ x + (x**4).sum() / 4
        m.cost = pyo.Objective(expr=float(row[0]) * cost)
        m.total = pyo.Constraint(expr=float(row[1]) * x.sum() == float(row[1] * answer.sum()))
    else:
        m.pairs = ComplementarityList()
        for i, f in enumerate(row * (matrix @ x + x**3 + constant)):
            m.pairs.add(complements(m.x[i] >= 0, f >= 0))
    return m, x, answer / unit


@pytest.mark.parametrize("form", ["program", "conditions"])
@pytest.mark.parametrize("seed", range(12))
def test_the_answer_is_the_same_in_any_units(seed, form):
    m, _, answer = in_units(seed, form, decades=7)
    solve(m, judged=False)
    assert values(m.x) == pytest.approx(answer, rel=1e-6, abs=0)


@pytest.mark.parametrize("form", ["program", "conditions"])
@pytest.mark.parametrize("factor", [1e-12, 1e6])
def test_a_row_that_cannot_hold_fails_in_any_units(factor, form):
    m, x, _ = in_units(0, form, decades=3)
    m.never = pyo.Constraint(expr=factor * x[1] <= -factor)
    assert failures(m)[0] != "optimal"
