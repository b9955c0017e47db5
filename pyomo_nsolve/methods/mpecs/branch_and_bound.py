"""The global minimum of an MPEC whose objective is linear or convex quadratic, and all else linear.

Without complementarity it is a linear or convex quadratic program, whose minimum is a lower bound.
Where that violates a pair, one child holds the pair's first side at 0 and the other its second. No
bound on either side is needed. The search dives, and then goes on from the least bound. A node is
dropped only if its multipliers prove that it is empty, or holds no better point.
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, Vector
from pyomo_nsolve.linalg.highs import Status
from pyomo_nsolve.methods.driver import Run, Step
from pyomo_nsolve.methods.mpecs.relaxed_nodes import (
    FIRST_IS_ZERO,
    OPEN,
    SECOND_IS_ZERO,
    Relaxations,
    Relaxed,
)
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.mpec import MPEC

NAME = "branch_and_bound"


class Recedes(Exception):
    """The objective seems to fall without end on this branch, from this point."""

    def __init__(self, point: Point, branch: Mask) -> None:
        self.point, self.branch = point, branch


class _Node(NamedTuple):
    bound: float
    number: int
    choices: Vector
    parent: Relaxed | None
    """The nearest solved node above it, which gives it its bound."""


class Tree:
    def __init__(self, mpec: MPEC, unit: float, run: Run, best: Point | None = None) -> None:
        """`unit` is what 1 in the objective amounts to for the user."""
        self._unit, self._run, self._mpec, self._program = unit, run, mpec, mpec.program
        self._relaxations, self._numbers, self.nodes = Relaxations(mpec), count(1), 0
        self._waiting = [_Node(-np.inf, 0, np.zeros(len(mpec.a.entry), np.int8), None)]
        self._unresolved: list[_Node] = []
        self._diving: _Node | None = None
        self.best = best
        self.blamed = np.zeros(len(mpec.program.lower), bool)
        """The levels whose bounds have proved some node empty."""

    @property
    def _open(self) -> list[_Node]:
        nodes = [*self._waiting, *self._unresolved, *filter(None, [self._diving])]
        return [node for node in nodes if self._is_promising(node.parent)]

    @property
    def bound(self) -> float:
        """No point of the MPEC has a lower objective."""
        return min([self._least, *(node.bound for node in self._open)])

    @property
    def is_complete(self) -> bool:
        return not self._open

    @property
    def _least(self) -> float:
        if self.best is None:
            return np.inf
        return self._program.values(self.best.x[: self._program.n]).f

    def _is_promising(self, found: Relaxed | None) -> bool:
        if found is None or self.best is None:
            return True
        return not self._relaxations.gain(found.x, self.best.x[: len(found.x)]) + found.doubt <= 0

    def is_as_good(self, point: Point) -> bool:
        """Whether the best point gains nothing on this one."""
        assert self.best is not None
        n = self._program.n
        return self._relaxations.gain(self.best.x[:n], point.x[:n]) <= 0

    def _child(self, node: _Node, side: int, k: int) -> _Node:
        choices = node.choices.copy()
        choices[k] = (FIRST_IS_ZERO, SECOND_IS_ZERO)[side]
        return node._replace(number=next(self._numbers), choices=choices)

    def _children(self, node: _Node) -> list[_Node]:
        """They split the pair with the largest product. The nearer one comes first."""
        program, is_open = self._program, node.choices == OPEN
        found = self._relaxations.solve(node.choices, node.parent and node.parent.y)
        if found.status is Status.INFEASIBLE:
            self.blamed[program.n :] |= found.y != 0
            for side in self._mpec.a, self._mpec.b:
                self.blamed[side.entry[~is_open]] |= side.entry[~is_open] < program.n
            return []
        gaps = self._relaxations.gaps(found.x)
        if found.status is Status.SOLVED:
            is_point = not (gaps.all(axis=0) & is_open).any()
            if is_point and self._is_promising(found._replace(doubt=0.0)):
                self.best = program.point(program.project(found.x), found.y)
                self._report("a better point")
                found = found._replace(x=self.best.x[: program.n])
            if not self._is_promising(found):
                return []
            if (bound := program.values(found.x).f - found.doubt) >= node.bound:
                node = node._replace(bound=bound, parent=found)
        if is_open.any():
            k = int(np.where(is_open, gaps.prod(axis=0), -1.0).argmax())
            return [self._child(node, side, k) for side in gaps[:, k].argsort().tolist()]
        self._unresolved.append(node)
        if found.status is Status.UNBOUNDED:
            x = self._relaxations.feasible_point(node.choices)
            raise Recedes(program.point(x, np.zeros(program.m)), node.choices == FIRST_IS_ZERO)
        return []

    def _report(self, note: str) -> None:
        program, nodes = self._program, [*self._waiting[:1], *filter(None, [self._diving])]
        bound = min([self._least, *(node.bound for node in nodes + self._unresolved)])
        best, least = self._unit * self._least, self._unit * bound
        note = f"{note}: best {best:.8g}, bound {least:.8g}, {len(self._waiting):,} nodes waiting"
        point = self.best or program.point(np.zeros(program.n), np.zeros(program.m))
        self._run.report(NAME, abs(best - least), Step(point, note))

    def search(self, most: float = np.inf) -> None:
        """Through at most so many nodes. Raises `Halt` at a limit, and `Recedes`."""
        meter = self._program.meter
        while self.nodes < most and (self._diving or self._waiting):
            node = self._diving or heapq.heappop(self._waiting)
            self._diving = node if self._is_promising(node.parent) else None
            if self._diving is None:
                continue
            meter.check_limits()
            self.nodes, meter.iterations = self.nodes + 1, meter.iterations + 1
            if NAME not in self._run.methods:
                self._run.methods.append(NAME)
            children = self._children(node)
            for child in children[1:]:
                heapq.heappush(self._waiting, child)
            self._diving = children[0] if children else None
            if self.nodes % 1000 == 0:
                self._report("searching")
