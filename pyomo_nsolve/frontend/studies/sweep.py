"""`sweep`: a model solved over many values of its data."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np
from pyomo.core.base.objective import Objective
from tqdm import tqdm

from pyomo_nsolve.analysis.parametric import Parametric
from pyomo_nsolve.analysis.sweep.batches import NOT_RUN, Batches
from pyomo_nsolve.analysis.sweep.continuation import Study
from pyomo_nsolve.analysis.sweep.rows import Row
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.plugin.session import options_for_many
from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.frontend.studies import tables
from pyomo_nsolve.frontend.studies.outputs import Outputs, keys_of
from pyomo_nsolve.frontend.studies.parameters import parametric, unused
from pyomo_nsolve.frontend.studies.scenarios import Scenarios
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.model.model import NONE

_OWN_COLUMNS = "scenario", "status", "regime", "change", "message"


def _heading(item: Any) -> str:
    return f"{item.name} ({item.ctype.__name__})" if item.name in _OWN_COLUMNS else str(item.name)


def _refuse_shared_headings(items: list[Any]) -> None:
    first: dict[str, Any] = {}
    for item in items:
        earlier = first.setdefault(_heading(item), item)
        if id(earlier) not in keys_of(item):
            raise ValueError(
                f"Two columns would be named '{_heading(item)}'. Give the output another name."
            )


class Sweep:
    """A table with a row for each scenario, in the order given.

    `table[name]` or `table[component]` is a column, as an array. `table[k]` is a row, as a
    dict, and the rows iterate.

    Attributes:
        parameters: The names of the columns that were varied.
        outputs: The names of the columns that were recorded. They are NaN where not solved.
        columns: `scenario`, the parameters, the outputs, `status`, `regime`, `change`, `message`.
    """

    def __init__(
        self, own: dict[str, Any], parameters: list[Any], outputs: list[Any], numbers: Vector
    ) -> None:
        self._components = parameters + outputs  # Kept, so that ids stay theirs.
        self._name_of: dict[Any, str] = {}
        self._columns = {"scenario": own.pop("scenario")}
        for item, column in zip(self._components, np.ascontiguousarray(numbers.T)):
            name = _heading(item)
            self._name_of |= dict.fromkeys(keys_of(item)[1:], name)
            self._columns[name] = column
        self._columns |= own
        self.columns = tuple(self._columns)
        self.parameters = tuple(self._name_of[id(item)] for item in parameters)
        self.outputs = tuple(self._name_of[id(item)] for item in outputs)

    def __len__(self) -> int:
        return len(self._columns["status"])

    def __getitem__(self, column: Any) -> Any:
        if isinstance(column, int | np.integer):
            if not -len(self) <= column < len(self):
                raise IndexError(f"The table has {len(self):,} rows, and no row {column}.")
            return {name: cells[[column]].tolist()[0] for name, cells in self._columns.items()}
        name = column if isinstance(column, str) else self._name_of.get(id(column))
        if name not in self._columns:
            raise KeyError(
                f"The table has no column '{getattr(column, 'name', column)}'. Name one member of "
                "a component that was varied or recorded; `columns` lists them."
            )
        return self._columns[name]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        rows = zip(*(column.tolist() for column in self._columns.values()))
        return (dict(zip(self.columns, row)) for row in rows)

    def __repr__(self) -> str:
        return tables.as_text(self._columns)

    def to_frame(self) -> Any:
        """As a pandas DataFrame."""
        return tables.pandas().DataFrame(self._columns).infer_objects()

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
        tables.write_csv(path, self._columns)


def sweep(
    model: Any,
    scenarios: Any,
    *,
    outputs: Any = None,
    executor: Any = None,
    options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Solve the model for each scenario, from the nearest one solved. The model is not changed.

    Args:
        model: A model that nsolve can solve. Its values are the first scenario's start.
        scenarios: Values of mutable Params and fixed Vars: a list of dicts, a dict of dicts by
            label, a dict of lists, or a DataFrame. An indexed Param takes a dict by index, or one
            number for all its members.
        outputs: The Vars, Expressions and Objectives to record, and the constraints and conditions
            whose duals to record. Any expression will do, and a dict gives each a name. By default,
            the Vars that are not fixed and the Objectives.
        executor: A `concurrent.futures` executor or a Dask client. It is left running.
        options: The solver's options. `time_limit` applies to each scenario.
        progress: Whether to show a progress bar. By default, if the sweep takes over a second.

    After an interrupt, or if the executor goes away, it warns and returns the finished rows.
    """
    settings = options_for_many(options)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"An executor or a Dask client was expected, not {executor!r}.")
    with collector_paused():
        reading = read(model, lambda: None)
        given = Scenarios(model, scenarios)
        with _values_lent(given):
            written = reading.model(model.name)
            varied = parametric(reading, written, given.parameters)
        if outputs is None:
            outputs = [variable for variable in reading.variables if not variable.fixed]
            outputs += model.component_data_objects(Objective, active=True)
        recorded = Outputs(model, reading, written, given.parameters, outputs)
    _refuse_shared_headings(given.parameters + recorded.components)
    for whole in unused(varied, given.parameters, recorded.formulas):
        warnings.warn(
            f"What the scenarios set of '{whole.name}' occurs nowhere in the model, so it has no "
            "effect. Data computed from it while the model was built do not follow it.",
            stacklevel=2,
        )

    spread = np.ptp(np.nan_to_num(given.points, posinf=0.0, neginf=0.0), axis=0)
    study = Study(varied, settings, np.where(spread > 0, spread, 1.0), recorded.has_duals)
    with _bar(len(given.labels), progress) as advance:
        batches = Batches(study, given.points, advance)
        batches.run(executor)
    rows = batches.rows
    if missing := sum(row is NOT_RUN for row in rows):
        words = f"The sweep was interrupted: {missing:,} of {len(rows):,} scenarios were not run."
        warnings.warn(words, stacklevel=2)
    if lost := [row for row in rows if row.status == "lost"]:
        words = f"{len(lost):,} of {len(rows):,} scenarios were lost. {lost[0].message}"
        warnings.warn(words, stacklevel=2)
    return _table(given, varied, recorded, rows)


@contextmanager
def _values_lent(given: Scenarios) -> Iterator[None]:
    """A Param that only the scenarios give a value has the first one's while the model is read."""
    unset = [
        (p, p._value, v) for p, v in zip(given.parameters, given.points[0]) if p(False) is None
    ]
    try:
        for parameter, _, value in unset:
            parameter._value = float(value)
        yield
    finally:
        for parameter, before, _ in unset:
            parameter._value = before


@contextmanager
def _bar(total: int, progress: bool | None) -> Iterator[Callable[[], Any]]:
    if progress is False or sys.stderr is None:
        yield lambda: None
        return
    with tqdm(total=total, desc="sweep", unit="scenario", delay=0 if progress else 1) as bar:
        yield bar.update


def _objects(items: list[Any]) -> Vector:
    return np.fromiter(items, object, len(items))


def _table(given: Scenarios, varied: Parametric, recorded: Outputs, rows: list[Row]) -> Sweep:
    solved = [k for k, row in enumerate(rows) if row.solution is not None]
    solutions = [row.solution for row in rows if row.solution is not None]
    numbers = np.full((len(rows), len(recorded.components)), np.nan)
    if solved:
        numbers[solved] = recorded.at(solutions)
    regimes, changes = np.full(len(rows), NONE), [""] * len(rows)
    known: dict[bytes, int] = {}
    for k, solution, before in zip(solved, solutions, solutions[:1] + solutions):
        regimes[k] = number = known.setdefault(solution.regime.tobytes(), len(known))
        if number != known[before.regime.tobytes()]:
            changes[k] = _change(varied, np.flatnonzero(solution.regime != before.regime))
    own = {
        "scenario": _objects(given.labels),
        "status": _objects([row.status for row in rows]),
        "regime": regimes,
        "change": _objects(changes),
        "message": _objects([row.message for row in rows]),
    }
    return Sweep(own, given.parameters, recorded.components, np.hstack([given.points, numbers]))


def _change(varied: Parametric, switched: Vector, most: int = 8) -> str:
    statements, variables = varied.model.statements, varied.model.variables
    count = len(statements.body)
    names = [
        statements.name(k) if k < count else variables.name(k - count)
        for k in switched[:most].tolist()
    ]
    return "; ".join(names + [f"{len(switched) - most:,} more"] * (len(switched) > most))
