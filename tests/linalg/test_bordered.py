"""Blocks joined by totals, and the least pivots of a hidden program, against SuperLU."""

from collections import Counter

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pyomo_nsolve.linalg import bordered
from pyomo_nsolve.linalg.arrays import mirror_images, plus_diagonal, row_indices
from pyomo_nsolve.linalg.factors import Hints, SingularMatrix
from pyomo_nsolve.linalg.fallbacks import Way, solver
from pyomo_nsolve.linalg.firming import Firming
from pyomo_nsolve.linalg.iterative import Subspace
from pyomo_nsolve.linalg.shifted import ShiftedSystem
from pyomo_nsolve.linalg.sparse_system import SparseSystem

LINKS, NODES, ORIGINS = 400, 200, 15


def roads(is_symmetric=True):
    """Flows and times for each origin, and then each link's total. Some links never congest."""
    rng, every = np.random.default_rng(0), np.arange(LINKS)
    tails = every % NODES
    heads = (tails + np.where(every < NODES, 1, rng.integers(2, 9, LINKS))) % NODES
    into, out = (sparse.coo_array((np.ones(LINKS), (n, every))).tocsr() for n in (heads, tails))
    balance = sparse.block_diag([(into - out)[1:]] * ORIGINS)
    total = sparse.hstack([sparse.identity(LINKS)] * ORIGINS)
    delay = sparse.diags(rng.uniform(0, 0.1, LINKS) * (every % 3 > 0))
    if not is_symmetric:  # Crossing traffic delays a link too.
        delay = delay + 0.01 * sparse.eye(LINKS, k=1)
    rows = [None, -balance.T, total.T @ delay], [balance, None, None]
    return sparse.csr_array(sparse.bmat([*rows, [-total, None, sparse.identity(LINKS)]]))


def system_of(matrix):
    rng, size = np.random.default_rng(1), matrix.shape[0]
    shift = np.full(size, 1e-6)
    shift[: LINKS * ORIGINS] = 10 ** rng.uniform(-1, 3, LINKS * ORIGINS)
    b = rng.normal(size=size)
    return shift, b, spsolve(sparse.csc_array(matrix + sparse.diags(shift)), b, "MMD_AT_PLUS_A")


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_totals_are_found_without_factors_of_the_whole(is_symmetric, monkeypatch):
    monkeypatch.delattr(SparseSystem, "_whole")
    monkeypatch.delattr(SparseSystem, "_feedback")
    shift, b, expected = system_of(matrix := roads(is_symmetric))
    assert np.count_nonzero(bordered.totals(matrix, plus_diagonal(matrix, 0.0))) == LINKS
    assert ShiftedSystem().factor(matrix, shift)(b) == pytest.approx(expected, abs=1e-3)


def test_a_border_that_needs_too_many_products_gives_way(monkeypatch):
    monkeypatch.setattr(bordered, "PRODUCTS", 1)
    shift, b, expected = system_of(matrix := roads())
    assert ShiftedSystem().factor(matrix, shift)(b) == pytest.approx(expected, abs=1e-3)


def test_totals_of_single_hours_are_no_border():
    hours, plants = 2000, 25
    total = sparse.kron(sparse.identity(hours), np.ones((1, plants)))
    ramping = sparse.diags([-1.0, 3.0, -1.0], [-plants, 0, plants], (hours * plants,) * 2)
    matrix = sparse.csr_array(sparse.bmat([[ramping, -total.T], [total, sparse.identity(hours)]]))
    assert bordered.totals(matrix, matrix) is None


def test_later_right_sides_use_the_directions_of_earlier_ones():
    rng, products = np.random.default_rng(2), []
    few = rng.normal(size=(50, 4))
    dense = np.eye(50) + 1e3 * few @ few.T
    space = Subspace(lambda v: products.append(1) or dense @ v, np.ones(50), 50)
    for b in few.T:
        x, left = space.solve(b, np.ones(50), 1e-9)
        assert dense @ x == pytest.approx(b) and np.abs(left).max() <= 1e-9
    assert len(products) == 4


def test_the_side_that_slows_refinement_gets_smaller_pivots():
    matrix = plus_diagonal(sparse.csr_array([[0.0, -1.0], [1.0, 0.0]]), 0.0)
    firming, hints = Firming(matrix), Hints(None, lambda: np.array([1.0, -1.0]))
    firm = firming(matrix.data, None)
    firming.lean(0, matrix.data, firm, hints, np.ones(2))
    assert firming(matrix.data, None).tolist() == firm.tolist()
    firming.lean(0, matrix.data, firm, hints, np.array([1.0, 0.01]))
    assert firming(matrix.data, None)[[0, 3]] == pytest.approx([1e-9, 1e-6], rel=1e-9, abs=0)


def test_a_way_that_failed_twice_running_is_passed_over():
    matrix, tried, failures = sparse.csr_array(2 * np.eye(3)), [], Counter()

    def singular():
        tried.append(1)
        raise SingularMatrix

    for _ in range(4):
        ways = Way(singular, "first"), Way(lambda: np.copy)
        assert solver(matrix, ways, 1.0, failures)(np.ones(3)) == pytest.approx(0.5)
    assert len(tried) == 2
    with pytest.raises(SingularMatrix):
        solver(matrix, [Way(singular)], 1.0, failures)


def test_mirror_images_of_a_pattern_that_is_not_symmetric():
    pattern = sparse.csr_array(np.random.default_rng(3).random((30, 30)) < 0.3)
    place = {pair: k for k, pair in enumerate(zip(row_indices(pattern), pattern.indices))}
    assert mirror_images(pattern).tolist() == [place.get((j, i), pattern.nnz) for i, j in place]
