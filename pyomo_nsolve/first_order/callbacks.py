"""The rows of a problem that is given by callbacks, which show no terms."""

import numpy as np

from pyomo_nsolve.first_order.equilibrium import Rows
from pyomo_nsolve.linalg.arrays import EPSILON, Vector, absolute, irregular
from pyomo_nsolve.problems.mcp import MCP, Equations


def _terms(problem: Equations, x: Vector) -> Vector:
    """Those of the linearisation, unless a row shows that larger ones have cancelled in it."""
    f, jacobian = problem.function(x), problem.jacobian(x)
    slopes = absolute(jacobian)
    terms, error = slopes @ np.abs(x) + np.abs(f - jacobian @ x), np.abs(f)
    response = slopes @ np.maximum(np.abs(x), 1.0)
    suspects = (error > 1e-9 * terms) & (error <= 16 * EPSILON * response)
    if suspects.any():
        # A value that is all rounding error does not answer a change that is small beside it.
        step = 1e-3 * (error / response)[suspects].min() * irregular(len(x))
        suspects &= problem.function(problem.project(x + step)) == f
        # It does answer a larger one as its slopes say, unless they are wrong.
        there = problem.project(x + 1e6 * step)
        predicted = jacobian @ (there - x)
        suspects &= np.abs(problem.function(there) - f - predicted) < 0.5 * np.abs(predicted)
        terms = np.where(suspects, error / EPSILON, terms)
    return terms


def callback_rows(problem: Equations) -> Rows:
    box, none = (problem.lower, problem.upper), np.zeros(0)
    rows = Rows(problem.function, problem.jacobian, none, none, box)
    rows.terms = lambda x: _terms(problem, x)
    if isinstance(problem, MCP):
        rows.lower, rows.upper, rows.linear_system = *box, problem.linear_system
    return rows
