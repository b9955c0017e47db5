"""A model with an objective and conditions made ready for the methods, and their judge."""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.complementary_pairs import HUGE
from pyomo_nsolve.model.model import NONE, Statements
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.mpec import MPEC, Side
from pyomo_nsolve.tasks import agents
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Kind
from pyomo_nsolve.verdict.lpec import Linearisation
from pyomo_nsolve.verdict.mpec_certificate import Certificate, Verdict
from pyomo_nsolve.verdict.program import ProgramConditions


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

        self._bare = column[column != NONE], n + k[column != NONE]
        is_upper, i = (is_reached & body_varies & force_varies & (bounds[0] < bounds[1])).nonzero()
        direction = 1.0 - 2 * is_upper
        self._pairs = (
            Side(np.where(column != NONE, column, n + k)[i], bounds[is_upper, i], direction),
            Side(n + system.force_row[k[i]], s.offset[k[i]], direction * s.sign[k[i]]),
            k[i],
        )
        super().__init__(System(model, system.meter, system.memory, as_program=True), tolerance)
        self.system, self.is_convex = system, False

    def _build(self) -> None:
        super()._build()
        program, (j, row), (a, b, statement) = self.program, self._bare, self._pairs
        unit = np.append(self.units.columns, self.units.rows)
        # A variable as a body takes the bounds itself, so that no iterate leaves them.
        program.lower[j] = np.maximum(program.lower[j], program.lower[row] * unit[row] / unit[j])
        program.upper[j] = np.minimum(program.upper[j], program.upper[row] * unit[row] / unit[j])
        program.lower[row], program.upper[row] = -np.inf, np.inf
        a, b = (side._replace(bound=side.bound / unit[side.entry]) for side in (a, b))
        self.mpec = MPEC(program, a, b, statement, unit)

    def start_residual(self) -> float:
        return np.nan

    def summary(self) -> dict[str, object]:
        found, gap = self.best.objective if self.best and self.has_feasible_point else None, None
        if self.bound is not None and found is not None:
            gap = 0.0 if self.is_global else abs(found - self.bound)
        return {"certificate": self.certificate, "bound": self.bound, "gap": gap}

    def in_user_units(self, objective: float) -> float:
        return self._sense * self.units.objective * objective

    def user_objective(self, point: Point) -> float:
        return self.in_user_units(self.program.values(point.x[: self.program.n]).f)

    def on_branch(self, point: Point, pinned: Mask) -> ProgramConditions:
        """The conditions of this branch, which are from now on those of the point."""
        self._last = point, ProgramConditions(self.mpec.branch(pinned), point)
        return self._last[1]

    def _conditions(self, point: Point) -> ProgramConditions:
        return ProgramConditions(self.mpec.branch(self.mpec.nearest_branch(point)), point)

    def _better_point(self, point: Point) -> Point | None:
        if (better := super()._better_point(point)) is not None or not self.system.model.agents:
            return better
        if (reply := agents.better_reply(self.system, self.x_of(point), self.tolerance)) is None:
            return None
        self.dissatisfied = reply.agent
        return self.at_values(reply.values())

    def _keep(self, point: Point, converged: bool, is_solution: bool) -> None:
        """The least infeasible point, or the feasible one with the best objective."""
        found = self.assess(self.x_of(point))
        excess = 0.0 if found.holds(self.tolerance) else found.residual
        rank = (excess, self._sense * (found.objective or 0.0))
        if self.best is None or (self.certificate is None and rank < self._rank):
            self.best, self.best_point, self._rank = found, point, rank

    def snapped(self, point: Point) -> Point:
        """A force that is a variable is held by a row, so misses its zero by rounding error."""
        system, x, y = self.system, self.x_of(point), self.program.split(point)[1]
        s, k = system.model.statements, system.conditions
        column = _columns_at(system, s.force[k])
        is_off = (column != NONE) & (x[column] != s.offset[k])
        is_off &= np.abs(x[column] - s.offset[k]) < 1e-13 * self.units.columns[column]
        if not is_off.any():
            return point
        x[column[is_off]] = s.offset[k[is_off]]
        snapped = self.program.point(x / self.units.columns, y)
        return snapped if snapped.is_defined and self.is_feasible(snapped) else point

    def record(self, linear: Linearisation, verdict: Verdict) -> None:
        """Makes the verdict's point the answer."""
        point, mpec, name = verdict.point, self.mpec, self.system.model.statements.name
        found = self.assess(self.x_of(point))
        self.best, self.best_point = replace(found, optimality=verdict.error), point
        force = self.program.levels_and_forces(point)[1]
        at_bound, idle = linear.zeros
        of_a, of_b = mpec.multipliers(self.units.objective * force / mpec.unit)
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
        k, y = system.conditions, program.split(self.best_point)[1] * self.dual_unit
        duals[k] = system.model.statements.sign[k] * y[system.force_row[k]] + 0.0
        at_bound = Linearisation(self.mpec, self.best_point, self.tolerance).zeros[0]
        costs[system.free[a.entry[at_bound & (a.entry < program.n)]]] = 0.0
        return duals, costs
