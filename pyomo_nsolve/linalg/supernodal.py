"""General sparse factorisations: rslab's supernodal ones, and SuperLU as the last resort.

rslab orders by minimum fill, which on applied models takes up to 60% fewer flops than minimum
degree. Where the work would be large it tries nested dissection too, and keeps the order with the
smaller factors. It has no wheel for Windows on Arm, where SuperLU does all the work.
"""

import os
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.csgraph import structural_rank

from pyomo_nsolve.linalg.arrays import Matrix, Vector, is_finite, with_data
from pyomo_nsolve.linalg.factors import Factoriser, Hints, SingularMatrix, Solve
from pyomo_nsolve.linalg.fallbacks import first_of
from pyomo_nsolve.linalg.waiting import patiently

T = TypeVar("T")

LARGE = 1_200_000
"""From so many entries in the factors on, the work is shared out and can be interrupted."""

THRESHOLDS = 1e-2, 1e-5
"""For a pivot beside its column. If too many would be delayed, rslab delays none, and fails."""

ALLOCATOR = {"MIMALLOC_ARENA_EAGER_COMMIT": "0", "MIMALLOC_PURGE_DECOMMITS": "0"}
"""rslab's own allocator reads these as it loads. Without them it clears some 25 MiB more at its
first use, and each factorisation begins by faulting in the pages that the last one freed. With
them those pages count as resident until the system needs them, which can add a fifth to the peak.
"""

_has_forked = threading.Event()
"""rslab keeps workers for each thread that calls it. A fork leaves them behind, so a child that
called from the same thread would wait for ever.
"""


@cache
def library() -> Any:
    """rslab, or None where it is not installed."""
    unset = {name: value for name, value in ALLOCATOR.items() if name not in os.environ}
    os.environ.update(unset)
    try:
        import rslab
    except ImportError:
        return None
    finally:
        for name in unset:
            os.environ.pop(name, None)
    rslab.set_log_level("off")
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_has_forked.set)
    return rslab


def _threads(fill: int) -> int | None:
    """None leaves it to rslab. The variable that limits BLAS's threads limits these too."""
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return 1 if fill < LARGE else int(allowed) if allowed.isdigit() else None


def run(work: Callable[[], T], fill: int, cancel: Callable[[], None] = lambda: None) -> T:
    try:
        return work() if fill < LARGE and not _has_forked.is_set() else patiently(work, cancel)
    except RuntimeError:
        raise SingularMatrix from None


class Analysis:
    """rslab's order and supernodes for the pattern of a matrix in CSC form."""

    def __init__(self, matrix: Matrix, path: str, once: bool = False, **settings: Any) -> None:
        """Nested dissection costs much for each entry, so needs work to save: more, for `once`."""
        work = partial(
            library().analyze,
            matrix,
            path=path,
            threads=_threads(10 * matrix.nnz),
            race_candidates=["amf"],
            race_nd_min_n=2000,
            race_nd_min_work=max(50_000_000, (50_000 if once else 1500) * matrix.nnz),
            solve_par_min_work=2**60,  # A pool of threads would not survive a fork.
            **settings,
        )
        self._symbolic = run(work, 10 * matrix.nnz)
        self.fill: int = self._symbolic.factor_nnz

    @property
    def flops(self) -> int:
        return int(self._symbolic.estimate_memory()["factor_flops"])

    def factor(self, data: Vector, **settings: Any) -> Any:
        if not is_finite(data):
            raise SingularMatrix
        flag, threads = library().Interrupt(), _threads(self.fill)
        work = partial(self._symbolic.factor, data, interrupt=flag, threads=threads, **settings)
        return run(work, self.fill, flag.cancel)


class Supernodal:
    """With `exchanges`, rows are first matched to columns by the values that `matrix` holds.

    Without, the pivots stay near the diagonal, and a vanishing one is raised.
    """

    def __init__(self, matrix: Matrix, exchanges: bool, once: bool = False) -> None:
        places = csc_array(with_data(matrix, np.arange(matrix.nnz)))
        self._by_column, self._exchanges = places.data, exchanges
        self._analysis = Analysis(
            with_data(places, matrix.data[places.data]),
            "lu",
            once,
            matching=exchanges,
            delayed_pivots=exchanges,
            preconditioner=None if exchanges else 1e-20,
        )
        self.fill, self.flops = self._analysis.fill, self._analysis.flops

    def factor(self, data: Vector, hints: Hints) -> Solve:
        data = data[self._by_column]
        if not self._exchanges:
            return self._analysis.factor(data).solve
        return first_of(partial(self._at_threshold, data, one) for one in THRESHOLDS)

    def _at_threshold(self, data: Vector, threshold: float) -> Solve:
        factors = self._analysis.factor(data, pivot_threshold=threshold)
        if threshold != THRESHOLDS[-1] and factors.diagnostics()["numeric"]["forced"]:
            raise SingularMatrix
        return factors.solve


class PartialPivoting:
    """SuperLU, in an order of columns that bounds the fill whatever rows are exchanged."""

    def __init__(self, pattern: Matrix) -> None:
        self._pattern, self.fill = pattern, pattern.nnz

    def factor(self, data: Vector, hints: Hints) -> Solve:
        from scipy.sparse.linalg import splu

        matrix = csc_array(with_data(self._pattern, data))
        matrix.eliminate_zeros()
        matrix.indices = matrix.indices.astype(np.intc)
        matrix.indptr = matrix.indptr.astype(np.intc)
        # On such a matrix SuperLU passes faulty arguments to BLAS, which complains aloud.
        if not is_finite(data) or structural_rank(matrix) < matrix.shape[0]:
            raise SingularMatrix
        return run(partial(splu, matrix, diag_pivot_thresh=0.1), 10 * matrix.nnz).solve


def sparse_lu(matrix: Matrix, exchanges: bool, once: bool = False) -> Factoriser[Solve]:
    return PartialPivoting(matrix) if library() is None else Supernodal(matrix, exchanges, once)
