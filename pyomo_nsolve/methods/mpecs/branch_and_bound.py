"""The global minimum of an MPEC whose objective is linear or convex quadratic, and all else linear.

Without complementarity it is a linear or convex quadratic program, whose minimum is a lower bound.
Where that violates a pair, one child holds the pair's first side at 0 and the other its second. No
bound on either side is needed. The search dives, and then goes on from the least bound.
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_nsolve.linalg.arrays import Mask, Vector, absolute, inner
from pyomo_nsolve.linalg.highs import Status
from pyomo_nsolve.methods.driver import Run, Step
from pyomo_nsolve.problems.mcp import Point
from pyomo_nsolve.problems.mpec import MPEC
from pyomo_nsolve.subproblems.linear_program import solve_lp
from pyomo_nsolve.subproblems.quadratic import Quadratic
from pyomo_nsolve.subproblems.warm_lp import WarmProgram

NAME = "branch_and_bound"

GAP = 1e-9
"""A node must promise this share of the objective's terms, to be worth a search."""

OPEN, FIRST_IS_ZERO, SECOND_IS_ZERO = range(3)


class Recedes(Exception):
    """The objective seems to fall without end on this branch, from this point."""

    def __init__(self, point: Point, branch: Mask) -> None:
        self.point, self.branch = point, branch


class _Node(NamedTuple):
    bound: float
    number: int
    choices: Vector
    y: Vector | None
    """Its parent's multipliers."""


class Tree:
    def __init__(self, mpec: MPEC, unit: float, run: Run, best: Point | None = None) -> None:
        """`unit` is what 1 in the objective amounts to for the user."""
        self._unit, self._run, self._mpec, program = unit, run, mpec, mpec.program
        self._origin = origin = program.point(np.zeros(program.n), np.zeros(program.m))
        self._f, constant = program.values(np.zeros(program.n))
        (self._g, self._a), self._hessian = (
            program.slopes(np.zeros(program.n)),
            program.hessian(origin),
        )
        self._shift = np.append(np.zeros(program.n), constant)
        self._is_linear = not self._hessian.data.any()
        box = program.lower - self._shift, program.upper - self._shift
        self._lp = WarmProgram(self._g * self._is_linear, self._a, *box)
        self._numbers, self.nodes = count(1), 0
        self._waiting = [_Node(-np.inf, 0, np.zeros(len(self._mpec.a.entry), np.int8), None)]
        self._unresolved = self._diving = np.inf
        self._magnitudes = absolute(self._a)
        self.best: Point | None = None
        self._cutoff = np.inf
        if best is not None:
            self._keep(best)

    @property
    def bound(self) -> float:
        """No point of the MPEC has a lower objective."""
        waiting = self._waiting[0].bound if self._waiting else np.inf
        found = np.inf if self.best is None else self._objective(self.best.x[: len(self._g)])
        return min(waiting, self._unresolved, self._diving, found)

    @property
    def is_complete(self) -> bool:
        return self.bound >= self._cutoff

    def _objective(self, x: Vector) -> float:
        return self._f + inner(x, self._g + 0.5 * (self._hessian @ x))

    def _keep(self, point: Point) -> None:
        x = point.x[: len(self._g)]
        terms = abs(self._f) + inner(
            np.abs(x), np.abs(self._g) + absolute(self._hessian) @ np.abs(x)
        )
        self.best, self._cutoff = point, self._objective(x) - GAP * terms

    def _box(self, choices: Vector) -> tuple[Vector, Vector]:
        lower, upper = self._mpec.program.lower.copy(), self._mpec.program.upper.copy()
        for side, choice in (self._mpec.a, FIRST_IS_ZERO), (self._mpec.b, SECOND_IS_ZERO):
            for limit, which in (upper, side.direction > 0), (lower, side.direction < 0):
                which &= choices == choice
                limit[side.entry[which]] = side.bound[which]
        return lower - self._shift, upper - self._shift

    def _has_ray(self, lower: Vector, upper: Vector) -> bool:
        """Whether the quadratic objective falls without end within these bounds."""
        n, flat = len(self._g), np.zeros(len(self._g))
        reach = np.append(np.ones(n), np.full(len(lower) - n, np.inf))
        low, high = np.where(np.isinf(lower), -reach, 0.0), np.where(np.isinf(upper), reach, 0.0)
        rows = csr_array(vstack([self._a, self._hessian]))
        ray = solve_lp(
            self._g, rows, np.append(low, flat), np.append(high, flat), self._mpec.program.meter
        )
        return ray.status is Status.SOLVED and inner(self._g, ray.x) < -1e-7 * np.abs(self._g).max()

    def _relaxed(self, node: _Node) -> tuple[Status, Vector, Vector]:
        lower, upper = self._box(node.choices)
        status, x, y, _ = self._lp.solve(lower, upper)
        if self._is_linear or status is not Status.SOLVED:
            return status, x, y
        program = self._mpec.program
        problem = Quadratic(
            self._hessian, self._g, self._a, lower, upper, program.meter, program.kkt
        )
        if (found := problem.solve(node.y)) is not None:
            return Status.SOLVED, *problem.program.split(found)
        return Status.UNBOUNDED if self._has_ray(lower, upper) else Status.UNKNOWN, x, y

    def _gaps(self, x: Vector) -> Vector:
        """Of each pair's two sides, or 0 where that is rounding error."""
        level = np.append(x, self._a @ x) + self._shift
        size = np.append(np.abs(x), self._magnitudes @ np.abs(x)) + np.abs(self._shift)
        noise = 1e-10 * np.maximum(size, 1e-4 * size.max(initial=0.0))
        sides = self._mpec.a, self._mpec.b
        return np.array([(gap := side.gap(level)) * (gap > noise[side.entry]) for side in sides])

    def _child(self, node: _Node, side: int, k: int) -> _Node:
        choices = node.choices.copy()
        choices[k] = (FIRST_IS_ZERO, SECOND_IS_ZERO)[side]
        return node._replace(number=next(self._numbers), choices=choices)

    def _children(self, node: _Node) -> list[_Node]:
        """They split the pair with the largest product. The nearer one comes first."""
        status, x, y = self._relaxed(node)
        is_solved, is_open = status is Status.SOLVED, node.choices == OPEN
        bound = self._objective(x) if is_solved else node.bound
        if status is Status.INFEASIBLE or bound >= self._cutoff:
            return []
        node, gaps = node._replace(bound=bound, y=y if is_solved else None), self._gaps(x)
        if is_solved and not (gaps.all(axis=0) & is_open).any():
            self._keep(self._mpec.program.point(self._mpec.program.project(x), y))
            self._report("a better point")
        elif is_open.any():
            k = int(np.where(is_open, gaps.prod(axis=0), -1.0).argmax())
            return [self._child(node, side, k) for side in gaps[:, k].argsort().tolist()]
        elif status is Status.UNBOUNDED:
            self._unresolved, program = -np.inf, self._mpec.program
            x = solve_lp(0 * self._g, self._a, *self._box(node.choices), program.meter).x
            raise Recedes(program.point(x, np.zeros(program.m)), node.choices == FIRST_IS_ZERO)
        else:
            self._unresolved = min(self._unresolved, bound)
        return []

    def _report(self, note: str) -> None:
        found = np.inf if self.best is None else self._objective(self.best.x[: len(self._g)])
        best, least = self._unit * found, self._unit * self.bound
        note = f"{note}: best {best:.8g}, bound {least:.8g}, {len(self._waiting):,} nodes waiting"
        self._run.report(NAME, abs(best - least), Step(self.best or self._origin, note))

    def search(self, most: float = np.inf) -> None:
        """Through at most so many nodes. Raises `Halt` at a limit, and `Recedes`."""
        meter, node = self._mpec.program.meter, None
        while self.nodes < most and (
            node or (self._waiting and self._waiting[0].bound < self._cutoff)
        ):
            node = node or heapq.heappop(self._waiting)
            self._diving = node.bound
            meter.check_limits()
            self.nodes, meter.iterations = self.nodes + 1, meter.iterations + 1
            if NAME not in self._run.methods:
                self._run.methods.append(NAME)
            children = self._children(node)
            for child in children[1:]:
                heapq.heappush(self._waiting, child)
            node = children[0] if children else None
            self._diving = node.bound if node else np.inf
            if self.nodes % 1000 == 0:
                self._report("searching")
