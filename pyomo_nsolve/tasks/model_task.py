"""What the explanations, the analyses and the plots need of a task that a `Model` sets."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.assessment import assess
from pyomo_nsolve.model.extension import started_at
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.tasks.task import Candidate, Measures, Task

_EMPTY = np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class ModelTask(Task):
    """The defaults suit a model in which an objective, and no pairing, sets the variables."""

    system: System
    tolerance: float

    @property
    def meter(self) -> Meter:
        return self.system.meter

    @property
    def box(self) -> tuple[Vector, Vector]:
        return self.system.lower, self.system.upper

    @property
    def given(self) -> Vector:
        return self.system.start

    @property
    def is_linear(self) -> bool:
        return self.system.is_linear

    @property
    def is_convex(self) -> bool:
        """Whether it is a program that is certified convex, so that every optimum is global."""
        return False

    def suspects(self, x: Vector) -> Mask | None:
        return self.system.suspects(x)

    def started_at(self, x: Vector) -> "ModelTask":
        old = self.system
        model = started_at(old.model, old.all_variables(x))
        return replace(self, system=System(model, old.meter, old.memory, old.has_objective))

    def measures(self, at: Candidate) -> Measures:
        found, goal = assess(self.system, at.x), self.system.model.objective
        cost = goal.sense * (found.objective or 0.0) if goal and self.system.has_objective else 0.0
        return Measures(found.residual, found.worst_excess, cost)

    def at_values(self, values: Vector, duals: Vector | None = None) -> Candidate:
        """The point at which the model's variables have these values, with Pyomo's duals."""
        return Candidate(np.clip(self.system.at_values(values), *self.box))

    @abstractmethod
    def start_residual(self) -> float:
        """As the methods would measure it. NaN if they have no one measure."""

    @abstractmethod
    def marginals(self, at: Candidate, forces: Vector | None) -> tuple[Vector, Vector]:
        """The duals of the statements and the reduced costs of all variables, fixed ones too.

        `forces` are those that a witness has on the free variables.
        """

    def columns_among(self, which: Mask) -> Indices:
        """The system's own variables among these of the conditions."""
        return np.flatnonzero(which[: len(self.system.free)])

    def paired_columns(self) -> Indices:
        """For each statement, the system's variable that its condition bounds, or NONE."""
        return np.full(self.system.count, NONE)

    def matched_columns(self) -> Indices | None:
        """For each statement, the variable that the MCP pairs with it; None if there is no MCP."""
        return None

    @property
    def surplus(self) -> Indices:
        """The equations and conditions that are left without a variable."""
        return _EMPTY

    @property
    def undetermined(self) -> Indices:
        """The system's variables that are left without an equation or a condition."""
        return _EMPTY

    def unpaired_statements(self) -> Indices:
        """Those that the methods do not see, and that the judge alone holds to account."""
        return _EMPTY
