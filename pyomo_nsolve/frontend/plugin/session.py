"""One solve of a Pyomo model, as both solver interfaces need it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, TextIO

import numpy as np
from pyomo.core.base.suffix import Suffix
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_nsolve import pipeline
from pyomo_nsolve.explain.outcome import Outcome
from pyomo_nsolve.frontend.reading.components import Components
from pyomo_nsolve.frontend.reading.data import number
from pyomo_nsolve.frontend.reading.reader import Reading, read
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.model.markets import revived
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.model.signed_zeros import with_signed_zeros
from pyomo_nsolve.model.system import Memory
from pyomo_nsolve.options import Options
from pyomo_nsolve.problems.meter import Halt, Meter, Stop

_SET_VALUE = VarData.set_value


@dataclass(frozen=True)
class Answer:
    """An outcome in terms of the model's components."""

    block: Any
    outcome: Outcome
    reading: Reading | None
    has_point: bool
    """Whether there are values to load: a solution, or a best point that was asked for."""
    model: Model | None = None

    @cached_property
    def primals(self) -> tuple[list[Any], list[float]]:
        """The variables that are not fixed, and their values."""
        task, values = self.outcome.task, self.outcome.values
        assert self.reading is not None and task is not None and values is not None
        unfixed = ~task.system.model.variables.fixed
        unfixed[len(self.reading.variables) :] = False  # A game's multipliers.
        return list(compress(self.reading.variables, unfixed.tolist())), (
            values[unfixed] + 0.0
        ).tolist()

    @property
    def objective(self) -> float | None:
        return self.outcome.objective

    @property
    def is_at_limit(self) -> bool:
        return self.outcome.stop in (Stop.ITERATION_LIMIT, Stop.TIME_LIMIT)

    @property
    def objective_bound(self) -> float | None:
        """No point is better; None where that is not known."""
        return self.outcome.bound

    @property
    def is_feasible(self) -> bool:
        return self.outcome.is_feasible

    def suffix(self, name: str) -> list[tuple[Any, float]]:
        """The entries for the import suffix of this name."""
        if name in ("ipopt_zL_out", "ipopt_zU_out"):
            assert self.outcome.task is not None
            objective = self.outcome.task.system.model.objective
            side = (1 if name == "ipopt_zL_out" else -1) * (objective.sense if objective else 1)
            return [(var, rc if side * rc > 0 else 0.0) for var, rc in self._marginals["rc"]]
        return self._marginals[name] if name in ("dual", "rc") else []

    @cached_property
    def _marginals(self) -> dict[str, list[tuple[Any, float]]]:
        assert self.reading is not None and self.outcome.task is not None
        duals, costs = self.outcome.marginals
        duals = with_signed_zeros(self.outcome.task.system.model, duals)
        values = self.outcome.values
        assert values is not None
        return self.reading.suffixes(lambda: self.outcome.node_values, values, duals, costs)

    def _imports(self) -> list[tuple[Any, list[tuple[Any, float]]]]:
        suffixes = self.block.component_objects(Suffix, active=True, descend_into=True)
        imports = [suffix for suffix in suffixes if suffix.import_enabled()]
        return [(s, _within(s, self.block, self.suffix(s.local_name))) for s in imports]

    def load_suffixes(self) -> None:
        _fill(self._imports())

    def load(self) -> None:
        """All of the values and import suffixes or, if interrupted, none of the values."""
        assert self.reading is not None
        variables, values = self.primals
        before, imports = [variable._value for variable in variables], self._imports()
        try:
            StaleFlagManager.mark_all_as_stale()
            _set_values(variables, values)
            _fill(imports)
        except BaseException:
            for variable, value in zip(variables, before):
                variable.set_value(value, True)
            raise
        for auxiliary, row in self.reading.auxiliaries:
            auxiliary.set_value(number(row.expr.args[1]), True)
        StaleFlagManager.mark_all_as_stale(delayed=True)


def _fill(imports: list[tuple[Any, list[tuple[Any, float]]]]) -> None:
    for suffix, items in imports:
        suffix.clear()
        suffix.update(items)


def _set_values(variables: list[Any], values: list[float]) -> None:
    """As `set_value` without validation, which takes six times as long."""
    classes: set[Any] = set(map(type, variables))
    if all(cls.set_value is _SET_VALUE for cls in classes):
        fresh = StaleFlagManager.get_flag(0)
        for variable, value in zip(variables, values):
            variable._value, variable._stale = value, fresh
    else:
        for variable, value in zip(variables, values):
            variable.set_value(value, True)


def _within(suffix: Any, solved: Any, items: list[tuple[Any, float]]) -> list[tuple[Any, float]]:
    """A suffix on a Block inside the one solved gets the entries of that Block's components."""
    if (owner := suffix.parent_block()) is solved:
        return items

    def is_inside(component: Any) -> bool:
        while component is not None and component is not owner:
            component = component.parent_block()
        return component is owner

    return [item for item in items if is_inside(item[0])]


def _exported_duals(block: Any, reading: Reading, count: int) -> Vector | None:
    """Those in an exported `dual` Suffix, for a warm start; None if there are none."""
    suffix = block.component("dual")
    if not (
        isinstance(suffix, Suffix) and suffix.active and suffix.export_enabled() and len(suffix)
    ):
        return None
    duals = np.zeros(count)
    duals[: len(reading.statements)] = [number(suffix.get(c, 0)) for c in reading.statements]
    return np.nan_to_num(duals, posinf=0.0, neginf=0.0)


def options_for_many(given: Mapping[str, Any] | None) -> Options:
    """For a function that solves many times, and changes nothing."""
    options = Options.parse(given or {})
    for name in "report", "logfile", "load_best_point":
        if getattr(options, name):
            raise ValueError(f"Option '{name}' is for one solve, and has no use here.")
    return options


class Session:
    """Keeps the graph and orderings of the last model, and uses them while they still fit it."""

    def __init__(self) -> None:
        self._reading: Reading | None = None
        self._memory = Memory()
        self.edited: Callable[[Components], Components] = lambda components: components

    def solve(
        self,
        block: Any,
        options: Options,
        streams: Sequence[TextIO],
        will_load: bool = True,
        explains: bool = True,
    ) -> Answer:
        """A caller that does not load the answer gets the point reached at a limit, too."""
        meter = Meter(options.time_limit, options.iteration_limit)
        # Taken out while in use, so that an interrupt cannot leave half-built parts behind.
        previous, memory, self._reading, self._memory = self._reading, self._memory, None, Memory()
        try:
            reading = read(block, meter.check_time, previous, self.edited)
        except Halt:
            return Answer(block, pipeline.out_of_time(options, meter, streams), None, False)
        # A named method takes its own exact steps.
        memory.recycle(reading is previous and options.method == "auto")
        model = reading.model(block.name, takes_integers=True)
        if options.iteration_limit:
            model = revived(model)
        if model.objective is not None:
            model = replace(
                model, duals=_exported_duals(block, reading, len(model.statements.body))
            )
        outcome = pipeline.solve(model, options, meter, streams, memory, explains)
        self._reading, self._memory = reading, memory
        answer = Answer(block, outcome, reading, outcome.solved, model)
        wanted = options.load_best_point or (answer.is_at_limit and not will_load)
        return replace(answer, has_point=True) if wanted and outcome.values is not None else answer
