"""Each factorisation, ordering and update against NumPy's dense solver."""

import multiprocessing
import sys

import numpy as np
import pytest
from scipy import sparse

from pyomo_nsolve.linalg import arrays, iterative, ordering, sparse_system, supernodal
from pyomo_nsolve.linalg.arrays import from_sorted
from pyomo_nsolve.linalg.elimination import Elimination
from pyomo_nsolve.linalg.factors import Banded, Dense, Hints, SingularMatrix, dense_solver
from pyomo_nsolve.linalg.iterative import conjugate_gradients, gmres
from pyomo_nsolve.linalg.shifted import ShiftedSystem
from pyomo_nsolve.linalg.supernodal import PartialPivoting, Supernodal
from pyomo_nsolve.linalg.symmetric import BandedCholesky
from pyomo_nsolve.linalg.thinning import Part
from pyomo_nsolve.linalg.updates import CAPACITY, UpdatedFactors


def shaped(kind, n=300):
    rng = np.random.default_rng(0)
    i, j = np.indices((n, n))
    shuffled = rng.permutation(n)
    pattern = {
        "dense": i >= 0,
        "band": abs(i - j) <= 2,
        "hidden band": abs(shuffled[i] - shuffled[j]) <= 2,
        "staged": (abs(i - j) <= 1) & (i // 20 == j // 20)
        | (i > j + 20) & (rng.random((n, n)) < 0.02),
        "arrow": (i < 3) | (j < 3),
        "scattered": rng.random((n, n)) < 8 / n,
        "saddle": ((i < 200) != (j < 200)) & ((i % 100 == j % 100) | (rng.random((n, n)) < 0.01)),
    }[kind]
    matrix = pattern * rng.normal(size=(n, n))
    return matrix - matrix.T if kind == "saddle" else matrix + 12 * np.eye(n)


@pytest.mark.parametrize(
    "kind", ["dense", "band", "hidden band", "staged", "arrow", "scattered", "saddle"]
)
@pytest.mark.parametrize("share", [1.0, 0.6, 0.0])
def test_shifted_system_solves_for_the_free_unknowns(kind, share):
    rng, dense, system = np.random.default_rng(1), shaped(kind), ShiftedSystem()
    for _ in range(2):
        shift, b, free = rng.uniform(0.1, 1, 300), rng.normal(size=300), rng.random(300) < share
        expected = np.zeros(300)
        expected[free] = np.linalg.solve((dense + np.diag(shift))[free][:, free], b[free])
        found = system.factor(sparse.csr_array(dense), shift, free)(b)
        assert found == pytest.approx(expected, abs=1e-8)


def test_one_system_follows_a_change_of_pattern():
    system, b = ShiftedSystem(), np.ones(300)
    for dense in map(shaped, ["band", "arrow", "scattered", "band"]):
        assert dense @ system.factor(sparse.csr_array(dense), 0.0)(b) == pytest.approx(b)


@pytest.mark.parametrize("diagonal", [0.0, 1e-18])
def test_useless_diagonal_pivots_give_way_to_row_exchanges(diagonal):
    dense, b = np.roll(shaped("scattered"), 7, axis=0), np.arange(300.0)
    np.fill_diagonal(dense, diagonal)
    found = ShiftedSystem().factor(sparse.csr_array(dense), 0.0)(b)
    assert found == pytest.approx(np.linalg.solve(dense, b), abs=1e-7)


@pytest.mark.parametrize(
    "make",
    [Dense, lambda m: Banded(m, np.arange(300)), lambda m: Supernodal(m, True), PartialPivoting],
)
def test_a_zero_row_is_singular(make):
    matrix = sparse.csr_array(shaped("band"))
    with pytest.raises(SingularMatrix):
        make(matrix).factor(matrix.data * (arrays.row_indices(matrix) != 5), Hints())


def test_elimination_takes_the_shaft_of_an_arrow():
    dense = shaped("arrow")
    matrix = sparse.csr_array(dense)
    chosen = ordering.cheap_pivots(matrix)
    assert np.flatnonzero(~chosen).tolist() == [0, 1, 2]
    step = Elimination(matrix, chosen, Dense)
    assert dense @ step.factor(matrix.data, Hints())(np.ones(300)) == pytest.approx(np.ones(300))


def test_orderings():
    arrow, hidden = sparse.csr_array(shaped("arrow")), sparse.csr_array(shaped("hidden band"))
    assert Supernodal(arrow, False).fill < 10 * arrow.nnz
    assert ordering.narrow_band(arrow, 24) is None
    order = ordering.narrow_band(hidden, 4)
    assert np.abs(np.subtract(*hidden[order][:, order].nonzero())).max() <= 4


def test_updates_follow_replaced_columns():
    rng, dense = np.random.default_rng(2), shaped("dense", 20)
    factors = UpdatedFactors(dense_solver(dense.copy()), 20)
    for place in rng.integers(20, size=CAPACITY):
        dense[:, place] = column = rng.normal(size=20) + 12 * np.eye(20)[place]
        factors.replace(place, factors.solve(column))
        assert dense @ factors.solve(np.ones(20)) == pytest.approx(np.ones(20))


def test_conjugate_gradients_need_one_step_for_each_eigenvalue():
    diagonal = np.tile([1.0, 4.0, 9.0], 10)
    x, count = conjugate_gradients(lambda v: diagonal * v, np.ones(30), 1e-10, 100)
    assert count == 3 and x == pytest.approx(1 / diagonal)


def test_assembly_adds_repeated_entries_and_the_diagonal_is_stored():
    assembly = arrays.Assembly(np.array([1, 0, 1]), np.array([0, 1, 0]), (2, 2))
    matrix = assembly(np.array([1.0, 2.0, 3.0]))
    assert matrix.toarray().tolist() == [[0, 2], [4, 0]]
    assert arrays.plus_diagonal(matrix, 0.0).nnz == 4
    assert arrays.plus_diagonal(matrix, 5.0).toarray().tolist() == [[5, 2], [4, 5]]


def test_gmres_needs_one_step_for_each_fault_of_its_preconditioner():
    dense, b = shaped("scattered"), np.ones(300)
    rough = dense.copy()
    rough[[3, 50], [3, 50]] *= 100
    x, error = gmres(dense.dot, dense_solver(rough), b, 1.0, 1e-12, limit=3)
    assert error < 1e-10 and dense @ x == pytest.approx(b)


def test_superlu_stands_in_where_rslab_is_missing(monkeypatch, request):
    monkeypatch.setitem(sys.modules, "rslab", None)
    request.addfinalizer(supernodal.library.cache_clear)
    supernodal.library.cache_clear()
    dense, b = shaped("saddle"), np.ones(300)
    x = ShiftedSystem().factor(sparse.csr_array(dense), 0.5)(b)
    assert dense @ x + 0.5 * x == pytest.approx(b)


def test_faint_entries_are_left_out_of_the_factors_and_not_out_of_the_answer(monkeypatch):
    for name in "COSTLY", "MANY", "HUGE":
        monkeypatch.setattr(sparse_system, name, 0)
    rng, sizes, factor = np.random.default_rng(3), [], Elimination.factor
    monkeypatch.setattr(Elimination, "factor", lambda *a: sizes.append(len(a[1])) or factor(*a))
    dense, b = shaped("arrow"), rng.normal(size=300)
    shift = np.where(rng.random(300) < 0.9, 1e5, 0.0) * (np.arange(300) > 2)
    x = ShiftedSystem().factor(matrix := sparse.csr_array(dense), shift)(b)
    assert x == pytest.approx(np.linalg.solve(dense + np.diag(shift), b), abs=1e-6)
    assert max(sizes, default=0) < 0.5 * matrix.nnz


def test_factors_thinned_too_far_give_way_to_fuller_ones(monkeypatch):
    for name in "COSTLY", "MANY", "HUGE":
        monkeypatch.setattr(sparse_system, name, 0)
    kept, factor = [], Part.factor

    def useless_at_first(part, data, hints, needed, wanted=None):
        kept.append(needed.sum())
        solve = factor(part, data, hints, needed, wanted)
        return solve if len(kept) > 1 else np.zeros_like

    monkeypatch.setattr(Part, "factor", useless_at_first)
    monkeypatch.setattr(Part, "fill", 1)
    dense, b = shaped("arrow"), np.ones(300)
    shift = np.geomspace(10, 1e6, 300) * (np.arange(300) > 2)
    x = ShiftedSystem().factor(matrix := sparse.csr_array(dense), shift)(b)
    assert x == pytest.approx(np.linalg.solve(dense + np.diag(shift), b), abs=1e-6)
    assert len(kept) == 2 and kept[0] < kept[1] < matrix.nnz


def test_a_rough_solve_meets_its_accuracy_in_fewer_steps(monkeypatch):
    for name in "COSTLY", "MANY", "HUGE":
        monkeypatch.setattr(sparse_system, name, 0)
    rng, steps = np.random.default_rng(3), []
    monkeypatch.setattr(iterative, "check_in", lambda: steps.append(1))
    dense, b = shaped("arrow"), rng.normal(size=300)
    shift = np.where(rng.random(300) < 0.9, 1e3, 0.0) * (np.arange(300) > 2)
    solve, weight = ShiftedSystem().factor(sparse.csr_array(dense), shift), (1 + shift) ** -0.5
    x, rough = solve(b, 1e-2), len(steps)
    left = np.linalg.norm(weight * (dense @ x + shift * x - b))
    assert left <= 1e-2 * np.linalg.norm(weight * b)
    solve(b)
    assert rough < len(steps) - rough


def test_a_matrix_made_without_checks_passes_them():
    rows, columns = np.array([0, 0, 2]), np.array([1, 3, 0], np.int32)
    matrix = from_sorted(rows, columns, np.array([1.0, 2.0, 3.0]), (3, 4))
    matrix.check_format(full_check=True)
    assert matrix.T.toarray().tolist() == [[0, 0, 3], [1, 0, 0], [0, 0, 0], [2, 0, 0]]


@pytest.mark.skipif(sys.platform != "linux", reason="Only there is a fork safe.")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_can_factor_after_its_parent():
    def solve():
        line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(70, 70))
        matrix, b = sparse.csr_array(sparse.kronsum(line, line)), np.ones(4900)
        for exchanges in False, True:
            x = supernodal.sparse_lu(matrix, exchanges).factor(matrix.data, Hints())(b)
            assert matrix @ x == pytest.approx(b)

    solve()
    child = multiprocessing.get_context("fork").Process(target=solve)
    child.start()
    child.join(20)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize("width", [0, 1, 2])
def test_a_band_is_solved_if_it_is_positive_definite(width):
    i, j = np.indices((30, 30))
    matrix = (abs(i - j) <= width) * np.cos(i * j) + 6 * np.eye(30)
    pattern, b = sparse.csr_array(matrix), np.arange(30.0)
    band = BandedCholesky(pattern, np.arange(30)[::-1])
    factors = band.factor(pattern.data, Hints())
    assert factors.positive == 30 and factors(b) == pytest.approx(np.linalg.solve(matrix, b))
    matrix[7, 7] = -1
    assert band.factor(sparse.csr_array(matrix).data, Hints()).positive == 0
