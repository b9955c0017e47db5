"""Which statements use which variables, and the parts of a model that are not square.

The parts are those of Dulmage and Mendelsohn's coarse decomposition. Given any maximum matching,
the over-determined part is all that alternating paths reach from the unmatched rows, and the
under-determined part all that they reach from the unmatched variables.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_nsolve.expressions.graph import CONSTANT
from pyomo_nsolve.linalg.arrays import Indices, Mask, Matrix, row_indices
from pyomo_nsolve.model.matching import maximum_matching
from pyomo_nsolve.model.model import NONE, Model
from pyomo_nsolve.model.system import System


class Part(NamedTuple):
    statements: Indices
    columns: Indices


def variable_at(model: Model, nodes: Indices) -> Indices:
    """The place among the model's variables of each node that is one, else NONE."""
    place = np.full(model.graph.size + 1, NONE)
    place[model.variables.nodes] = np.arange(len(model.variables.nodes))
    return place[nodes]


def nodes_under(model: Model, nodes: Indices) -> Mask:
    """These nodes, and all that they are computed from."""
    return model.graph.below(nodes[nodes != NONE])


def variables_in(model: Model, statements: Indices) -> Mask:
    """Among the model's variables, fixed or not."""
    s = model.statements
    sides = np.append(s.body[statements], s.force[statements])
    return nodes_under(model, sides)[model.variables.nodes]


def statements_with(model: Model, variables: Indices) -> Mask:
    leaves = np.zeros(model.graph.size)
    degree = model.graph.dependence(model.variables.nodes[variables], leaves + np.nan)[0]
    s = model.statements
    return (degree[s.body] > CONSTANT) | (s.is_condition & (degree[s.force] > CONSTANT))


class Structure:
    def __init__(self, system: System) -> None:
        self.system, pattern = system, system.function.plan.pattern
        count, lifted = system.count, len(system.lifted_rows)
        owner = np.concatenate([np.arange(count), system.conditions, count + np.arange(lifted)])
        end = pattern.indptr[len(owner)]  # An objective comes last.
        entries = owner[row_indices(pattern)[:end]], pattern.indices[:end]
        self.uses: Matrix = csr_array((np.ones(end), entries), (count + lifted, pattern.shape[1]))
        """A row for each statement, then for each lifted sum."""

    @cached_property
    def _rows(self) -> Indices:
        """Those that use up a variable. A condition that is fixed at a bound is an inequality."""
        system, s = self.system, self.system.model.statements
        body, count = system.rows(system.start)[: system.count], system.count
        varies = system.function.degree[:count] > CONSTANT
        binds = s.is_equation | (s.is_condition & (varies | ((s.lower < body) & (body < s.upper))))
        if s.accounts is not None:  # Walras's law implies these.
            binds[s.accounts.spare] = False
        return np.flatnonzero(np.append(binds, np.ones(len(system.lifted_rows), bool)))

    @cached_property
    def _matching(self) -> tuple[Matrix, Indices, Indices]:
        """The pattern, the column of each row, and the row of each column."""
        pattern = self.uses[self._rows]
        column, row = maximum_matching(pattern), np.full(pattern.shape[1], NONE)
        row[column[column != NONE]] = np.flatnonzero(column != NONE)
        return pattern, column, row

    @cached_property
    def overdetermined(self) -> Part:
        pattern, column, row = self._matching
        rows = _reached(np.flatnonzero(column == NONE), row_indices(pattern), row[pattern.indices])
        return self._part(rows, column[rows])

    @cached_property
    def underdetermined(self) -> Part:
        pattern, column, row = self._matching
        occurs = np.bincount(self.uses.indices, minlength=len(row)) > 0
        unmatched = np.flatnonzero((row == NONE) & occurs)
        columns = _reached(unmatched, pattern.indices, column[row_indices(pattern)])
        return self._part(row[columns], columns)

    def _part(self, rows: Indices, columns: Indices) -> Part:
        statements, columns = self._rows[rows[rows != NONE]], columns[columns != NONE]
        return Part(
            np.sort(statements[statements < self.system.count]),
            np.sort(columns[columns < len(self.system.free)]),
        )


def _reached(sources: Indices, tails: Indices, heads: Indices) -> Indices:
    if not len(sources):
        return sources
    import networkx  # Slow to import, and a square model has no need of it.

    kept = (heads != NONE) & (heads != tails)
    graph = networkx.DiGraph()
    graph.add_edges_from(zip(tails[kept].tolist(), heads[kept].tolist()))
    graph.add_edges_from((NONE, source) for source in sources.tolist())
    return np.fromiter(networkx.descendants(graph, NONE), np.intp)
