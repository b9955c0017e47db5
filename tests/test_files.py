"""No file, and no finished work, is lost on the way out."""

import contextlib
import io
import os
import pickle
import signal
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.gdp import Disjunction
from pyomo.opt import SolverResults

from models import stackelberg
from pyomo_nsolve import pipeline, sweep
from pyomo_nsolve.command import main
from pyomo_nsolve.files import decoded, write_whole
from tests.nl_files import MARKET, MARKET_NAMES, written
from tests.programs import program
from tests.solving import market, solve

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links and resource limits")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("nsolve_options", raising=False)


@contextlib.contextmanager
def disk_full_after(size):
    import resource

    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text", ["", "£;", "Ñ,1\nÑ;", "œuvre;Ménages\n€\n", "1,2\n" * 9000 + "é"], ids=len
)
def test_text_is_decoded(text, encoding):
    assert decoded(text.encode(encoding)) == text


@posix_only
def test_a_replaced_file_keeps_its_links_and_permissions():
    Path("real").write_text("old")
    Path("real").chmod(0o640)
    Path("link").symlink_to("real")
    write_whole("link", "new")
    assert Path("link").is_symlink() and contents() == {"link": b"new", "real": b"new"}
    assert Path("real").stat().st_mode & 0o777 == 0o640


@posix_only
def test_a_full_disk_leaves_the_earlier_table():
    table = sweep(market(), {"cost": range(8)})
    table.to_csv("table.csv")
    before = contents()
    with disk_full_after(100), pytest.raises(OSError, match=r"table\.csv"):
        table.to_csv("table.csv")
    assert contents() == before


@posix_only
def test_a_full_disk_leaves_no_part_of_a_solution_or_report(tmp_path, capsys):
    written(tmp_path, MARKET)
    before = contents()
    assert main(["stub", "-s", "report=r.html"]) == 0
    capsys.readouterr()
    with disk_full_after(60):
        assert main(["stub", "-s", "report=r.html"]) == 2
    output, errors = capsys.readouterr()
    assert contents() == before and "stub.sol" in errors and "_svar[2]" in output


@posix_only
def test_a_log_on_a_full_disk_is_given_up(caplog):
    with disk_full_after(100):
        solve(market(), options={"logfile": "run.log"})
    assert caplog.text.count("could not write its log") == 1


def test_a_console_that_cannot_show_a_name_or_is_closed():
    m, console = market(), io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    m.name = "Łódź"
    with contextlib.redirect_stdout(console):
        solve(m, tee=True)
        assert rb"\u0141" + "ód".encode("cp1252") in console.buffer.getvalue()
        console.close()
        solve(market(), tee=True, logfile="run.log")
    assert "Solved" in Path("run.log").read_text()


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("fault", "more", "code"),
    [
        (lambda _: Path("stub.nl").write_text(MARKET[:30]), [], 3),
        (lambda _: Path("stub.nl").unlink(), [], 2),
        (lambda patch: patch.setattr(pipeline, "solve", interrupt), [], 130),
        *((id, [word], 2) for word in ("tolerance=x", "--fast", "objno=x", "objno=7", "a='")),
    ],
)
@pytest.mark.parametrize("naming", ["report=r.html", "optfile=path.opt"])
def test_no_earlier_output_outlives_a_refusal(tmp_path, monkeypatch, fault, more, code, naming):
    written(tmp_path, MARKET)
    Path("path.opt").write_text("report r.html\n")
    assert main(["stub", "-AMPL", naming]) == 0 and {"stub.sol", "r.html"} <= contents().keys()
    fault(monkeypatch)
    assert main(["stub", *more, "-AMPL", naming]) == code
    assert not {"stub.sol", "r.html"} & contents().keys()


@pytest.mark.parametrize("new", [False, True])
@pytest.mark.parametrize("options", [{}, {"tolerance": -1}])
def test_no_earlier_report_outlives_a_refused_solve(new, options):
    m = market()
    solve(m, options={"report": "r.html"})
    Path("mine.html").write_text("<!doctype html>")
    m.output.domain = pyo.Integers
    solver = (NewFactory if new else pyo.SolverFactory)("nsolve")
    for name in "r.html", "mine.html":
        with pytest.raises(ValueError):
            solver.solve(m, **{"solver_options" if new else "options": options | {"report": name}})
    assert list(contents()) == ["mine.html"]


SCRIPT = """
import pathlib, helper_of_the_model, pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var()
m.c = pyo.Constraint(expr=m.x == float(pathlib.Path("data.txt").read_text()))
"""


@pytest.mark.parametrize(
    "line",
    [
        "stub logfile=stub.nl",
        "stub report=./stub.col",
        "stub optfile=path.opt logfile=path.opt",
        "stub -s logfile=stub.sol",
        "stub report=out logfile=out",
        "m.py report=m.py",
        "m.py logfile=data.txt",
        "m.py logfile=helper_of_the_model.py",
    ],
)
def test_no_output_overwrites_an_input_or_another_output(tmp_path, monkeypatch, capsys, line):
    written(tmp_path, MARKET, MARKET_NAMES)
    texts = {"m.py": SCRIPT, "data.txt": "3", "path.opt": "seed 1", "helper_of_the_model.py": "1"}
    for name, text in texts.items():
        Path(name).write_text(text)
    monkeypatch.delitem(sys.modules, "helper_of_the_model", raising=False)
    before = contents()
    assert main(line.split()) == 2 and contents() == before and " would " in capsys.readouterr().err


def test_the_log_of_a_solve_spares_its_option_file():
    Path("path.opt").write_text("seed 1")
    with pytest.raises(ValueError, match=r"would overwrite path\.opt"):
        solve(market(), logfile="path.opt", options={"optfile": "path.opt"})
    assert contents() == {"path.opt": b"seed 1"}


def unsolvable():
    m = program(lambda x: x, [1])
    m.c = pyo.Constraint(expr=m.x[0] ** 2 == -1)
    m.name = "'a': #1"
    return m


@pytest.mark.parametrize("build", [market, stackelberg.build, unsolvable])
@pytest.mark.parametrize("name", ["results.yml", "results.json"])
@pytest.mark.parametrize("loads", [True, False])
def test_results_can_be_written_and_read_back(build, name, loads):
    m, again = build(), SolverResults()
    options = {"load_best_point": True}
    results = pyo.SolverFactory("nsolve").solve(m, load_solutions=loads, options=options)
    if loads:
        m.solutions.store_to(results)
    (results if len(results.solution) else pickle.loads(pickle.dumps(results))).write(filename=name)
    again.read(filename=name)
    assert again.solver.message == results.solver.message and again.problem.name == m.name
    assert again.solver.termination_condition == str(results.solver.termination_condition)


def test_gdpopt_goes_on_after_a_subproblem_that_is_undefined():
    m = program(lambda x: (x - 3) ** 2, [1], bounds=(-5, 5))
    m.choice = Disjunction(expr=[[pyo.sqrt(m.x[0] - 6) <= 1], [m.x[0] <= 0]])
    pyo.SolverFactory("gdpopt.enumerate").solve(
        m, nlp_solver="nsolve", mip_solver="highs", subproblem_presolve=False
    )
    assert m.x[0].value == pytest.approx(0, abs=1e-6)
