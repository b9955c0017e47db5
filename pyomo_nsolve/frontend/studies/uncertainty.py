"""`uncertainty`: the mean and the spread of the results, where parameters are not known exactly.

Stroud's rule has 2n points of equal weight for n independent parameters. It has their means and
variances, and is exact for a cubic if their distributions are symmetric.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.economy.declarations import accounts_in
from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.frontend.studies import tables
from pyomo_nsolve.frontend.studies.parameters import component, parameters_of
from pyomo_nsolve.frontend.studies.runs import Results, default_outputs, run
from pyomo_nsolve.frontend.studies.snapshot import left_as_it_was
from pyomo_nsolve.frontend.studies.sweep import Sweep
from pyomo_nsolve.linalg.arrays import Vector


class Statistic(Mapping[Any, float]):
    """One number for each output, by its name or its component."""

    def __init__(self, table: Sweep, of: Callable[[Vector], Any]) -> None:
        self._table, self._of = table, of

    def __getitem__(self, output: Any) -> float:
        return float(self._of(self._table[output]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.outputs)

    def __len__(self) -> int:
        return len(self._table.outputs)

    def __repr__(self) -> str:
        return repr(dict(self))


class Uncertainty(Sweep):
    """A table like a sweep's, with a row for each of the rule's points.

    Attributes:
        mean: `mean[output]`, by name or by component. It is NaN unless every row is solved.
        std: The standard deviation, likewise.
    """

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self.mean, self.std = Statistic(self, np.mean), Statistic(self, np.std)

    def __repr__(self) -> str:
        columns = {"mean": list(self.mean.values()), "std": list(self.std.values())}
        solved = np.count_nonzero(self["status"] == "solved")
        head = (
            f"{len(self.parameters):,} parameters, and {solved:,} of {len(self):,} points solved."
        )
        return f"{head}\n{tables.as_text({'output': self.outputs, **columns})}"


def stroud(n: int) -> Vector:
    """A row for each point. The mean is 0, and the covariance the identity."""
    k, j = np.arange(1, 2 * n + 1)[:, None], np.arange(n)
    angles = (j // 2 * 2 + 1) * k * np.pi / n
    points = np.sqrt(2) * np.where(j % 2, np.sin(angles), np.cos(angles))
    if n % 2:
        points[:, -1:] = (-1.0) ** k
    return points


def _moments(name: str, given: Any) -> tuple[float, float, float, float]:
    """The mean, the standard deviation, and the ends of the support."""
    if hasattr(given, "support"):
        spread = given.std() if hasattr(given, "std") else given.standard_deviation()
        found = float(given.mean()), float(spread), *map(float, given.support())
    else:
        ends = list(given) if isinstance(given, tuple | list | np.ndarray) else []
        if len(ends) != 2 or not all(isinstance(end, Real) for end in ends):
            raise ValueError(f"'{name}' has {given!r}. Give (low, high), or a SciPy distribution.")
        low, high = map(float, ends)
        if low > high:
            raise ValueError(f"The range of '{name}' is reversed: {low:g} is above {high:g}.")
        found = (low + high) / 2, (high - low) / np.sqrt(12), low, high
    if not np.isfinite(found[:2]).all():
        raise ValueError(f"The distribution of '{name}' has no finite mean and variance.")
    return found  # type: ignore[return-value]


def _members(model: Any, key: Any, given: Any) -> Iterator[tuple[Any, Any]]:
    whole = component(model, key)
    if not (isinstance(given, Mapping) and whole.is_indexed()):
        yield from ((member, given) for member in parameters_of(model, whole))
        return
    parameters_of(model, whole)
    for index, own in given.items():
        if index not in whole.index_set():
            raise ModelError(f"'{whole.name}' has no index {index!r}.")
        yield from _members(model, whole[index], own)


def _scenarios(model: Any, ranges: Any) -> ComponentMap:
    if not isinstance(ranges, Mapping) or not ranges:
        raise ValueError('Give a range for each parameter, as in {"elasticity": (0.5, 1.5)}.')
    given = ComponentMap(pair for item in ranges.items() for pair in _members(model, *item))
    scenarios = ComponentMap()
    for (parameter, law), standard in zip(given.items(), stroud(len(given)).T):
        mean, spread, low, high = _moments(parameter.name, law)
        values = mean + spread * standard
        if len(outside := values[np.abs(values - np.clip(values, low, high)) > 1e-12 * spread]):
            raise ValueError(
                f"The distribution of '{parameter.name}' is too skewed for Stroud's rule, which "
                f"would try {outside[0]:g}. Make its logarithm the Param, or give a range."
            )
        scenarios[parameter] = values.tolist()
    return scenarios


def uncertainty(
    model: Any,
    ranges: Mapping[Any, Any],
    *,
    outputs: Any = None,
    executor: Any = None,
    options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Uncertainty:
    """The outputs' means and standard deviations, at two solves a parameter. It is a `sweep`.

    Args:
        model: A model that nsolve can solve. It is not changed.
        ranges: For mutable Params and fixed Vars: `(low, high)` of a uniform distribution, or a
            SciPy distribution. An indexed one takes a dict by index, or one for all its members.
            All vary independently.
        outputs: As in `sweep`. By default, each Consumer's welfare too.
        executor: As in `sweep`, like `options` and `progress`.

    It warns if a point is not solved.
    """
    with left_as_it_was(model):
        scenarios = _scenarios(model, ranges)
        if outputs is None:
            consumers = [account for account in accounts_in(model) if account.IS_CONSUMER]
            outputs = default_outputs(model, read(model, lambda: None)) + consumers
        table = Uncertainty(
            run(model, scenarios, outputs, executor, options, progress, "uncertainty")
        )
    if failed := [row for row in table if row["status"] in ("failed", "invalid")]:
        at = ", ".join(f"{name} = {failed[0][name]:.6g}" for name in table.parameters[:4])
        warnings.warn(
            f"{len(failed):,} of {len(table):,} points were not solved, so there is no mean. "
            f"Scenario {failed[0]['scenario']}, with {at}:\n{failed[0]['message']}",
            stacklevel=2,
        )
    return table
