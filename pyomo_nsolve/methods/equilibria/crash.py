"""A projected Newton method that changes the whole active set at every step.

It is the fastest way from a good start, such as the last solution, and gives up at the first sign
of trouble. The idea is that of Dirkse and Ferris, Crash techniques for large-scale complementarity
problems (1997).
"""

from collections import deque
from dataclasses import replace

import numpy as np

from pyomo_nsolve.linalg.arrays import largest, norm
from pyomo_nsolve.methods.driver import Method, Step, Steps
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.subproblems.active_set import ActiveSet
from pyomo_nsolve.subproblems.relaxation import sweeps

MANY = 2000
"""From this many variables on, sweeps cost less than the factorisations that they save."""

ROUGH = 1e-5
"""The most that an iterative solve may leave of a nonlinear problem's residual."""

SHORT = 0.1
"""After a smaller relative step, the Jacobian is like the last."""


def crash(problem: MCP, point: Point) -> Steps:
    recent, sweeping = deque([point], maxlen=3), problem.size >= MANY
    moved = np.inf
    while True:
        jacobian = problem.jacobian(point.x)
        guess = ActiveSet(problem, point, jacobian)
        swept = sweeps(problem, point, jacobian) if sweeping else None
        sweeping = swept is not None
        # An error below the square of the residual would not shorten Newton's way.
        accuracy = 0.0 if problem.is_linear else min(ROUGH, largest(guess.relative(point)))
        direction = guess.step(swept or point, 1e-9, accuracy, moved < SHORT) - point.x
        if not (moved := largest(direction / guess.size)) < 1e6:
            return Stop.SINGULAR
        reference = max(norm(guess.relative(earlier)) for earlier in recent)
        for t in 0.5 ** np.arange(5):
            trial = problem.at(problem.project(point.x + t * direction))
            if trial.is_defined and norm(guess.relative(trial)) < (1 - 0.01 * t) * reference:
                break
        else:
            return Stop.SEARCH_FAILED
        recent.append(point := trial)
        yield Step(point, f"step {t:.3g}" + ", after sweeps" * sweeping)


CRASH = Method("crash", crash, patience=4, iterations=30)
PATIENT_CRASH = replace(CRASH, patience=8)
