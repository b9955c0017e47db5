"""Old factors serve a matrix that has changed a little, and never spoil an answer."""

import numpy as np
import pytest
from scipy.sparse import csr_array, diags, kronsum

from pyomo_nsolve.linalg.arrays import rescaled
from pyomo_nsolve.linalg.factors import Units
from pyomo_nsolve.linalg.firming import Firming
from pyomo_nsolve.linalg.shifted import ShiftedSystem


@pytest.mark.parametrize(
    ("shift", "held", "is_factored"), [(1.01, 0, False), (50.0, 0, True), (1.01, 7, True)]
)
def test_factors_are_made_only_when_the_old_ones_do_not_serve(
    shift, held, is_factored, monkeypatch
):
    line = diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(40, 40))
    matrix, system, calls = csr_array(kronsum(line, line)), ShiftedSystem(), []
    b, factor = np.random.default_rng(0).normal(size=1600), Firming.__call__
    system.recycles = True
    system.factor(matrix, 1.0, np.arange(1600) != 0)(b)
    monkeypatch.setattr(Firming, "__call__", lambda *a: calls.append(1) or factor(*a))
    x = system.factor(matrix, shift, free := np.arange(1600) != held)(b)
    assert (matrix @ x + shift * x)[free] == pytest.approx(b[free], abs=1e-6)
    assert bool(calls) == is_factored


def test_old_factors_serve_in_other_units(monkeypatch):
    line, rng = diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(40, 40)), np.random.default_rng(0)
    matrix, system, b = csr_array(kronsum(line, line)), ShiftedSystem(), rng.normal(size=1600)
    system.factor(matrix, 0.0)(b)
    monkeypatch.delattr(Firming, "__call__")
    other = rescaled(matrix, *(units := Units(*10 ** rng.uniform(-1, 1, (2, 1600)))))
    x = system.factor(other, 0.0, is_like_last=True, units=units)(b)
    assert other @ x == pytest.approx(b, abs=1e-5)


def test_a_singular_matrix_gets_the_least_solution_in_its_own_units():
    line = diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(40, 40)).tolil()
    line[0, 0] = line[-1, -1] = 1.0
    matrix, system = csr_array(kronsum(line, line)), ShiftedSystem()
    system.factor(matrix, 1e-8)
    size = np.linspace(0.5, 2, 1600)
    other = rescaled(matrix, size, size)
    b = other @ np.random.default_rng(0).normal(size=1600)
    x = system.factor(other, 1e-6, is_like_last=True, units=Units(size, size))(b)
    assert x @ (1 / size) == pytest.approx(0, abs=1e-3)
