"""Sun, chapter 3, Table 1: `semismooth` on the projection equation, with either Jacobian.

Problem 1 is Josephy's, and Problem 2 Kojima and Shindo's, which has a degenerate solution D and a
nondegenerate one ND. Sun prints no stopping rule; ours is a residual of 1e-6. His first Broyden
matrix comes from differences, and ours is the Jacobian.

From (1.5, -0.5, 4.5, -1) the table names D, and we reach ND in the printed number of iterations.
The same row of the table says that the index sets never change, and those of the start are ND's.
"""

from typing import Any

import numpy as np

from benchmarks.papers import Table, beside
from benchmarks.papers.arrays import history, kojima_shindo, ncp
from pyomo_nsolve.methods.equilibria.broyden import with_broyden
from pyomo_nsolve.methods.equilibria.semismooth import PROJECTION_EQUATION
from pyomo_nsolve.problems.meter import Stop

PRINTED = {
    (1, 0, 0, 0): (3, 4, 3, 4, "D"),
    (1, 0, 1, 0): (4, 5, 1, 1, "ND"),
    (1, 0, 0, 1): (4, 5, 4, 5, "D"),
    (1, 0.2, 0.5, 1): (4, 6, 4, 6, "D"),
    (1, 0, 1, -1): (3, 5, 3, 5, "D"),
    (1.5, -0.5, 4.5, -1): (4, 6, 4, 6, "D"),
    (1.1, -0.1, 3.1, -0.1): (4, 5, 3, 4, "ND"),
    (0.85, 0.2, 0.5, 1): (4, 7, 5, 7, "D"),
}
"""Newton's and Broyden's iterations on Problem 1, the same on Problem 2, and its solution."""

SOLUTIONS = {"D": [6**0.5 / 2, 0, 0, 0.5], "ND": [1.0, 0, 3, 0]}


def _josephy(x: Any) -> Any:
    return np.array(kojima_shindo(x)) - [0, 7 * x[2], 6 * x[3] - 8, 0]


def solve(start: tuple[float, ...]) -> list[tuple[int | None, str]]:
    """The iterations and the solution reached, in the order of the printed columns."""
    found = []
    for function in (_josephy, kojima_shindo):
        for method in (PROJECTION_EQUATION, with_broyden(PROJECTION_EQUATION)):
            stop, steps = history(method, ncp(function, 4), start, 1e-6)
            near = (n for n, x in SOLUTIONS.items() if np.allclose(steps[-1].point.x, x, atol=1e-4))
            found.append((len(steps) if stop is Stop.CONVERGED else None, next(near, "none")))
    return found


def run() -> list[Table]:
    rows = []
    for start, (*printed, solution) in PRINTED.items():
        found = solve(start)
        reached = " and ".join(dict.fromkeys(name for _, name in found[2:]))
        cells = [beside(ours, theirs) for (ours, _), theirs in zip(found, printed)]
        rows.append([str(start), *cells, f"{reached} ({solution})"])
    columns = [f"Problem {k}, {name}" for k in (1, 2) for name in ("Newton", "Broyden")]
    return [Table("Table 1:", ["Start", *columns, "Solution of Problem 2"], rows)]
