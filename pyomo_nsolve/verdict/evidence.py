"""What the judge returns: a point, how it compares with others, and what it is shown to be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.first_order.conditions import Conditions
from pyomo_nsolve.linalg.arrays import Indices, Vector
from pyomo_nsolve.model.model import Agent
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.task import Candidate, Task


class Solved(NamedTuple):
    """The point has a witness, is not running away, and has no better one beside it."""

    error: float = 0.0
    """Of a program's optimality conditions, beside their terms."""
    forces: Vector | None = None
    """The witness's, on a program's variables."""
    has_duals: bool = True
    b_stationary: bool | None = None
    pieces: "tuple[ModelTask, Verdict] | None" = None
    """On a kink: the smooth pieces that meet there, whose marginals are the model's."""
    searched: Sequence[Agent] = ()
    """Those whose choice is not proved to be their best reply, though no better one was found."""
    near: Conditions | None = None
    """A program's conditions where the finder ended, with whatever it has factored there."""


class Violated(NamedTuple):
    """No witness was found."""

    error: float = np.nan
    """The worst of the conditions, beside its terms, if the point was near enough to tell."""


class Better(NamedTuple):
    """The point is stationary, but a better one lies beside it."""

    point: Candidate
    agent: Agent | None = None
    """For whom it is better, if not for the objective."""
    b_stationary: bool | None = None


class Runaway(NamedTuple):
    """Only the size of these variables makes the conditions hold. The fastest is first."""

    columns: Indices


class Ray(NamedTuple):
    """The objective improves without end as these variables move, and all else keeps holding."""

    columns: Indices


class Farkas(NamedTuple):
    """These statements cannot all hold. The weightiest is first."""

    statements: Indices


Evidence = Solved | Violated | Better | Runaway | Ray | Farkas


class Verdict(NamedTuple):
    at: Candidate
    evidence: Evidence
    residual: float
    """The worst violation of all that is written, in the model's units."""
    is_feasible: bool
    cost: float
    """The objective, as one to be minimised."""

    @property
    def is_solved(self) -> bool:
        return isinstance(self.evidence, Solved)

    @property
    def rank(self) -> tuple[bool, float, float]:
        """The lesser is the better point: a solution, then the more feasible, then the cheaper."""
        off = 0.0 if self.is_feasible else self.residual
        return not self.is_solved, off, np.inf if np.isnan(self.cost) else self.cost


def measured(task: Task, at: Candidate, evidence: Evidence = Violated()) -> Verdict:  # noqa: B008
    """A limit does not stop this, since a stopped run must keep the point that it reached."""
    with task.meter.untimed():
        residual, excess, cost = task.measures(at)
    is_feasible = excess <= task.tolerance or isinstance(evidence, Solved)
    return Verdict(at, evidence, residual, is_feasible, cost)


def marginals(task: ModelTask, verdict: Verdict) -> tuple[Vector, Vector]:
    """The duals of the statements and the reduced costs of the variables."""
    solved = verdict.evidence if isinstance(verdict.evidence, Solved) else Solved()
    if solved.pieces is None:
        found = task.marginals(verdict.at, solved.forces)
        return found if solved.has_duals else (found[0] * np.nan, found[1] * np.nan)
    duals, costs = marginals(*solved.pieces)
    return duals[: task.system.count], costs[: len(task.system.given)]
