"""Whether each agent's choice is an optimum of its own program, as a program's answer must be.

The model holds the agents' first-order conditions, and its Jacobian holds their Hessians. One
factorisation of all these together clears most games. Otherwise each agent is examined alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_nsolve.expressions.graph import LINEAR
from pyomo_nsolve.first_order.program import ProgramConditions
from pyomo_nsolve.linalg.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    distinct,
    finite_slopes,
    is_finite,
    plus_diagonal,
    rescaled,
    row_indices,
    transposed_times,
    with_data,
)
from pyomo_nsolve.linalg.definite import is_semidefinite
from pyomo_nsolve.model.model import NONE, Agent, Model
from pyomo_nsolve.model.side_by_side import joined, own_constraints
from pyomo_nsolve.model.structure import variable_at
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.program import Program, Slopes, Values
from pyomo_nsolve.tasks.program_task import ProgramTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.transforms.kinks import TIE
from pyomo_nsolve.verdict.second_order import firm_constraints, is_strict_minimum

MOST_FILL = 10**7
"""Entries that long sums may add to the agents' Hessians, before each is examined alone."""


def own_program(model: Model, agent: Agent, values: Vector) -> Model:
    """The agent's problem, with every variable that it does not choose fixed at these values."""
    s, k, variables = model.statements, agent.constraints, model.variables
    fixed, chosen = np.ones(len(values), bool), variable_at(model, s.body[agent.choices])
    fixed[chosen] = variables.fixed[chosen]
    return replace(
        model,
        variables=replace(variables, value=values, fixed=fixed),
        statements=own_constraints(s, k),
        objective=agent.objective,
        has_conditions=False,
        duals=agent.objective.sense * s.sign[k] * values[variable_at(model, s.body[k])],
        agents=(),
    )


class _Together:
    """The agents' programs side by side, each in its own variables, to second order."""

    def __init__(self, system: System, x: Vector) -> None:
        self._system, self._x, model, agents = system, x, system.model, system.model.agents
        column = np.full(len(model.variables.nodes) + 1, NONE)
        column[system.free] = np.arange(len(system.free))
        column = column[variable_at(model, model.statements.body)]

        def free(parts: list[Indices]) -> tuple[Indices, Indices]:
            k, owner = joined(parts)
            return k[column[k] != NONE], owner[column[k] != NONE]

        self.choices, self.chooser = free([agent.choices for agent in agents])
        self.constraints, self.bound = free([agent.constraints for agent in agents])
        self._columns, self._multipliers = column[self.choices], column[self.constraints]

    def own_block(self, statements: Indices, owner: Indices, x: Vector) -> Matrix | None:
        """The slopes of these conditions' functions in their own agent's variables.

        None if shared sums would fill it.
        """
        system, count = self._system, len(self._system.model.agents)
        jacobian = system.jacobian(x)
        jacobian = with_data(jacobian, finite_slopes(jacobian.data))
        rows = rescaled(
            jacobian[system.force_row[statements]], system.model.statements.sign[statements]
        )
        block = csr_array(rows[:, self._columns])
        block.data *= owner[row_indices(block)] == self.chooser[block.indices]
        if len(system.lifted_rows):
            sums, nested = (
                -jacobian[system.lifted_rows][:, self._columns],
                jacobian[system.lifted_rows][:, system.lifted_columns],
            )
            if nested.nnz > len(system.lifted_rows):
                return None
            users = csr_array(rows[:, system.lifted_columns])
            keys, place = distinct(
                np.append(
                    users.indices.astype(np.int64) * count + owner[row_indices(users)],
                    row_indices(sums) * count + self.chooser[sums.indices],
                )
            )
            left, right = place[: users.nnz], place[users.nnz :]
            if np.bincount(right, minlength=len(keys))[left].sum() > MOST_FILL:
                return None
            first = csr_array((users.data, (row_indices(users), left)), (len(owner), len(keys)))
            block = block + first @ csr_array(
                (sums.data, (right, sums.indices)), (len(keys), block.shape[1])
            )
        block.eliminate_zeros()
        return block.sorted_indices()

    def _hessian(self, x: Vector) -> Matrix | None:
        block = self.own_block(self.choices, self.chooser, x)
        return (
            None
            if block is None
            else plus_diagonal(csr_array((block + block.T) / 2).sorted_indices(), 0.0)
        )

    def in_doubt(self) -> tuple[Mask, Mask]:
        """For each agent, whether these tests leave open a better reply nearby, and far away."""
        system, s, x = self._system, self._system.model.statements, self._x
        count, degree = len(system.model.agents), system.function.degree
        doubts = np.bincount(self.chooser, minlength=count) > 0
        hessian, a = self._hessian(x), self.own_block(self.constraints, self.bound, x)
        if hessian is None or a is None or not doubts.any():
            return doubts, doubts.copy()
        is_curved = degree[system.force_row[self.choices]] > LINEAR
        is_curved |= (degree[system.lifted_rows] > LINEAR).any()
        is_quadratic = np.bincount(self.chooser, is_curved, count) == 0
        kept = 1.0 * is_quadratic[self.chooser]
        if is_quadratic.any() and is_semidefinite(rescaled(hessian, kept, kept)):
            doubts &= ~is_quadratic
        far = doubts.copy()
        if doubts.any():
            force = system.body_and_force(system.rows(x))[1]
            y, c, held = x[self._multipliers], force[self.constraints], ~doubts[self.chooser]
            slopes = Slopes(force[self.choices] + transposed_times(a, y), a)
            program = Program(
                lambda own: Values(0.0, c),
                lambda own: slopes,
                lambda own, y, sigma: self._beside(hessian, own),
                np.append(
                    np.where(held, x[self._columns], s.lower[self.choices]), np.zeros(len(c))
                ),
                np.append(
                    np.where(held, x[self._columns], s.upper[self.choices]),
                    np.where(np.isinf(s.lower[self.constraints]), 0.0, np.inf),
                ),
                len(self._columns),
                system.meter,
            )
            at = ProgramConditions(
                program, Point(np.append(x[self._columns], y), np.append(force[self.choices], c))
            )
            firm = firm_constraints(at)
            firm[program.n :] &= doubts[self.bound]
            doubts &= not is_strict_minimum(at, firm)
        return doubts, far

    def _beside(self, hessian: Matrix, own: Vector) -> Matrix:
        """The Hessian at other choices, on the pattern that it has here."""
        if np.array_equal(own, self._x[self._columns]):
            return hessian
        x = self._x.copy()
        x[self._columns] = own
        there = self._hessian(x)
        assert there is not None
        return with_data(hessian, np.ravel(there[row_indices(hessian), hessian.indices]))


class Doubts(NamedTuple):
    near: Sequence[Agent] = ()
    """Those whose curvature does not show an optimum, or who meet a kink or an infinite slope."""
    far: Sequence[Agent] = ()
    """Those who do not plainly have a convex quadratic program."""


def in_doubt(system: System, x: Vector, ties: Indices) -> Doubts:
    if not system.model.agents:
        return Doubts()
    model, s = system.model, system.model.statements
    doubts, far = _Together(system, x).in_doubt()
    if len(ties) or not is_finite(system.jacobian(x).data):
        is_rough, jacobian = model.graph.above(ties), system.jacobian(x)
        steep = np.unique(row_indices(jacobian)[~np.isfinite(jacobian.data)])
        is_rough[
            s.force[system.conditions[np.isin(system.force_row[system.conditions], steep)]]
        ] = True
        for k, agent in enumerate(model.agents):
            rows = s.force[np.append(agent.choices, agent.constraints)]
            doubts[k] |= is_rough[agent.objective.node] or is_rough[rows].any()
    return Doubts(*(list(compress(model.agents, mask)) for mask in (doubts, far | doubts)))


def gains(own: ProgramTask, reply: Candidate) -> bool:
    """Whether an agent's objective is better there than at its start, by more than rounding."""
    before, after = (own.system.rows(x)[-1] for x in (own.start, reply.x))
    return bool(own.sense * (before - after) > TIE * own.system.terms(own.start)[-1])
