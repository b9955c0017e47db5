"""Constraints that may be violated at a price: further variables are added to c(x)."""

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Assembly,
    Matrix,
    Vector,
    accumulate,
    inner,
    row_indices,
    stacked,
)
from pyomo_nsolve.problems.program import Program, Slopes, Values


def _widened(
    program: Program,
    x: Vector,
    weight: float,
    signs: Vector,
    least: float,
    price: Vector,
    pull: Vector,
) -> Program:
    """Minimise weight f + price'r + sum of pull (v - (x, 0))^2 / 2, over v = (x', r >= least).

    The entries of r are added to the rows in turn, with these signs.
    """
    n, m, centre, a = program.n, program.m, stacked(x, 0 * signs), program.slopes(x).a
    every, rows = np.arange(len(centre)), np.resize(np.arange(m), len(signs))
    widened = Assembly(
        stacked(row_indices(a), rows), stacked(a.indices, every[n:]), (m, len(every))
    )
    padded: list[Assembly] = []  # Made when the Hessian's pattern is first seen.

    def values(v: Vector) -> Values:
        (f, c), away = program.values(v[:n]), v - centre
        cost = weight * f + inner(price, v[n:]) + 0.5 * inner(pull * away, away)
        return Values(cost, c + accumulate(rows, signs * v[n:], m))

    def derivatives(v: Vector) -> Slopes:
        g, a = program.slopes(v[:n])
        return Slopes(
            stacked(weight * g, price) + pull * (v - centre), widened(stacked(a.data, signs))
        )

    def curvature(v: Vector, y: Vector, sigma: float) -> Matrix:
        h = program.curvature(v[:n], y, sigma * weight)
        if not padded:
            places = stacked(row_indices(h), every), stacked(h.indices, every)
            padded.append(Assembly(*places, (len(every), len(every))))
        return padded[0](stacked(h.data, sigma * pull))

    lower = np.insert(program.lower, n, np.full(len(signs), least))
    upper = np.insert(program.upper, n, np.full(len(signs), np.inf))
    return Program(values, derivatives, curvature, lower, upper, len(every), program.meter)


def elastic(program: Program, x: Vector, price: Vector, weight: float, pull: Vector) -> Program:
    """Minimise weight f + price'(p + q) + sum of pull (x' - x)^2 / 2, over (x', p, q).

    c + p - q is within its bounds, and p, q >= 0.
    """
    signs = np.repeat([1.0, -1.0], program.m)
    return _widened(program, x, weight, signs, 0.0, np.tile(price, 2), stacked(pull, 0 * signs))


def elastic_start(program: Program, x: Vector) -> Vector:
    """(x, p, q) at which the elastic constraints hold."""
    c, n = program.values(x).c, program.n
    short = np.clip(c, program.lower[n:], program.upper[n:]) - c
    return np.concatenate([x, np.maximum(short, 0), np.maximum(-short, 0)])


def augmented(program: Program, x: Vector, y: Vector, rho: float) -> Program:
    """Minimise f + y'r + rho r'r / 2, over (x, r) with c + r within its bounds."""
    ones = np.ones(program.m)
    return _widened(program, x, 1.0, ones, -np.inf, y, stacked(0 * x, rho * ones))
