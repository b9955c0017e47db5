"""`simulate`: a model solved period by period, each with data that follow from the last."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np

from pyomo_nsolve.analysis.sweep.rows import Row
from pyomo_nsolve.frontend.economy.benchmark import lend_starts
from pyomo_nsolve.frontend.economy.books import Books
from pyomo_nsolve.frontend.economy.declarations import accounts_in
from pyomo_nsolve.frontend.studies.course import Course, NotSolved, Reached
from pyomo_nsolve.frontend.studies.outputs import refuse_shared_headings
from pyomo_nsolve.frontend.studies.runs import Results
from pyomo_nsolve.frontend.studies.snapshot import Snapshot, left_as_it_was
from pyomo_nsolve.frontend.studies.sweep import Sweep
from pyomo_nsolve.frontend.studies.tables import progress_bar


class Path(Sweep):
    """A table like a sweep's, with a row for each period. The column `scenario` holds the periods.

    Attributes:
        snapshots: By period, the `snapshot` of each that was solved.
    """

    def __init__(self, results: Results, snapshots: dict[Any, Snapshot]) -> None:
        super().__init__(results)
        self.snapshots = snapshots

    def against(self, baseline: "Path") -> Sweep:
        """A table of how far each output is from that of another path, in percent."""
        if not isinstance(baseline, Path):
            raise TypeError(f"The baseline must be what simulate() returns, not {baseline!r:.60}.")
        place = {period: k for k, period in enumerate(baseline["scenario"].tolist())}
        if missing := [period for period in self["scenario"].tolist() if period not in place]:
            raise ValueError(f"The baseline has no period {missing[0]!r}.")
        rows, table = [place[period] for period in self["scenario"].tolist()], Sweep.__new__(Sweep)
        vars(table).update(vars(self), _columns=self._columns.copy(), snapshots=None)
        for name in self.outputs:
            before = baseline[name][rows]
            table._columns[name] = (
                100 * (self[name] - before) / np.where(before, abs(before), np.nan)
            )
        return table


def _periods(periods: Any) -> list[Any]:
    if not isinstance(periods, Iterable) or isinstance(periods, str):
        raise TypeError(f"Give the periods themselves, as in range(2030, 2050), not {periods!r}.")
    listed = list(periods)
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"There are no periods, or one of them comes twice: {periods!r:.80}.")
    return listed


def _follow_trend(last: list[Reached]) -> None:
    """A variable that has grown steadily starts where that leads, which saves Newton a step."""
    if len(last) < 3 or any(each.reading is not last[0].reading for each in last):
        return
    variables, (first, second, third) = last[0].reading.variables, (each.values for each in last)
    with np.errstate(all="ignore"):
        earlier, later = np.log(second / first), np.log(third / second)
        is_steady = np.abs(later - earlier) < np.minimum(np.abs(earlier) / 2, 0.1)
        trend = third * np.exp(2 * later - earlier)
    for variable, was, start in compress(zip(variables, third.tolist(), trend.tolist()), is_steady):
        if not variable.fixed and variable._value == was:
            variable._value = start


def simulate(
    model: Any,
    periods: Iterable[Any],
    update: Callable[[Any, Any], Any],
    *,
    outputs: Any = None,
    options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Path:
    """Solve the model for one period after another. It is then put back as it was.

    Args:
        model: A model that nsolve can solve.
        periods: Their labels, such as `range(2030, 2050)`.
        update: `update(model, period)` sets the period's data. It finds the last period's solution
            in the model, or at first the model's own values. It may fix and free variables too.
        outputs: As in `sweep`. Mutable Params can be recorded too.
        options: The solver's options. `time_limit` applies to each period.
        progress: Whether to show a progress bar. By default, if it takes over a second.

    If a period fails, or after an interrupt, it warns and returns the finished rows. An error in
    the first period is raised.
    """
    labels = _periods(periods)
    if not callable(update):
        raise TypeError(f"`update` must be a function of the model and a period, not {update!r}.")
    done: list[tuple[Reached, Snapshot]] = []
    rows: list[Row] = []
    with (
        left_as_it_was(model),
        progress_bar("simulate", len(labels), "period", progress) as advance,
    ):
        course, accounts = Course(model, outputs, options), accounts_in(model)
        refuse_shared_headings(course.outputs or [])
        if any(account.variable.value is None for account in accounts):
            lend_starts(Books(accounts))
        try:
            for period in labels:
                update(model, period)
                _follow_trend([reached for reached, _ in done[-3:]])
                done.append((course.solve(course.options.tolerance), Snapshot(model)))
                advance()
        except KeyboardInterrupt:
            pass
        except NotSolved as failure:
            rows = [Row("failed", str(failure))]
        except Exception as error:
            if not done:
                raise
            rows = [Row("invalid", f"{type(error).__name__}: {error}")]
    return _path(labels, done, rows, course.outputs or [])


def _path(
    labels: list[Any], done: list[tuple[Reached, Snapshot]], failed: list[Row], outputs: list[Any]
) -> Path:
    rows, left = [Row("solved")] * len(done) + failed, len(labels) - len(done)
    if left:
        why = f"Period {labels[len(done)]!r} was {'not solved' if failed else 'interrupted'}."
        rows += [Row("not run", why)] * (len(labels) - len(rows))
        words = f"{why} The path has {len(done):,} of its {len(labels):,} periods."
        warnings.warn("\n".join([words, *(row.message for row in failed)]), stacklevel=3)
    numbers = np.full((len(labels), len(outputs)), np.nan)
    for row, (reached, _) in zip(numbers, done):
        row[:] = reached.outputs
    regimes = [reached.regime for reached, _ in done] + [None] * left
    snapshots = dict(zip(labels, (snapshot for _, snapshot in done)))
    return Path(Results(labels, rows, regimes, [], outputs, numbers), snapshots)
