"""Sun's quasi-Newton method for the normal map of a polyhedron (thesis, 1994, ch. 5, §4 and §5).

Its matrix is V = D P + I - P, for Broyden's dense matrix D and the projector P onto the face of the
projection of z. V changes by rank one, and by one more for each constraint that joins or leaves the
face, and its QR factors are updated. The first z is x - F(x), for the start x. The one departure:
where many constraints join or leave at once, V is factored anew, which is quicker.
"""

import numpy as np
from scipy.sparse import csr_array, identity, vstack

from pyomo_nsolve.linalg.arrays import Mask, Matrix, Vector, inner, rescaled
from pyomo_nsolve.linalg.updated_qr import NullSpace, UpdatedQR, refuse_if_large
from pyomo_nsolve.methods.driver import Step, Steps
from pyomo_nsolve.methods.equilibria.on_polyhedron import Inequality
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.projection import Face


class NormalMatrix:
    """V = I + (D - I) P, for a polyhedron with the rows `a`."""

    def __init__(self, d: Vector, a: Matrix, face: Face) -> None:
        self._d, lengths = d, np.sqrt((a * a).sum(axis=1))
        normals = vstack([identity(len(d)), rescaled(a, 1 / (lengths + (lengths == 0)))])
        self._p = NullSpace(csr_array(normals), self._active(face))
        self._factor()

    def _active(self, face: Face) -> Mask:
        return face.free ^ (np.arange(len(face.free)) < len(self._d))

    def _factor(self) -> None:
        eye = np.eye(len(self._d))
        self.factors = UpdatedQR(eye + self._p.project(self._d - eye))

    def update(self, delta: Vector, y: Vector, face: Face) -> None:
        """For a step that moved the projection by delta, to this face, and F by y."""
        if length := inner(delta, delta):
            miss = (y - self._d @ delta) / length
            self._d = self._d + np.outer(miss, delta)
            self.factors.add(miss[:, None], self._p.project(delta)[None])  # (5.2)
        if (change := self._p.move_to(self._active(face))) is None:
            self._factor()
        else:
            rows, signs = change
            self.factors.add((self._d @ rows.T - rows.T) * signs, rows)  # (5.3)


def normal_broyden(problem: Inequality, start: Point) -> Steps:
    refuse_if_large(problem.form.kkt.size)
    z, face = start.x - start.f, problem.face(start)
    if not (point := problem.at(face.x)).is_defined:
        return Stop.UNDEFINED
    v = NormalMatrix(problem.jacobian(point.x).toarray(), problem.form.a, face)
    while True:
        z = z - v.factors.solve(point.f + (z - point.x))
        face, before = problem.projector(z), point
        if not (point := problem.at(face.x)).is_defined:
            return Stop.UNDEFINED
        yield Step(point, "step 1")
        v.update(point.x - before.x, point.f - before.f, face)
