"""An equilibrium model or a game near one of its solutions."""

import numpy as np

from pyomo_nsolve.analysis.parametric import Limits, Parametric
from pyomo_nsolve.analysis.sensitivity.linearised import Linearised, Outside
from pyomo_nsolve.analysis.sensitivity.local import (
    Change,
    Local,
    Walls,
    assembled,
    entries_of,
    finite,
    is_near,
    joined,
    zero_diagonal,
)
from pyomo_nsolve.analysis.sensitivity.motions import (
    Motion,
    chosen,
    placed,
    scaled,
    stacked,
)
from pyomo_nsolve.analysis.sensitivity.motions import moves as has_motion
from pyomo_nsolve.analysis.sensitivity.multipliers import multipliers
from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.linalg.arrays import (
    Vector,
    absolute,
)
from pyomo_nsolve.model.assessment import assess
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.system import System
from pyomo_nsolve.tasks.marginals import marginals, paired_variables
from pyomo_nsolve.tasks.mcp_task import McpTask


class Equilibrium(Local):
    """z holds the system's variables and then the slacks, as in the formulation that is solved."""

    def __init__(
        self,
        parametric: Parametric,
        point: Vector,
        system: System,
        tolerance: float,
        is_sparse: bool,
        own: int,
    ) -> None:
        """The variables after the first `own` are a game's multipliers."""
        super().__init__(parametric, point, system, tolerance, is_sparse)
        self._task = task = McpTask(system, tolerance)
        self._rows = rows = task.formulation.rows
        size = len(self.x)
        self._width = width = max(size, int(rows.column.max(initial=NONE)) + 1)
        self.owner = np.full(width, NONE)
        self.owner[rows.column] = rows.statement
        s, self._of_slack = task.pairs.statements, self.owner[size:]
        self.box = np.array(
            [
                np.append(task.pairs.lower, s.lower[self._of_slack]),
                np.append(task.pairs.upper, s.upper[self._of_slack]),
            ]
        )
        self._evaluate()
        if np.isnan(system.model.variables.value[own:]).any():
            self._find_multipliers(own)
        self.found = assess(system, self.x)
        self.is_solved = self.holds

    def _evaluate(self) -> None:
        system, rows, width = self.system, self._rows, self._width
        levels = system.rows(self.x)
        self.z = np.append(self.x, levels[self._task.pairs.body_row[self._of_slack]])
        self.f, linked = np.zeros(width), rows[rows.slack != NONE]
        self.f[rows.column] = rows.sign * (levels[rows.source] - rows.offset)
        self.f[linked.column] = 0.0
        self._by_variable = finite(system.jacobian(self.x))
        entries = entries_of(self._by_variable, rows.source, rows.column, rows.sign)
        links = linked.column, linked.slack, -linked.sign
        self.jacobian = assembled([entries, links, zero_diagonal(width)], (width, width))

    def _find_multipliers(self, own: int) -> None:
        """The players' conditions are linear in them, and in the lifted sums that hold them."""
        system, lower = self.system, self.box[0]
        is_hidden = np.zeros(self._width, bool)
        is_hidden[: len(system.free)] = system.free >= own
        size, magnitudes = self._measure(), absolute(self.jacobian)
        response = magnitudes @ size + np.abs(self.f)
        reach = self.tolerance * np.minimum(response, 1) + 1e-12 * (magnitudes @ np.abs(self.z))
        is_open = is_hidden & ((self.f <= reach) | np.isinf(lower))
        is_open[system.lifted_columns] = True
        at_bounds = is_near(self.z, self.box, min(self.tolerance, 1e-7), size) | is_hidden
        columns = np.flatnonzero(is_open)
        signs = 1.0 * np.isfinite(lower[columns])
        self.x = self.x.copy()
        units = response, size[columns]
        self.x[columns] += multipliers(self.jacobian[:, columns], self.f, at_bounds, signs, units)
        self._evaluate()

    def _claimed_slopes(self) -> Limits:
        """With the sides exchanged as they are in the pairs."""
        slopes, s = self.slopes, self.system.model.statements
        swapped = self._task.pairs.body_row != np.arange(self.system.count)
        if not swapped.any():
            return slopes
        bound = chosen(np.isfinite(s.lower), slopes.lower, slopes.upper)
        return slopes._replace(
            lower=chosen(swapped, slopes.offset, slopes.lower),
            upper=chosen(swapped, slopes.offset, slopes.upper),
            offset=chosen(swapped, bound, slopes.offset),
        )

    def linearised(self) -> Linearised:
        system, rows, pairs = self.system, self._rows, self._task.pairs
        function, slopes = system.function, self._claimed_slopes()
        values = function.node_values(self.x)
        by_leaf = Function(
            function.graph, values, function.outputs, self.leaves, None, function.unknowns
        )
        self._motion = motion = self.by_parameter(by_leaf.jacobian(values[self.leaves]))

        stated = rows[(rows.statement != NONE) & (rows.slack == NONE)]
        k, width = stated.statement, self._width
        limit = chosen(stated.source == pairs.force_row[k], slopes.offset[k], slopes.lower[k])
        q = placed(rows.column, scaled(rows.sign, motion[rows.source]), width)
        q = q - placed(stated.column, scaled(stated.sign, limit), width)

        self.size = self._measure(q)
        side, is_weak, zero = self._activity()
        resting = np.flatnonzero(side)
        k = self.owner[resting]
        limit = chosen(side[resting] * pairs.slope[k] > 0, slopes.lower[k], slopes.upper[k])
        shift = scaled(resting < len(self.x), motion[pairs.body_row[k]])
        bound_motion = placed(resting, scaled(1 / pairs.slope[k], limit - shift), width)
        outside = self._outside(side, bound_motion, zero)
        return Linearised(self.jacobian, self.size, q, side, is_weak, bound_motion, outside)

    def _outside(self, side: Vector, bound_motion: Motion, zero: float) -> Outside:
        """The statements that the MCP leaves out, and the variables' own bounds."""
        system, rows, slopes, found = self.system, self._rows, self.slopes, self.found
        s, is_left = system.model.statements, np.ones(system.count + 1, bool)
        is_left[rows.statement] = False
        walls: list[Walls] = []
        if (is_left := is_left[:-1]).any():
            walls = self._statement_walls(is_left, slopes, zero)
            # The body of a condition that is left out is a constant, such as a numeraire.
            is_pushed = s.is_condition & (np.abs(found.force) > self.tolerance)
            walls = [w._replace(is_equation=w.is_equation | is_pushed[w.source]) for w in walls]
            k = np.flatnonzero(is_left & s.is_condition & ~is_pushed)
            at_lower, at_upper = is_near(
                found.body[k], np.array([s.lower[k], s.upper[k]]), zero, self._row_size[k]
            )
            at = 1.0 * at_lower - at_upper
            k, at = k[s.lower[k] < s.upper[k]], at[s.lower[k] < s.upper[k]]
            sign = s.sign[k] * np.where(at, at, 1)
            walls.append(Walls(system.force_row[k], sign, slopes.offset[k], at == 0))
        unlinked = np.setdiff1d(np.arange(len(self.x), self._width), rows.slack)
        bodies, ones = self._task.pairs.body_row[self.owner[unlinked]], np.ones(len(unlinked))
        walls.insert(0, Walls(bodies, ones, 0 * bound_motion[unlinked], ones > 0))
        source, sign, limit_motion, is_equation = joined(walls)
        parts = [entries_of(self._by_variable, source, np.arange(len(source)), sign)]
        parts.append((np.arange(len(unlinked)), unlinked, -ones))
        motions, count = [scaled(sign, self._motion[source] - limit_motion)], len(source)

        own = len(system.free)
        for way, bound, motion in (
            (1.0, system.lower, slopes.variable_lower),
            (-1.0, system.upper, slopes.variable_upper),
        ):
            j = np.flatnonzero(is_near(self.x[:own], bound[:own], zero, self.size[:own]))
            j = j[(side[j] != way) | has_motion(motion[system.free[j]] - bound_motion[j], axis=1)]
            parts.append((count + np.arange(len(j)), j, np.full(len(j), way)))
            motions.append(-way * motion[system.free[j]])
            count += len(j)
        is_equation = np.append(is_equation, np.zeros(count - len(source), bool))
        return Outside(assembled(parts, (count, self._width)), stacked(motions), is_equation)

    def duals(self) -> Vector:
        return marginals(self._task.formulation, self.found)[0]

    def change(self, d: Vector, moves: bool = True) -> Change:
        """Of the duals as `tasks/marginals.py` defines them."""
        s, values = self.system.model.statements, self.values(d, moves)
        own, duals = (
            paired_variables(self._task.formulation),
            np.zeros((self.system.count, d.shape[1])),
        )
        duals[own != NONE] = values[own[own != NONE]]
        if len(k := np.flatnonzero(s.is_condition & (own == NONE))):
            rows, dx = self._by_variable[k], d[: len(self.x)]
            body, is_upper = rows @ dx, (s.is_symmetric & np.isinf(s.lower))[k, None]
            if moves:
                limit = np.where(is_upper, self.slopes.upper[k], self.slopes.lower[k])
                body += self._motion[k] - limit * s.is_symmetric[k, None]
            else:
                body *= np.abs(body) > 1e-6 * (absolute(rows) @ np.abs(dx))
            duals[k] = np.where(is_upper, -body, body)
        return Change(values, duals)
