"""A model's statements as a square MCP.

Its variables are the system's, and one slack s for each condition that bounds no variable; s takes
the condition's bounds and force, and the equation body - s = 0 joins the others. Equations are
then matched with the unpaired variables. What is left over (inequalities, redundant equations, the
market of a numeraire) stays out of the MCP, and the verification sees that it holds.
"""

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT, LINEAR
from pyomo_nsolve.linalg.arrays import Mask, Vector
from pyomo_nsolve.model.complementary_pairs import Pairs
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.square import Candidates, Square, join
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import MCP, Definitions
from pyomo_nsolve.transforms.definitions import definitions, explicit_slopes


class Formulation:
    def __init__(self, system: System, pairs: Pairs, start: Vector) -> None:
        self.system, self.pairs = system, pairs
        statements, size = pairs.statements, len(start)
        varies = system.function.degree[pairs.body_row] > CONSTANT
        self.with_slack = np.flatnonzero(statements.is_condition & (pairs.column == NONE) & varies)
        self.width = size + len(self.with_slack)
        low, high = statements.lower[self.with_slack], statements.upper[self.with_slack]
        self.box = np.append(pairs.lower, low), np.append(pairs.upper, high)
        self.guards = np.append(pairs.guarded_lower, low), np.append(pairs.guarded_upper, high)
        self._start = self.with_slacks(start)

        candidates, square = self._candidates(varies), system.memory.square
        if square is None or not candidates.has_structure_of(square.candidates):
            square = Square(candidates, lambda: system.jacobian(self._start[:size]))
        system.memory.square, self.gather = square, square.gather
        self.rows, self.surplus = square.rows(candidates), square.surplus
        self.surplus_rows = square.surplus_rows(candidates)
        self.columns = self.rows.column
        """The variable of each row of the MCP, among the system's and the slacks."""
        occurs = np.zeros(self.width, bool)
        occurs[system.function.plan.pattern.indices] = True
        occurs[self.columns] = False
        self.undetermined = np.flatnonzero(occurs[:size])
        """The variables that no row of the MCP determines. They stay at their start."""
        self._linked = np.flatnonzero(self.rows.slack != NONE)
        self._is_identity = len(self.columns) == size == self.width

    def with_slacks(self, x: Vector) -> Vector:
        if not len(self.with_slack):
            return x
        bodies = np.nan_to_num(self.system.rows(x)[self.pairs.body_row[self.with_slack]])
        return np.clip(np.append(x, bodies), *self.box)

    def _candidates(self, varies: Mask) -> Candidates:
        system, pairs, s = self.system, self.pairs, self.pairs.statements
        body, force, function = pairs.body_row, pairs.force_row, system.function
        p, g = np.flatnonzero(pairs.column != NONE), self.with_slack
        e, fixed = np.flatnonzero(s.is_equation & varies), np.flatnonzero(s.is_condition & ~varies)
        level = system.rows(self._start[: len(system.start)])[body[fixed]]
        n = fixed[(s.lower[fixed] < level) & (level < s.upper[fixed])]
        slacks, sign = len(system.start) + np.arange(len(g)), s.sign * np.sign(pairs.slope)
        column_of_node = np.full(function.graph.size + 1, NONE)
        column_of_node[function.variables] = np.arange(len(function.variables))
        income = np.full(len(e), NONE)
        if s.accounts is not None:  # Its row is the one that determines an income.
            income = np.where(s.accounts.is_written[e], column_of_node[s.partner[e]], NONE)
            income[np.isin(income, pairs.column)] = NONE
        rows = join(
            (p, force[p], sign[p], s.offset[p], NONE, pairs.column[p]),  # Pairs.
            (g, force[g], s.sign[g], s.offset[g], NONE, slacks),
            (NONE, system.lifted_rows, 1.0, 0.0, NONE, system.lifted_columns),
            (g, body[g], 1.0, 0.0, slacks, NONE),
            (e, body[e], 1.0, s.lower[e], NONE, income),
            (n, force[n], s.sign[n], s.offset[n], NONE, NONE),  # Markets of numeraires.
        )
        # Walras's law implies a spare row, so it can stand in for none that is missing.
        rank = 1 * (np.arange(len(rows)) >= len(rows) - len(n))
        if s.accounts is not None:
            rank[np.isin(rows.statement, s.accounts.spare) & (rows.column == NONE)] = 2
            rows = rows[np.argsort(rank, kind="stable")]
        needed, usable = (int(np.count_nonzero(rank <= most)) for most in (0, 1))
        partner = column_of_node[s.partner[rows.statement]]
        return Candidates(rows, needed, usable, partner, function.plan.pattern, self.width)

    @property
    def has_guards(self) -> bool:
        return not all(
            np.array_equal(g[self.columns], b[self.columns]) for g, b in zip(self.guards, self.box)
        )

    def mcp(self, guarded: bool = True, defined: bool = False) -> MCP:
        """With guards, every point is within the model's bounds, but may come to rest on one.

        Lifted sums are always kept true to their definitions; with `defined`, the model's own
        explicit equations are too.
        """
        lower, upper = self.guards if guarded else self.box
        system = self.system
        return MCP(
            self._function,
            lambda z: self.gather(system.jacobian(self.to_system(z))),
            lower[self.columns],
            upper[self.columns],
            system.meter,
            system.is_linear,
            linear_system=system.memory.linear_system,
            definitions=self._definitions(defined),
            linear_rows=system.function.degree[self.rows.source] <= LINEAR,
            guards=(np.isinf(self.box) & np.isfinite([lower, upper])).take(self.columns, axis=1),
        )

    def _definitions(self, of_model: bool) -> Definitions | None:
        """Of the lifted sums and, if `of_model`, of the equations that define a variable."""
        rows, function = self.rows, self.system.function
        wanted = rows.statement == NONE
        if of_model:
            wanted |= self.pairs.statements.is_equation[rows.statement]
        if not wanted.any():
            return None
        slope = np.zeros(len(rows))
        wanted &= rows.column < len(function.variables)
        nodes = function.outputs[rows.source[wanted]], function.variables[rows.column[wanted]]
        memory, key = self.system.memory, (function.graph, np.append(*nodes).tobytes())
        if memory.explicit_slopes is None or memory.explicit_slopes[0] != key:
            memory.explicit_slopes = key, explicit_slopes(function.graph, *nodes)
        slope[wanted] = rows.sign[wanted] * memory.explicit_slopes[1]
        return definitions(self.gather.pattern, slope)

    def _function(self, z: Vector) -> Vector:
        rows = self.rows
        f = self.system.rows(self.to_system(z))[rows.source] - rows.offset
        if len(self._linked):
            f[self._linked] -= self._spread(z)[rows.slack[self._linked]]
        return rows.sign * f

    def _spread(self, z: Vector) -> Vector:
        everything = self._start.copy()
        everything[self.columns] = z
        return everything

    def to_system(self, z: Vector) -> Vector:
        return z if self._is_identity else self._spread(z)[: len(self.system.start)]

    def from_system(self, x: Vector) -> Vector:
        return self.with_slacks(x)[self.columns]
