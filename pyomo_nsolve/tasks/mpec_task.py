"""A model with an objective and conditions made ready for the methods, in any units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT
from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import ROUNDING, Indices, Mask, Vector
from pyomo_nsolve.model.complementary_pairs import HUGE
from pyomo_nsolve.model.model import NONE, Statements
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.mpec import MPEC, Side
from pyomo_nsolve.tasks.program_task import InUnits, ProgramTask
from pyomo_nsolve.tasks.task import Candidate, Kind
from pyomo_nsolve.transforms.program_scaling import Units, program_in


class Relaxed(NamedTuple):
    """An MPEC without its complementarity, and the pairs that restore it."""

    rows: System
    bare: tuple[Indices, Indices]
    """The variables that are a condition's body, and those conditions among the levels."""
    a: Side
    b: Side
    statement: Indices


def _body_columns(system: System) -> Indices:
    """The variable that is each condition's body, or NONE. A variable serves one condition."""
    s, k = system.model.statements, system.conditions
    column_at = np.full(system.model.graph.size, NONE)
    column_at[system.model.variables.nodes[system.free]] = np.arange(len(system.free))
    wanted, first = np.unique(column_at[s.body[k]], return_index=True)
    column = np.full(len(k), NONE)
    column[first] = wanted
    has_room = np.maximum(system.lower[column], s.lower[k]) < np.minimum(
        system.upper[column], s.upper[k]
    )
    return np.where(has_room, column, NONE)


def _relaxed(system: System) -> Relaxed:
    s, k, n = system.model.statements, system.conditions, len(system.start)
    rows, varies = system.rows(system.start), system.function.degree > CONSTANT
    body, force = (part[k] for part in system.body_and_force(rows))
    body_varies, force_varies = varies[k], varies[system.force_row[k]]
    column = np.where(force_varies, _body_columns(system), NONE)

    # Where one side is a constant, the condition only bounds the other.
    is_constant = not (body_varies & force_varies).all()
    noise = ROUNDING * system.terms(system.start) if is_constant else 0 * rows
    bounds = np.array([s.lower[k], s.upper[k]])
    own = np.where(column != NONE, [system.lower[column], system.upper[column]], bounds)
    is_reached = (np.abs(bounds) < HUGE) & (own[0] <= bounds) & (bounds <= own[1])
    is_reached &= body_varies | (np.abs(body - bounds) <= noise[k])
    is_pushed = is_reached & ~force_varies
    is_pushed &= np.array([force, -force]) > noise[system.force_row[k]]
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
    model = replace(system.model, statements=plain, has_conditions=False, duals=None)
    is_upper, i = (is_reached & body_varies & force_varies & (bounds[0] < bounds[1])).nonzero()
    direction = 1.0 - 2 * is_upper
    return Relaxed(
        System(model, system.meter, system.memory, as_program=True),
        (column[column != NONE], n + k[column != NONE]),
        Side(np.where(column != NONE, column, n + k)[i], bounds[is_upper, i], direction),
        Side(n + system.force_row[k[i]], s.offset[k[i]], direction * s.sign[k[i]]),
        k[i],
    )


@dataclass(frozen=True, eq=False)
class MpecInUnits(InUnits):
    """Its `program` is the relaxed one."""

    mpec: MPEC

    def candidate(self, point: Point, branch: Mask | None = None) -> Candidate:
        """On this branch, or else on the nearest."""
        pinned = self.mpec.nearest_branch(point) if branch is None else branch
        return super().candidate(point)._replace(branch=pinned)

    def cost(self, point: Point) -> float:
        """The objective, in the model's units and to be minimised."""
        return self.units.objective * self.program.values(self.program.split(point)[0]).f


class MpecTask(ProgramTask):
    """Its `system` is the model as written."""

    kind = Kind.MPEC
    first: MpecInUnits
    plain: MpecInUnits

    @cached_property
    def relaxed(self) -> Relaxed:
        return _relaxed(self.system)

    @cached_property
    def opening(self) -> tuple[MpecInUnits, Point]:
        """The units and the point in which a search begins."""
        if self.is_badly_scaled and not self.is_warm:
            return cast(tuple[MpecInUnits, Point], self.suggested(weighs=False))
        return self.first, self.first.point(self.origin)

    def _multipliers(self, duals: Vector | None) -> Vector | None:
        s, k = self.system.model.statements, self.system.conditions
        if duals is not None:
            duals = np.append(duals * ~s.is_condition, s.sign[k] * duals[k])
        return super()._multipliers(duals)

    def in_units(self, units: Units) -> MpecInUnits:
        rows, (j, row), a, b, statement = self.relaxed
        program, unit = program_in(rows, units), np.append(units.columns, units.rows)
        # A variable as a body takes the bounds itself, so that no iterate leaves them.
        program.lower[j] = np.maximum(program.lower[j], program.lower[row] * unit[row] / unit[j])
        program.upper[j] = np.minimum(program.upper[j], program.upper[row] * unit[row] / unit[j])
        program.lower[row], program.upper[row] = -np.inf, np.inf
        a, b = (side._replace(bound=side.bound / unit[side.entry]) for side in (a, b))
        return MpecInUnits(self, units, program, MPEC(program, a, b, statement, unit))

    def conditions(self, at: Candidate) -> ProgramConditions:
        """Those of the point's branch."""
        mpec, point = self.plain.mpec, self.plain.point(at)
        pinned = mpec.nearest_branch(point) if at.branch is None else at.branch
        return ProgramConditions(mpec.branch(pinned), point)

    def start_residual(self) -> float:
        return np.nan

    def marginals(self, at: Candidate, forces: Vector | None) -> tuple[Vector, Vector]:
        """A condition's dual is that of its function; the force on its body is no reduced cost."""
        (duals, costs), system, a = self._marginals(at, forces), self.system, self.relaxed.a
        k = system.conditions
        duals[k] = system.model.statements.sign[k] * duals[system.force_row[k]] + 0.0
        a = a.part(a.entry < len(at.x))
        costs[system.free[a.entry[a.gap(at.x) <= 0]]] = 0.0
        return duals[: system.count], costs
