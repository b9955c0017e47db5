"""A sweep keeps to the option `starts`."""

import numpy as np
import pyomo.environ as pyo

from pyomo_nsolve import sweep
from tests.programs import program


def test_every_scenario_has_its_starts():
    m = program(lambda x: 0, [1], bounds=(-2, 2))
    m.tilt = pyo.Param(initialize=0, mutable=True)
    m.goal.expr = (m.x[0] ** 2 - 1) ** 2 + m.tilt * m.x[0]
    table = sweep(m, {"tilt": np.linspace(-0.2, 0.2, 6)}, options={"starts": 10})
    assert list(np.sign(table["x[0]"])) == [1, 1, 1, -1, -1, -1]
