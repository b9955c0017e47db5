"""Units for the rows and columns of a matrix, from its entries and its constant terms."""

import numpy as np

from pyomo_nsolve.linalg.arrays import (
    Matrix,
    Vector,
    absolute,
    accumulate,
    norm,
    row_indices,
    with_data,
)
from pyomo_nsolve.linalg.iterative import conjugate_gradients

PULL = 1e-3


def natural_units(
    matrix: Matrix, constant: Vector, guess: Vector, least: float = 0.0
) -> tuple[Vector, Vector]:
    """A factor for each row, and the likely size of each variable.

    They make the coefficients and the constant terms as near to 1 as they can be, by least squares
    on the logarithms (Curtis and Reid, J. Inst. Maths Applics 10, 1972). The constants tell sizes
    that a start does not: shipments that start at 0 must meet a demand of a million. Where they
    tell nothing, a weak pull keeps a variable at its guess. An entry counts if it is more than
    the share `least` of its row.
    """
    (m, n), rows, columns = matrix.shape, row_indices(matrix), matrix.indices
    entries, reach = np.abs(matrix.data) * guess[columns], absolute(matrix) @ guess
    counted, has_constant = entries > least * reach[rows], constant != 0
    weights = counted / np.sqrt(np.maximum(accumulate(rows, counted, m), 1))[rows]
    # With column factors exp(c) * guess, each row's best factor is minus a weighted mean.
    logs = weights * np.log(np.where(counted, entries, 1.0))
    by_row = np.maximum(accumulate(rows, weights, m) + has_constant, 1e-12)
    mean = (
        accumulate(rows, logs, m) + np.log(np.where(has_constant, np.abs(constant), 1.0))
    ) / by_row
    by_column = accumulate(columns, weights, n) + PULL
    w = with_data(matrix, weights)
    w_transposed = w.T
    b = w_transposed @ mean - accumulate(columns, logs, n)
    c, _ = conjugate_gradients(
        lambda c: by_column * c - w_transposed @ (w @ c / by_row), b, 1e-2 * norm(b), 30, by_column
    )
    return np.exp(-mean - w @ c / by_row), guess * np.exp(c)
