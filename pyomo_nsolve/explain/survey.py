"""A model at one point, in its own names: the facts that a check reports."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.explain.undefined import Undefined
from pyomo_nsolve.linalg.arrays import Indices, Vector, row_indices
from pyomo_nsolve.model.assessment import assess
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.structure import Structure, variable_at
from pyomo_nsolve.model.system import System
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.verdict.witnessed import distances


class Row(NamedTuple):
    name: str
    kind: str
    """`condition`, `equation`, `inequality`, or `bound` for a variable outside its own."""
    residual: float
    """Infinite where a function is undefined."""
    variable: str
    """The one paired with it. If it has none, the next three describe its body."""
    lower: float
    value: float
    upper: float
    function: float
    """Of a condition, or an equation's left side less its right. Otherwise NaN."""

    @property
    def imbalance(self) -> float:
        """How far a condition's function is from 0, unless the condition holds.

        The residual can be much less, since it is also a condition's distance from its bound.
        """
        return abs(self.function) if self.kind == "condition" and self.residual else self.residual


class Extreme(NamedTuple):
    what: str
    size: float
    where: str


class Survey:
    def __init__(self, system: System, task: ModelTask | None, tolerance: float) -> None:
        self.system, self.task, self.tolerance = system, task, tolerance
        given = system.model.variables.value[system.free]
        self.unset = system.free[np.isnan(given)]
        """The variables without a value, which are taken where a solve would start them."""
        self._x = system.start.copy()
        self._x[: len(given)] = np.where(np.isnan(given), self._x[: len(given)], given)
        self.point = point = assess(system, self._x)
        self.structure, self.undefined = Structure(system), Undefined(system.model, point.values)

        outside = np.flatnonzero(point.outside > 0)
        self._entries = np.append(np.arange(system.count), system.count + outside)
        excess = np.append(point.excess, point.outside[outside])
        residual = np.append(point.violation, point.outside[outside])
        self._entries = self._entries[np.lexsort((-residual, excess <= tolerance))]
        self.violated = int(np.count_nonzero(excess > tolerance))

    @cached_property
    def _distances(self) -> Vector | None:
        """Of each variable from a feasible witness, beside its size; None if there is none."""
        with np.errstate(all="ignore"):
            return None if self.task is None else distances(self.task, self._x)

    @property
    def holds(self) -> bool:
        """Whether the rows hold to the tolerance, and a feasible witness is as near as that."""
        is_near = not self.violated and self._distances is not None
        return is_near and not len(self.far_from_witness)

    @property
    def far_from_witness(self) -> Indices:
        far = np.zeros(0) if self._distances is None else self._distances
        return np.flatnonzero(far > self.tolerance)

    def __len__(self) -> int:
        return len(self._entries)

    @cached_property
    def pairing(self) -> Indices:
        """Each statement's variable, or NONE."""
        system, task, model = self.system, self.task, self.system.model
        s = model.statements
        own = variable_at(model, np.where(s.is_condition, s.body, s.partner))
        if task is not None and (column := task.matched_columns()) is not None:
            matched = s.is_equation & (column != NONE)
            own[s.is_equation] = NONE
            own[matched] = system.free[column[matched]]
        return own

    def rows(self, most: int | None = None) -> list[Row]:
        """Worst first."""
        system, point, entries = self.system, self.point, self._entries[:most]
        s, variables = system.model.statements, system.model.variables
        own = np.append(self.pairing, np.arange(len(variables.nodes)))[entries]
        kind = np.where(
            s.is_condition, "condition", np.where(s.is_equation, "equation", "inequality")
        )
        kind = np.append(kind, np.full(len(variables.nodes), "bound"))[entries]
        of_variable = np.where((own != NONE) & (kind != "condition"), system.count + own, entries)

        def column(of_statements: Vector, of_variables: Vector, which: Indices) -> list[float]:
            return (np.append(of_statements, of_variables)[which] + 0.0).tolist()

        gap = np.where(s.is_equation, point.body - s.lower, np.nan)
        paired = ["" if j == NONE else variables.name(j) for j in own.tolist()]
        columns = (
            [s.name(k) if k < system.count else j for k, j in zip(entries.tolist(), paired)],
            kind.tolist(),
            column(point.violation, point.outside, entries),
            paired,
            column(s.lower, variables.lower, of_variable),
            column(point.body, point.values, of_variable),
            column(s.upper, variables.upper, of_variable),
            column(np.where(s.is_condition, point.force, gap), point.values * np.nan, entries),
        )
        return list(map(Row._make, zip(*columns)))

    @cached_property
    def extremes(self) -> list[Extreme]:
        """The largest and smallest magnitudes, other than 0, among values and derivatives."""
        system, model, found = self.system, self.system.model, []
        with np.errstate(all="ignore"):
            jacobian = system.jacobian(self._x)
        rows = row_indices(jacobian)
        owner = np.concatenate([np.arange(system.count), system.conditions])
        is_own = (jacobian.indices < len(system.free)) & ~np.isin(rows, system.lifted_rows)

        def derivative(entry: int) -> str:
            name = self.undefined.name(
                int(owner[rows[entry]]) if rows[entry] < len(owner) else NONE
            )
            return f"'{name}' by '{system.variable_name(int(jacobian.indices[entry]))}'"

        for what, numbers, where in (
            ("value", self.point.values, lambda j: f"'{model.variables.name(j)}'"),
            ("derivative", np.where(is_own, jacobian.data, 0.0), derivative),
        ):
            size = np.abs(numbers)
            if len(counted := np.flatnonzero(size > 0)):
                for end, k in (
                    ("largest", size[counted].argmax()),
                    ("smallest", size[counted].argmin()),
                ):
                    found.append(
                        Extreme(f"{end} {what}", float(size[counted[k]]), where(int(counted[k])))
                    )
        return found
