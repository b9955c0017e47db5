"""Every Newton-type method converges quickly from near a solution, on the bounds or inside them."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from pyomo_nsolve import solve_mcp, solve_vi
from pyomo_nsolve.solving.catalogue import CHOICES

LOCAL = "normal_newton josephy path_search semismooth vi_broyden quasidifferential safeguarded"
FORMS = [
    {"method": name, "jacobian": jacobian} | ({"variant": variant} if variant else {})
    for name in LOCAL.split()
    for variant in CHOICES[name].variants or [None]
    for jacobian in CHOICES[name].jacobians
]

N = 50
MATRIX = 4 * np.eye(N) - 2 * np.eye(N, k=1) + np.eye(N, k=-1)


def fun(x):
    return MATRIX @ x + 0.2 * x**3 - 3 * np.cos(np.arange(N))


def jac(x):
    return MATRIX + np.diag(0.6 * x**2)


@pytest.fixture(scope="module")
def solution():
    """By a contraction that owes nothing to the solver."""
    x = np.zeros(N)
    for _ in range(2000):
        x = np.clip(x - 0.1 * fun(x), 0, 1)
    assert (x == 0).sum() > 10 and ((x > 0) & (x < 1)).sum() > 10
    return x


@pytest.mark.parametrize("distance", [1e-7, 1e-3])
@pytest.mark.parametrize("place", ["inside", "on"])
@pytest.mark.parametrize("options", FORMS, ids=lambda options: "-".join(options.values()))
def test_a_start_near_the_solution(options, place, distance, solution):
    inward = np.where(solution < 0.5, 1, -1) * np.random.default_rng(0).uniform(0.5, 1, N)
    moves = (place == "inside") | ((solution > 0) & (solution < 1))
    start = solution + distance * inward * moves
    result = solve_mcp(fun, start, jac=jac, bounds=(0, 1), tol=1e-10, options=options)
    assert result.success, result.message
    assert result.x == pytest.approx(solution, abs=1e-9)
    assert 1 <= result.nit <= (3 if options["jacobian"] == "exact" else 5)


@pytest.mark.parametrize("variant", ["default", "printed"])
def test_normal_newton_from_just_inside_an_active_row(variant):
    errors = []
    result = solve_vi(
        lambda x: x + x**3 - 5,
        [1 - 1e-5, 1 - 2e-5],
        lambda x: np.diag(1 + 3 * x**2),
        (0, None),
        LinearConstraint([1, 1], -np.inf, 2),
        tol=1e-10,
        callback=lambda entry: errors.append(np.abs(entry.x - 1).max()),
        options={"method": "normal_newton", "variant": variant},
    )
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-9)
    assert max(errors) < 1e-4
