"""A program's duals against differences of its optimum; warm starts; scripts written for IPOPT."""

import warnings

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pytest import approx

from pyomo_nsolve.options import declarations as declared
from tests.programs import METHODS, hs71
from tests.solving import solve, values

SUFFIXES = "dual", "rc", "ipopt_zL_out", "ipopt_zU_out"
COSTS = {
    "linear": lambda x, y: 2 * x + y,
    "quadratic": lambda x, y: (x + 1) ** 2 + (y - x) ** 2,
    "curved": lambda x, y: pyo.exp(x) + (y - x) ** 2 + y**4,
}
# Each holds x at b = 1, as a constraint whose body is `scale` times x or -x, or as a bound.
ROWS = {
    "lower": lambda e, b: e >= b,
    "lower, reversed": lambda e, b: b <= e,
    "upper": lambda e, b: -e <= b - 2 * pyo.value(b),
    "range, lower": lambda e, b: (b, e, 9 * pyo.value(b)),
    "range, upper": lambda e, b: (-9 * pyo.value(b), -e, b - 2 * pyo.value(b)),
    "equality": lambda e, b: e == b,
    "equality, reversed": lambda e, b: b == e,
    "equality, negated": lambda e, b: -e == b - 2 * pyo.value(b),
}


def model(cost, sense, weight=1.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1.5), pyo.Var(initialize=0.3, bounds=(-3, 3))
    m.goal = pyo.Objective(expr=sense * weight * COSTS[cost](m.x, m.y), sense=sense)
    m.slack = pyo.Constraint(expr=m.x + m.y <= 50)
    for name in SUFFIXES:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def slope(m, put, at):
    """Of the optimum, as `put` sets a number. Leaves the number at `at`, and no suffix entry."""
    optima = []
    for value in (at * 1.0001, at * 0.9999):
        put(value)
        solve(m)
        optima.append(pyo.value(m.goal))
    put(at)
    m.y.value = 0.3
    for name in SUFFIXES:
        m.component(name).clear()
    return (optima[0] - optima[1]) / (2e-4 * at)


def legacy_later(m):
    results = solve(m, judged=False, load_solutions=False)
    m.solutions.load_from(results)


def new_later(m):
    NewFactory("nsolve").solve(m, load_solutions=False).solution_loader.load_solution()


WAYS = [solve, legacy_later, lambda m: NewFactory("nsolve").solve(m), new_later]
senses = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])


@senses
@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize(
    ("cost", "weight", "scale"),
    [("linear", 1, 1), ("quadratic", 1e-6, 1e4), ("curved", 1e5, 1e3), ("curved", 1, 1e-2)],
)
def test_dual_of_a_constraint(kind, sense, cost, weight, scale):
    m = model(cost, sense, weight)
    m.b = pyo.Param(initialize=scale, mutable=True)
    m.row = pyo.Constraint(expr=ROWS[kind](scale * m.x, m.b))
    expected = slope(m, m.b.set_value, scale)
    solve(m)
    assert (m.x.value, m.dual[m.slack]) == (approx(1), 0)
    assert m.dual[m.row] == approx(expected, rel=1e-6, abs=0)


@senses
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", ["lower", "upper", "fixed", "pinched"])
def test_reduced_costs_and_their_parts(kind, sense, way):
    m = model("quadratic", sense, 1e4)
    put, at = {
        "lower": (m.x.setlb, 1),
        "upper": (m.x.setub, -2),
        "fixed": (m.x.fix, 1),
        "pinched": (lambda b: setattr(m.x, "bounds", (b, b)), -2),
    }[kind]
    expected = slope(m, put, at)
    way(m)
    if kind == "fixed" and way is legacy_later:
        assert m.x not in m.rc  # Pyomo's `load_from` passes over fixed variables.
        return
    parts = m.ipopt_zL_out[m.x], m.ipopt_zU_out[m.x]
    assert m.rc[m.x] == approx(expected, rel=1e-6)
    assert parts == ((m.rc[m.x], 0) if at == 1 else (0, m.rc[m.x]))
    assert (m.rc[m.y], m.dual[m.slack]) == approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("swap", [1, -1])
def test_the_order_of_an_equation_between_variables_decides_the_sign(swap):
    m = model("quadratic", pyo.minimize)
    left, right = [m.y, m.x + 2][::swap]
    m.row = pyo.Constraint(expr=left == right)
    solve(m)
    assert m.dual[m.row] == approx(4 * swap)


def with_suffixes(m, direction=pyo.Suffix.IMPORT):
    for name in SUFFIXES:
        m.add_component(name, pyo.Suffix(direction=direction))
    return m


@pytest.mark.parametrize("way", [*WAYS, *METHODS])
def test_published_multipliers_of_hs71(way):
    m = with_suffixes(hs71())
    solve(m, options=METHODS[way]) if way in METHODS else way(m)
    assert [m.dual[row] for row in m.rows.values()] == approx([0.55229366, -0.16146857])
    assert m.ipopt_zL_out[m.x[0]] == approx(1.08787121)


@senses
@pytest.mark.parametrize("method", ["auto", "sqp", "wilson", "interior"])
def test_exported_duals_shorten_the_next_solve(sense, method):
    counts = []
    for direction in (pyo.Suffix.IMPORT, pyo.Suffix.IMPORT_EXPORT):
        m = with_suffixes(hs71(), direction)
        m.goal.expr, m.goal.sense = 1e3 * sense * m.goal.expr, sense
        solve(m)
        m.x[0].setlb(1.02)
        counts.append(solve(m, options={"method": method}).solver.iterations)
    assert counts[1] <= (3 if method != "interior" else 5)
    assert counts[1] < counts[0] or (method in ("sqp", "wilson") and counts[1] == counts[0])


def test_wrong_duals_do_no_harm():
    m = with_suffixes(hs71(), pyo.Suffix.IMPORT_EXPORT)
    m.dual[m.rows[1]], m.dual[m.rows[2]] = -1e9, float("nan")
    solve(m)
    assert pyo.value(m.goal) == approx(17.0140173)


@pytest.fixture
def unwarned(monkeypatch):
    monkeypatch.setattr(declared, "_warned", set())


def test_the_warm_start_script_of_ipopt(unwarned):
    m = with_suffixes(hs71(), pyo.Suffix.IMPORT_EXPORT)
    m.ipopt_zL_in, m.ipopt_zU_in = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in "LU")
    solver = pyo.SolverFactory("nsolve", solver_io="nl")
    solver.options.update({"tol": 1e-12, "max_iter": 3000, "max_cpu_time": "60"})
    solve(m, solver, keepfiles=False, symbolic_solver_labels=True)
    first = values(m.x)
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    solver.set_options("warm_start_init_point=yes warm_start_bound_push=1e-6")
    solver.options["mu_init"], solver.options["linear_solver"] = 1e-6, "ma27"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert solve(m, solver).solver.iterations == 0
        solve(m, solver)
    assert values(m.x) == approx(first)
    (warning,) = caught
    assert "linear_solver, mu_init, warm_start_bound_push." in str(warning.message)
    assert warning.filename.endswith("solving.py")


def test_ipopt_options_are_translated(unwarned):
    solver = pyo.SolverFactory("nsolve")
    ends = [
        solver.solve(hs71(), options=options).solver.termination_condition.name
        for options in (
            {"max_iter": 1},
            {"max_wall_time": 0},
            {"max_iter": 1, "iteration_limit": 99},
        )
    ]
    assert ends == ["maxIterations", "maxTimeLimit", "optimal"]


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("tolerence", 1, "Did you mean 'tolerance'"),
        ("max_itr", 1, "Did you mean 'max_iter'"),
        ("print_levl", 1, "Did you mean 'print_level'"),
        ("constr_viol_tl", 1, "Did you mean 'constr_viol_tol'"),
        ("obj_scaling_factor", -1, "cannot be -1"),
        ("tol", "tight", "'tol' cannot be 'tight'"),
        ("max_iter", -1, "'max_iter' cannot be -1"),
    ],
)
def test_slips_in_options_are_still_errors(name, value, words):
    with pytest.raises(ValueError, match=words):
        pyo.SolverFactory("nsolve").solve(hs71(), options={name: value})
