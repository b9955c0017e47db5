"""Sun's methods over a polyhedron, and the projection that they share."""

import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import ComplementarityList, complements
from scipy.optimize import LinearConstraint, linprog
from scipy.sparse import csr_array, diags, identity, kron, vstack

from benchmarks.judge import violation
from benchmarks.papers import agrees, sun_projection
from models import asymmetric_traffic
from pyomo_nsolve import ModelError, solve_equations, solve_mcp, solve_vi
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.problems.polyhedron import Polyhedron
from pyomo_nsolve.subproblems.projection import Projector
from pyomo_nsolve.tasks import mcp_task

NONLINEAR = [
    {"method": "projection", "variant": "npc1"},
    {"method": "projection", "variant": "npc2"},
    {"method": "projection", "variant": "extragradient"},
    {"method": "safeguarded"},
    {"method": "safeguarded", "jacobian": "broyden"},
]
LINEAR = {"method": "projection", "variant": "linear"}
NEWTON = [{"method": "normal_newton"}, {"method": "normal_newton", "jacobian": "broyden"}]


def named(options):
    return "-".join(options.values())


def degenerate_polyhedron(rng, n, m):
    """Its rows repeat, differ in size by decades, and many meet at one point."""
    a = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.5)
    a[-1], a[-2] = a[0], a[1] + a[2]
    a *= 10 ** rng.uniform(-3, 3, (m, 1))
    x = rng.random(n) * (rng.random(n) < 0.7)
    side = rng.choice([-1, 0, 1], m, p=[0.45, 0.1, 0.45])
    b = a @ x - side * np.abs(a).sum(axis=1) * rng.random(m) * (rng.random(m) < 0.5) / n
    lower = np.where(rng.random(n) < 0.8, 0, -np.inf)
    upper = np.where(rng.random(n) < 0.3, x, np.inf)
    y_lower, y_upper = np.where(side > 0, 0, -np.inf), np.where(side < 0, 0, np.inf)
    return Polyhedron(lower, upper, csr_array(a), b, y_lower, y_upper)


def projection_error(c, z, face):
    lengths = np.maximum(np.sqrt((c.a * c.a).sum(axis=1)), 1e-300)
    y = face.y * lengths
    rows = y - np.clip(y - (c.a @ face.x - c.b) / lengths, c.y_lower, c.y_upper)
    variables = face.x - np.clip(z + face.y @ c.a, c.lower, c.upper)
    return np.abs(np.append(rows, variables)).max() / max(1, np.abs(z).max())


@pytest.mark.parametrize("seed", range(12))
def test_projection_meets_its_kkt_conditions_on_degenerate_sets(seed):
    rng = np.random.default_rng(seed)
    c = degenerate_polyhedron(rng, *[(4, 12), (20, 10), (70, 60)][seed % 3])
    project, z = Projector(c, Meter()), 0
    for size in (1, 1e-3, 1e-9, 1e6, 1e9, 1, 1e-2):
        z = z * (size < 1) + size * rng.normal(size=len(c.lower))
        assert projection_error(c, z, face := project(z)) < 1e-10
        assert project(face.x).x == pytest.approx(face.x, abs=1e-8 * max(size, 1))


def test_projection_onto_a_large_transport_polytope():
    k, ones = 60, np.ones((1, 60))
    a = csr_array(vstack([kron(identity(k), ones), kron(ones, identity(k))], format="csr"))
    free = np.full(2 * k, np.inf)
    c = Polyhedron(np.zeros(k * k), np.full(k * k, np.inf), a, np.ones(2 * k), -free, free)
    z = 10 * np.random.default_rng(0).normal(size=k * k)
    assert projection_error(c, z, Projector(c, Meter())(z)) < 1e-12


def test_an_empty_polyhedron_has_no_projection():
    c = Polyhedron(*np.array([[0.0], [1]]), csr_array([[1.0]]), *np.array([[2], [0], [np.inf]]))
    with np.errstate(all="ignore"):
        assert np.isnan(Projector(c, Meter())(np.zeros(1)).x).all()


def monotone(seed, rows, curvature=1.0, n=8):
    """A strongly monotone, asymmetric VI built around its solution and multipliers."""
    rng = np.random.default_rng(seed)
    b, s = rng.normal(size=(2, n, n))
    m, a = b @ b.T / n + (s - s.T) / 2 + 0.2 * np.eye(n), rng.normal(size=(rows, n))
    resting = np.arange(n) < 2
    x, y = rng.uniform(1, 2, n) * ~resting, rng.uniform(1, 2, rows) * (np.arange(rows) < 3)
    high = np.where(np.arange(rows) == 0, a @ x, np.inf)

    def shape(v):
        return m @ v + curvature * (5 * np.arctan(v - 1) + 0.05 * v**3)

    def jac(v):
        return m + curvature * np.diag(5 / (1 + (v - 1) ** 2) + 0.15 * v**2)

    problem = {
        "fun": lambda v: shape(v) - shape(x) + y @ a + resting,
        "jac": jac if curvature else m,
        "bounds": (0, None),
        "constraints": LinearConstraint(a, a @ x - (y == 0), high) if rows else (),
    }
    return problem, x, y, rng


@pytest.mark.parametrize("rows", [0, 5])
@pytest.mark.parametrize("options", [*NONLINEAR, LINEAR], ids=named)
def test_global_convergence_from_far_starts(options, rows):
    for seed in range(4):
        problem, x, y, rng = monotone(seed, rows, curvature=options is not LINEAR)
        result = solve_vi(x0=1e3 * rng.normal(size=8), options=options, **problem)
        assert result.success, result.message
        assert result.x == pytest.approx(x, abs=1e-4)
        assert result.multipliers == pytest.approx(y, abs=1e-4)
        assert options["method"] != "projection" or result.njev == 0


@pytest.mark.parametrize("rows", [0, 5])
@pytest.mark.parametrize("options", NEWTON + NONLINEAR[3:], ids=named)
def test_superlinear_convergence(options, rows):
    problem, x, _, rng = monotone(1, rows)
    errors = []
    result = solve_vi(
        x0=x + 0.1 * rng.normal(size=8) * (x > 0),
        tol=1e-12,
        options=options,
        callback=lambda entry: errors.append(np.linalg.norm(entry.x - x)),
        **problem,
    )
    errors = np.array([error for error in errors if error > 1e-14])
    ratios = errors[1:] / errors[:-1]
    assert result.success
    if "jacobian" in options:
        assert result.njev == 1 and ratios[-3:].min() < 0.2 * ratios[:2].max()
    else:
        assert ratios[-1] < 1e-3 and (errors[-1] < 10 * errors[-2] ** 2)


@pytest.mark.parametrize("options", NONLINEAR[:4], ids=named)
def test_a_map_that_is_only_pseudomonotone(options):
    def fun(x):
        return np.array([[1, 2], [-2, 1]]) @ (x - 1) * (1.2 + np.sin(x.sum()))

    assert solve_mcp(fun, [30, 9], options=options).x == pytest.approx([1, 1], abs=1e-5)


def test_contraction_takes_over_where_the_jacobian_vanishes():
    def solve(method):
        return solve_mcp(lambda x: np.clip(x - 1, -1, 1), [30], bounds=None, method=method)

    assert not solve("normal_newton").success
    result = solve("safeguarded")
    assert result.x == pytest.approx([1]) and "contraction" in result.history[0].note


@pytest.mark.parametrize("options", NONLINEAR + NEWTON, ids=named)
@pytest.mark.parametrize(
    ("fun", "x0", "lower"),
    [
        (lambda p: -1 / p, [1e7], 0),
        (lambda p: -np.exp(-p), [14], 0),
        (lambda p: [-1 / p[0], p[1] - 2, p[2] - p[1]], [1e7, 0, 0], 0),
        (lambda p: [-1 / p[0], p[1] - p[0] + 5], [1e7, 1e7], 0),
        (lambda v: [-v[1], v[1] - 1 / v[0]], [1e7, 1e-7], [0, -np.inf]),
    ],
)
def test_a_runaway_is_no_solution(options, fun, x0, lower):
    result = solve_mcp(fun, x0, bounds=(lower, None), options={**options, "maxiter": 300})
    assert not result.success
    assert options["method"] != "projection" or "x[0] is running away" in result.message


def test_a_runaway_along_a_constraint_is_no_solution():
    row = LinearConstraint([1, -1], 5, 5)
    result = solve_vi(lambda p: -1 / p, [1e7, 1e7], None, (0, None), row, method="projection")
    assert result.status == "runaway"


def test_a_ray_of_solutions_is_no_runaway():
    result = solve_mcp(lambda p: [1 - p[1] / p[0], 1 - p[0] / p[1]], [1, 2], method="projection")
    assert result.success and result.x[0] == pytest.approx(result.x[1], rel=1e-5)


def test_a_steep_map_loses_no_digits_in_the_normal_map():
    result = solve_mcp(lambda x: 1e12 * (x**2 - 2), [1], method="normal_newton")
    assert result.success and result.x == pytest.approx([2**0.5], rel=1e-14)


def test_refusals():
    with pytest.raises(ModelError, match=r"linear models only\. These variants"):
        solve_mcp(np.exp, [1], options=LINEAR)
    with pytest.raises(ModelError, match=r"one equation for each variable\. These can"):
        solve_equations(lambda x: [x @ x - 1], [1, 1], method="projection")


def test_projection_needs_memory_linear_in_the_size():
    n = 100_000
    d = diags([1.0, 4, -2], [-1, 0, 1], shape=(n, n))
    tracemalloc.start()
    result = solve_mcp(lambda x: d @ x - 1, np.zeros(n), bounds=(0, 1), method="projection")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.x[n // 2] == pytest.approx(1 / 3, abs=1e-6)
    assert result.njev == 0 and peak < 1200 * n


@pytest.mark.parametrize(
    ("make", "size", "name", "printed"),
    [
        (sun_projection.kojima_shindo, 4, "NPC1", 54),
        (sun_projection.kojima_shindo, 4, "NPC2", 58),
        (sun_projection.ahn, 100, "LPC", 39),
        (sun_projection.murty, 100, "NPC1", 19),
        (sun_projection.nonlinear_ahn, 100, "NPC2", 9),
    ],
)
def test_printed_counts(make, size, name, printed):
    found, _ = sun_projection.counts(make(size), name, 1e-16 if size == 4 else size * 1e-14)
    assert agrees(found, printed)


def shared_market(n, curvature):
    """Firms under a cap on emissions, with a quota that two of them must fill."""
    m = pyo.ConcreteModel()
    m.x, m.tax = pyo.Var(range(n), bounds=(0, None), initialize=3), pyo.Var(initialize=0)
    m.premium, m.c = pyo.Var(initialize=0), ComplementarityList()
    m.weight = pyo.Param(initialize=2.0, mutable=True)
    m.total = pyo.Expression(expr=sum(m.x.values()))
    for i, x in m.x.items():
        cost = m.weight * (x + curvature * x**2 + m.tax) + m.total / n - 9 - i / n
        m.c.add(complements(x >= 0, cost + m.premium * int(i < 2) >= 0))
    m.c.add(complements(m.tax >= 0, 7 * (n - m.total) >= 0))
    m.quota = pyo.Constraint(expr=m.x[0] + m.x[1] == 3)
    return m


@pytest.fixture
def forms(monkeypatch):
    seen, original = [], mcp_task.recognised
    monkeypatch.setattr(mcp_task, "recognised", lambda *a: seen.append(original(*a)) or seen[-1])
    return seen


@pytest.mark.parametrize("n", [4, 150])
@pytest.mark.parametrize("options", [*NONLINEAR, *NEWTON, LINEAR], ids=named)
def test_a_hand_written_kkt_system_is_solved_on_its_polyhedron(options, n, forms):
    model, reference = (shared_market(n, 0 if options is LINEAR else 0.3) for _ in range(2))
    pyo.assert_optimal_termination(pyo.SolverFactory("nsolve").solve(model, options=options))
    pyo.SolverFactory("nsolve").solve(reference)
    assert len(forms[0].multipliers) == 2 and violation(model) <= 1e-6
    assert model.tax.value == pytest.approx(reference.tax.value, abs=1e-4)
    assert model.premium.value == pytest.approx(reference.premium.value, abs=1e-4)


@pytest.mark.parametrize("method", ["projection", "normal_newton", "safeguarded"])
def test_the_component_reaches_the_methods_as_a_polyhedron(method, forms):
    model, reference = asymmetric_traffic.build(), asymmetric_traffic.build()
    results = pyo.SolverFactory("nsolve").solve(model, options={"method": method})
    pyo.SolverFactory("nsolve").solve(reference)
    assert len(forms[0].multipliers) == 2
    assert method != "projection" or results.solver.jacobian_evaluations == 0
    for ours, theirs in zip(*(m.component_data_objects(pyo.Var) for m in (model, reference))):
        assert ours.value == pytest.approx(theirs.value, abs=1e-4)


@pytest.mark.parametrize("term", [lambda y: y**2, abs, lambda y: 2 * y, lambda y: -y])
def test_a_variable_that_is_not_mirrored_is_no_multiplier(term, forms):
    m = pyo.ConcreteModel()
    m.x, m.c = pyo.Var(range(3), initialize=0.5), ComplementarityList()
    m.c.add(complements(m.x[0] >= 0, m.x[0] - 2 + m.x[2] >= 0))
    m.c.add(complements(m.x[1] >= 0, m.x[1] - 2 + term(m.x[2]) >= 0))
    m.c.add(complements(m.x[2] >= 0, 1 - m.x[0] - m.x[1] >= 0))
    options = {"method": "projection", "iteration_limit": 1}
    results = pyo.SolverFactory("nsolve").solve(m, options=options, load_solutions=False)
    assert not len(forms[0].multipliers) and results.solver.jacobian_evaluations == 0


@pytest.mark.parametrize("options", [*NONLINEAR, LINEAR], ids=named)
def test_a_linear_program(options):
    rng = np.random.default_rng(0)
    a, cost = rng.random((3, 6)), rng.random(6)
    m = pyo.ConcreteModel()
    m.x, m.y, m.c = pyo.Var(range(6)), pyo.Var(range(3)), ComplementarityList()
    for j, x in m.x.items():
        m.c.add(complements(x >= 0, cost[j] >= sum(a[i, j] * m.y[i] for i in m.y)))
    for i, y in m.y.items():
        m.c.add(complements(y >= 0, sum(a[i, j] * m.x[j] for j in m.x) >= 1))
    results = pyo.SolverFactory("nsolve").solve(m, options=options)
    assert cost @ [x.value for x in m.x.values()] == pytest.approx(linprog(cost, -a, [-1] * 3).fun)
    assert options["method"] != "projection" or results.solver.jacobian_evaluations == 0


@pytest.mark.parametrize("method", ["projection", "normal_newton", "safeguarded"])
def test_an_empty_polyhedron_is_named(method):
    m = shared_market(2, 0.3)
    results = pyo.SolverFactory("nsolve").solve(m, options={"method": method})
    assert "has no solution" in results.solver.message and "quota" in results.solver.message
