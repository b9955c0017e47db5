"""Constraints made elastic: c(x) + p - q within bounds, at a price for each p, q >= 0."""

import numpy as np

from pyomo_nsolve.linalg.arrays import Assembly, Matrix, Vector, inner, row_indices
from pyomo_nsolve.problems.program import Program, Slopes, Values


def elastic(program: Program, x: Vector, price: Vector, weight: float, pull: Vector) -> Program:
    """Minimise weight f + price'(p + q) + sum of pull (x' - x)^2 / 2, over (x', p, q)."""
    n, m, centre, a = program.n, program.m, x, program.slopes(x).a
    every, rows, prices = np.arange(n + 2 * m), np.tile(np.arange(m), 2), np.tile(price, 2)
    widened = Assembly(
        np.append(row_indices(a), rows), np.append(a.indices, every[n:]), (m, len(every))
    )
    signs = np.repeat([1.0, -1.0], m)
    padded: list[Assembly] = []  # Made when the Hessian's pattern is first seen.

    def values(v: Vector) -> Values:
        (f, c), away = program.values(v[:n]), v[:n] - centre
        cost = weight * f + inner(prices, v[n:]) + 0.5 * inner(pull * away, away)
        return Values(cost, c + v[n : n + m] - v[n + m :])

    def derivatives(v: Vector) -> Slopes:
        g, a = program.slopes(v[:n])
        g = np.append(weight * g + pull * (v[:n] - centre), prices)
        return Slopes(g, widened(np.append(a.data, signs)))

    def curvature(v: Vector, y: Vector, sigma: float) -> Matrix:
        h = program.curvature(v[:n], y, sigma * weight)
        if not padded:
            places = np.append(row_indices(h), every), np.append(h.indices, every)
            padded.append(Assembly(*places, (len(every), len(every))))
        return padded[0](np.concatenate([h.data, sigma * pull, np.zeros(2 * m)]))

    lower = np.insert(program.lower, n, np.zeros(2 * m))
    upper = np.insert(program.upper, n, np.full(2 * m, np.inf))
    return Program(values, derivatives, curvature, lower, upper, len(every), program.meter)


def elastic_start(program: Program, x: Vector) -> Vector:
    """(x, p, q) at which the elastic constraints hold."""
    c, n = program.values(x).c, program.n
    short = np.clip(c, program.lower[n:], program.upper[n:]) - c
    return np.concatenate([x, np.maximum(short, 0), np.maximum(-short, 0)])
