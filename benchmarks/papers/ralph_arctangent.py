"""Ralph, Example 13: `josephy` cycles where `path_search` converges.

The problem is z >= 0 against arctan(z - 10). Ralph reports that Newton's method cycles from every
start that is 2 or more from the solution, and that the damped method takes 4 to 33 iterations from
starts 2 to 100 away, or 4 to 7 with the monotone search. He does not list those starts.
"""

import numpy as np

from benchmarks.papers import Table
from benchmarks.papers.arrays import history, ncp
from pyomo_nsolve.methods.equilibria.path_search import JOSEPHY_VARIANTS, PATH_SEARCH_VARIANTS
from pyomo_nsolve.problems.meter import Stop

STARTS = 0, 4, 8, 12, 15, 20, 40, 70, 110
FORMS = (
    (JOSEPHY_VARIANTS, "printed"),
    (PATH_SEARCH_VARIANTS, "printed"),
    (PATH_SEARCH_VARIANTS, "monotone"),
)


def run() -> list[Table]:
    rows = []
    for variants, variant in FORMS:
        method = variants[variant]
        runs = [history(method, ncp(lambda z: np.arctan(z - 10), 1), [z], 1e-8) for z in STARTS]
        cells = [
            len(steps) if stop is Stop.CONVERGED else stop.name.lower() for stop, steps in runs
        ]
        rows.append([f"`{method.name}`, {variant}", *cells])
    return [Table("Iterations to a residual of 1e-8:", ["Start", *map(str, STARTS)], rows)]
