"""`decompose`: how much of a change each group of shocks has caused."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pyomo_nsolve.analysis.subtotals import Path, noise, subtotals
from pyomo_nsolve.analysis.sweep.rows import Row
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.words import listed
from pyomo_nsolve.frontend.reading.data import number
from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.frontend.studies.course import Course, NotSolved, Reached
from pyomo_nsolve.frontend.studies.outputs import Outputs, heading, refuse_shared_headings
from pyomo_nsolve.frontend.studies.parameters import parametric, unused
from pyomo_nsolve.frontend.studies.runs import Results, default_outputs, warn_of_unused
from pyomo_nsolve.frontend.studies.scenarios import Scenarios
from pyomo_nsolve.frontend.studies.sensitivity import of_outputs
from pyomo_nsolve.frontend.studies.snapshot import left_as_it_was
from pyomo_nsolve.frontend.studies.sweep import Sweep
from pyomo_nsolve.frontend.studies.tables import progress_bar
from pyomo_nsolve.linalg.arrays import Vector

TOTAL, UNEXPLAINED = "total", "unexplained"

ADDS_UP = 1e-4
"""The most that the parts may miss the total by, as a share of their sizes, without a remark."""

ON_BOUND = 1e-10
"""A solve puts a variable exactly on its bound, and a function there to about this."""


class Decomposition(Sweep):
    """A table like a sweep's, with a row for each group and a last for the `total` change.

    `table[output, group]` is one part. If the parts miss the total, as where the solution is not
    unique, the rest is in a row `unexplained`.

    Attributes:
        before: The value of each output before the shocks, by its name.
    """

    def __init__(self, results: Results, before: Vector) -> None:
        super().__init__(results)
        self.before = dict(zip(self.outputs, before.tolist()))

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple):
            return super().__getitem__(key)
        (output, group), groups = key, self["scenario"].tolist()
        if group not in groups:
            raise KeyError(f"There is no group {group!r}, only {', '.join(map(repr, groups))}.")
        return float(self[output][groups.index(group)])


def _shocks(model: Any, groups: Any) -> tuple[Scenarios, Vector]:
    """With the change that each group makes in each parameter."""
    if not (isinstance(groups, Mapping) and all(isinstance(g, Mapping) for g in groups.values())):
        raise ValueError(
            'Give a dict of new values for each group, as in {"trade": {"tariff": 0}}.'
        )
    if taken := {TOTAL, UNEXPLAINED} & set(groups):
        raise ValueError(f"The table has a row {min(taken)!r} of its own. Rename that group.")
    given = Scenarios(model, groups)
    if not given.parameters:
        raise ValueError("There are no shocks. Give each group the new values of its Params.")
    moves = given.points - list(map(number, given.parameters))
    for parameter, column in zip(given.parameters, moves.T):
        if not (getattr(parameter, "fixed", True) and np.isfinite(column).all()):
            raise ModelError(
                f"'{parameter.name}' must be a Param or a fixed Var, with a finite value before "
                "and after. A decomposition keeps one closure: set it in the model first."
            )
        if np.count_nonzero(column) > 1:
            names = listed(np.flatnonzero(column), lambda k: str(given.labels[k]))
            raise ModelError(f"The groups {names} each move '{parameter.name}'. Leave it to one.")
    return given, moves


class _Line:
    """The solutions between the model's data and the shocked ones."""

    def __init__(
        self,
        model: Any,
        course: Course,
        parameters: list[Any],
        moves: Vector,
        advance: Callable[[], Any],
    ) -> None:
        self._model, self._course, self._advance = model, course, advance
        self._parameters, self._moves = parameters, moves
        self._origin = np.array(list(map(number, parameters)))
        self._known: dict[float, Reached] = {}

    def _set(self, t: float, ahead: Vector | float = 0.0) -> None:
        """The data, and the nearest solution."""
        if self._known:
            reached = self._known[min(self._known, key=lambda other: abs(other - t))]
            for variable, value in zip(reached.reading.variables, reached.values.tolist()):
                variable._value = value
        point = self._origin + (t + ahead + np.zeros(len(self._moves))) @ self._moves
        for parameter, value in zip(self._parameters, point.tolist()):
            parameter._value = value

    def _solved(self, t: float, ahead: Vector | float = 0.0) -> Reached:
        self._set(t, ahead)
        self._advance()
        try:
            return self._course.solve(ON_BOUND)
        except NotSolved as failure:
            ends = {0.0: "before the shocks", 1.0: "after the shocks"}
            where = ends.get(t, f"at {t:.1%} of the way")
            raise NotSolved(f"The model was not solved {where}.\n{failure}") from None

    def _at(self, t: float) -> Reached:
        if t not in self._known:
            self._known[t] = self._solved(t)
        return self._known[t]

    def outputs(self, t: float) -> Vector:
        return self._at(t).outputs

    def regime(self, t: float, ahead: Vector | None = None) -> bytes:
        reached = self._at(t) if ahead is None else self._solved(t, ahead)
        return reached.regime.binding().sides.tobytes()

    def effects(self, t: float) -> Vector:
        reading, moved = self._at(t).reading, np.flatnonzero(self._moves.any(axis=0))
        self._set(t)
        parameters = [self._parameters[k] for k in moved.tolist()]
        outputs, tolerance = self._course.outputs or [], self._course.options.tolerance
        return self._moves[:, moved] @ _slopes(self._model, reading, parameters, outputs, tolerance)


def _slopes(
    model: Any, reading: Any, parameters: list[Any], outputs: list[Any], tolerance: float
) -> Vector:
    """A row for each parameter, and a column for each output."""
    slopes = np.equal.outer(list(map(id, parameters)), list(map(id, outputs))) + 0.0
    if parameters and not (is_given := slopes.any(axis=0)).all():
        found = of_outputs(
            model, reading, reading.model(model.name), parameters, tolerance, outputs
        )[0]
        slopes[:, ~is_given] = found.slopes.T
    return slopes


def decompose(
    model: Any,
    groups: Mapping[Any, Mapping[Any, Any]],
    *,
    outputs: Any = None,
    options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Decomposition:
    """Each group's part of the change that all the shocks make together. The model is not changed.

    All data move at once along a straight line, and each group's effect is integrated along it. So
    the parts add up to the total, and do not depend on the order of the groups.

    Args:
        model: A model that nsolve can solve, with the data before the shocks.
        groups: By label, the new values of mutable Params and fixed Vars, as in a sweep's scenario.
        outputs: As in `sweep`.
        options: The solver's options. `time_limit` applies to each solve.
        progress: Whether to show the count of solves. By default, if it takes over a second.

    If a solve fails, or after an interrupt, it warns, and what is not known is NaN.
    """
    with left_as_it_was(model), progress_bar("decompose", None, " solves", progress) as advance:
        (given, moves), reading = _shocks(model, groups), read(model, lambda: None)
        course = Course(
            model, default_outputs(model, reading) if outputs is None else outputs, options
        )
        items = course.outputs or []
        refuse_shared_headings(items)
        written, varied = reading.model(model.name), given.parameters
        formulas = Outputs(model, reading, written, varied, items).formulas
        warn_of_unused(unused(parametric(reading, written, varied), varied, formulas), 3)
        line, row = _Line(model, course, given.parameters, moves, advance), Row("solved")
        path = Path(line.outputs, line.regime, line.effects)
        parts, ends = np.full((len(moves), len(items)), np.nan), np.full((2, len(items)), np.nan)
        try:
            for t in 0, 1:
                ends[t] = path.outputs(t)
            parts = subtotals(path)
        except NotSolved as failure:
            row = Row("failed", str(failure))
        except ModelError as error:
            if np.isnan(ends).all():
                raise
            row = Row("invalid", str(error))
        except KeyboardInterrupt:
            row = Row("not run", "The decomposition was interrupted.")
    if row.message:
        warnings.warn(row.message, stacklevel=2)
    return _table(given.labels, row, items, parts, ends)


def _table(
    labels: list[Any], row: Row, outputs: list[Any], parts: Vector, ends: Vector
) -> Decomposition:
    total, rows, labels = ends[1] - ends[0], [row] * len(labels), labels.copy()
    left = total - parts.sum(axis=0)
    is_off = ~(np.abs(left) <= ADDS_UP * np.abs(parts).sum(axis=0) + noise(ends))
    if row.status == "solved" and is_off.any():
        names = listed(np.flatnonzero(is_off), lambda k: heading(outputs[k]))
        words = (
            f"The parts of {names} do not add up to the total: on the way, the solution jumps or "
            "is not unique."
        )
        warnings.warn(f"{words} The row '{UNEXPLAINED}' has the rest.", stacklevel=3)
        parts = np.vstack([parts, np.where(np.isnan(left), total, left)])
        labels, rows = [*labels, UNEXPLAINED], [*rows, Row("solved", words)]
    rows.append(row if np.isnan(total).all() else Row("solved"))
    numbers = np.vstack([parts, total]) + 0.0
    results = Results([*labels, TOTAL], rows, [None] * len(rows), [], outputs, numbers)
    return Decomposition(results, ends[0])
