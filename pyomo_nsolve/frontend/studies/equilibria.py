"""`find_equilibria`: several solutions of one model."""

import math
import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_nsolve.analysis.multistart import Found, Search
from pyomo_nsolve.analysis.sweep.rows import Solution
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.plugin.session import Answer, options_for_many
from pyomo_nsolve.frontend.reading.reader import Reading, read
from pyomo_nsolve.frontend.studies.outputs import Outputs
from pyomo_nsolve.frontend.studies.parameters import component, parametric
from pyomo_nsolve.problems.meter import Halt

SHOWN = 6


class Equilibrium:
    """A verified solution. `equilibrium[quantity]` is a value in it, or a constraint's dual.

    Attributes:
        residual: The worst violation of the model.
        objective: Its value, in a model that has one.
        is_isolated: False if other solutions were found to run on from this one. It then stands
            for them all.
    """

    def __init__(self, block: Any, reading: Reading, found: Found) -> None:
        self._answer = Answer(block, found.outcome, reading, True)
        self.residual, self.objective = found.outcome.residual, self._answer.objective
        self.is_isolated = not found.loose.any()

    def load(self) -> None:
        """Put its values, and its duals if there are import suffixes, in the model."""
        self._answer.load()

    def __getitem__(self, quantity: Any) -> float:
        block, outcome, reading = self._answer.block, self._answer.outcome, self._answer.reading
        assert reading is not None and outcome.task is not None and outcome.values is not None
        if (item := component(block, quantity)).is_indexed():
            raise KeyError(f"'{item.name}' is indexed. Give one member.")
        outputs = Outputs(block, reading, outcome.task.system.model, [], item)
        duals, nothing = outcome.marginals[0] if outputs.has_duals else None, np.zeros(0)
        return float(outputs.at([Solution(nothing, outcome.values, duals, nothing)])[0, 0])

    def __repr__(self) -> str:
        variables, values = self._answer.primals
        words = [f"{x.name}={round(v, 12) + 0.0:.6g}" for x, v in zip(variables[:SHOWN], values)]
        words += ["..."] * (len(variables) > SHOWN) + ["one of a continuum"] * (
            not self.is_isolated
        )
        return f"Equilibrium({', '.join(words)})"


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"'{name}' cannot be {value!r}. It must be a whole number, {least} or more."
        )
    return int(value)


def find_equilibria(
    model: Any,
    *,
    starts: int = 30,
    seed: int = 0,
    most: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> list[Equilibrium]:
    """Distinct solutions, in the order found. There may be others. The model is not changed.

    For a model with an objective they are local optima, with the best first.

    Args:
        model: A model that nsolve can solve. The solution from its own start comes first.
        starts: The number of random starts. From each, deflation looks for solutions not yet found.
        seed: That of the random starts.
        most: The search ends when it has found so many.
        options: The solver's options. `time_limit` applies to the whole search.

    It warns if it finds none, or if an interrupt or the time limit ends the search early.
    """
    starts, seed = _whole("starts", starts, 0), _whole("seed", seed, 0)
    limit, settings = (
        math.inf if most is None else _whole("most", most, 1),
        options_for_many(options),
    )
    with collector_paused():
        reading = read(model, lambda: None)
        written = reading.model(model.name)
    search = Search(parametric(reading, written, []), len(reading.variables), settings, seed)
    try:
        search.run(starts, limit)
    except (Halt, KeyboardInterrupt) as end:
        cause = "The time limit" if isinstance(end, Halt) else "An interrupt"
        warnings.warn(f"{cause} ended the search for equilibria early.", stacklevel=2)
    else:
        if not search.found:
            words = f"No equilibrium was found. From the model's own start: {search.failure}"
            warnings.warn(words, stacklevel=2)
    found = [Equilibrium(model, reading, each) for each in search.found]
    if (objective := written.objective) is not None:
        found.sort(key=lambda each: objective.sense * (each.objective or 0.0))
    return found
