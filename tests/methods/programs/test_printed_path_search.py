"""The Hessian of the printed path search on programs."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array

from pyomo_nsolve.linalg.kkt import KKTSystem
from pyomo_nsolve.methods.programs import optimality
from pyomo_nsolve.subproblems.dominance import raised_diagonal
from tests.programs import program


@pytest.mark.parametrize("seed", range(5))
def test_the_raised_diagonal_is_definite_and_spares_a_separate_convex_variable(seed):
    hessian = np.zeros((6, 6))
    hessian[:5, :5] = 100 * np.random.default_rng(seed).normal(size=(5, 5))
    hessian += hessian.T + np.diag([0, 0, 0, 0, 0, 0.01])
    raised = raised_diagonal(KKTSystem(), csr_array(hessian)).toarray()
    assert np.linalg.eigvalsh(hessian)[0] < 0 < np.linalg.eigvalsh(raised)[0]
    assert raised[5, 5] == pytest.approx(0.01, rel=1e-4)


def test_a_definite_hessian_is_kept_though_it_is_not_dominant():
    hessian = np.array([[1.0, 2], [2, 5]])
    assert raised_diagonal(KKTSystem(), csr_array(hessian)).toarray() == pytest.approx(hessian)


@pytest.mark.parametrize(
    ("variant", "falls_back"), [("default", True), ("printed", False), ("monotone", False)]
)
def test_only_the_default_goes_on_with_the_exact_hessian(variant, falls_back, monkeypatch):
    exact, system = [], optimality.OptimalitySystem
    monkeypatch.setattr(
        optimality, "OptimalitySystem", lambda p, m: exact.append(m is None) or system(p, m)
    )
    # Downhill from here the slope only steepens, so no modified step reduces the residual.
    model = program(lambda x: x**4 - 50 * x**2, [0.1], lambda x: [])
    options = {"method": "path_search", "variant": variant}
    pyo.SolverFactory("nsolve").solve(model, options=options, load_solutions=False)
    assert exact and any(exact) == falls_back
