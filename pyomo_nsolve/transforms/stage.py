"""A problem as a method meets it: with its start, and the way back to the task's own variables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, Vector
from pyomo_nsolve.problems.mcp import MCP, Equations, Point
from pyomo_nsolve.transforms.restriction import Restricted
from pyomo_nsolve.transforms.scaling import Scaled, present_units, start_units


@dataclass(frozen=True)
class Stage:
    """A problem with its start, and the way back from its points to those of the task."""

    problem: Equations
    start: Point
    outward: Callable[[Vector], Vector] = lambda x: x

    @cached_property
    def scaled(self) -> "Stage":
        if not isinstance(self.problem, MCP) or not self.start.is_defined:
            return self
        return self.in_units(*start_units(self.problem, self.start))

    def rescaled(self) -> "Stage":
        """In the sizes that it has at its start, which its residual is then relative to."""
        if not self.start.is_defined:
            return self
        stage = self.in_units(*present_units(self.problem, self.start))
        stage.problem.x_unit = stage.problem.f_unit = 1.0
        return stage

    def in_units(self, rows: Vector, columns: Vector) -> "Stage":
        scaled = Scaled(self.problem, self.start, rows, columns)
        return Stage(scaled.problem, scaled.start, lambda z: self.outward(z * scaled.columns))

    def restricted(self, point: Point, kept: Mask) -> "Stage":
        """In some of the variables, the others staying as they are in this point."""
        assert isinstance(self.problem, MCP)
        if kept.all():
            return replace(self, start=point)
        part = Restricted(self.problem, point.x, np.flatnonzero(kept))
        return Stage(part.problem, part.inward(point), lambda z: self.outward(part.spread(z)))
