"""What the methods for equilibria need of a task, be it from a model or from callbacks."""

from abc import abstractmethod

from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.polyhedron import Variational
from pyomo_nsolve.tasks.task import Kind, Task
from pyomo_nsolve.transforms.stage import Stage


class EquilibriumTask(Task):
    """Offers the problems that stand for it, from any start, and judges the answers."""

    kind = Kind.EQUILIBRIUM
    has_guards: bool
    has_kinks: bool = True
    """Whether the functions may hold abs, max or min."""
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

    def square_behind_residuals(self, x: Vector) -> Stage | None:
        """The MCP in which to look again at an answer from `residuals`, if that can tell more."""
        return None

    @abstractmethod
    def balanced_start(self) -> Vector:
        """A start whose variables are of the sizes that the functions' terms suggest."""

    @abstractmethod
    def random_start(self, seed: int) -> Vector: ...

    @abstractmethod
    def note_runaway(self, x: Vector) -> None:
        """Keeps a point whose residual fades as it grows, for the verdict on later ones."""

    @property
    def may_be_running_away(self) -> bool:
        """Whether the answer needs a probe that `judge` does not make."""
        return False
