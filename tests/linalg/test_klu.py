"""KLU keeps its pivots only while they are stable, and earlier solvers stay right."""

import numpy as np
import pytest
from scipy.sparse import csr_array, diags

from pyomo_nsolve.linalg.arrays import with_data
from pyomo_nsolve.linalg.factors import Hints, SingularMatrix
from pyomo_nsolve.linalg.klu import DIAGONAL, PARTIAL, Klu
from pyomo_nsolve.linalg.supernodal import library

pytestmark = pytest.mark.skipif(library() is None, reason="rslab has no wheel here")

CHAIN = csr_array(diags([1.0, 4.0, -2.0], [-1, 0, 1], shape=(60, 60)))
B = np.random.default_rng(0).normal(size=60)


def with_diagonal(value):
    return with_data(CHAIN, np.where(CHAIN.data == 4, value, CHAIN.data))


def test_every_solver_keeps_to_its_own_matrix():
    klu = Klu(CHAIN, CHAIN.nnz, [DIAGONAL, PARTIAL])
    matrices = [with_diagonal(value) for value in (4.0, 7.0, 1e-18, 3.0)]
    solvers = [klu.factor(matrix.data, Hints()) for matrix in matrices]
    for matrix, solve in zip(matrices, solvers):
        assert matrix @ solve(B) == pytest.approx(B, abs=1e-5)


def test_unstable_pivots_are_refused_where_rows_must_stay():
    klu = Klu(CHAIN, CHAIN.nnz, [DIAGONAL])
    klu.factor(CHAIN.data, Hints())
    with pytest.raises(SingularMatrix):
        klu.factor(with_diagonal(1e-18).data, Hints())
