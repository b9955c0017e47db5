"""Solves of a model that changes between them, as the persistent solver makes them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyomo_nsolve.frontend.economy.algebra import Algebra
from pyomo_nsolve.frontend.economy.grafts import Evaluator
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.plugin.session import Answer, Session, options_for_many
from pyomo_nsolve.frontend.reading.reader import Reading
from pyomo_nsolve.frontend.studies.outputs import has_dual, named_outputs, output_members
from pyomo_nsolve.frontend.studies.regimes import Regime, regime_at
from pyomo_nsolve.frontend.studies.runs import default_outputs
from pyomo_nsolve.linalg.arrays import Vector


class NotSolved(Exception):
    """With the diagnosis."""


class Reached(NamedTuple):
    reading: Reading
    values: Vector
    """Of its variables."""
    regime: Regime
    outputs: Vector


class Course:
    """Each solution is loaded into the model, and is the start of the next solve."""

    def __init__(self, model: Any, outputs: Any, options: Mapping[str, Any] | None) -> None:
        self._model, self._session, self.options = model, Session(), options_for_many(options)
        self.outputs: list[Any] | None = None
        """By default, they are known once the model has been read."""
        self._values: Evaluator | None = None
        if outputs is not None:
            self.outputs = output_members(model, named_outputs(outputs))
            list(map(has_dual, self.outputs))

    def solve(self, reach: float) -> Reached:
        """A bound counts as reached within `reach`. Raises `NotSolved`."""
        with collector_paused():
            # The notes on a solution would be thrown away, but a failure needs its diagnosis.
            answer = self._session.solve(self._model, self.options, (), explains=False)
            if not (answer.outcome.solved or answer.is_at_limit):
                answer = self._session.solve(self._model, self.options, ())
            reading, values = answer.reading, answer.outcome.values
            if self.outputs is None and reading is not None:
                self.outputs = default_outputs(self._model, reading)
            if not answer.outcome.solved or reading is None or values is None:
                raise NotSolved(answer.outcome.message)
            answer.load()
            assert answer.model is not None
            return Reached(
                reading, values, regime_at(answer.model, values, reach), self._outputs(answer)
            )

    def _outputs(self, answer: Answer) -> Vector:
        outputs = self.outputs or []
        is_dual, numbers = np.array(list(map(has_dual, outputs)), bool), np.empty(len(outputs))
        if self._values is None or not self._values.is_current:
            self._values = Evaluator(Algebra().of([item for item in outputs if not has_dual(item)]))
        numbers[~is_dual] = self._values(self._values.point({}))
        if is_dual.any():
            duals = {id(row): dual for row, dual in answer.suffix("dual")}
            numbers[is_dual] = [duals.get(id(item), np.nan) for item in outputs if has_dual(item)]
        return numbers
