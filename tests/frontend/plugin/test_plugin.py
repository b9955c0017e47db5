"""nsolve behaves as any other Pyomo solver does, through both factories."""

import io
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.base.var import VarData
from pyomo.mpec import Complementarity, complements
from pytest import approx

import pyomo_nsolve
from tests.solving import market, printed, solve, with_marginals

ROOT = Path(__file__).resolve().parents[3]
FACTORIES = pytest.mark.parametrize("factory", [pyo.SolverFactory, NewSolverFactory])


def curved():
    """Takes several iterations to reach x = 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=30)
    m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 >= 8))
    return m


def unsolvable():
    m = with_marginals(market())
    solve(m)
    m.clearing.set_value(complements(m.price >= 0, -1 - m.output**2 >= 0))
    return m


def python(*arguments, cwd=ROOT, **environment):
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    done = subprocess.run(
        [sys.executable, *arguments],
        env={**os.environ, "PYTHONPATH": path, "NSOLVE_AUTOLOAD": "1", **environment},
        cwd=cwd,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return done.stdout


# The first line does what the installed .pth file does, so that a bare checkout passes too.
FOUND = """
import _pyomo_nsolve_autoload, sys
assert "pyomo" not in sys.modules
{imports}
from pyomo.contrib.solver.common.factory import SolverFactory
names = "nsolve", "nsolve_persistent"
print(*(name in factory for name in names for factory in (pyo.SolverFactory, SolverFactory)))
print([m for m in sys.modules if m.startswith(("scipy", "pyomo_nsolve.methods"))])
"""


@pytest.mark.parametrize(
    ("imports", "autoload", "found"),
    [
        ("import pyomo.environ as pyo", "1", True),
        ("import pyomo.environ as pyo", "0", False),
        ("import pyomo_nsolve, pyomo.environ as pyo", "1", True),
        ("import pyomo.environ as pyo, pyomo_nsolve", "0", True),
    ],
)
def test_both_factories_find_nsolve_without_loading_scipy(imports, autoload, found):
    output = python("-c", FOUND.format(imports=imports), NSOLVE_AUTOLOAD=autoload)
    assert output.split() == [str(found)] * 4 + ["[]"]


def test_pyomo_solve_command(tmp_path):
    (tmp_path / "model.py").write_text("from solving import market\nmodel = market()\n")
    command = "solve --solver=nsolve --solver-suffix=rc --results-format=json --stream-solver"
    options = "--solver-options=method=josephy tolerance=1e-9"
    output = python("-m", "pyomo.scripting.pyomo_main", *command.split(), options, "model.py",
                    cwd=tmp_path)  # fmt: skip
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["Solution"][1]["Variable"]["price"]["Value"] == approx(6)
    assert results["Solver"][0]["Termination condition"] == "optimal"
    assert "josephy" in output


@FACTORIES
def test_version_and_context_manager(factory):
    with factory("nsolve") as solver:
        assert solver.available()
        assert ".".join(map(str, solver.version())).startswith(pyomo_nsolve.__version__)
        m = with_marginals(market())
        pyo.assert_optimal_termination(solver.solve(m))
    assert (m.price.value, m.dual[m.profit], m.rc[m.price]) == approx((6, 4, 0))


@pytest.mark.parametrize("form", ["yaml", "json"])
@pytest.mark.parametrize("build", [curved, unsolvable])
@pytest.mark.parametrize("load", [True, False])
def test_results_can_be_written(form, build, load):
    results = pyo.SolverFactory("nsolve").solve(build(), load_solutions=load)
    text = io.StringIO()
    results.write(ostream=text, format=form)
    assert "Jacobian evaluations" in text.getvalue()
    if form == "json":
        assert json.loads(text.getvalue())["Solver"][0]["Message"] == results.solver.message


def test_results_carry_the_counts():
    report = solve(curved()).solver
    assert report.method.startswith("auto")
    assert 1 < report.iterations <= report.function_evaluations
    assert report.jacobian_evaluations > 1 and report.residual <= 1e-6


def test_tee_and_logfile(tmp_path, capsys):
    solve(curved(), logfile=str(tmp_path / "quiet.log"))
    assert capsys.readouterr().out == ""
    results = solve(curved(), tee=True, logfile=tmp_path / "loud.log")
    shown = capsys.readouterr().out
    assert results.solver.message.split()[0] in shown
    assert shown == (tmp_path / "loud.log").read_text()
    assert len((tmp_path / "quiet.log").read_text().splitlines()) == len(shown.splitlines())


def test_keywords_of_other_solvers_are_accepted():
    solver = pyo.SolverFactory("nsolve", solver_io="python")
    keywords = "keepfiles", "warmstart", "symbolic_solver_labels", "report_timing"
    solve(market(), solver, options=None, **dict.fromkeys(keywords, True))
    with pytest.raises(ValueError, match="tea"):
        solver.solve(market(), tea=True)


def test_per_call_settings_do_not_last():
    solver, stop = pyo.SolverFactory("nsolve"), pyo.TerminationCondition
    for keywords, expected in [
        ({"timelimit": 0}, stop.maxTimeLimit),
        ({"options": {"iteration_limit": 1}}, stop.maxIterations),
        ({"options_string": "iteration_limit=1"}, stop.maxIterations),
    ]:
        assert solver.solve(curved(), **keywords).solver.termination_condition == expected
        solve(curved(), solver)
    with pytest.raises(ValueError, match="Did you mean 'tolerance'"):
        solver.solve(curved(), options={"tolerence": 1e-8})
    solve(curved(), solver)


def test_lasting_options_last_and_yield_to_a_call():
    solver = pyo.SolverFactory("nsolve", options={"method": "josephy"})
    assert solve(curved(), solver).solver.method == "josephy"
    assert solve(curved(), solver, options={"method": "path_search"}).solver.method == "path_search"
    assert solve(curved(), solver).solver.method == "josephy"
    solver.set_options("method=path_search")
    assert solve(curved(), solver).solver.method == "path_search"


@pytest.mark.parametrize("labels", [False, True])
def test_solution_can_be_loaded_later(labels):
    m, solver = with_marginals(market()), pyo.SolverFactory("nsolve")
    first = solver.solve(m, load_solutions=False, symbolic_solver_labels=labels)
    assert (m.price.value, len(m.dual)) == (1, 0)
    m.solutions.load_from(first)
    assert (m.price.value, m.dual[m.profit], m.rc[m.price]) == approx((6, 4, 0))
    assert not m.price.stale


def test_solved_model_can_be_cloned_and_stored():
    m = with_marginals(market())
    results = solve(m)
    copy = m.clone()
    copy.cost = 4
    solve(copy)
    assert (m.dual[m.clearing], copy.dual[copy.clearing]) == approx((6, 7))
    m.solutions.store_to(results)
    assert results.solution(0).variable["price"]["Value"] == approx(6)


@FACTORIES
def test_second_solve_sees_a_changed_param_and_adds_nothing(factory):
    m, solver = market(), factory("nsolve")
    before = printed(m)
    solver.solve(m)
    assert m.price.value == approx(6)
    m.cost = 4
    solver.solve(m)
    assert m.price.value == approx(7)
    m.cost, m.price, m.output = 2, 1, 1
    assert printed(m) == before


def test_same_start_gives_the_same_answer():
    first, second = curved(), curved()
    solve(first), solve(second)
    assert first.x.value == second.x.value


def test_failure_changes_nothing():
    m = unsolvable()
    before = printed(m)
    results = pyo.SolverFactory("nsolve").solve(m)
    assert not pyo.check_optimal_termination(results)
    assert "clearing" in results.solver.message
    assert printed(m) == before


def test_best_point_is_loaded_on_request():
    m = curved()
    options = {"iteration_limit": 2, "load_best_point": True}
    assert not pyo.check_optimal_termination(pyo.SolverFactory("nsolve").solve(m, options=options))
    assert m.x.value < 30


@FACTORIES
def test_interrupt_while_iterating_changes_nothing(factory):
    def cube(x):
        if x != 30:
            raise KeyboardInterrupt
        return x**3

    m = curved()
    m.cube = pyo.ExternalFunction(cube, lambda args, fixed: [3 * args[0] ** 2])
    m.c.set_value(complements(m.x >= 0, m.cube(m.x) >= 8))
    with pytest.raises(KeyboardInterrupt):
        factory("nsolve").solve(m)
    assert m.x.value == 30


def test_interrupt_while_loading_changes_nothing(monkeypatch):
    m, set_value = market(), VarData.set_value

    def interrupted(variable, value, *rest):
        if value == approx(6):
            raise KeyboardInterrupt
        set_value(variable, value, *rest)

    monkeypatch.setattr(VarData, "set_value", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pyo.SolverFactory("nsolve").solve(m)
    assert (m.output.value, m.price.value) == (1, 1)


def test_new_interface_loads_on_request():
    m, log = market(), io.StringIO()
    results = NewSolverFactory("nsolve").solve(m, load_solutions=False, tee=log)
    loader = results.solution_loader
    assert results.solution_status == SolutionStatus.optimal
    assert log.getvalue() == results.solver_log != ""
    assert (m.price.value, loader.get_vars()[m.price]) == approx((1, 6))
    assert loader.get_duals([m.profit]) == approx({m.profit: 4})
    assert loader.get_reduced_costs([m.price])[m.price] == approx(0)
    loader.load_vars([m.price])
    assert (m.price.value, m.output.value) == approx((6, 1))
    loader.load_solution()
    assert m.output.value == approx(4)


def test_new_interface_reports_failure():
    solver = NewSolverFactory("nsolve")
    with pytest.raises(NoOptimalSolutionError, match="clearing"):
        solver.solve(unsolvable())
    solver.config.raise_exception_on_nonoptimal_result = False
    results = solver.solve(curved(), solver_options={"iteration_limit": 1})
    assert results.termination_condition == TerminationCondition.iterationLimit
    with pytest.raises(NoSolutionError):
        results.solution_loader.get_vars()
    stopped = solver.solve(curved(), time_limit=0)
    assert stopped.termination_condition == TerminationCondition.maxTimeLimit
    assert solver.solve(curved()).extra_info.iterations > 1


def test_solutions_record_can_be_stored_selected_and_saved():
    m = with_marginals(market())
    results = solve(m)
    m.price.value = 0
    saved = pickle.dumps(m)
    assert b"pyomo_nsolve" not in saved
    for model in m, pickle.loads(saved), m.clone():
        model.solutions.select(0)
        assert model.price.value == approx(6) and not model.price.stale
    m.solutions.store_to(results)
    assert results.solution(0).variable["output"]["Value"] == approx(4)
