"""The conditions of a large MCP whose Jacobian would cost an evaluation for each variable.

A few random moves show the size of each row's terms, and GMRES finds Newton's correction from
differences along single directions.
"""

from functools import cached_property

import numpy as np

from pyomo_nsolve.first_order.conditions import Conditions, Entries
from pyomo_nsolve.linalg.arrays import Vector, largest
from pyomo_nsolve.linalg.factors import Iterated, whatever_the_accuracy
from pyomo_nsolve.linalg.iterative import gmres
from pyomo_nsolve.problems.mcp import Equations

PROBES, STEPS = 4, 30


class MatrixFreeConditions(Conditions):
    def __init__(self, problem: Equations, x: Vector) -> None:
        self._problem, self.x, self.f, self.values = problem, x, problem.function(x), len(x)
        self.lower, self.upper = self.box = problem.lower, problem.upper

    @cached_property
    def _unit(self) -> Vector:
        size = np.abs(self.x)
        return np.where(size > 0, size, float(np.median(size[size > 0])) if size.any() else 1.0)

    def times(self, step: Vector) -> Vector:
        """The step is the difference of two that both lead into the box."""
        if not (length := largest(step / self._unit)):
            return np.zeros(len(step))
        move, problem = (1e-7 / length) * step, self._problem
        forward = move * (problem.project(self.x + move) == self.x + move)
        ahead = problem.function(self.x + forward)
        is_whole = np.array_equal(forward, move)
        behind = self.f if is_whole else problem.function(problem.project(self.x + forward - move))
        return (ahead - behind) * (length / 1e-7)

    def _response(self, size: Vector) -> Vector:
        generator, response = np.random.default_rng(0), np.zeros(len(size))
        for _ in range(PROBES):
            response = np.maximum(response, np.abs(self.times(generator.normal(0, size))))
        return response

    @cached_property
    def terms(self) -> Vector:  # type: ignore[override]
        constant = np.abs(self.f - self.times(self.x))
        return np.maximum(self._response(np.abs(self.x)) + constant, np.abs(self.f))

    @cached_property
    def entries(self) -> Entries:
        """Each row's whole response is laid to its own variable."""
        every = np.arange(len(self.x))
        return Entries(every, every, self._response(self._unit) / self._unit)

    def factor(self, shift: float) -> Iterated:
        size, by_row = self.size * self.free, self.free / self.row_size

        def product(v: Vector) -> Vector:
            return by_row * self.times(size * v) + shift * v

        return whatever_the_accuracy(
            lambda b: size * gmres(product, lambda v: v, by_row * b, 1.0, 1e-4, STEPS)[0]
        )

    def _at(self, x: Vector) -> "MatrixFreeConditions":
        return MatrixFreeConditions(self._problem, x)
