"""`sweep`: a model solved over many values of its data."""

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np

from pyomo_nsolve.frontend.studies import tables
from pyomo_nsolve.frontend.studies.outputs import heading, keys_of
from pyomo_nsolve.frontend.studies.regimes import numbered
from pyomo_nsolve.frontend.studies.runs import Results, run
from pyomo_nsolve.linalg.arrays import Vector


def _objects(items: list[Any]) -> Vector:
    return np.fromiter(items, object, len(items))


class Sweep:
    """A table with a row for each scenario, in the order given.

    `table[name]` or `table[component]` is a column, as an array. `table[k]` is a row, as a
    dict, and the rows iterate.

    Attributes:
        parameters: The names of the columns that were varied.
        outputs: The names of the columns that were recorded. They are NaN where not solved.
        columns: `scenario`, the parameters, the outputs, `status`, `regime`, `change`, `message`.
    """

    def __init__(self, results: Results) -> None:
        labels, rows, regimes, parameters, outputs, numbers = results
        self._components = parameters + outputs  # Kept, so that ids stay theirs.
        self._name_of: dict[Any, str] = {}
        self._columns = {"scenario": _objects(labels)}
        for item, column in zip(self._components, np.ascontiguousarray(numbers.T)):
            name = heading(item)
            self._name_of |= dict.fromkeys(keys_of(item)[1:], name)
            self._columns[name] = column
        regime, change = numbered(regimes)
        self._columns |= {
            "status": _objects([row.status for row in rows]),
            "regime": regime,
            "change": _objects(change),
            "message": _objects([row.message for row in rows]),
        }
        self.columns = tuple(self._columns)
        self.parameters = tuple(self._name_of[id(item)] for item in parameters)
        self.outputs = tuple(self._name_of[id(item)] for item in outputs)

    def __len__(self) -> int:
        return len(self._columns["status"])

    def __getitem__(self, column: Any) -> Any:
        if isinstance(column, int | np.integer):
            if not -len(self) <= column < len(self):
                raise IndexError(f"The table has {len(self):,} rows, and no row {column}.")
            return {name: cells[[int(column)]].tolist()[0] for name, cells in self._columns.items()}
        return self._columns[self._heading(column)]

    def _heading(self, column: Any) -> str:
        name = column if isinstance(column, str) else self._name_of.get(id(column), "")
        if name not in self._columns:
            raise KeyError(
                f"The table has no column '{getattr(column, 'name', column)}'. Name one member of "
                "a component that was varied or recorded; `columns` lists them."
            )
        return name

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

    def to_excel(self, path: str | PathLike[str]) -> None:
        """As an .xlsx workbook, which needs openpyxl."""
        tables.write_workbook(path, self._columns)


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
            number for all its members. To swap the closure, give a value to a Var that is not
            fixed, and `FREE` to one that is.
        outputs: The Vars, Expressions and Objectives to record, and the constraints and conditions
            whose duals to record. Any expression will do, and a dict gives each a name. A Consumer
            stands for its welfare. By default, the Vars that are not fixed and the Objectives.
        executor: A `concurrent.futures` executor or a Dask client. It is left running.
        options: The solver's options. `time_limit` applies to each scenario.
        progress: Whether to show a progress bar. By default, if the sweep takes over a second.

    After an interrupt, or if the executor goes away, it warns and returns the finished rows.
    """
    return Sweep(run(model, scenarios, outputs, executor, options, progress, "sweep"))
