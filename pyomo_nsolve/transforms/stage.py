"""A problem as a method meets it: with its start, and the way back to the task's own variables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, Vector
from pyomo_nsolve.problems.mcp import MCP, Equations, Point
from pyomo_nsolve.transforms.restriction import Restricted
from pyomo_nsolve.transforms.scaling import Scaled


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
        scaled = Scaled(self.problem, self.start)
        return Stage(scaled.problem, scaled.start, lambda z: self.outward(z * scaled.columns))

    def restricted(self, point: Point, kept: Mask) -> "Stage":
        """In some of the variables, the others staying as they are in this point."""
        assert isinstance(self.problem, MCP)
        if kept.all():
            return replace(self, start=point)
        part = Restricted(self.problem, point.x, np.flatnonzero(kept))
        return Stage(part.problem, part.inward(point), lambda z: self.outward(part.spread(z)))
