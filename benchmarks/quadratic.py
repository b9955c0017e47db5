"""The candidates for the convex quadratic subproblems of SQP, on seeded sparse problems.

Each cell is a candidate's processor time over that of `Quadratic.solve` from cold, the least of a
few runs. An answer counts only if its objective and constraints are right to 1e-6.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from benchmarks.papers import Table
from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.linalg.kkt import KKTSystem
from pyomo_nsolve.methods.driver import Method, Run, drive
from pyomo_nsolve.methods.equilibria.interior import INTERIOR
from pyomo_nsolve.methods.equilibria.lemke import LEMKE
from pyomo_nsolve.methods.programs.barrier import BARRIER
from pyomo_nsolve.problems.meter import Halt, Meter
from pyomo_nsolve.subproblems.quadratic import Quadratic
from pyomo_nsolve.transforms.optimality import OptimalitySystem

SIZES = 10, 100, 1000, 10000
LIMIT = 2.5
"""Seconds for one solve."""

Candidate = Callable[[Quadratic], Vector | None]


def seeded(n: int, seed: int = 0) -> Quadratic:
    """Banded, in a box, with n / 2 constraints of which a third are equations; 0 is feasible."""
    draw, m = np.random.default_rng(seed), n // 2
    root = sparse.diags_array([draw.normal(size=n - k) for k in (0, 1, 2)], offsets=(0, 1, 2))
    hessian = sparse.csr_array(root.T @ root + 0.1 * sparse.eye_array(n)).sorted_indices()
    rows = np.repeat(np.arange(m), 4)
    columns = (2 * rows + draw.integers(0, 10, len(rows))) % n
    a = sparse.csr_array((draw.normal(size=len(rows)), (rows, columns)), (m, n))
    room = draw.uniform(0.1, 1, m) * (np.arange(m) % 3 > 0)
    lower, upper = np.append(-np.ones(n), -room), np.append(np.ones(n), np.where(room, np.inf, 0))
    return Quadratic(hessian, 2 * draw.normal(size=n), a, lower, upper)


def on_conditions(method: Method) -> Candidate:
    def solve(qp: Quadratic) -> Vector:
        mcp = OptimalitySystem(qp.program, None).mcp
        mcp.is_linear = True
        return drive(method, mcp, mcp.at(np.zeros(mcp.size)), Run(1e-8)).point.x

    return solve


def by_barrier(qp: Quadratic) -> Vector:
    start = qp.program.point(np.zeros(qp.program.n), np.zeros(qp.program.m))
    return drive(BARRIER, qp.program, start, Run(1e-8)).point.x


def by_piqp(qp: Quadratic) -> Vector | None:
    found = qp.by_piqp()
    return None if found is None else found[0]


def by_highs(qp: Quadratic) -> Vector:
    highs, (m, n), h = highspy.Highs(), qp.a.shape, sparse.tril(qp.hessian, format="csc")
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", LIMIT)
    highs.addVars(n, qp.lower[:n], qp.upper[:n])
    highs.changeColsCost(n, np.arange(n), qp.g)
    highs.addRows(m, qp.lower[n:], qp.upper[n:], qp.a.nnz, qp.a.indptr, qp.a.indices, qp.a.data)
    highs.passHessian(n, h.nnz, 1, h.indptr, h.indices, h.data)
    highs.run()
    return np.array(highs.getSolution().col_value)


def from_multipliers(y: Vector | None) -> Candidate:
    return lambda qp: None if (found := qp.solve(y)) is None else found.x


def seconds(candidate: Candidate, qp: Quadratic, least: float) -> tuple[float, bool]:
    """And whether it ended with the answer."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 0.3:
        # The limit on PIQP would cost it a trial iteration, and it is never near the limit.
        fresh = replace(
            qp, meter=Meter(LIMIT if candidate in OWN.values() else np.inf), kkt=KKTSystem()
        )
        began, found = time.process_time(), None
        with suppress(Halt):
            found = candidate(fresh)
        times.append(time.process_time() - began)
        if found is None or len(found) < len(qp.g):
            return times[-1], False
        d = found[: len(qp.g)]
        f, c = qp.program.values(d)
        outside = max(largest(qp.program.infeasibility(c)), largest(d - qp.program.project(d)))
        if not max(outside, abs(f - least) / (1 + abs(least))) <= 1e-6:
            return times[-1], False
    return min(times), True


OWN = {
    "Our pivoting (`lemke`)": on_conditions(LEMKE),
    "Our interior method for MCPs": on_conditions(INTERIOR),
    "Our barrier method": by_barrier,
}


def column(n: int) -> dict[str, str]:
    """As in SQP, the problem is set at the answer to one whose gradient was about 1% different."""
    before = seeded(n)
    found = before.solve()
    assert found is not None
    (x, y), (level, _) = before.program.split(found), before.program.levels_and_forces(found)
    g = before.g * np.random.default_rng(1).normal(1, 0.01, n) + before.hessian @ x
    qp = Quadratic(before.hessian, g, before.a, before.lower - level, before.upper - level)
    answer = qp.solve()
    assert answer is not None
    candidates = {
        "`Quadratic.solve`, cold": from_multipliers(None),
        "`Quadratic.solve`, warm": from_multipliers(y),
        "PIQP alone": by_piqp,
        "HiGHS": by_highs,
        **OWN,
    }
    least = qp.program.values(answer.x[:n]).f
    times = {name: seconds(candidate, qp, least) for name, candidate in candidates.items()}
    unit, _ = next(iter(times.values()))
    return {
        name: "none in " * (not is_right) + f"{float(f'{t / unit:.2g}'):g}"
        for name, (t, is_right) in times.items()
    }


@np.errstate(all="ignore")
def main() -> None:
    columns = list(map(column, SIZES))
    rows = [[name, *(each[name] for each in columns)] for name in columns[0]]
    caption = 'Time over the first row. "none in": it failed or was stopped after that long.'
    print(Table(caption, ["Variables", *(f"{n:,}" for n in SIZES)], rows).markdown())


if __name__ == "__main__":
    main()
