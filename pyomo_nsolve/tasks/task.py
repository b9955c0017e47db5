"""What the pipeline needs of whatever it is asked to solve."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.problems.meter import Meter


class Kind(enum.Enum):
    """Each has a folder of methods."""

    EQUILIBRIUM = enum.auto()
    PROGRAM = enum.auto()
    MPEC = enum.auto()


class Task(ABC):
    kind: ClassVar[Kind]
    meter: Meter
    tolerance: float
    start: Vector
    is_defined: bool
    """Whether a start was found at which the functions have values."""
    is_linear: bool
    best_point: Any
    """The solution, or else the most telling of the points judged, in the methods' terms."""

    @abstractmethod
    def judge(self, point: Any, converged: bool) -> bool:
        """Whether the point is a solution. It is only if the method that found it converged."""

    @abstractmethod
    def is_proven_infeasible(self) -> bool: ...

    def with_numeraires(self) -> Iterator["Task"] | None:
        """If the answer owes its small residual to vanishing prices: the task with one held."""
        return None

    def started_at_answer_of(self, other: "Task") -> "Task":
        """This task again, from the answer to one that `with_numeraires` gave."""
        raise NotImplementedError
