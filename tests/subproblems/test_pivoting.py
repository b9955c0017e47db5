"""Complementary pivoting and presolve, on arrays."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.meter import Halt
from pyomo_nsolve.subproblems.linear_mcp import LinearMCP, preimage
from pyomo_nsolve.transforms.presolve import settle_singletons, triangular_blocks


def linear(matrix, q, lower=0.0, upper=np.inf):
    matrix, q = sparse.csr_array(np.array(matrix, float)), np.array(q, float)
    bounds = (np.full(len(q), bound) for bound in (lower, upper))
    problem = MCP(lambda x: matrix @ x + q, lambda x: matrix, *bounds, is_linear=True)
    return LinearMCP(problem, problem.at(problem.project(np.zeros(len(q)))), matrix)


def from_start(lcp):
    return lcp.path_from(preimage(lcp.problem, lcp.at))


def assert_solves(lcp, y):
    lower, upper = lcp.problem.lower, lcp.problem.upper
    x = np.clip(y, lower, upper)
    assert np.abs(x - np.clip(x - lcp.problem.function(x), lower, upper)).max() < 1e-8


def boxed(n, entries):
    """Positive definite, with free, one-sided and two-sided variables."""
    rng = np.random.default_rng(n)
    a = rng.normal(size=(n, n)) * (rng.random((n, n)) < entries / n)
    matrix = a - a.T + np.diag(rng.uniform(0.5, 2, n))
    lower, upper = rng.choice([-np.inf, -1, 0], n), rng.choice([0.5, 2, np.inf], n)
    return linear(matrix, 3 * rng.normal(size=n), lower, upper)


@pytest.mark.parametrize(("n", "entries"), [(5, 5), (60, 60), (250, 250), (600, 2)])
def test_both_paths_end_at_the_solution_for_general_bounds(n, entries):
    lcp = boxed(n, entries)
    for path in from_start(lcp), lcp.lemke(np.ones(n), 10_000):
        assert path.reach == 1
        assert_solves(lcp, path.points[-1][1])


def test_the_normal_map_shrinks_in_proportion_along_the_path():
    lcp = boxed(60, 10)
    y = preimage(lcp.problem, lcp.at)
    points = lcp.path_from(y).points
    assert len(points) > 5
    for t, point in points:
        assert lcp.normal_map(point) == pytest.approx((1 - t) * lcp.normal_map(y), abs=1e-9)


def test_ties_do_not_cycle():
    """Lemke's method cycles on this matrix if ties go to the first or the last row."""
    lcp = linear([[1, 2, 0], [0, 1, 2], [2, 0, 1]], [-1, -1, -1])
    for path in from_start(lcp), lcp.lemke(np.ones(3), 100):
        assert path.points[-1][1] == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize("seed", range(20))
def test_lemke_solves_degenerate_monotone_problems(seed):
    rng = np.random.default_rng(seed)
    a, kind = rng.integers(-1, 2, (15, 4)), rng.integers(3, size=15)
    lcp = linear(a @ a.T, (kind == 1) - a @ a.T @ (kind == 0))
    path = lcp.lemke(np.ones(15), 1000)
    assert path.reach == 1
    assert_solves(lcp, path.points[-1][1])


def test_a_singular_basis_is_refused_until_it_is_perturbed():
    lcp, y = linear([[1, 1], [1, 1]], [-4, -4]), np.ones(2)
    with pytest.raises(SingularMatrix):
        lcp.path_from(y)
    assert lcp.block_pivots(y) is None
    assert lcp.perturbed(1e-7).path_from(y).points[-1][1] == pytest.approx([2, 2], abs=1e-6)


def test_a_problem_without_a_solution_ends_on_a_ray():
    assert linear([[1, -1], [-1, 1]], [-1, -1]).lemke(np.ones(2), 100).reach < 1


def test_block_pivots_find_the_solution():
    lcp = linear(2 * np.eye(9) - np.eye(9, k=1) - np.eye(9, k=-1), np.cos(np.arange(9)))
    assert_solves(lcp, lcp.block_pivots(np.zeros(9)))


def test_pivoting_keeps_to_its_budget_and_to_the_time_limit():
    lcp = boxed(60, 60)
    assert from_start(LinearMCP(lcp.problem, lcp.at, lcp.matrix, last_pivot=5)).pivots == 5
    lcp.problem.meter.time_limit = 0
    with pytest.raises(Halt):
        from_start(lcp)


def test_presolve_follows_a_chain_of_singletons():
    matrix = [[2, 0, 0, 0], [1, 1, 0, 0], [0, 1, 2, 1], [0, 0, 1, 2]]
    lcp = linear(matrix, [-6, -1, -1, -1])
    lcp.problem.linear_rows = np.ones(4, bool)
    point, remaining = settle_singletons(lcp.problem, lcp.at)
    assert point.x[:2].tolist() == [3, 0] and remaining.tolist() == [False, False, True, True]


def test_presolve_leaves_a_falling_function_alone():
    lcp = linear([[-1, 0], [1, 1]], [1, -3])
    lcp.problem.linear_rows = np.ones(2, bool)
    with np.errstate(all="ignore"):
        assert settle_singletons(lcp.problem, lcp.at)[1].all()


def test_blocks_come_in_the_order_in_which_they_can_be_solved():
    pattern = sparse.csr_array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 1, 0], [0, 0, 1, 1]])
    assert triangular_blocks(pattern).tolist() == [2, 0, 0, 1]
