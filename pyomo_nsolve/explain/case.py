"""The facts about a model that was not solved, from which the causes are argued."""

from functools import cached_property

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.families import Families
from pyomo_nsolve.explain.signs import Signs
from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.model import NONE
from pyomo_nsolve.model.structure import statements_with, variable_at, variables_in
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.tasks.classification import without_objective
from pyomo_nsolve.tasks.model_task import ModelTask

_FAULTS = Stop.REJECTED, Stop.UNBOUNDED, Stop.LOCALLY_INFEASIBLE


class Case:
    def __init__(self, task: ModelTask, stop: Stop | None = None) -> None:
        """Without a stop, the model was refused."""
        self.task, self.stop, self.system, self.model = task, stop, task.system, task.system.model
        s = self.model.statements
        self.own: Indices = variable_at(self.model, np.where(s.is_condition, s.body, NONE))
        """The variable that is each condition's body, or NONE."""
        self.is_examined = False
        """Whether a diagnosis has looked for every kind of cause."""

    @property
    def is_proven(self) -> bool:
        return self.task.clash is not None

    @property
    def is_at_fault(self) -> bool:
        """Whether the failure itself points to the model, and not only to the search."""
        return self.is_proven or self.stop in _FAULTS

    @cached_property
    def rows(self) -> Families:
        return Families(self.model.statements.name, self.system.count)

    @cached_property
    def variables(self) -> Families:
        return Families(self.model.variables.name, len(self.model.variables.nodes))

    @cached_property
    def signs(self) -> Signs | None:
        try:
            return Signs(without_objective(self.task), self.rows, self.variables)
        except ModelError:
            return None

    @cached_property
    def conditions_on(self) -> Indices:
        """How many conditions each variable has."""
        model, s = self.model, self.model.statements
        counts = np.bincount(self.own[self.own != NONE], minlength=len(model.variables.nodes))
        column = self.task.paired_columns()
        also = np.append(variable_at(model, s.partner), self.system.free[column[column != NONE]])
        counts[also[also != NONE]] = np.maximum(counts[also[also != NONE]], 1)
        return counts

    @cached_property
    def left_out(self) -> Mask:
        """The free variables without a condition, where most of their family have one."""
        family, has = self.variables.of, self.conditions_on > 0
        lacks = np.zeros(len(has), bool)
        lacks[self.system.free] = ~has[self.system.free]
        lacks &= ~np.isin(self.model.variables.nodes, self.model.statements.force)
        return lacks & (np.bincount(family, has) >= np.bincount(family, lacks))[family]

    @cached_property
    def running(self) -> Indices:
        """The variables that ran away, fastest first."""
        if self.task.runaway is None or self.stop not in (Stop.RUNAWAY, Stop.UNBOUNDED):
            return np.zeros(0, np.intp)
        return self.task.running

    @cached_property
    def trouble(self) -> Vector:
        """How much each statement has to do with the failure, from 0 to 1."""
        task, trouble = self.task, np.zeros(self.system.count)
        if task.clash is not None:
            trouble[task.clash] = 1.0
        elif len(self.running):
            trouble[statements_with(self.model, self.running)] = 0.5
            trouble[np.isin(self.own, self.running)] = 1.0
        elif task.best is not None and (violated := task.best.excess > task.tolerance).any():
            excess = np.minimum(task.best.excess, 1e300)
            trouble[statements_with(self.model, self._in(violated))] = 0.25
            trouble[violated] = 0.5 + 0.5 * (excess / excess.max())[violated]
        if task.clash is None and task.best is not None:
            outside = np.flatnonzero(task.best.outside > task.tolerance)
            trouble = np.maximum(trouble, 0.5 * statements_with(self.model, outside))
            trouble[np.isin(self.own, outside)] = 1.0
        return trouble

    @cached_property
    def troubled(self) -> Mask:
        """The variables of the statements in trouble."""
        return variables_in(self.model, np.flatnonzero(self.trouble >= 0.5))

    def _in(self, statements: Mask) -> Indices:
        return np.flatnonzero(variables_in(self.model, np.flatnonzero(statements)))
