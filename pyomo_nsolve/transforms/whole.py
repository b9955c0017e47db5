"""A model as the finder sees it: its MCP, with the rows and the variables that this leaves out."""

from functools import cached_property

import numpy as np

from pyomo_nsolve.expressions.graph import CONSTANT
from pyomo_nsolve.first_order.equilibrium import EquilibriumConditions, Rows
from pyomo_nsolve.linalg.arrays import Matrix, Vector, finite_or, inside, is_finite, with_data
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.square import Gather, join
from pyomo_nsolve.transforms.formulation import Formulation


class WholeModel:
    def __init__(self, formulation: Formulation, start: Vector, tolerance: float) -> None:
        self._formulation, self._system, self._tolerance = (
            formulation,
            formulation.system,
            tolerance,
        )
        system, pairs, s = formulation.system, formulation.pairs, formulation.pairs.statements
        paired, surplus = formulation.rows, formulation.surplus_rows
        self.columns = np.append(formulation.columns, formulation.undetermined)
        self._base = formulation.with_slacks(start)
        self._occurs = np.zeros(len(self._base), bool)
        self._occurs[self.columns] = True
        self._occurs = self._occurs[: len(start)]

        # An inequality bounds its body. A condition that is fixed at a bound signs its force.
        varies, body = system.function.degree > CONSTANT, system.rows(start)[pairs.body_row]
        plain = np.flatnonzero(~s.is_condition & ~s.is_equation & varies[pairs.body_row])
        k = np.flatnonzero(s.is_condition & ~varies[pairs.body_row] & varies[pairs.force_row])
        k = k[(body[k] <= s.lower[k]) | (body[k] >= s.upper[k])]
        self._rows, limits, zeros = paired, None, np.zeros(len(surplus))
        if len(surplus) + len(plain) + len(k):
            self._rows = join(
                tuple(vars(paired).values()),
                tuple(vars(surplus).values()),
                (plain, pairs.body_row[plain], 1.0, 0.0, NONE, NONE),
                (k, pairs.force_row[k], s.sign[k], s.offset[k], NONE, NONE),
            )
            limits = (
                np.concatenate(
                    [zeros, s.lower[plain], np.where(body[k] >= s.upper[k], -np.inf, 0)]
                ),
                np.concatenate([zeros, s.upper[plain], np.where(body[k] <= s.lower[k], np.inf, 0)]),
            )
        self.statements, self.sources = self._rows.statement, self._rows.source
        self._linked = np.flatnonzero(self._rows.slack != NONE)
        is_paired = len(self.columns) == len(paired)
        self._is_square = is_paired and limits is None
        self.rows = Rows(
            self._function,
            self._square_jacobian if self._is_square else self._jacobian,
            formulation.box[0][formulation.columns],
            formulation.box[1][formulation.columns],
            (formulation.guards[0][self.columns], formulation.guards[1][self.columns]),
            self._terms,
            limits,
            self._square_jacobian if is_paired else None,
            self._of_outputs,
            system.memory.linear_system,
        )

    def conditions(self, x: Vector) -> EquilibriumConditions:
        """At this point of the system."""
        formulation, system, n = self._formulation, self._system, len(x)
        u = formulation.with_slacks(x)
        if len(k := formulation.with_slack):  # A body misses its bound by rounding error.
            pairs, terms = formulation.pairs, system.terms(x)
            force = pairs.statements.sign[k] * (
                system.rows(x)[pairs.force_row[k]] - pairs.statements.offset[k]
            )
            bound = np.where(force > 0, formulation.box[0][n:], formulation.box[1][n:])
            is_near = np.abs(u[n:] - bound) <= self._tolerance * terms[pairs.body_row[k]]
            u[n:] = np.where(is_near, bound, u[n:])
        return EquilibriumConditions(self.rows, u[self.columns])

    def _spread(self, u: Vector) -> Vector:
        everything = self._base.copy()
        everything[self.columns] = u
        return everything

    def outward(self, u: Vector, others: Vector | None = None) -> Vector:
        """The system's variables, from the conditions' own. Those in no row are as in `others`."""
        x = self._spread(u)[: len(self._system.start)]
        return x if others is None else np.where(self._occurs, x, others)

    def chosen(self, which: Vector) -> Vector:
        """The system's own variables among these of the conditions."""
        columns = self.columns[: len(which)][which]
        return np.sort(columns[columns < len(self._system.free)])

    def _function(self, u: Vector) -> Vector:
        return self._of_outputs(u, self._system.rows(self.outward(u)))

    def _of_outputs(self, u: Vector, outputs: Vector) -> Vector:
        rows = self._rows
        f = outputs[rows.source] - rows.offset
        if len(self._linked):
            f[self._linked] -= self._spread(u)[rows.slack[self._linked]]
        return rows.sign * f

    def _terms(self, u: Vector) -> Vector:
        rows = self._rows
        return self._system.terms(self.outward(u))[rows.source] + np.abs(rows.offset)

    def _slopes(self, u: Vector) -> Matrix:
        """The system's Jacobian, from a point beside this one where a slope is infinite."""
        jacobian = self._system.jacobian(self.outward(u))
        if is_finite(jacobian.data):
            return jacobian
        beside = self._system.jacobian(self.outward(inside(u, *self.rows.box))).data
        return with_data(jacobian, finite_or(jacobian.data, beside))

    def _square_jacobian(self, u: Vector) -> Matrix:
        return self._formulation.gather(self._slopes(u))

    @cached_property
    def _gather(self) -> Gather:
        width, pattern = len(self.columns), self._system.function.plan.pattern
        renumbered = np.full(self._formulation.width, NONE)
        renumbered[self.columns] = np.arange(width)
        return Gather(self._rows, pattern, renumbered, width)

    def _jacobian(self, u: Vector) -> Matrix:
        return self._gather(self._slopes(u))
