"""`sweep`, against closed forms and separate solves, on every kind of executor."""

import csv
import multiprocessing
import os
import signal
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.mpec import Complementarity, complements

from benchmarks import families
from models import carbon_cap, river_basin, scarf, spatial_price, tax_equilibrium
from pyomo_nsolve import ModelError, sweep
from tests.solving import printed, solve, with_marginals


def market():
    """Marginal cost `cost + output` up to a capacity, and demand `size - price`."""
    m = pyo.ConcreteModel()
    m.cost = pyo.Param(initialize=2, mutable=True, within=pyo.NonNegativeReals)
    m.capacity = pyo.Param(initialize=4.1, mutable=True)
    m.size = pyo.Var(initialize=10, bounds=(0, 100))
    m.size.fix()
    m.output, m.price = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.revenue = pyo.Expression(expr=m.price * m.output)
    m.profit = Complementarity(
        rule=lambda m: complements(
            pyo.inequality(0, m.output, m.capacity), m.cost + m.output - m.price
        )
    )
    m.clearing = Complementarity(expr=complements(m.price >= 0, m.output + m.price >= m.size))
    return m


def output(cost=2.0, capacity=4.1, size=10.0):
    return np.clip((size - cost) / 2, 0, capacity)


def assert_same(table, other):
    pd.testing.assert_frame_equal(table.to_frame(), other.to_frame(), rtol=1e-12, atol=1e-12)


def test_a_sweep_has_the_closed_form_and_marks_its_kinks():
    m, costs = market(), np.linspace(0, 12.05, 120)
    before = printed(m)
    table = sweep(m, {"cost": costs}, outputs=[m.output, m.revenue, m.clearing])
    assert printed(m) == before
    assert (table.parameters, table.outputs) == (("cost",), ("output", "revenue", "clearing"))
    assert set(table["status"]) == {"solved"} and list(table["scenario"]) == list(range(120))
    assert table[m.output] == pytest.approx(output(costs), abs=1e-9)
    assert table["revenue"] == pytest.approx(output(costs) * (10 - output(costs)), abs=1e-8)
    assert table[m.clearing] == pytest.approx(10 - output(costs), abs=1e-9)
    assert list(table["regime"]) == list((costs > 1.8).astype(int) + (costs > 10))
    changes = {row["scenario"]: row["change"] for row in table if row["change"]}
    assert changes == {np.argmax(costs > 1.8): "profit", np.argmax(costs > 10): "profit"}


@pytest.mark.parametrize("options", [None, {"method": "path_search"}])
def test_params_in_bounds_and_fixed_vars_vary_together(options):
    m, generator = market(), np.random.default_rng(0)
    frame = pd.DataFrame(generator.uniform(0, 9, (60, 3)), columns=["cost", "capacity", "size"])
    frame.loc[7, "capacity"], frame.loc[9, "capacity"] = np.inf, 0
    table = sweep(m, frame, options=options)
    assert table["output"] == pytest.approx(output(**frame).to_numpy(), abs=1e-8)


def test_every_form_of_scenarios_gives_the_same_table():
    m = market()
    listed = sweep(m, [{"cost": 3}, {"cost": 4, "size": 12}])
    assert list(listed["output"]) == pytest.approx([3.5, 4])
    assert_same(listed, sweep(m, {"cost": (3, 4), "size": [10, 12]}))
    assert_same(listed, sweep(m, pd.DataFrame({"cost": [3, 4], "size": [10, 12]})))
    maps = ComponentMap([(m.cost, 3)]), ComponentMap([(m.cost, 4), (m.size, 12)])
    assert_same(listed, sweep(m, iter(maps)))
    named = sweep(m, {"low": {"cost": 3}, "as it is": {}})
    assert [(row["scenario"], row["cost"]) for row in named] == [("low", 3), ("as it is", 2)]
    assert "as it is" in str(named)


def compare_with_solves(build, scenarios, outputs):
    table = sweep(build(), scenarios, outputs=outputs)
    assert set(table["status"]) == {"solved"}
    for row in list(table)[:: max(1, len(table) // 4)]:
        m = build()
        m = m if hasattr(m, "dual") else with_marginals(m)
        for name in table.parameters:
            m.find_component(name).value = row[name]
        solve(m, judged=False)
        for name in table.outputs:
            item = m.find_component(name)
            wanted = m.dual[item] if item in m.dual else pyo.value(item)
            assert row[name] == pytest.approx(wanted, rel=1e-6, abs=1e-6), name


def test_indexed_params_take_a_dict_a_member_or_one_number():
    scenarios = [
        {"tax": {("manufacturing", "capital"): 0.5}},
        {"tax[other,labour]": 0.2, "factor_price[labour]": 2},
        {"tax": 0.1},
    ]
    compare_with_solves(tax_equilibrium.build, scenarios, ["price", "revenue", "budget"])


def test_a_game_has_the_duals_of_its_players():
    names = [c.name for c in river_basin.build().component_objects((pyo.Var, pyo.Constraint))]
    compare_with_solves(river_basin.build, {"limit": np.linspace(40, 250, 30)}, names)


def test_prices_that_sum_to_one_are_swept():
    endowment = next(p for p in scarf.build().component_objects(pyo.Param) if p.mutable)
    member = max(endowment.values(), key=pyo.value)
    scenarios = {member.name: member.value * np.linspace(1, 1.2, 7)}
    compare_with_solves(scarf.build, scenarios, ["price"])


def program():
    m = pyo.ConcreteModel()
    m.budget = pyo.Param(initialize=3, mutable=True)
    m.most = pyo.Param(initialize=2, mutable=True)
    m.x = pyo.Var([1, 2], bounds=(0.01, m.most), initialize=1)
    m.spend = pyo.Constraint(expr=m.x[1] + 2 * m.x[2] <= m.budget)
    m.utility = pyo.Objective(expr=pyo.log(m.x[1]) + pyo.log(m.x[2]), sense=pyo.maximize)
    return m


def test_a_program_records_its_objective_and_its_bounds_as_regimes():
    budgets = np.linspace(1.1, 7.1, 25)
    table = sweep(program(), {"budget": budgets})
    first = np.minimum(budgets / 2, 2)
    assert table["utility"] == pytest.approx(np.log(first * np.minimum((budgets - first) / 2, 2)))
    assert [change for change in table["change"] if change] == ["x[1]", "spend; x[2]"]
    compare_with_solves(program, {"most": np.linspace(0.5, 2.1, 9)}, ["x", "spend"])


def test_a_minimum_that_turns_into_a_maximum_is_left():
    m, depths = pyo.ConcreteModel(), np.linspace(-1.05, 1.05, 12)
    m.depth, m.x = pyo.Param(initialize=-1, mutable=True), pyo.Var(initialize=0)
    m.goal = pyo.Objective(expr=m.x**4 - 2 * m.depth * m.x**2)
    found = sweep(m, {"depth": depths})["goal"]
    assert found == pytest.approx(-(depths.clip(0) ** 2), abs=1e-8)


def test_a_linear_program_changes_its_basis():
    m, demands = pyo.ConcreteModel(), np.linspace(0.3, 9.3, 40)
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.q = pyo.Var([1, 2, 3], bounds=(0, 3.2))
    m.meet = pyo.Constraint(expr=sum(m.q.values()) >= m.demand)
    m.cost = pyo.Objective(expr=sum(k * m.q[k] for k in m.q))
    table = sweep(m, {"demand": demands}, outputs=m.meet)
    assert table[m.meet] == pytest.approx(np.ceil(demands / 3.2))


def taxed_market():
    m = market()
    m.cost_var = pyo.Var(bounds=(0, 20), initialize=1)
    m.profit.set_value(complements(m.output >= 0, m.cost + m.cost_var + m.output >= m.price))
    m.receipts = pyo.Objective(expr=m.cost_var * m.output, sense=pyo.maximize)
    return m


def test_an_mpec_is_swept():
    table = sweep(taxed_market(), {"cost": [0, 2, 4]})
    assert table["cost_var"] == pytest.approx([5, 4, 3], abs=1e-5)


@pytest.mark.parametrize("exports", [False, True])
def test_an_mpec_that_exports_its_duals_starts_on_its_last_branch(exports):
    m, solver = taxed_market(), pyo.SolverFactory("nsolve")
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT if exports else pyo.Suffix.IMPORT)
    solver.solve(m)
    m.cost = 4
    assert solver.solve(m).solver.method.startswith("auto: branch") == exports
    assert m.cost_var.value == pytest.approx(3, abs=1e-5)


def test_an_mpec_changes_its_branch_in_a_sweep():
    m, targets = pyo.ConcreteModel(), np.linspace(-2, 2, 9)
    m.target, m.x, m.y = pyo.Param(initialize=-2, mutable=True), pyo.Var(), pyo.Var()
    m.ramp = Complementarity(expr=complements(m.y >= 0, m.y >= m.x))
    m.miss = pyo.Objective(expr=(m.x - m.target) ** 2 + m.y**2)
    best = np.where(targets > 0, targets / 2, targets)
    assert sweep(m, {"target": targets})["x"] == pytest.approx(best, abs=1e-6)
    assert sweep(m, {"target": targets[::-1]})["x"] == pytest.approx(best[::-1], abs=1e-6)


@pytest.mark.parametrize("size", [8, 24])
def test_larger_models_agree_with_separate_solves(size):
    build = partial(families.obstacle, 0, side=size)
    variable = next(build().component_objects(pyo.Var)).name
    compare_with_solves(build, {"shock": np.linspace(1, 1.3, 6)}, [variable])


def test_a_branch_is_followed_to_its_fold_in_either_direction():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=0, mutable=True), pyo.Var(initialize=0.1)
    m.cubic = pyo.Constraint(expr=m.x**3 - m.x == m.p)
    rising, fold = np.linspace(-1, 1, 160), 2 / 27**0.5
    assert list(sweep(m, {"p": rising})["x"] > 0) == list(rising > fold)
    assert list(sweep(m, {"p": -rising})["x"] < 0) == list(rising > fold)


def test_a_shock_that_fails_at_once_is_reached_in_smaller_steps():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=0, mutable=True), pyo.Var(initialize=0)
    m.root = pyo.Constraint(expr=pyo.atan(m.x - m.p) == 0)  # Newton diverges from beyond 1.39.
    table = sweep(m, {"p": [5, 10]}, options={"method": "josephy"})
    assert list(table["message"]) == ["Solved in smaller steps."] * 2
    assert table["x"] == pytest.approx([5, 10])


def test_failed_and_invalid_scenarios_stay_as_rows():
    m = market()
    m.least = pyo.Param(initialize=0, mutable=True)
    m.quota = pyo.Constraint(expr=m.output >= m.least)
    table = sweep(m, [{}, {"least": 5}, {"capacity": -1}, {"size": 200}, {"cost": 4}, {"cost": 6}])
    assert list(table["status"]) == ["solved", "failed", "invalid", "invalid", "solved", "solved"]
    assert table["output"] == pytest.approx([4, np.nan, np.nan, np.nan, 3, 2], nan_ok=True)
    for row, name in zip(list(table)[1:4], ("quota", "profit", "size")):
        assert name in row["message"] and row["regime"] == -1


def test_a_price_that_runs_away_is_no_solution():
    m = pyo.ConcreteModel()
    m.supply, m.price = pyo.Param(initialize=1, mutable=True), pyo.Var(initialize=1)
    m.market = Complementarity(expr=complements(m.price >= 0, m.supply >= pyo.exp(-m.price)))
    table = sweep(m, {"supply": [1e-3, 1e-4, 1e-5, 0, 1e-3]})
    assert list(table["status"] == "solved") == [True, True, True, False, True]
    assert "of the way, to supply" in table["message"][3]


def test_a_param_may_have_its_values_from_the_scenarios_alone():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(mutable=True), pyo.Var()
    m.rule = pyo.Constraint(expr=2 * m.x == m.p)
    assert list(sweep(m, {"p": [2, 4]})["x"]) == [1, 2]
    assert m.p(exception=False) is None and m.x.value is None
    with pytest.raises(ModelError, match="'p' has no value in the model, and scenario 1"):
        sweep(m, [{"p": 1}, {}])


@pytest.mark.parametrize(
    ("scenarios", "keywords", "words"),
    [
        ([], {}, "no scenarios"),
        ({"cost": 3}, {}, "cannot be read"),
        ([{"cots": 3}], {}, "Did you mean 'cost'"),
        ([{"cost": "3"}], {}, "not a number"),
        ([{"cost": 1}, {"cost": np.nan}], {}, "Scenario 1 gives 'cost' the value nan"),
        ([{"cost": -1}], {}, "outside its domain"),
        ({"cost": [1], "size": [1, 2]}, {}, "differ in length"),
        ([{"price": 1}], {}, "'price' is not fixed"),
        ([{"revenue": 1}], {}, "cannot be varied"),
        ([{"constant": 1}], {}, "mutable=True"),
        ([{"constant[1]": 1}], {}, "mutable=True"),
        ([{"table": {3: 1}}], {}, "no index 3"),
        ([{"table[3]": 1}], {}, "no member"),
        ([{}], {"outputs": ["goods"]}, "no value or dual"),
        ([{}], {"outputs": [market().price]}, "not part of model"),
        ([{}], {"options": {"load_best_point": True}}, "for one solve"),
        ([{}], {"options": {"logfile": "run.log"}}, "for one solve"),
        ([{"cost": 1}], {"outputs": {"cost": 3}}, "Two columns would be named 'cost'"),
        ([{}], {"outputs": {1: 3, "1": 4}}, "Two columns would be named"),
    ],
)
def test_bad_input_is_refused_by_name(scenarios, keywords, words):
    m = market()
    m.constant, m.table = pyo.Param([1], initialize=1), pyo.Param([1], initialize=1, mutable=True)
    m.goods = pyo.Set(initialize=[1])
    with pytest.raises(ValueError, match=words):
        sweep(m, scenarios, **keywords)


def test_a_param_without_effect_is_pointed_out():
    m = market()
    m.idle = pyo.Param(initialize=1, mutable=True)
    with pytest.warns(UserWarning, match="'idle' occurs nowhere"):
        sweep(m, {"idle": [1, 2]})


def test_names_stay_text_in_a_csv_file(tmp_path):
    m = market()
    m.add_component("=1+1", pyo.Expression(expr=-m.price))
    m.status = pyo.Expression(expr=m.price)
    labels = "=1+1", "+1", "-1", "@a", " =1", "\t1", 'a;=1,"b"\n'
    table = sweep(m, {label: {"cost": 2} for label in labels}, outputs=["=1+1", m.status])
    table.to_csv(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", newline="", encoding="utf-8") as file:
        head, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    assert head[2:5] == ["'=1+1", "status (Expression)", "status"]
    assert [row[0] for row in rows] == ["'" + label for label in labels[:-1]] + [labels[-1]]
    assert rows[0][2] == pytest.approx(-6)


def test_the_progress_bar_counts_the_scenarios(capsys):
    sweep(market(), {"cost": range(7)}, progress=True)
    assert "7/7" in capsys.readouterr().err
    sweep(market(), {"cost": range(7)}, progress=False)
    assert capsys.readouterr().err == ""


@pytest.fixture(scope="module")
def study():
    """Many regimes in no order, and one scenario without a solution."""
    generator = np.random.default_rng(0)
    scenarios = {"cap": generator.uniform(100, 800, 130)}
    scenarios["cap"][70] = -1
    table = sweep(carbon_cap.build(), scenarios)
    assert table["regime"].max() > 2 and list(table["status"]).count("solved") == 129
    return scenarios, table


def spawned():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("pool", [partial(ThreadPoolExecutor, 3), spawned])
def test_executors_give_the_same_table(study, pool):
    scenarios, table = study
    with pool() as executor:
        assert_same(table, sweep(carbon_cap.build(), scenarios, executor=executor))
        for m, given in (
            (market(), {"capacity": np.linspace(-1, 6, 60)}),  # Its lambda does not pickle.
            (program(), {"budget": np.linspace(1, 8, 12)}),
            (spatial_price.build(), {"tariff": np.linspace(0, 2, 60)}),
        ):
            assert_same(sweep(m, given), sweep(m, given, executor=executor))


def with_callback(action):
    """x = p, through a function that calls `action` with each p that it meets."""

    def same(p):
        action(p)
        return p

    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=0, mutable=True), pyo.Var(initialize=0)
    m.same = pyo.ExternalFunction(same, lambda arguments, fixed: [1.0])
    m.rule = pyo.Constraint(expr=m.x == m.same(m.p))
    return m


def deadly(marker, always=False):
    """Kills the worker that meets p = 6: the first such worker, or every one."""
    parent = os.getpid()

    def action(p):
        if p == 6 and os.getpid() != parent and (always or not marker.exists()):
            marker.touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    return with_callback(action)


def test_a_killed_process_loses_no_row(tmp_path):
    m, scenarios = deadly(tmp_path / "killed"), {"p": range(16)}
    with ProcessPoolExecutor(2) as executor:
        assert_same(sweep(m, scenarios), sweep(m, scenarios, executor=executor))
    assert (tmp_path / "killed").exists()


def test_a_scenario_that_kills_every_worker_costs_only_its_batch(tmp_path):
    with ProcessPoolExecutor(2) as executor, pytest.warns(UserWarning, match="3 of 16 .* lost"):
        table = sweep(deadly(tmp_path / "killed", True), {"p": range(16)}, executor=executor)
    assert list(np.flatnonzero(table["status"] != "solved")) == [5, 6, 7]
    assert table["status"][6] == "lost" and "BrokenProcessPool" in table["message"][6]


def test_dask_gives_the_same_table_also_when_a_worker_is_killed(study, tmp_path):
    from distributed import Client, LocalCluster

    scenarios, table = study
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        for executor in client, client.get_executor():
            assert_same(table, sweep(carbon_cap.build(), scenarios, executor=executor))
        m, scenarios = deadly(tmp_path / "killed"), {"p": range(16)}
        assert_same(sweep(m, scenarios), sweep(m, scenarios, executor=client))
    assert (tmp_path / "killed").exists()


def assert_some_rows_are_lost(m, executor):
    with pytest.warns(UserWarning, match="scenarios were lost"):
        table = sweep(m, {"p": range(16)}, executor=executor)
    assert set(table["status"]) == {"solved", "lost"} and list(table["x"][:4]) == [0, 1, 2, 3]


def test_an_executor_that_shuts_down_leaves_its_finished_rows():
    class Expiring(ThreadPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            self.shutdown()
            return future

    assert_some_rows_are_lost(with_callback(lambda p: None), Expiring(1))


def test_a_dask_client_that_closes_leaves_its_finished_rows():
    from distributed import Client, LocalCluster

    class Expiring(Client):
        """Only the first batch finds a worker, and it closes while the others wait."""

        def submit(self, function, *arguments, **keywords):
            if function is not bytes and arguments[1][0] > 1:
                return super().submit(function, *arguments, resources={"absent": 1}, **keywords)
            future = super().submit(function, *arguments, **keywords)
            if function is not bytes:
                future.result()
                threading.Timer(1, self.close).start()
            return future

    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, **local) as cluster,
        Expiring(cluster) as client,
    ):
        assert_some_rows_are_lost(with_callback(lambda p: None), client)


@pytest.mark.parametrize("threads", [0, 1])
def test_an_interrupt_keeps_the_finished_rows(threads):
    def action(p):
        if p == 6:
            raise KeyboardInterrupt

    m = with_callback(action)
    before = printed(m)
    with ThreadPoolExecutor(1) as pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = sweep(m, {"p": range(16)}, executor=pool if threads else None)
    assert list(table["x"][:6]) == list(range(6)) and table["status"][6] == "not run"
    assert "interrupted" in str(caught[0].message) and printed(m) == before


def test_an_error_in_a_callback_costs_one_row():
    table = sweep(with_callback(lambda p: {0: 0, 2: 0}[p]), {"p": range(3)})
    assert list(table["status"]) == ["solved", "failed", "solved"]
    assert "KeyError" in table["message"][1]


def test_an_output_may_be_any_expression_and_a_row_has_a_number():
    m = program()
    table = sweep(m, {"budget": [1.2, 2.0]}, outputs={"spent": m.x[1] + 2 * m.x[2]})
    assert table["spent"] == pytest.approx([1.2, 2.0])
    assert table[-1] == list(table)[1] and table[0]["budget"] == 1.2
    assert sweep(m, {"budget": [2.0]}, outputs=[half := m.x[1] / 2])[half] == pytest.approx([0.5])
