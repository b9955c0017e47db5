"""Snapshots, swaps of closure, paths, decompositions and uncertainty, against closed forms."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy import stats

from models import trade_reform
from pyomo_nsolve import FREE, ModelError, decompose, simulate, snapshot, sweep, uncertainty
from pyomo_nsolve.frontend.studies.uncertainty import stroud
from tests.economies import two_goods
from tests.solving import market, printed, solve, with_marginals


@pytest.fixture
def untouched():
    """Takes models, which must print as they did when the test ends."""
    seen = []
    yield lambda m: seen.append((m, printed(m))) or m
    assert [printed(m) for m, _ in seen] == [text for _, text in seen]


def product():
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Param(initialize=1, mutable=True) for _ in "ab")
    m.y = pyo.Var(initialize=1)
    m.rule = pyo.Constraint(expr=m.y == m.a * m.b)
    return m


def test_a_snapshot_puts_everything_back():
    m = market()
    m.sparse = pyo.Param([1, 2], default=7, mutable=True)
    m.unset, m.usual = pyo.Param(mutable=True), pyo.Param(default=3, mutable=True)
    before = snapshot(m)
    solve(m)
    m.cost, m.sparse[1], m.unset, m.usual = 5, 0, 1, 4
    member = m.sparse[1]
    m.price.fix(9)
    m.output.setub(2)
    m.clearing.deactivate()
    before.load()
    assert [m.cost.value, m.output.value, m.output.ub, m.price.fixed] == [2, 1, None, False]
    assert m.clearing.active and member is m.sparse[1] and member.value == 7
    assert m.unset(exception=False) is None and pyo.value(m.usual) == 3
    assert before["cost"] == 2 and before[m.price] == 1
    solve(m)
    assert m.price.value == approx(6)


def test_closures_are_swapped_in_any_order(untouched):
    m = two_goods(tax=pyo.Var(initialize=0))
    m.rate.fix()
    scenarios = [{"labour": 2}, {"X": 0.9, "rate": FREE}, {}, {"PL": 2}, {"X": 0.8, "rate": FREE}]
    with pytest.raises(
        ModelError, match="scenario 1 does not count: it fixes nothing and frees 'rate'"
    ):
        sweep(untouched(m), [{}, {"rate": FREE}])
    with pytest.raises(ModelError, match="'X' is not fixed in the model"):
        sweep(m, [{"X": 0.5}])
    with pytest.raises(ModelError, match="FREE to 'labour', which is no Var"):
        sweep(m, [{"labour": FREE}])
    with ThreadPoolExecutor(2) as pool:
        table = sweep(m, scenarios, outputs=[m.PK, m.home], executor=pool)
    assert table["X"] == approx([2**0.4, 0.9, 1, 1, 0.8]) and table["PK"][3] == approx(2)
    assert table[m.home][0] == approx(2**0.5) and set(table["regime"]) == {0}
    assert sweep(m, {"rate": table["rate"][[1, 4]]})["X"] == approx([0.9, 0.8])


def test_a_scenario_shuts_a_sector_or_is_refused_for_its_data():
    m = trade_reform.build()
    with pytest.raises(
        ModelError, match=r"Scenario 1: Sector 'trade\[Food\]' has a negative elasticity"
    ):
        sweep(m, {"armington": [2, -1]})
    m = two_goods(Z=pyo.Var(initialize=0))
    m.z = type(m.x)(level=m.Z, outputs=m.x.sales, inputs=m.y.purchases)
    m.PL.fix(1)
    table = sweep(m, [{"Z": 0}, {"X": 0}], outputs=[m.PK])
    assert table["PK"] == approx([1, 0.4 / 0.6]) and table["Z"][1] > 0


def solow():
    m = two_goods()
    m.PX.fix(1)

    def update(m, year):
        m.labour = 0.5 * m.labour.value + m.X.value

    return m, update


def test_a_path_follows_its_recurrence(untouched):
    m, update = solow()
    table, labour, right = (
        simulate(untouched(m), range(2030, 2042), update, outputs=[m.labour, m.home]),
        1,
        [],
    )
    for _ in range(12):
        right.append(labour := 0.5 * labour + labour**0.4)
    assert table["labour"] == approx(right) and table[m.home] == approx(np.sqrt(right))
    assert table.snapshots[2031][m.X] == approx(right[1] ** 0.4)
    baseline = simulate(m, range(2030, 2050), lambda m, year: None, outputs=[m.labour, m.home])
    assert table.against(baseline)["labour"] == approx(100 * (np.array(right) - 1))
    assert pickle.loads(pickle.dumps(table))["labour"] == approx(right)
    with pytest.raises(ValueError, match="no period 2042"):
        baseline.against(table)


def test_a_path_reads_duals_and_sees_edits(untouched):
    m = with_marginals(market())
    m.shown = pyo.Expression(expr=m.price)

    def update(m, period):
        m.cost = m.dual.get(m.clearing, 2)
        m.shown.set_value(m.price if period < 3 else -m.price)
        if period == 2:
            m.cost = 20

    table = simulate(m, range(4), update, outputs=[m.shown, m.profit])
    assert table["shown"] == approx([6, 8, 10, -10]) and table["profit"][:3] == approx([4, 2, 0])
    assert table["change"][2] == "profit" and not len(m.dual) and m.price.value == 1


def _interrupt(m):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("trouble", "status", "words"),
    [
        (lambda m: m.X.setlb(9), "failed", "Period 2 was not solved(.|\n)*bound 9 of Var 'X'"),
        (lambda m: 1 / 0, "invalid", "ZeroDivisionError"),
        (_interrupt, "not run", "Period 2 was interrupted"),
    ],
)
def test_a_path_keeps_its_finished_rows(trouble, status, words, untouched):
    m = untouched(solow()[0])
    with pytest.warns(UserWarning, match=words):
        table = simulate(m, range(4), lambda m, t: t == 2 and trouble(m))
    assert table["status"].tolist() == ["solved", "solved", status, "not run"]
    assert table[m.X] == approx([1, 1, np.nan, np.nan], nan_ok=True) and list(table.snapshots) == [
        0,
        1,
    ]


def test_parts_are_the_integrals_along_the_line(untouched):
    m = untouched(product())
    outputs = {"y": m.y, "log": pyo.log(m.y), "a": m.a}
    parts = decompose(m, {"first": {"a": 20}, "second": {"b": 3}}, outputs=outputs)
    assert parts["y"] == approx([19 * 2, 2 * 10.5, 59]) and parts["a"] == approx([19, 0, 19])
    assert parts["log"] == approx(np.log([20, 3, 60]), rel=1e-5) and parts.before["y"] == 1
    assert parts["y", "second"] == approx(21)


def test_parts_add_up_across_a_kink_and_a_jump(untouched):
    """The dear plant starts half-way, where the price jumps from 2 to 6. Demand did 3/4 of that."""
    m = pyo.ConcreteModel()
    m.use, m.size, m.cost = (pyo.Param(initialize=value, mutable=True) for value in (6, 10, 5))
    m.cheap, m.dear, m.price = pyo.Var(), pyo.Var(), pyo.Var()
    m.base = Complementarity(expr=complements(pyo.inequality(0, m.cheap, m.size), 2 - m.price))
    m.peak = Complementarity(expr=complements(m.dear >= 0, m.cost >= m.price))
    m.clears = Complementarity(expr=complements(m.price >= 0, m.cheap + m.dear >= m.use))
    parts = decompose(untouched(m), {"use": {"use": 12}, "size": {"size": 8}, "cost": {"cost": 7}})
    assert parts[m.dear] == approx([3, 1, 0, 4], abs=1e-5)
    assert parts[m.price] == approx([3, 1, 1, 5], abs=1e-3)
    assert parts[m.price][:3].sum() == approx(5)


def test_a_decomposition_names_where_it_failed(untouched):
    m = product()
    m.y.setub(4)
    with pytest.warns(UserWarning, match="not solved after the shocks"):
        parts = decompose(untouched(m), {"first": {"a": 5}})
    assert np.isnan(parts[m.y]).all() and set(parts["status"]) == {"failed"}


def test_strouds_points_have_the_moments():
    for n in range(1, 8):
        z = stroud(n)
        assert z.mean(axis=0) == approx(0, abs=1e-12) and z.T @ z / len(z) == approx(
            np.eye(n), abs=1e-12
        )
        assert np.einsum("ki,kj,kl->ijl", z, z, z) == approx(0, abs=1e-12)


def test_uncertainty_is_exact_for_low_degrees(untouched):
    m = product()
    m.c = pyo.Param([1, 2], initialize=0, mutable=True)
    outputs = {"y": m.y, "sum": m.a + 2 * m.b + m.c[1] + m.c[2], "cube": m.a**3}
    ranges = {"a": (0, 2), "b": stats.norm(3, 0.5), "c": {2: stats.triang(0.5, -1, 2)}}
    spread = uncertainty(untouched(m), ranges, outputs=outputs)
    assert dict(spread.mean) == approx({"y": 3, "sum": 7, "cube": 2}) and len(spread) == 6
    assert spread.std["sum"] == approx(np.sqrt(1 / 3 + 1 + 1 / 6)) and "6 of 6" in repr(spread)


def test_a_point_that_fails_leaves_no_mean():
    m = product()
    m.y.setub(2)
    with pytest.warns(UserWarning, match="1 of 2 points were not solved(.|\n)*with a = 2.57"):
        spread = uncertainty(m, {"a": (1, 3)})
    assert np.isnan(spread.mean[m.y]) and np.nanmin(spread[m.y]) == approx(2 - 3**-0.5)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (lambda m: uncertainty(m, {"a": (2, 1)}), "range of 'a' is reversed"),
        (lambda m: uncertainty(m, {"a": 2}), r"Give \(low, high\)"),
        (lambda m: uncertainty(m, {"a": (0, np.inf)}), "no finite mean"),
        (lambda m: uncertainty(m, {"a": stats.expon(), "b": (0, 1)}), "too skewed"),
        (lambda m: uncertainty(m, {"y": (0, 1)}), "'y' is not fixed"),
        (lambda m: uncertainty(m, {}), "Give a range"),
        (lambda m: decompose(m, {"a": 2}), "a dict of new values for each group"),
        (lambda m: decompose(m, {"one": {"a": 2}, "two": {"a": 3}}), "each move 'a'"),
        (lambda m: decompose(m, {"total": {"a": 2}}), "Rename that group"),
        (lambda m: decompose(m, {"one": {"y": 2}}), "keeps one closure"),
        (lambda m: decompose(m, {"one": {}}), "no shocks"),
        (lambda m: simulate(m, 5, print), "Give the periods themselves"),
        (lambda m: simulate(m, [1, 1], print), "comes twice"),
        (lambda m: simulate(m, [1], None), "must be a function"),
        (lambda m: simulate(m, [1], lambda m, t: None, outputs=["z"]), "no component 'z'"),
    ],
)
def test_bad_input_is_refused(study, words, untouched):
    with pytest.raises((ValueError, TypeError), match=words):
        study(untouched(product()))
