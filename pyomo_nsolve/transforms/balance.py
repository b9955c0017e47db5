"""A start of the right orders of magnitude, for a model in natural units that starts at ones.

Each function is a sum of positive and negative terms, P(x) - N(x), and near an equilibrium the two
are alike in size. Economic functions are close to products of powers, so log(P / N) is close to
linear in the logarithms of the variables, and a few Gauss-Newton steps there cross many decades.
"""

import numpy as np

from pyomo_nsolve.expressions.graph import SUM
from pyomo_nsolve.linalg.arrays import (
    Indices,
    Matrix,
    Vector,
    accumulate,
    largest,
    norm,
    rescaled,
    with_data,
)
from pyomo_nsolve.linalg.iterative import conjugate_gradients
from pyomo_nsolve.model.system import System

DAMPING = 1e-2
LONGEST_STEP = 7.0
"""In the logarithm of a variable: a factor of about a thousand."""


def _imbalance(system: System, x: Vector, rows: Indices, offset: Vector) -> tuple[Vector, Matrix]:
    """log(P / N) of these rows less their offsets, with its Jacobian; 0 where P or N is 0."""
    graph, size = system.function.graph, len(system.function.outputs)
    total, values = system.rows(x), system.function.node_values(x)
    nodes = system.function.outputs[rows]
    is_sum = (graph.codes[nodes] == SUM) & (graph.counts[nodes] > 0)
    edges, owner = graph.edges_of(nodes[is_sum]), rows[is_sum].repeat(graph.counts[nodes[is_sum]])
    terms = graph.weights[edges] * values[graph.children[edges]]
    whole, constant = np.zeros(size), np.zeros(size)
    whole[rows[~is_sum]] = total[rows[~is_sum]]
    constant[rows] = graph.offsets[nodes] * is_sum - offset

    sides, slopes = [], []
    for sign in (1, -1):
        system.meter.jacobian_evaluations += 1
        side = accumulate(owner, np.maximum(sign * terms, 0), size)
        side += np.maximum(sign * whole, 0) + np.maximum(sign * constant, 0)
        jacobian = system.function.plan(values, without=edges[sign * terms <= 0])
        sides.append(side)
        slopes.append(rescaled(jacobian, (sign * whole >= 0) / side).data)
    ratio = np.log(sides[0] / sides[1])
    known = np.isfinite(ratio)
    jacobian = rescaled(with_data(system.function.plan.pattern, slopes[0] + slopes[1]), 1.0 * known)
    return np.where(known, ratio, 0.0), with_data(
        jacobian, np.nan_to_num(jacobian.data, posinf=0, neginf=0)
    )


def balanced(
    system: System,
    rows: Indices,
    offset: Vector,
    x: Vector,
    unit: Vector,
    lower: Vector,
    upper: Vector,
) -> Vector:
    """Variables that are at a bound, or at 0, begin one `unit` away."""
    origin = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    origin = np.where(np.abs(origin) < 1e12, origin, 0.0)
    side = np.where((x < origin) | (origin == upper), -1.0, 1.0)
    room = np.where(side > 0, upper - origin, origin - lower) / 2
    distance = np.minimum(np.where(x == origin, unit, np.abs(x - origin)), room)
    best, least = x, np.inf
    for _ in range(15):
        x = origin + side * distance
        if not np.isfinite(system.rows(x).sum()):
            break
        ratio, jacobian = _imbalance(system, x, rows, offset)
        if norm(ratio) < least:
            best = x
        if largest(ratio) < 1 or norm(ratio) > 0.95 * least:
            break
        least = norm(ratio)
        g = rescaled(jacobian, np.ones(len(ratio)), side * distance)
        step = _damped_least_squares(g, -ratio)
        step *= LONGEST_STEP / max(largest(step), LONGEST_STEP)
        distance = np.minimum(distance * np.exp(step), room)
    return best


def _damped_least_squares(matrix: Matrix, b: Vector) -> Vector:
    transposed = matrix.T
    gradient = transposed @ b
    return conjugate_gradients(
        lambda d: transposed @ (matrix @ d) + DAMPING * d, gradient, 1e-3 * norm(gradient), 100
    )[0]
