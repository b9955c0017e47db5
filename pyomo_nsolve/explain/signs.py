"""Evidence that a row, or one term of it, has the wrong sign.

Three signs are usual in an equilibrium model. A function rises with its own variable. Where a
quantity and a price act on each other, they do so with opposite signs. And the rows that one rule
wrote agree on the sign of each kind of variable. Each test gives a number from -1, for the usual
sign, to 1. A slope counts only if it has one sign at several points, since at a poor start any may
have the wrong one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_nsolve.explain.families import Families
from pyomo_nsolve.linalg.arrays import Indices, Matrix, Vector, accumulate, distinct, row_indices
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.structure import variable_at
from pyomo_nsolve.tasks.mcp_task import McpTask
from pyomo_nsolve.transforms.start import scattered


class Terms(NamedTuple):
    """Each kind of variable in each row."""

    statement: Indices
    variable: Indices
    """One of the kind."""
    is_own: Vector
    dissent: Vector
    """From the rows of the same rule."""


class Signs:
    def __init__(self, task: McpTask, rows: Families, variables: Families) -> None:
        self._task, self._points, count = task, _points(task), task.system.count
        self.falls, self.mirrors = np.zeros(count), np.zeros(count)
        """Of each statement, by the first test and the second."""
        self._test_pairs()
        own = variable_at(task.system.model, task.system.model.statements.body)
        own[~task.system.model.statements.is_condition] = NONE
        kind = np.append(variables.of, variables.count)[own]
        self.rule: Indices = distinct(rows.of * (variables.count + 1) + kind)[1]
        """Of each statement. A list holds several rules, which its variables tell apart."""
        self.terms = terms = self._terms(own, variables)
        self.dissent = _mean(terms.statement, terms.dissent, count)
        self.total = self.falls + self.mirrors + self.dissent

    def _test_pairs(self) -> None:
        formulation, s = self._task.formulation, self._task.system.model.statements
        statement = formulation.rows.statement
        if not len(statement):
            return
        signs = _signs(
            map(formulation.mcp().derivative, map(formulation.from_system, self._points))
        )
        own, both = signs.diagonal(), csr_array(signs.multiply(signs.T))
        i, j, product = row_indices(both), both.indices, both.data
        is_pair = (statement != NONE) & s.is_condition[statement] & (formulation.rows.slack == NONE)
        # An equation has no sign of its own, so it takes the one that suits its neighbours.
        vote = np.where(own != 0, own, -np.sign(accumulate(i, product * is_pair[j], len(own))))
        turn = np.where(is_pair, 1.0, vote)
        telling = (own[i] * own[j] == 0) & (product * turn[j] != 0)
        mirrors = _mean(i[telling], (product * turn[j])[telling], len(own))
        self.falls[statement[is_pair]] = -own[is_pair]
        self.mirrors[statement[is_pair]] = mirrors[is_pair]

    def _terms(self, own: Indices, variables: Families) -> Terms:
        system = self._task.system
        s = system.model.statements
        source = np.where(s.is_condition, system.force_row, np.arange(system.count))
        direction = np.where(np.isinf(s.lower), -1.0, 1.0) * np.where(s.is_condition, s.sign, 1.0)
        signs = _signs(map(system.jacobian, self._points))[source]
        kept = (signs.indices < len(system.free)) & (signs.data != 0)
        k, j = row_indices(signs)[kept], system.free[signs.indices[kept]]
        kinds, kind = 2 * variables.count, 2 * variables.of[j] + (j == own[k])

        keys, term = distinct(k * kinds + kind)
        sign = np.sign(accumulate(term, signs.data[kept] * direction[k], len(keys)))
        statement, variable = keys // kinds, np.zeros(len(keys), np.intp)
        variable[term] = j
        keys, group = distinct(self.rule[statement] * kinds + keys % kinds)
        others = np.bincount(group, minlength=len(keys))[group] - 1
        dissent = -sign * (accumulate(group, sign, len(keys))[group] - sign) / np.maximum(others, 1)
        # A condition has other tests to say which of two is the odd one. A list may hold anything.
        needed = np.where(s.is_condition, 1, 2)
        needed[s.source.listed()] = 5
        has_peers = others >= needed[statement]
        parts = statement, variable, variable == own[statement], dissent
        return Terms(*(part[has_peers] for part in parts))


def _inside(task: McpTask) -> Vector:
    """The start, with its zeros moved off, since they would hide the signs of products."""
    x, pairs = task.start, task.pairs
    lower, upper = pairs.guarded_lower, pairs.guarded_upper
    room = np.minimum(1.0, (upper - lower) / 2)
    moved = np.where(x == 0, np.clip(room, lower + room, upper - room), x)
    return moved if np.isfinite(task.system.rows(moved)).all() else x


def _points(task: McpTask) -> list[Vector]:
    """Those at which the functions are defined, of the start and some around it."""
    x, generator = _inside(task), np.random.default_rng(0)
    around = [scattered(x, *task.box, generator, decades) for decades in (0.3, 0.3, 1, 1)]
    around += [np.clip(factor * x, *task.box) for factor in (0.01, 0.1, 10)]
    return [x, *(other for other in around if np.isfinite(task.system.rows(other)).all())]


def _signs(matrices: Iterable[Matrix]) -> Matrix:
    """Of the entries that never have both signs."""
    matrix, *others = matrices
    signs = np.sign(np.nan_to_num([other.data for other in (matrix, *others)]))
    data = signs[0] * (signs * signs[0] >= 0).all(axis=0)
    return csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def _mean(index: Indices, values: Vector, size: int) -> Vector:
    return accumulate(index, values, size) / np.maximum(np.bincount(index, minlength=size), 1)
