"""The `.sol` file. It is always text, which AMPL reads whatever the form of the `.nl` file."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyomo_nsolve.ampl.header import Header
from pyomo_nsolve.ampl.reader import Point
from pyomo_nsolve.files import write_whole
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.version import __version__

_RESULTS = {
    Stop.CONVERGED: 0,
    Stop.INFEASIBLE: 200,
    Stop.LOCALLY_INFEASIBLE: 201,
    Stop.UNBOUNDED: 300,
}
_WITH_A_POINT = {Stop.ITERATION_LIMIT: 400, Stop.TIME_LIMIT: 401, None: 449}
_WITHOUT_A_POINT = {Stop.ITERATION_LIMIT: 473, Stop.TIME_LIMIT: 472, None: 470}
"""No failure has 500 or above, for which Pyomo raises an error and drops the message."""
REFUSED = 500

_REAL_ON_VARIABLES = 4


def result_number(stop: Stop, has_point: bool) -> int:
    """AMPL's `solve_result_num`."""
    unfinished = _WITH_A_POINT if has_point else _WITHOUT_A_POINT
    return _RESULTS.get(stop, unfinished.get(stop, unfinished[None]))


def _suffix(name: str, values: Vector) -> Iterator[str]:
    yield f"suffix {_REAL_ON_VARIABLES} {len(values)} {len(name) + 1} 0 0"
    yield name
    yield from (f"{j} {value!r}" for j, value in enumerate(values.tolist()))


@dataclass(frozen=True)
class Solution:
    header: Header
    message: str
    result: int
    point: Point | None = None
    """Without one, the caller's values stay as they are."""
    objective: int | None = None

    def write(self, path: Path) -> None:
        write_whole(path, "\n".join(map(str, self._lines())) + "\n")

    def _lines(self) -> Iterator[object]:
        header, point = self.header, self.point
        message = f"nsolve {__version__}: {self.message}"
        yield from (line or " " for line in message.splitlines())  # An empty line ends it.
        yield ""
        duals, values = (point.duals.tolist(), point.values.tolist()) if point else ([], [])
        if header.options:
            tolerance = [] if header.bound_tolerance is None else [header.bound_tolerance]
            yield from ("Options", len(header.options) + 2 * len(tolerance), *header.options)
            yield from (header.rows, len(duals), header.variables, len(values), *tolerance)
        yield from (*duals, *values)
        yield f"objno {self.objective or 0} {self.result}"
        if point is not None and len(costs := point.reduced_costs):
            yield from _suffix("rc", costs)
            if point.sense:
                yield from _suffix("ipopt_zL_out", np.where(point.sense * costs > 0, costs, 0.0))
                yield from _suffix("ipopt_zU_out", np.where(point.sense * costs < 0, costs, 0.0))
