"""No number in a model ends in a traceback."""

import pyomo.environ as pyo
import pytest

from pyomo_nsolve import ModelError
from tests.programs import program
from tests.solving import solve


@pytest.mark.parametrize("size", [1e300, 1.7e308, 10**400], ids=["1e300", "largest", "whole"])
@pytest.mark.parametrize("is_param", [False, True])
def test_a_huge_coefficient_gives_a_failure_or_a_refusal(size, is_param):
    m = program(lambda x, y: -pyo.log(x) - pyo.log(y), [0.5, 1.5], bounds=(0.1, None))
    m.size = pyo.Param(initialize=size, mutable=True)
    m.rows.add(m.x[0] + (m.size if is_param else size) * m.x[1] <= 4)
    try:
        results = pyo.SolverFactory("nsolve").solve(m, options={"iteration_limit": 30})
    except ModelError as error:
        assert "rows[1]" in str(error)
    else:
        assert not pyo.check_optimal_termination(results)


def test_a_whole_number_beyond_any_float_is_no_bound():
    m = program(lambda x: (x - 3) ** 2, [0], bounds=(-(10**400), 10**400))
    solve(m, judged=False)
    assert m.x[0].value == pytest.approx(3)
