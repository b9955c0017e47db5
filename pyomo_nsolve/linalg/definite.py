"""Whether a symmetric matrix is positive semidefinite, in any units and with no regularisation."""

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from pyomo_nsolve.linalg.arrays import Matrix, absolute, is_finite, rescaled

MARGIN = 4e-15
"""Of a row's entries, at a unit diagonal: their rounding, and that of the factorisation."""

EXCUSED = 1e-13
"""The share by which entries that cancel may be off, so that a singular matrix can pass."""

DENSE = 200


def is_semidefinite(matrix: Matrix, rounded: Matrix | None = None) -> bool:
    """By more than its rounding, once that of the part `rounded` is counted in its favour."""
    diagonal = matrix.diagonal()
    used = np.flatnonzero(absolute(matrix) @ np.ones(len(diagonal)))
    if not is_finite(matrix.data) or (diagonal[used] <= 0).any():
        return False
    unit = np.zeros(len(diagonal))
    unit[used] = diagonal[used] ** -0.5
    reach = unit * (absolute(matrix) @ unit)
    shift = -MARGIN * reach
    if rounded is not None:
        shift += EXCUSED * unit * (absolute(rounded) @ unit)
    # Gershgorin's discs, at a unit diagonal and as it stands.
    plain = unit**2 * (absolute(matrix) @ np.ones(len(diagonal)))
    if (reach <= 2 + shift).all() or (plain <= 2 + shift).all():
        return True
    scaled = (rescaled(matrix, unit, unit) + diags_array(shift)).tocsr()[used][:, used]
    try:
        if len(used) <= DENSE or scaled.nnz > 0.1 * len(used) ** 2:
            return is_finite(np.linalg.cholesky(scaled.toarray()).diagonal())
        factors = splu(scaled.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
