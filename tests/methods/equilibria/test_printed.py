"""The printed forms of Ralph's and of Yang and Li's methods, and that methods keep apart."""

import inspect
import sys
from importlib import import_module
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array

from benchmarks import families
from benchmarks.papers.arrays import history, lcp, ncp
from pyomo_nsolve.methods.driver import Method, Steps
from pyomo_nsolve.methods.equilibria import path_search, vi_broyden
from pyomo_nsolve.methods.equilibria.path_search import JOSEPHY_VARIANTS, PATH_SEARCH_VARIANTS
from pyomo_nsolve.methods.equilibria.vi_broyden import VI_BROYDEN_VARIANTS
from pyomo_nsolve.problems.mcp import MCP
from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.solving import equilibria
from pyomo_nsolve.subproblems.linear_mcp import LinearMCP
from tests.monotone import far_start, planted


def dipping():
    """Solved by 3. Below 1, F is negative and falls, so its linearisation has no solution."""
    return ncp(lambda x: (x - 1) ** 2 - 4, 1)


@pytest.mark.parametrize("variants", [JOSEPHY_VARIANTS, VI_BROYDEN_VARIANTS])
def test_the_printed_form_fails_where_the_linearisation_has_no_solution(variants):
    assert history(variants["printed"], dipping(), [0.0], 1e-9)[0] is Stop.NO_LINEAR_SOLUTION


def test_the_default_josephy_shifts_the_jacobian_there():
    stop, steps = history(JOSEPHY_VARIANTS["default"], dipping(), [0.0], 1e-9)
    assert stop is Stop.CONVERGED and "perturbed" in steps[0].note


def test_josephy_as_printed_does_not_shift_a_singular_equation():
    free = np.full(1, np.inf)
    problem = MCP(lambda x: x**2 - 1, lambda x: csr_array((2 * x, [0], [0, 1])), -free, free)
    assert history(JOSEPHY_VARIANTS["printed"], problem, [0], 1e-9) == (Stop.NO_LINEAR_SOLUTION, [])


def test_josephy_as_printed_goes_on_from_the_last_basic_solution_before_a_ray():
    # By hand: x0 rises to 2. Then x1 enters, and drives x0 out at x1 = 2. A ray follows.
    _, steps = history(JOSEPHY_VARIANTS["printed"], lcp(np.diag([1, -1]), [-3, -1]), [9, 9], 0)
    assert steps[0].point.x == pytest.approx([0, 2])


@pytest.mark.parametrize("variant", ["printed", "monotone"])
def test_the_printed_path_search_only_traces_the_path(variant, monkeypatch):
    for name in ("block_pivots", "lemke", "perturbed"):
        monkeypatch.delattr(LinearMCP, name)
    for seed in range(10):
        problem, solution = planted(seed, degenerate=seed % 3)
        stop, steps = history(
            PATH_SEARCH_VARIANTS[variant], problem, far_start(problem, seed), 1e-12
        )
        errors = [np.abs(step.point.x - solution).max() for step in steps]
        assert stop is Stop.CONVERGED and problem.meter.pivots > 0
        assert all(b < max(3 * a * a, 1e-14) for a, b in pairwise(errors[-3:]))


def test_the_printed_path_search_stops_where_t_falls():
    stop, steps = history(PATH_SEARCH_VARIANTS["printed"], dipping(), [0.5], 1e-9)
    assert stop is Stop.SEARCH_FAILED and steps[-1].point.x == [0]


@pytest.mark.parametrize(("variant", "rises"), [("printed", True), ("monotone", False)])
def test_only_the_monotone_search_lowers_the_residual_at_every_step(variant, rises):
    free = np.full(1, np.inf)
    problem = MCP(np.arctan, lambda x: csr_array([1 / (1 + x * x)]), -free, free)
    stop, steps = history(PATH_SEARCH_VARIANTS[variant], problem, [5], 1e-9)
    assert stop is Stop.CONVERGED
    assert any(abs(b.point.f) > abs(a.point.f) for a, b in pairwise(steps)) == rises


@pytest.mark.parametrize("missing", [["block_pivots"], ["block_pivots", "path_from"]])
def test_each_way_to_solve_subproblem_2_7_gives_the_same_step(missing, monkeypatch):
    problem, solution = planted(2)
    start = solution + np.random.default_rng(0).normal(size=12)
    expected = history(VI_BROYDEN_VARIANTS["printed"], problem, start, 1e-9)[1]
    failures = {"block_pivots": None, "path_from": path_search.Path([], 0)}
    for name in missing:
        monkeypatch.setattr(LinearMCP, name, lambda *_, name=name: failures[name])
    stop, steps = history(VI_BROYDEN_VARIANTS["printed"], problem, start, 1e-9)
    assert stop is Stop.CONVERGED and problem.meter.pivots > 0
    assert steps[0].point.x == pytest.approx(expected[0].point.x)


# Dan's proximal methods solve their subproblems by his Newton method, and Sun's safeguard is NPC2.
MODULES = {
    "path_search": [],
    "vi_broyden": [],
    "normal_newton": ["normal_broyden"],
    "lemke": [],
    "interior": [],
    "semismooth": ["undamped"],
    "quasidifferential": [],
    "ilmm": [],
    "projection": [],
    "safeguarded": ["projection"],
    "ppa": ["semismooth"],
    "identification": ["ppa"],
}


@pytest.mark.parametrize("name", MODULES)
def test_no_method_imports_another_that_its_paper_does_not_use(name):
    module = import_module(f"pyomo_nsolve.methods.equilibria.{name}")
    homes = set()
    for value in vars(module).values():
        steps = value.steps if isinstance(value, Method) else value
        steps = getattr(steps, "func", steps)
        if inspect.isfunction(steps) and steps.__annotations__.get("return") == Steps:
            homes.add(steps.__module__.rpartition(".")[2])
    assert name in homes and homes <= {name, *MODULES[name]}


@pytest.mark.parametrize(
    ("method", "variant", "own"),
    [
        ("path_search", "default", path_search.path_search),
        ("path_search", "printed", path_search.printed_path_search),
        ("josephy", "default", path_search.josephy),
        ("josephy", "printed", path_search.josephy),
        ("vi_broyden", "default", vi_broyden.vi_broyden),
        ("vi_broyden", "printed", vi_broyden.vi_broyden),
    ],
)
def test_a_method_in_trouble_calls_no_other(method, variant, own, monkeypatch):
    # After a failure the message says whether `auto` would succeed, which takes a run.
    monkeypatch.setattr(equilibria, "EQUILIBRIA", ())
    methods = {
        value.__code__
        for name in MODULES
        for value in vars(import_module(f"pyomo_nsolve.methods.equilibria.{name}")).values()
        if inspect.isfunction(value) and value.__annotations__.get("return") == Steps
    }
    called, options = set(), {"method": method, "variant": variant, "iteration_limit": 10}

    def record(frame, *_):
        if frame.f_code in methods:
            called.add(frame.f_code)

    models, before = [families.kojima_shindo(1), families.false_minimum(0)], sys.getprofile()
    sys.setprofile(record)
    try:
        for model in models:
            results = pyo.SolverFactory("nsolve").solve(
                model, options=options, load_solutions=False
            )
            assert results.solver.method == method
    finally:
        sys.setprofile(before)
    assert called == {own.__code__}
