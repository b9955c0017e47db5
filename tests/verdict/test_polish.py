"""The polish alone, from points such as an interior iteration leaves in a degenerate market."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_nsolve.first_order.equilibrium import EquilibriumConditions, Rows
from pyomo_nsolve.verdict.polish import merit_of, polished

HOUR = [
    [0, 0, 0, 0, -1],  # A dear plant's output: its cost, less the price at its own node.
    [0, 0, 0, -1, 1],  # The flow from that node.
    [0, 0, 0, -1, 0],  # The output of a plant that costs 50.
    [0, 1, 1, 0, 0],  # The market's price: 100 is demanded.
    [1, -1, 0, 0, 0],  # The price at the node.
]


def polished_outputs(margins, dear):
    one = np.ones(len(margins))
    matrix = sparse.csr_array(sparse.block_diag([np.array(HOUR, float)] * len(margins)))
    constant = np.column_stack([50 + margins, 0 * one, 50 * one, -100 * one, 0 * one]).ravel()
    start = np.column_stack([dear, dear, 100 - dear, 50 * one, 50 * one]).ravel()
    box = np.tile([0, -np.inf, 0, -np.inf, -np.inf], len(one)), np.full(len(start), np.inf)
    rows = Rows(lambda x: matrix @ x + constant, lambda x: matrix, *box, box)
    with np.errstate(all="ignore"):
        points = (at for at, _ in polished(EquilibriumConditions(rows, start)))
        return min(points, key=merit_of).x[::5]


@pytest.mark.parametrize("product", [1e-13, 1e-10, 1e-7])
@pytest.mark.parametrize("hours", [12, 200])
def test_each_dear_plant_ends_idle_however_small_its_margin(product, hours):
    margins = 10 ** np.random.default_rng(0).uniform(-7, -1.5, hours)
    assert not polished_outputs(margins, product / margins).any()
