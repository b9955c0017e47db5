"""What a sweep learns of one scenario."""

from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector
from pyomo_nsolve.model.assessment import Assessment
from pyomo_nsolve.model.model import Model


class Solution(NamedTuple):
    point: Vector
    """The parameters."""
    values: Vector
    duals: Vector | None
    regime: Vector
    """For each statement and then each variable: -1 at its lower bound, 1 at its upper, else 0."""


class Row(NamedTuple):
    status: str
    message: str = ""
    solution: Solution | None = None


def regime(model: Model, point: Assessment, tolerance: float) -> tuple[Vector, Vector]:
    """Of the statements and of the variables, whose own bounds bear no force in an equilibrium."""
    s, variables = model.statements, model.variables
    own = _side(point.values, variables.lower, variables.upper, tolerance)
    own *= ~variables.fixed & (model.objective is not None)
    return _side(point.body, s.lower, s.upper, tolerance), own


def _side(level: Vector, lower: Vector, upper: Vector, tolerance: float) -> Vector:
    reach = tolerance + 1e-12 * np.abs(level)
    return (upper - level <= reach).astype(np.int8) - (level - lower <= reach)
