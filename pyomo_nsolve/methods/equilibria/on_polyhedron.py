"""Puts to work the methods that treat a polyhedron by projection, and not through multipliers.

Such a method sees only F and the set. The driver sees the KKT system, with the multipliers of the
projection of x - F(x), so the tolerance means what it does for every other method.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.problems.mcp import MCP, Equations, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.problems.polyhedron import Variational
from pyomo_nsolve.subproblems.projection import Face, Projector
from pyomo_nsolve.transforms.restriction import Restricted


class Inequality(Equations):
    """A variational inequality, as the equation x - project(x - F(x)) = 0."""

    def __init__(self, form: Variational) -> None:
        kkt, c, self.form = form.kkt, form.set, form
        self._primal = Restricted(kkt, np.zeros(kkt.size), form.primal)
        derivative = self._primal.problem.derivative if len(c.b) else kkt.jacobian
        super().__init__(
            lambda x: form.at(x).f, derivative, c.lower, c.upper, kkt.meter, kkt.is_linear
        )
        self.projector = Projector(c, kkt.meter)
        self._faces: dict[int, tuple[Point, Face]] = {}

    def at(self, x: Vector) -> Point:
        return self.form.at(x) if np.isfinite(x.sum()) else Point(x, x * np.nan)

    def project(self, x: Vector) -> Vector:
        return self.projector(x).x

    def face(self, point: Point) -> Face:
        """Of the projection of x - F(x). The last is kept, since the driver needs it too."""
        if id(point) not in self._faces:
            face = self.projector(point.x - point.f)
            self._faces.clear()
            self._faces[id(point)] = point, face
        return self._faces[id(point)][1]

    def natural(self, point: Point) -> Vector:
        return point.x - self.face(point).x

    def coefficients(self) -> Matrix:
        """Of a linear F."""
        if self.form.matrix is None:
            return self.jacobian(self.lower)
        return self._primal.part_of(self.form.matrix)


def _kkt_steps(method: Method, form: Variational, _: MCP, start: Point) -> Steps:
    problem = Inequality(form)

    def shown(step: Step) -> Step:
        y = np.nan_to_num(problem.face(step.point).y) if len(form.b) else form.b
        return step._replace(point=form.with_multipliers(step.point, y))

    try:
        point = problem.at(problem.project(start.x[form.primal]))
        if not point.is_defined:
            return Stop.UNDEFINED
        if len(form.b):  # The projection, or its multipliers, may be all that was lacking.
            yield shown(Step(point, "onto the polyhedron"))
        steps = method.steps(problem, point)
        while True:
            yield shown(next(steps))
    except StopIteration as end:
        return Stop(end.value)


def on_kkt_system(method: Method, form: Variational) -> Method:
    """The method as the driver runs it, on `form.kkt`."""
    return replace(method, steps=partial(_kkt_steps, method, form))
