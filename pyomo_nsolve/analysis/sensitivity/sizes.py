"""What counts as a large change in each variable near a solution, whatever its units.

It is the least value at which the variable would weigh as much as the terms of one of its rows.
"""

import numpy as np

from pyomo_nsolve.linalg.arrays import Matrix, Vector, absolute, row_indices, with_data
from pyomo_nsolve.linalg.equilibration import natural_units

DUST = 1e-9
"""A value or a constant below this share of its size is the remains of a 0."""

ROUNDS = 4
"""Rows without terms pass sizes on from variable to variable, so many times."""


def _reach(matrix: Matrix, terms: Vector) -> Vector:
    """0 for a variable that no terms reach."""
    size, rows = np.zeros(matrix.shape[1]), row_indices(matrix)
    for _ in range(ROUNDS):
        weight = np.zeros(len(size))
        np.maximum.at(weight, matrix.indices, matrix.data / np.where(terms, terms, np.inf)[rows])
        size = np.where((size == 0) & (weight > 1e-150), 1 / weight, size)
        if size.all():
            break
        terms = np.where(terms, terms, matrix @ size)
    return size


@np.errstate(all="ignore")
def sizes(jacobian: Matrix, z: Vector, f: Vector, motion: Vector | None = None) -> Vector:
    """At z, where the rows have the values f. Rows that have no terms go by their `motion`."""
    matrix, own = absolute(jacobian), np.abs(z)
    terms, constant = matrix @ own, np.abs(f - jacobian @ z)
    constant *= constant > DUST * terms
    own *= own > DUST * np.minimum(_reach(matrix, (terms + constant) * (constant > 0)), 1.0)
    size = np.maximum(own, _reach(matrix, terms := matrix @ own + constant))
    if size.all():
        return size
    if motion is not None:
        terms, motion = np.maximum(terms, matrix @ size), np.nan_to_num(np.abs(motion), posinf=0)
        most = (motion / np.where(terms, terms, np.inf)[:, None]).max(axis=0, initial=0.0)
        terms = np.where(terms, terms, motion @ (1 / np.where(most, most, 1.0)))
    rest, found = with_data(matrix, matrix.data * (size == 0)[matrix.indices]), np.ones(len(z))
    for _ in range(2):  # The second pass sheds the pull of the first guess.
        found = natural_units(rest, terms, found)[1]
    return np.where(size, size, found)
