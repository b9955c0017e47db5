"""Stationary points of large sparse programs that are no minima."""

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.solving import solve


def with_dead_ends(count, seed):
    """Each v follows t, through two flows that are 0."""
    generator, m, ends = np.random.default_rng(seed), pyo.ConcreteModel(), range(count)
    m.t, m.v = pyo.Var(bounds=(0, 2), initialize=1), pyo.Var(ends, initialize=1)
    m.out, m.back = pyo.Var(ends, initialize=0), pyo.Var(ends, initialize=0)
    m.rows = pyo.ConstraintList()
    for i in ends:
        m.rows.add(m.out[i] == generator.uniform(1, 9) * m.v[i] * (m.v[i] - m.t))
        m.rows.add(m.back[i] == generator.uniform(1, 9) * m.t * (m.t - m.v[i]))
        m.rows.add(m.out[i] + 0.1 * m.back[i] == 0)
    return m


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("power", [3, 5])
def test_an_inflection_is_left_among_rows_without_terms(power, seed):
    m = with_dead_ends(200, seed)
    m.cost = pyo.Objective(expr=(m.t - 1) ** power)
    solve(m)
    assert pyo.value(m.cost) == pytest.approx(-1)
