"""A model solved for some scenarios, closure by closure."""

import warnings
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.objective import Objective

from pyomo_nsolve.analysis.sweep.batches import NOT_RUN, Batches
from pyomo_nsolve.analysis.sweep.continuation import Study
from pyomo_nsolve.analysis.sweep.rows import Row
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.plugin.session import options_for_many
from pyomo_nsolve.frontend.reading.reader import Reading, read
from pyomo_nsolve.frontend.studies import closures
from pyomo_nsolve.frontend.studies.closures import Closure
from pyomo_nsolve.frontend.studies.outputs import Outputs, named_outputs, refuse_shared_headings
from pyomo_nsolve.frontend.studies.parameters import parametric, unused
from pyomo_nsolve.frontend.studies.regimes import Regime
from pyomo_nsolve.frontend.studies.scenarios import Scenarios
from pyomo_nsolve.frontend.studies.snapshot import left_as_it_was
from pyomo_nsolve.frontend.studies.tables import progress_bar
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.options import Options


class Results(NamedTuple):
    labels: list[Any]
    rows: list[Row]
    regimes: list[Regime | None]
    parameters: list[Any]
    outputs: list[Any]
    numbers: Vector
    """Of the parameters and then the outputs."""


class _Group(NamedTuple):
    closure: Closure
    points: Vector
    study: Study
    outputs: Outputs
    """First the scenarios' variables that are free in this closure."""


def default_outputs(model: Any, reading: Reading) -> list[Any]:
    free = [variable for variable in reading.variables if not variable.fixed]
    return [*free, *model.component_data_objects(Objective, active=True)]


def warn_of_unused(wholes: list[Any], stacklevel: int) -> None:
    for whole in wholes:
        warnings.warn(
            f"What the scenarios set of '{whole.name}' occurs nowhere in the model, so it has no "
            "effect. Data computed from it while the model was built do not follow it.",
            stacklevel=stacklevel,
        )


class _Preparation:
    """It changes the model, which its caller puts back."""

    def __init__(self, model: Any, given: Scenarios, outputs: Any, settings: Options) -> None:
        self._model, self._given, self._settings = model, given, settings
        self._reading = read(model, lambda: None)
        closures.lend_values(given)
        self._outputs = named_outputs(
            default_outputs(model, self._reading) if outputs is None else outputs
        )
        self.closures = list(closures.among(given, self._reading.has_economy))
        if any(closure.is_swapped.any() for closure in self.closures):
            self._imbalance = closures.imbalance(self._reading.model(model.name))

    def group(self, closure: Closure) -> _Group:
        model, given = self._model, self._given
        closures.impose(given, closure)
        self._reading = reading = read(model, lambda: None, self._reading)
        written = reading.model(model.name)
        if closure.is_swapped.any() and written.objective is None:
            closures.refuse_miscounted(
                given, closure, closures.imbalance(written) - self._imbalance
            )
        parameters = list(compress(given.parameters, closure.is_set))
        points = given.points[closure.scenarios][:, closure.is_set]
        for k, point in zip(closure.scenarios.tolist(), points if reading.has_economy else ()):
            try:
                reading.check_data(dict(zip(map(id, parameters), point.tolist())))
            except ModelError as error:
                raise ModelError(f"Scenario {given.labels[k]!r}: {error}") from None
        freed = list(compress(given.parameters, ~closure.is_set))
        recorded = Outputs(model, reading, written, parameters, freed + self._outputs)
        spread = np.ptp(np.nan_to_num(points, posinf=0.0, neginf=0.0), axis=0)
        varied, scale = parametric(reading, written, parameters), np.where(spread > 0, spread, 1.0)
        return _Group(
            closure, points, Study(varied, self._settings, scale, recorded.has_duals), recorded
        )


def _groups(model: Any, given: Scenarios, outputs: Any, settings: Options) -> list[_Group]:
    with collector_paused(), left_as_it_was(model):
        preparation, groups = _Preparation(model, given, outputs, settings), []
        for closure in preparation.closures:
            with left_as_it_was(model):
                groups.append(preparation.group(closure))
    return groups


def _solved(groups: list[_Group], executor: Any, advance: Callable[[], Any]) -> list[Row]:
    rows = [NOT_RUN] * sum(len(group.points) for group in groups)
    for group in groups:
        batches = Batches(group.study, group.points, advance)
        batches.run(executor)
        for k, row in zip(group.closure.scenarios.tolist(), batches.rows):
            rows[k] = row
        if any(row is NOT_RUN for row in batches.rows):
            break
    if missing := sum(row is NOT_RUN for row in rows):
        words = f"The sweep was interrupted: {missing:,} of {len(rows):,} scenarios were not run."
        warnings.warn(words, stacklevel=4)
    if lost := [row for row in rows if row.status == "lost"]:
        words = f"{len(lost):,} of {len(rows):,} scenarios were lost. {lost[0].message}"
        warnings.warn(words, stacklevel=4)
    return rows


def run(
    model: Any,
    scenarios: Any,
    outputs: Any,
    executor: Any,
    options: Mapping[str, Any] | None,
    progress: bool | None,
    title: str,
) -> Results:
    settings = options_for_many(options)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"An executor or a Dask client was expected, not {executor!r}.")
    with left_as_it_was(model):  # Pyomo makes a Param's members when they are asked for.
        given = Scenarios(model, scenarios)
        groups = _groups(model, given, outputs, settings)
    first = groups[0]
    recorded = first.outputs.components[np.count_nonzero(~first.closure.is_set) :]
    refuse_shared_headings(given.parameters + recorded)
    parameters = list(compress(given.parameters, first.closure.is_set))
    warn_of_unused(unused(first.study.parametric, parameters, first.outputs.formulas), 4)
    with progress_bar(title, len(given.labels), "scenario", progress) as advance:
        rows = _solved(groups, executor, advance)

    numbers = np.hstack([given.points, np.full((len(rows), len(recorded)), np.nan)])
    regimes: list[Regime | None] = [None] * len(rows)
    for closure, _, study, reported in groups:
        found = {k: s for k in closure.scenarios.tolist() if (s := rows[k].solution) is not None}
        columns = np.append(~closure.is_set, np.ones(len(recorded), bool))
        if found:
            numbers[np.ix_(list(found), columns)] = reported.at(list(found.values()))
        for k, solution in found.items():
            regimes[k] = Regime(study.parametric.model, solution.regime)
    return Results(given.labels, rows, regimes, given.parameters, recorded, numbers)
