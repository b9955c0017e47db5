"""Bounds on the global optimum, after Mitsos, Lemonidis and Barton.

The relaxation gives a lower bound. At its point, the followers' best replies give an upper bound
and the next cuts.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.methods.driver import Run, Step
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.solving.bilevel.best_replies import (
    BOX,
    REMOTE,
    best_replies,
    is_fragile,
    well_inside,
)
from pyomo_nsolve.solving.bilevel.followers import Reply, chosen, multipliers, unknowns, yardstick
from pyomo_nsolve.solving.bilevel.relaxation import magnitudes, relaxation
from pyomo_nsolve.solving.bilevel.replies import Examined
from pyomo_nsolve.subproblems.scip import Found

GAP = 1e-4
"""The share of the objective's yardstick within which the bounds must meet."""

NODES, GROWTH = 1000, 4
"""Of SCIP's first search, and the factor by which each that is cut short enlarges the next."""

CHECK = 2.0
"""A proof's check may take so many seconds more than all before it. SCIP can stall in one node."""

PATIENCE, ROUNDS = 2, 5
"""Without integers, it gives up after so many stalls, or rounds that do not halve the gap."""


@dataclass
class Bounds:
    """The state of the search, which outlives a limit."""

    model: Model
    start: Vector
    meter: Meter
    run: Run
    is_sufficient: bool
    """Whether the followers' conditions are, so that no reply needs a check."""
    lower: float = -math.inf
    upper: float = math.inf
    best: Vector | None = None
    has_proved_replies: bool = False
    cuts: list[Reply] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._sizes = magnitudes(self.model, self.start)
        self._size = self._yardstick(self.start)

    def _yardstick(self, values: Vector) -> float:
        assert self.model.objective is not None
        return yardstick(self.model, self.model.objective.node, values, unknowns(self.model))

    def cost(self, values: Vector) -> float:
        goal = self.model.objective
        assert goal is not None
        return float(goal.sense * self.model.node_values(values)[goal.node])

    @property
    def gap(self) -> float:
        """That is allowed."""
        return GAP * self._size

    @property
    def cutoff(self) -> float:
        return self.upper - self.gap

    @property
    def is_closed(self) -> bool:
        return self.lower >= self.cutoff

    def replies(self, values: Vector) -> Examined:
        fragile = (is_fragile(self.model, agent, values) for agent in self.model.agents)
        if self.is_sufficient and not any(fragile):
            return Examined([], True)
        return best_replies(self.model, values, self._sizes, self.meter, self.run)

    def keep(self, values: Vector, is_proved: bool) -> None:
        if (cost := self.cost(values)) < self.upper:
            self.upper, self.best, self.has_proved_replies = cost, values, is_proved
            self._size = self._yardstick(values)

    def _least(self, cuts: list[Reply], nodes: float, is_check: bool = False, **how: Any) -> Found:
        model, scip = self.model, relaxation(self.model, self._sizes, cuts, **how)
        meter = self.meter
        if is_check:
            scip.keep_variables()
            meter = replace(meter, time_limit=min(meter.time_limit, 2 * meter.seconds + CHECK))
        gap = GAP / 100 * min(1.0, self._size) if self.best is None else self.gap / 2
        found = scip.minimise(min(1.0, self._size), gap, self.cutoff, nodes, meter)
        is_usable = found.values is not None and largest(
            found.values[unknowns(model)]
        ) < REMOTE * max(1, largest(self.start), self._sizes.nodes.max())
        return found if is_usable or found.values is None else Found(-math.inf, None, False)

    def _examine(self, values: Vector) -> None:
        """Keeps the point, or else its cuts and the leader's best among the best replies."""
        model, (better, is_proved) = self.model, self.replies(values)
        if not better:
            return self.keep(values, is_proved)
        self.cuts += [well_inside(model, reply, values, self.meter) for reply in better]
        theirs = [part(model, agent) for agent in model.agents for part in (chosen, multipliers)]
        roots = [
            np.append(model.statements.force[a.constraints], a.objective.node) for a in model.agents
        ]
        given = np.flatnonzero(model.graph.below(np.concatenate(roots))[model.variables.nodes])
        fixed = np.setdiff1d(given, np.concatenate(theirs)), values
        if (point := self._least(better, NODES, fixed=fixed).values) is not None:
            better, is_proved = self.replies(point)
            if not better:
                self.keep(point, is_proved)

    def _round(self, nodes: float, is_bare: bool, is_strict: bool) -> Found:
        found = self._least(self.cuts, nodes, is_bare=is_bare, is_strict=is_strict)
        if found.values is not None:
            self._examine(found.values)
        if not is_strict:  # Strict cuts find points, but may remove some that are feasible.
            self.lower = max(self.lower, found.bound)
        if self.is_closed or (self.best is None and found.values is None):
            # SCIP can drop a node whose relaxation is unbounded, and its presolve can err.
            point = self._least(self.cuts, NODES, True, box=BOX, is_strict=is_strict).values
            if point is not None and self.cost(point) < self.cutoff - self.gap:
                self.lower, found = -math.inf, Found(-math.inf, point, False)
                self._examine(point)
        return found

    def close(self, is_finite: bool) -> None:
        """Until they meet, stall, or raise `Halt`. `is_finite` says that SCIP's tree must end."""
        nodes, stalls, mark, idle = NODES, 0, math.inf, 0
        is_stuck = False
        while not self.is_closed and stalls <= PATIENCE and idle <= ROUNDS:
            self.meter.check_limits()
            count, before = len(self.cuts), self.upper
            # After a stall the cuts alone may do better than with conditions that curve.
            is_bare = stalls == 1 and not (self.is_sufficient or is_finite)
            found = self._round(nodes, is_bare, is_strict=is_stuck and not len(self.model.integers))
            self._report()
            idle += not is_finite or len(self.cuts) > count
            if self.upper - self.lower < mark / 2 or len(self.model.integers):
                mark, idle = self.upper - self.lower, 0
            is_new = len(self.cuts) > count and not any(
                np.array_equal(self.cuts[-1].values, old.values) for old in self.cuts[:count]
            )
            is_stuck = len(self.cuts) > count and not is_new
            if not (is_new or (found.is_complete and self.upper < before)):
                is_short = is_finite and not found.is_complete and found.bound > -math.inf
                nodes, stalls = GROWTH * nodes, stalls + (not is_short)
        if not self.is_closed:
            self.meter.check_time()

    def _report(self) -> None:
        assert self.model.objective is not None
        sense, x = self.model.objective.sense, np.zeros(0)
        note = (
            f"bound {sense * self.lower:.8g}, best {sense * self.upper:.8g}, cuts {len(self.cuts)}"
        )
        self.meter.iterations += 1
        self.run.report("scip", self.upper - self.lower, Step(Point(x, x), note))
