"""A model with an objective and conditions made ready for the methods, and their judge."""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT
from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.complementary_pairs import HUGE
from pyomo_nsolve.model.model import NONE, Statements
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.mpec import MPEC, Side
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Kind
from pyomo_nsolve.transforms.start import defined_start, scattered
from pyomo_nsolve.verdict.assessment import assess
from pyomo_nsolve.verdict.mpec_certificate import Certificate, Verdict


def _columns_at(system: System, nodes: Indices) -> Indices:
    """The free variable that each node is, or NONE."""
    column_at = np.full(system.model.graph.size, NONE)
    column_at[system.model.variables.nodes[system.free]] = np.arange(len(system.free))
    return column_at[nodes]


def _body_columns(system: System) -> Indices:
    """The variable that is each condition's body, or NONE. A variable serves one condition."""
    s, k = system.model.statements, system.conditions
    wanted, first = np.unique(_columns_at(system, s.body[k]), return_index=True)
    column = np.full(len(k), NONE)
    column[first] = wanted
    has_room = np.maximum(system.lower[column], s.lower[k]) < np.minimum(
        system.upper[column], s.upper[k]
    )
    return np.where(has_room, column, NONE)


class MpecTask(ProgramTask):
    """Its `program` is the relaxed one, and its `system` the model as written."""

    kind = Kind.MPEC

    def __init__(self, system: System, tolerance: float) -> None:
        s, k, n = system.model.statements, system.conditions, len(system.start)
        rows, varies = system.rows(system.start), system.function.degree > CONSTANT
        body, force = (part[k] for part in system.body_and_force(rows))
        body_varies, force_varies = varies[k], varies[system.force_row[k]]
        column = np.where(force_varies, _body_columns(system), NONE)

        # Where one side is a constant, the condition only bounds the other.
        bounds = np.array([s.lower[k], s.upper[k]])
        own = np.where(column != NONE, [system.lower[column], system.upper[column]], bounds)
        is_reached = (np.abs(bounds) < HUGE) & (own[0] <= bounds) & (bounds <= own[1])
        is_reached &= body_varies | (np.abs(body - bounds) <= tolerance)
        is_pushed = is_reached & ~force_varies & (np.array([force, -force]) > tolerance)
        opens = np.where(s.sign[k] > 0, is_reached[::-1], is_reached)
        lower, upper = np.append(s.lower, s.offset[k]), np.append(s.upper, s.offset[k])
        lower[k], upper[k] = np.where(is_pushed[::-1], bounds[::-1], bounds)
        lower[system.count :][opens[0]], upper[system.count :][opens[1]] = -np.inf, np.inf

        none, source = np.full(len(lower), NONE), np.append(np.arange(system.count), k)
        plain = Statements(
            np.append(s.body, s.force[k]),
            lower,
            upper,
            none,
            s.sign[source],
            s.offset[source],
            none,
            lambda row: s.name(int(source[row])),
        )
        if (duals := system.model.duals) is not None:
            duals = np.append(duals * ~s.is_condition, s.sign[k] * duals[k])
        model = replace(system.model, statements=plain, has_conditions=False, duals=duals)
        super().__init__(System(model, system.meter, system.memory, as_program=True), tolerance)
        self.system, program = system, self.program

        # A variable as a body takes the bounds itself, so that no iterate leaves them.
        j, row = column[column != NONE], n + k[column != NONE]
        program.lower[j] = np.maximum(program.lower[j], program.lower[row])
        program.upper[j] = np.minimum(program.upper[j], program.upper[row])
        program.lower[row], program.upper[row] = -np.inf, np.inf

        is_upper, i = (is_reached & body_varies & force_varies & (bounds[0] < bounds[1])).nonzero()
        unit, direction = np.append(np.ones(n), program.c_unit), 1.0 - 2 * is_upper
        a, b = np.where(column != NONE, column, n + k)[i], n + system.force_row[k[i]]
        self.mpec = MPEC(
            program,
            Side(a, bounds[is_upper, i] / unit[a], direction),
            Side(b, s.offset[k[i]] / unit[b], direction * s.sign[k[i]]),
            k[i],
        )
        self.is_convex = False

    def start_residual(self) -> float:
        return np.nan

    def summary(self) -> dict[str, object]:
        return {"certificate": self.certificate}

    def restart(self, seed: int, number: int) -> Point:
        """The random start of this number, for the option `starts`."""
        box, generator = (
            (self.system.lower, self.system.upper),
            np.random.default_rng([seed, number]),
        )
        x = scattered(self.start, *box, generator, decades=1.0)
        x = np.where(np.isinf(box).all(axis=0), x * generator.choice([-1, 1], len(x)), x)
        width = box[1] - box[0]
        x = np.where(width < 1e6, box[0] + width * generator.random(len(x)), x)
        defined = defined_start(x, *box, self.system.suspects)
        return self._from(self.start if defined is None else defined)

    def at_values(self, values: Vector) -> Point:
        """The point at which the model's variables have these values."""
        system, x = self.system, self.start.copy()
        x[: len(system.free)] = values[system.free]
        # A shared sum may hold others, and each pass settles one level of them.
        for _ in range(4 if len(system.lifted_rows) else 0):
            x[system.lifted_columns] -= np.nan_to_num(system.rows(x)[system.lifted_rows])
        return self._from(self.program.project(x))

    def user_objective(self, point: Point) -> float:
        return self._sense * self.program.f_unit * self.program.values(point.x[: self.program.n]).f

    def is_feasible(self, point: Point) -> bool:
        return assess(self.system, self.program.split(point)[0]).holds(self.tolerance)

    def judge(self, point: Point, converged: bool) -> bool:
        """Keeps the least infeasible point, or the feasible one with the best objective."""
        found = assess(self.system, self.program.split(point)[0])
        is_feasible = found.holds(self.tolerance)
        rank = (0.0 if is_feasible else found.residual, self._sense * (found.objective or 0.0))
        if self.best is None or (self.certificate is None and rank < self._rank):
            self.best, self.best_point, self._rank = found, point, rank
        return converged and is_feasible

    def _snapped(self, point: Point) -> Point:
        """A force that is a variable is held by a row, so misses its zero by rounding error."""
        system, (x, y) = self.system, self.program.split(point)
        s, k = system.model.statements, system.conditions
        column = _columns_at(system, s.force[k])
        is_off = (column != NONE) & (x[column] != s.offset[k])
        if not (is_off := is_off & (np.abs(x[column] - s.offset[k]) < 1e-13)).any():
            return point
        x = x.copy()
        x[column[is_off]] = s.offset[k[is_off]]
        snapped = self.program.point(x, y)
        return snapped if snapped.is_defined and self.is_feasible(snapped) else point

    def record(self, verdict: Verdict) -> None:
        """Makes the verdict's point the answer."""
        point, mpec, name = (
            self._snapped(verdict.point),
            self.mpec,
            self.system.model.statements.name,
        )
        found = assess(self.system, self.program.split(point)[0])
        self.best, self.best_point = replace(found, optimality=verdict.error), point
        level, force = self.program.levels_and_forces(point)
        at_bound, idle = mpec.zeros(level, self.tolerance)
        of_a, of_b = mpec.multipliers(self.program.f_unit * force / mpec.unit)
        of_a, of_b = of_a * at_bound + 0.0, of_b * idle + 0.0
        # Of a two-sided condition, the pair at its bound speaks; failing that, the lower one.
        order = np.lexsort((~at_bound, mpec.statement))
        order = order[np.unique(mpec.statement[order], return_index=True)[1]]
        names = [name(k) for k in mpec.statement[order].tolist()]
        self.certificate = Certificate(
            True,
            verdict.stationarity,
            verdict.b_stationary,
            verdict.licq,
            tuple(names[i] for i in np.flatnonzero((at_bound & idle)[order])),
            dict(zip(names, zip(of_a[order].tolist(), of_b[order].tolist())))
            if verdict.stationarity
            else {},
            verdict.not_checked,
        )

    def marginals(self) -> tuple[Vector, Vector]:
        """A condition's dual is that of its function; the force on its body is no reduced cost."""
        duals, costs = super().marginals()
        system, program, a = self.system, self.program, self.mpec.a
        k, y = system.conditions, program.split(self.best_point)[1] * self._dual_unit
        duals[k] = system.model.statements.sign[k] * y[system.force_row[k]] + 0.0
        at_bound = self.mpec.zeros(program.levels_and_forces(self.best_point)[0], self.tolerance)[0]
        costs[system.free[a.entry[at_bound & (a.entry < program.n)]]] = 0.0
        return duals, costs
