"""The kinks, tips of norms and jumps that a point of a model is on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.expressions.function import Function
from pyomo_nsolve.linalg.arrays import Indices, Mask, Matrix, Vector
from pyomo_nsolve.model.extension import started_at
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.transforms.kinks import TIE, Kinks, argument, nodes_with
from pyomo_nsolve.transforms.norms import Norms
from pyomo_nsolve.verdict.evidence import Verdict, marginals

_NONE = np.zeros(0, np.intp)
_STEPS = "floor", "ceil", "<=", "<"

MOST_CROSSINGS = 200
"""Each costs the search for a better point a few evaluations."""


class Pieces(NamedTuple):
    """A smooth model that is the written one all around the point, or at the tips of norms."""

    model: Model
    tips: tuple[Norms, Mask] | None = None

    def bear(self, task: ModelTask, verdict: Verdict) -> bool:
        """Whether each norm has a subgradient as large as the force that holds it at its tip."""
        if self.tips is None:
            return True
        duals, costs = marginals(task, verdict)
        return self.tips[0].bear(self.tips[1], duals, costs)


@dataclass(frozen=True, eq=False)
class Ties:
    task: ModelTask
    point: Candidate

    def at(self, point: Candidate) -> "Ties":
        return self if np.array_equal(point.x, self.point.x) else Ties(self.task, point)

    @cached_property
    def _kinks(self) -> Kinks | None:
        """Those that matter. In equations and conditions alone, only a jump does."""
        system = self.task.system
        function = system.function
        has_steps = function.node_degree[nodes_with(function.graph, *_STEPS)].any()
        if not (has_steps or may_have_kinks(self.task)):
            return None
        values = system.all_variables(self.point.x)
        return Kinks(started_at(system.model, values), values)

    def pieces(self) -> Pieces | None:
        """For one kind of tie. Any other is left for the judge to find in these pieces."""
        if (kinks := self._kinks) is None or not may_have_kinks(self.task):
            return None
        if kinks.reached(kinks.jumps).any():
            return Pieces(kinks.mixed(self.point.shares))
        if not self.task.system.has_objective:
            return None
        if (model := kinks.as_extremes(kinks.pieces[kinks.meet(kinks.pieces)])) is not kinks.model:
            return Pieces(model)
        if (tied := kinks.reached(kinks.nodes)).any():
            model = kinks.split(tied, is_exact=True)
            values = model.variables.value * (
                np.arange(len(model.variables.nodes)) < len(kinks.values)
            )
            return Pieces(replace(model, variables=replace(model.variables, value=values)))
        norms = Norms(kinks)
        if (tips := norms.lengths(kinks.values) <= TIE * norms.sizes(kinks.values)).any():
            return Pieces(norms.held_at_zero(tips), (norms, tips))
        return None

    @cached_property
    def nodes(self) -> Indices:
        """Every kink and jump that the point is on."""
        if (kinks := self._kinks) is None:
            return _NONE
        nodes = nodes_with(kinks.model.graph, "abs", "max", "min", *_STEPS)
        nodes = nodes[kinks.varies[nodes]]
        return nodes[kinks.reached(nodes)]

    @cached_property
    def _steps(self) -> Indices:
        graph = self.task.system.model.graph
        return np.intersect1d(self.nodes, nodes_with(graph, *_STEPS)) if len(self.nodes) else _NONE

    @property
    def is_beyond_a_jump(self) -> bool:
        """Whether only rounding keeps the point from a jump, where the model has other values."""
        if (kinks := self._kinks) is None or not len(steps := self._steps):
            return False
        graph, choices = kinks.model.graph, nodes_with(kinks.model.graph, "Expr_if")
        choices = choices[np.isin(argument(graph, choices, 0), steps)]
        harmless = argument(graph, choices[kinks.meet(choices) | np.isin(choices, kinks.jumps)], 0)
        at_jump: Vector = np.where(
            graph.counts[steps] == 1,
            kinks.levels[argument(graph, steps, 0)].round(),
            np.isin(steps, nodes_with(graph, "<=")),
        )
        is_used = np.bincount(harmless, minlength=graph.size)[steps] < graph.uses[steps]
        return bool(((kinks.levels[steps] != at_jump) & (is_used | (graph.uses[steps] == 0))).any())

    def crossings(self) -> Matrix | None:
        """The gradients, in the task's variables, of what decides the jumps at the point."""
        if not len(steps := self._steps[:MOST_CROSSINGS]):
            return None
        function = self.task.system.function
        sides, values = function.graph.children[function.graph.edges_of(steps)], self.point.x
        leaves = function.node_values(values)
        return Function(function.graph, leaves, sides, function.variables).jacobian(values)


def may_have_kinks(task: ModelTask) -> bool:
    """In equations and conditions alone, Newton's method takes kinks as they are."""
    system = task.system
    if not (system.has_objective or system.model.agents):
        return False
    if (graph := system.function.graph).applies("abs", "max", "min", "Expr_if"):
        return True
    if not (system.has_objective and graph.applies("sqrt", "pow")):
        return False
    exponents = system.model.leaves[argument(graph, nodes_with(graph, "pow"), 1)]
    return graph.applies("sqrt") or 0.5 in exponents
