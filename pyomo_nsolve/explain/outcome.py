"""How a solve ended: what every front end reports from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_nsolve.explain.log import Iterate
from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.problems.meter import Meter, Stop
from pyomo_nsolve.tasks.model_task import ModelTask


@dataclass(frozen=True)
class Outcome:
    stop: Stop
    message: str
    method: str
    meter: Meter
    task: ModelTask | None = None
    """None if time ran out before the model was ready."""
    history: Sequence[Iterate] = ()

    @property
    def solved(self) -> bool:
        return self.stop is Stop.CONVERGED

    @property
    def values(self) -> Vector | None:
        """Of the model's variables, at the solution or the best point."""
        return self.task.best.values if self.task and self.task.best else None

    @property
    def residual(self) -> float:
        best = self.task.best if self.task else None
        return np.inf if best is None else max(best.residual, best.optimality)

    def summary(self) -> dict[str, Any]:
        """What every front end reports, by the names that it has there."""
        return {
            "message": self.message,
            "method": self.method,
            "iterations": self.meter.iterations,
            "function_evaluations": self.meter.function_evaluations,
            "jacobian_evaluations": self.meter.jacobian_evaluations,
            "residual": self.residual,
            **(self.task.summary() if self.task else {}),
        }

    @cached_property
    def marginals(self) -> tuple[Vector, Vector]:
        assert self.task is not None and self.task.best is not None
        with np.errstate(all="ignore"):
            duals, costs = (self.task.adopted or self.task).marginals()
        return duals[: self.task.system.count], costs[: len(self.task.best.values)]
