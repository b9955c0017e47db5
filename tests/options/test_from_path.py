"""What was written for PATH: its options, its option files and its scripts."""

import random
import warnings
from dataclasses import fields, replace
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.mpec import Complementarity, complements

from pyomo_nsolve.options import Options
from pyomo_nsolve.options import declarations as options
from pyomo_nsolve.options import ipopt as ipopt_options
from pyomo_nsolve.options import path as path_options
from tests.nl_files import damaged
from tests.solving import market, solve, values, with_marginals

FILE = "* For the benchmark\nconvergence_tolerance 1e-9\nmajor_iteration_limit 7\noutput no\n"
MEANT = Options(tolerance=1e-9, iteration_limit=7, output=False)


@pytest.fixture(autouse=True)
def _unwarned(monkeypatch):
    monkeypatch.setattr(options, "_warned", set())


def from_file(folder, content):
    path = folder / "path.opt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return replace(Options.parse({"optfile": path}), optfile=None)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"convergence_tolerance": 1e-9}, {"tolerance": 1e-9}),
        ({"CON_TOL": "1e-9"}, {"tolerance": 1e-9}),
        ({"con_tol": 1e-9, "tolerance": 1e-3}, {"tolerance": 1e-3}),
        ({"Major_Iterations_Limit": 5}, {"iteration_limit": 5}),
        ({"tim_lim": 5}, {"time_limit": 5}),
        ({"out": "NO"}, {"output": False}),
        ({"return_best_point": "yes"}, {"load_best_point": True}),
        ({"cumulative_iteration_limit": 0}, {"iteration_limit": 0}),
    ],
)
def test_options_are_translated(given, meant):
    assert Options.parse(given) == Options(**meant)


def test_no_abbreviation_takes_another_name():
    others = {*(option.name for option in fields(Options)), *ipopt_options.NAMES}
    assert {name for name in others if path_options.full_name(name)} == {"time_limit", "output"}
    assert list(map(path_options.full_name, path_options.NAMES)) == list(path_options.NAMES)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("cnvergence_tolerance", 1, "Did you mean 'convergence_tolerance', of PATH"),
        ("time_limt", 1, "Did you mean 'time_limit'"),
        ("maxiter", 1, "Did you mean 'max_iter'"),
        ("con_tol", "tight", "'con_tol' cannot be 'tight'"),
    ],
)
def test_slips_are_still_errors(name, value, words):
    with pytest.raises(ValueError, match=words):
        Options.parse({name: value})


def test_options_without_meaning_earn_one_warning():
    solver = pyo.SolverFactory("nsolve", options={"crash_method": "none", "nms_mem_siz": 3})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solve(market(), solver), solve(market(), solver)
    assert [(str(w.message), w.filename) for w in caught] == [
        (
            "nsolve ignores these options of PATH: crash_method, nms_memory_size.",
            solve.__code__.co_filename,
        )
    ]


@pytest.mark.parametrize(
    "content",
    [
        FILE,
        FILE.replace("\n", "\r\n"),
        FILE.replace("\n", "\r"),
        FILE.replace("\n", "\n\n \t"),
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.replace("benchmark", "référence").encode("cp1252"),
        FILE.upper().rstrip(),
        FILE.replace(" ", " = ").replace("\n", "; # why\n"),
        FILE.replace(" ", "\t").replace("_", " "),
        "con_tol=1.0D-9; maj_ite_lim 7; output 'no'",
    ],
)
def test_every_form_of_an_option_file_means_the_same(tmp_path, content):
    assert from_file(tmp_path, content) == MEANT


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("time_limit", "line 5: Option 'time_limit' has no value"),
        ("time_limit 1,5", "line 5: Option 'time_limit' cannot be '1,5'"),
        ("tolerence 1", "line 5: nsolve has no option 'tolerence'"),
        ("logfile 'my log", "line 5: .* no closing quote"),
        ("optfile path.opt", "line 5: One option file cannot name another"),
        ("\n" * 2**20, "larger than 1 MiB"),
    ],
    ids=range(6),
)
def test_a_wrong_file_is_refused_with_its_line(tmp_path, line, words):
    with pytest.raises(ValueError, match=f"path.opt.*{words}"):
        from_file(tmp_path, FILE + line)


@pytest.mark.filterwarnings("ignore:nsolve ignores")
def test_a_damaged_file_is_refused_with_its_line_or_gives_valid_options(tmp_path):
    generator, refused, count = random.Random(0), 0, 600
    for _ in range(count):
        try:
            found = from_file(tmp_path, damaged(f"{FILE}nms = 'no';\n".encode(), generator))
        except ValueError as error:
            refused += 1
            assert "path.opt, line " in str(error) and len(str(error)) < 1000
        else:
            assert found.tolerance > 0 and found.iteration_limit >= 0
    assert 0.2 * count < refused < 0.9 * count


def test_output_no_silences_the_screen_and_not_the_file(tmp_path, capsys):
    given = {"output": "no", "logfile": str(tmp_path / "log")}
    solve(market(), tee=True, options=given)
    assert "Solved by" in (tmp_path / "log").read_text()
    results = SolverFactory("nsolve").solve(market(), tee=True, solver_options=given)
    assert "Solved by" in results.solver_log and capsys.readouterr().out == ""


def test_a_script_for_pathampl_runs_with_one_word_changed():
    solver = pyo.SolverFactory("nsolve", executable="pathampl", solver_io="nl")
    solver.set_executable("elsewhere/pathampl", validate=False)
    solver.options["convergence_tolerance"] = 1e-10
    keywords = "keepfiles", "symbolic_solver_labels", "skip_trivial_constraints"
    assert solve(market(), solver, **dict.fromkeys(keywords, True)).solver.residual <= 1e-10


@pytest.mark.parametrize("name", ["mpec.nl", "mpec.standard_form"])
def test_a_transformed_model_is_solved_as_it_was_written(name):
    m = with_marginals(market())
    m.idle = pyo.Var([1, 2], initialize=5)
    m.other = Complementarity(
        [1, 2], rule=lambda m, i: complements(m.idle[i] >= 0, 9 * i + m.idle[i] >= m.price)
    )
    m.half = pyo.Var()
    m.defined = Complementarity(expr=complements(2 * m.half == m.price, m.half))
    pyo.TransformationFactory(name).apply_to(m)
    solve(m, judged=False)
    assert [m.price.value, m.half.value, *values(m.idle)] == pytest.approx([6, 3, 0, 0])
    assert [m.dual[m.clearing], m.rc[m.idle[2]]] == pytest.approx([6, 12])
    m.cost = 4
    m.other[1].deactivate()
    solve(m, judged=False)
    assert m.price.value == pytest.approx(7)


def test_the_manual_lists_every_translation():
    page = (Path(__file__).parents[2] / "docs" / "from-path.md").read_text(encoding="utf-8")
    assert all(f"| `{old}` | `{new}` |" in page for old, new in path_options.TRANSLATED.items())
