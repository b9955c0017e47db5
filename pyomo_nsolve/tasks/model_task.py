"""What the explanations, the analyses and the plots need of a task that a `Model` sets."""

from abc import abstractmethod

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.tasks.task import Task
from pyomo_nsolve.verdict.assessment import Assessment
from pyomo_nsolve.verdict.infeasibility import clashing_statements
from pyomo_nsolve.verdict.mpec_certificate import Certificate

_EMPTY = np.zeros(0, np.intp)


class ModelTask(Task):
    """The defaults suit a model in which an objective, and no pairing, sets the variables."""

    given: Vector
    """The start, before it was moved to where the functions are defined."""
    is_convex = False
    """Whether it is a linear program, or a convex quadratic one."""
    certificate: Certificate | None = None
    """Of an MPEC's best point, if that is feasible and was examined."""
    starts_made = 0

    def __init__(self, system: System, tolerance: float) -> None:
        self.system, self.tolerance, self.meter = system, tolerance, system.meter
        self.is_linear = system.is_linear
        self.best: Assessment | None = None
        """The solution, or else the most telling of the points judged."""
        self.runaway: Assessment | None = None
        self.clash: Indices | None = None
        """Statements that are proven unable to hold together."""

    @property
    def box(self) -> tuple[Vector, Vector]:
        """The bounds within which every iterate stays."""
        return self.system.lower, self.system.upper

    @property
    def has_feasible_point(self) -> bool:
        return self.best is not None and self.best.holds(self.tolerance)

    def is_proven_infeasible(self) -> bool:
        self.clash = clashing_statements(self.system, self.start, self.tolerance)
        return self.clash is not None

    @abstractmethod
    def start_residual(self) -> float:
        """As the methods would measure it. NaN if they have no one measure."""

    @abstractmethod
    def marginals(self) -> tuple[Vector, Vector]:
        """The duals of the statements and the reduced costs of all variables, fixed ones too."""

    @abstractmethod
    def running_away(self) -> Indices:
        """The model's variables that grew at the point `runaway`, fastest first."""

    def vanishing_columns(self) -> Indices | None:
        """The prices that fell to 0 together at the best point, for want of a numeraire."""
        return None

    def optimality_errors(self) -> Vector:
        """At the best point: of the system's variables, and then of its rows."""
        return np.zeros(0)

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
        """Those that the methods do not see, and that the verdict alone holds to account."""
        return _EMPTY

    def summary(self) -> dict[str, object]:
        """What the results hold for this kind of model only."""
        return {}
