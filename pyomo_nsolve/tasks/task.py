"""What the judge and the ladders need of whatever is to be solved."""

import enum
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pyomo_nsolve.first_order.conditions import Conditions
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.problems.polyhedron import Polyhedron
from pyomo_nsolve.transforms.start import defined_start, random_start


class Kind(enum.Enum):
    """Each has a folder of methods, and a ladder."""

    EQUILIBRIUM = enum.auto()
    PROGRAM = enum.auto()
    MPEC = enum.auto()


class Candidate(NamedTuple):
    """A point, always in the model's units."""

    x: Vector
    y: Vector | None = None
    """A program's multipliers, for its objective as one to be minimised."""
    branch: Mask | None = None
    """An MPEC's pinned pairs."""
    shares: Vector | None = None
    """Where an agent's slope jumps, how much of the one side's it has."""


class Measures(NamedTuple):
    residual: float
    """The worst violation of all that is written, in the model's units."""
    excess: float
    """The same, beyond rounding error."""
    cost: float = 0.0
    """The objective, as one to be minimised."""


class Task(ABC):
    """Its subclasses are frozen."""

    kind: ClassVar[Kind]
    tolerance: float

    @property
    @abstractmethod
    def meter(self) -> Meter: ...

    @property
    @abstractmethod
    def box(self) -> tuple[Vector, Vector]:
        """The bounds within which every iterate stays."""

    @property
    @abstractmethod
    def given(self) -> Vector:
        """The start, before it is moved to where the functions are defined."""

    @property
    @abstractmethod
    def is_linear(self) -> bool: ...

    @property
    def polyhedron(self) -> Polyhedron | None:
        """Of a variational inequality on arrays, its linear constraints."""
        return None

    @abstractmethod
    def suspects(self, x: Vector) -> Mask | None:
        """The variables of the functions that are undefined at x; None if there are none."""

    @abstractmethod
    def started_at(self, x: Vector) -> "Task":
        """The same task from another start. The two have the same candidates."""

    @abstractmethod
    def measures(self, at: Candidate) -> Measures: ...

    @abstractmethod
    def conditions(self, at: Candidate) -> Conditions: ...

    @abstractmethod
    def candidate(self, z: Vector, like: Candidate) -> Candidate:
        """The point at which the variables of the conditions of `like` have these values."""

    @abstractmethod
    def sources(self, at: Conditions) -> Indices:
        """For each row of the conditions, the function that it holds, or NONE if it is a force."""

    @cached_property
    def _defined(self) -> Vector | None:
        return defined_start(self.given, *self.box, self.suspects)

    @property
    def is_defined(self) -> bool:
        """Whether a start was found at which the functions have values."""
        return self._defined is not None

    @property
    def start(self) -> Vector:
        return self.given if self._defined is None else self._defined

    def random_start(self, seed: int, number: int, centre: Vector | None = None) -> Vector:
        x = random_start(self.start if centre is None else centre, *self.box, seed, number)
        defined = defined_start(x, *self.box, self.suspects)
        return self.start if defined is None else defined

    def growth(self, x: Vector) -> Vector:
        """The size of each value over that of its start, or over 1 where that is 0."""
        return np.abs(x) / np.where(self.start, np.abs(self.start), 1.0)
