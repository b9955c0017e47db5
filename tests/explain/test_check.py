"""`check` reports on a model as it stands, well formed or not, and changes nothing."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

from benchmarks import mutations
from benchmarks.judge import violation
from pyomo_nsolve import ModelError, check
from tests.solving import market, printed, solve


def test_rows_are_worst_first_with_variable_bounds_and_function():
    found = check(m := market())
    assert found.rows == [
        ("clearing", "condition", 8, "price", 0, 1, math.inf, -8),
        ("profit", "condition", 1, "output", 0, 1, math.inf, 2),
    ]
    assert found.residual == 8 and not found.passed and found.refusal is None
    solve(m)
    assert check(m).passed


def test_the_tolerance_decides():
    m = market()
    m.output.value, m.price.value = 4, 6.0001
    assert not check(m) and check(m, tolerance=1e-3)
    with pytest.raises(ValueError, match="tolerance"):
        check(m, tolerance=-1)


@pytest.mark.parametrize("name", mutations.models())
def test_every_kind_of_model_is_checked_and_left_alone(name):
    m = mutations.models()[name]()
    for x in m.component_data_objects(pyo.Var):
        x.set_value(0.5 if x.value is None else x.value, skip_validation=True)
    before, found = printed(m), check(m)
    assert printed(m) == before and found.refusal is None
    assert found.rows[0].name in str(found) and found.rows[0].residual == found.residual
    if not any("multiplier" in row.variable or "choosing" in row.name for row in found.rows):
        pyo.TransformationFactory("nsolve.economy").apply_to(m)
        assert found.residual == approx(violation(m))


def test_a_value_outside_its_bounds_is_taken_as_it_is():
    m = market()
    m.output.setub(3)
    m.output.set_value(50, skip_validation=True)
    assert ("output", "bound", 47) in [row[:3] for row in check(m).rows]


def test_the_parts_that_are_not_square_are_found():
    m = pyo.ConcreteModel()
    m.x = pyo.Var("abcd", initialize=1)
    m.first = pyo.Constraint(expr=m.x["a"] == 1)
    m.second = pyo.Constraint(expr=m.x["a"] ** 2 == 1)
    m.third = pyo.Constraint(expr=m.x["a"] + m.x["b"] + m.x["c"] == 3)
    m.fourth = Complementarity(expr=complements(m.x["d"] >= 0, m.x["d"] >= m.x["a"]))
    found = check(m)
    assert found.overdetermined == (["first", "second"], ["x[a]"])
    assert found.underdetermined == (["third"], ["x[b]", "x[c]"])
    assert found.residual == 0 and not found.passed and "no condition" in found.refusal


def test_the_spare_market_of_a_numeraire_is_no_alarm():
    text = " ".join(str(check(mutations.models()["tax_equilibrium"]())).split())
    assert "to hold: 'factor_market[labour]'. That is as it should be" in text


def test_undefined_expressions_come_with_their_reason():
    m = market()
    m.price.value = 0
    m.clearing.set_value(complements(m.price >= 0, m.output >= 10 / m.price))
    found = check(m)
    assert found.undefined == {"clearing": "it takes 10 / 0, where price = 0"}
    assert found.residual == math.inf and "A solve would move the start" in str(found)


def test_extremes_of_scale_are_named():
    m = market()
    m.profit.set_value(complements(m.output >= 0, 1e7 * m.output >= 1e-5 * m.price))
    found = check(m)
    assert found.scale[2:] == [
        ("largest derivative", 1e7, "'profit' by 'output'"),
        ("smallest derivative", 1e-5, "'profit' by 'price'"),
    ]
    assert "wide range" in str(found)


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda m: m.cost.set_value(math.nan), "Param 'cost'"),
        (lambda m: (m.output.setlb(2), m.output.setub(1)), "Var 'output'"),
        (lambda m: m.output.setub(-1), "leave it no value"),
        (lambda m: m.profit.deactivate(), "'profit' is deactivated"),
    ],
)
def test_what_a_solve_would_refuse_is_reported(spoil, says):
    spoil(m := market())
    found = check(m)
    assert says in found.refusal and not found.passed and "refuse" in found._repr_html_()


def test_only_a_model_can_be_checked():
    with pytest.raises(ModelError, match="ConcreteModel"):
        check("model.nl")


def test_names_stay_text_in_a_notebook():
    m = pyo.ConcreteModel("<i>")
    m.x = pyo.Var(["<script>"])
    m.row = pyo.Constraint(["<b>"], rule=lambda m, _: m.x["<script>"] == 1)
    page = check(m)._repr_html_()
    assert "&lt;script&gt;" in page and not any(tag in page for tag in ("<script", "<b>", "<i>"))


def test_a_large_model_prints_briefly_and_converts_whole():
    pytest.importorskip("pandas")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3000), initialize=0)
    m.row = pyo.Constraint(range(3000), rule=lambda m, i: m.x[i] == i)
    found = check(m)
    assert len(str(found).splitlines()) < 25 and found._repr_html_().count("<tr>") == 11
    frame = found.to_frame()
    assert len(frame) == 3000 and frame.loc["row[7]", "variable"] == "x[7]"
    assert frame.index[0] == "row[2999]"


@pytest.mark.parametrize("price", [1, 6])
def test_no_iterations_give_the_check(price):
    m = market()
    m.output.value, m.price.value = 4, price
    results = pyo.SolverFactory("nsolve").solve(m, options={"iteration_limit": 0})
    assert results.solver.message.endswith(str(check(m)))
    assert pyo.check_optimal_termination(results) == (price == 6)
