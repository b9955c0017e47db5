"""Dan, Tables 3.1 to 3.3: `sqp` on CUTE's problems.

These are the problems of his that are among our `.nl` files of CUTE. Both variants run unscaled
from each file's start, until his measure R of (3.6.1) is at most 1.4e-6, for at most 150
iterations. The table counts only the steps that are accepted, as Dan seems to: on ROSENBR the
printed form ends at his objective, to all seven digits, after 20 accepted steps and 14 rejected
ones, and he counts 21. Its limit of 150 includes the rejected steps. It also ends at his objective
on LCH, where the default finds a lower one.

A rejected step still changes the multipliers, and so the Hessian. On HS090 they then grow without
bound, which is why the printed form fails there.

The files are translations to AMPL, and some have other sizes or state bounds as constraints. Where
the size or the objective differs from Dan's, the counts cannot be compared.
"""

from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.papers import Table, beside
from pyomo_nsolve.ampl.reader import NLFile
from pyomo_nsolve.linalg.arrays import norm
from pyomo_nsolve.linalg.factors import SingularMatrix
from pyomo_nsolve.methods.programs.sqp import SQP_VARIANTS
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.problems.program import Program
from pyomo_nsolve.tasks.program_task import ProgramTask

PRINTED: dict[str, tuple[int, int | None, float | None]] = {
    "aircrfta": (8, 2, 0),
    "bigbank": (2230, 1, 0),
    "chandheq": (100, 9, 0),
    "expfitc": (5, 118, 2.330257e-2),
    "hager4": (5001, 3, 2.794102),
    "hs073": (4, 3, 29.89438),
    "hs093": (6, 5, 135.0760),
    "hs107": (9, 6, 5055.012),
    "hs116": (13, 6, 97.59103),
    "kowosb": (4, 16, 3.078009e-4),
    "lch": (3000, 2, -3.098858),
    "rosenbr": (2, 21, 2.232923e-16),
    "bratu1d": (5003, None, None),
    "gouldqp2": (19999, None, None),
    "hs087": (6, None, None),
}
"""Dan's variables, iterations and objective. The last three are failures."""

VARIANTS = "printed", "default"


def measure(program: Program, point: Point) -> float:
    """R of (3.6.1). A bound that x is on takes up the force towards it."""
    (x, y), n = program.split(point), program.n
    z, c, lower, upper = point.f[:n], point.f[n:], program.lower, program.upper
    is_taken_up = np.where(z > 0, x - lower[:n], upper[:n] - x) <= 1e-12 * (1 + np.abs(x))
    is_equality, violation = program.is_equality[n:], program.infeasibility(c)
    gap = np.where(y > 0, c - lower[n:], upper[n:] - c)
    has_bound = np.isfinite(gap)
    return max(
        np.abs(z[~is_taken_up]).sum() / max(1, n * norm(program.slopes(x).g)),
        violation[is_equality].sum() / max(1, is_equality.sum()),
        np.abs(y * gap)[has_bound & ~is_equality].sum() / max(1, (~is_equality).sum()),
        np.abs(y[~has_bound]).sum(),
        violation[~is_equality].sum(),
    )


def solve(path: Path, variant: str) -> tuple[int, int | None, float]:
    """The variables; the accepted steps, or None after a failure; and the objective."""
    task = ProgramTask(System(NLFile(path).read(lambda: None), Meter(), as_program=True), 1e-6)
    program, start, size = task.plain.program, task.plain.point(task.origin), len(task.system.free)
    count = 0
    with suppress(SingularMatrix):
        for step in islice(SQP_VARIANTS[variant].steps(program, start), 150):
            count += "rejected" not in step.note
            if step.point.is_defined and measure(program, step.point) <= 2**0.5 * 1e-6:
                return size, count, program.values(program.split(step.point)[0]).f
    return size, None, np.nan


def _row(path: Path) -> list[str]:
    (size, count, least), ends = PRINTED[path.stem], [solve(path, name) for name in VARIANTS]
    values = [*(None if k is None else f for _, k, f in ends), least]
    return [
        path.stem.upper(),
        f"{ends[0][0]} ({size})",
        *(beside(k, count) for _, k, _ in ends),
        *("" if f is None else f"{f:.7g}" for f in values),
    ]


def _tally(paths: list[Path], variant: str) -> list[str]:
    failed = [path.stem.upper() for path in paths if solve(path, variant)[1] is None]
    return [f"`{variant}`", f"{len(paths) - len(failed)} of {len(paths)}", ", ".join(failed)]


def run_on(folder: Path) -> list[Table]:
    book = sorted(folder.glob("hs[0-9][0-9][0-9].nl"))
    counts = [f"Iterations, `{name}`" for name in VARIANTS]
    objectives = [f"Objective, `{name}`" for name in VARIANTS]
    return [
        Table(
            "Table 3.1, Hock and Schittkowski's problems:",
            ["Variant", "Solved", "Not solved"],
            [*(_tally(book, name) for name in VARIANTS), ["Dan's", "113 of 115", "HS013, HS087"]],
        ),
        Table(
            "Tables 3.2 and 3.3:",
            ["Problem", "Variables", *counts, *objectives, "Dan's objective"],
            [_row(path) for name in PRINTED if (path := folder / f"{name}.nl").exists()],
        ),
    ]
