"""The directional derivative of the projection onto a polyhedron.

At z along d it is the projection of d onto the critical cone: the directions that keep every
constraint with a multiplier active, and violate no other active one.
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, absolute, largest
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.problems.polyhedron import Polyhedron
from pyomo_nsolve.subproblems.projection import Face, Projector

TIE = 1e-12
"""A gap or a force this small, relative to z, counts as zero."""


def _critical_cone(c: Polyhedron, z: Vector, face: Face) -> Polyhedron:
    tie, sizes = TIE * max(largest(z), largest(face.x)), absolute(c.a) @ np.ones(len(z))
    held = np.abs(face.x - z - face.y @ c.a) > tie
    pressed = np.abs(face.y) * sizes > tie
    rows = np.flatnonzero(pressed | (np.abs(c.a @ face.x - c.b) <= tie * sizes))
    return Polyhedron(
        np.where(held | (face.x - c.lower <= tie), 0.0, -np.inf),
        np.where(held | (c.upper - face.x <= tie), 0.0, np.inf),
        c.a[rows],
        np.zeros(len(rows)),
        np.where(pressed, -np.inf, c.y_lower)[rows],
        np.where(pressed, np.inf, c.y_upper)[rows],
    )


def projection_derivative(c: Polyhedron, z: Vector, face: Face, meter: Meter) -> Projector:
    """From a direction to the derivative along it, at the z whose projection is `face`."""
    return Projector(_critical_cone(c, z, face), meter)
