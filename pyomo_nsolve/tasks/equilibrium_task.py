"""What the methods for equilibria need of a task, be it from a model or from callbacks."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, Vector
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.polyhedron import Variational
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Kind, Task
from pyomo_nsolve.transforms.stage import Stage


class EquilibriumTask(Task):
    """Offers the problems that stand for it, from any start, and judges the answers."""

    kind = Kind.EQUILIBRIUM
    has_guards: bool
    has_kinks: bool = True
    """Whether the functions may hold abs, max or min."""
    agent_count = 0
    is_square = True
    """False if functions can be paired with variables only by looking at a Jacobian."""

    @abstractmethod
    def stage(self, x: Vector, guarded: bool = True, defined: bool = False) -> Stage:
        """A square MCP, from this point."""

    def whole_stage(self, x: Vector, guarded: bool = True) -> Stage:
        """The same, without presolve."""
        return self.stage(x, guarded)

    def variational(self, x: Vector, guarded: bool = True) -> tuple[Variational, Stage]:
        """The MCP from this point, and the variational inequality whose KKT system it is."""
        stage = self.stage(x)
        assert isinstance(stage.problem, MCP)
        return Variational.on_box(stage.problem), stage

    @abstractmethod
    def residuals(self, x: Vector) -> Stage:
        """All that must hold, as equations to be met in the least-squares sense."""

    @abstractmethod
    def balanced_start(self) -> Vector:
        """A start whose variables are of the sizes that the functions' terms suggest."""

    def starts_in_logarithms(self) -> Iterator[Stage]:
        """Equations whose solution is near that of the task, if the functions show their terms."""
        return iter(())

    def start_in_common_scale(self) -> Vector:
        """The multiple of the start that suits the functions' terms best."""
        return self.start

    @property
    def has_spare_variables(self) -> bool:
        return False

    def as_program(self) -> ProgramTask | None:
        """For a system with bounds, inequalities or spare variables: a search for any point."""
        return None

    def at_values(self, values: Vector) -> Vector:
        return values

    @property
    @abstractmethod
    def box(self) -> tuple[Vector, Vector]:
        """The bounds within which every iterate stays."""

    def shrunken_start(self, share: float) -> Vector:
        return np.clip(share * self.start, *self.box)

    @abstractmethod
    def random_start(self, seed: int) -> Vector: ...

    def note_vanishing(self, prices: Mask) -> None:
        """Keeps, for the message, the variables that fell to 0 for want of a numeraire."""

    def best_reply(self, solve: Callable[[Any], Stop]) -> Vector:
        """`escape`, with the agent that can do better at the optimum that `solve` finds for it."""
        return self.escape
