"""Sun's line search, his one linear system a step for programs, and his updated QR factors."""

import re
from itertools import islice, pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.sparse import csr_array, diags

from benchmarks.papers.arrays import history, lcp
from pyomo_nsolve import ModelError, solve_mcp, solve_vi
from pyomo_nsolve.linalg import updated_qr
from pyomo_nsolve.methods.equilibria.broyden import with_broyden
from pyomo_nsolve.methods.equilibria.normal_broyden import NormalMatrix, normal_broyden
from pyomo_nsolve.methods.equilibria.on_polyhedron import Inequality
from pyomo_nsolve.methods.equilibria.safeguarded import line_search
from pyomo_nsolve.methods.equilibria.semismooth import SEMISMOOTH_VARIANTS
from pyomo_nsolve.methods.programs import wilson
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.problems.meter import Meter, Stop
from pyomo_nsolve.problems.polyhedron import Variational
from pyomo_nsolve.subproblems.critical_cone import projection_derivative
from pyomo_nsolve.subproblems.projection import Face, Projector
from tests.methods.equilibria.test_polyhedral import degenerate_polyhedron, monotone
from tests.methods.programs.test_programs import degenerate, lipschitz
from tests.monotone import planted, ratios
from tests.programs import failures, program
from tests.solving import solve, values

LINE_SEARCH = {"method": "safeguarded", "variant": "line_search"}
LINEAR_SYSTEM = {"method": "wilson", "variant": "linear_system"}
UPDATED = {"method": "semismooth", "variant": "printed", "jacobian": "broyden"}


def assert_quadratic(errors):
    """Each of the last ratios is under half the one before, and of the order of its error."""
    rates = ratios(errors)[-3:]
    assert errors[-1] < 1e-9 and len(rates) == 3
    assert all(b < a / 2 for a, b in pairwise(rates)) and rates[-1] < 1e-3
    assert all(b < max(20 * a * a, 1e-13) for a, b in pairwise(errors[-3:]))


def assert_superlinear(errors):
    """Broyden's ratios do not fall at every step, so their means over each half are compared."""
    early, late = np.array_split(np.log(ratios(errors)), 2)
    assert errors[-1] < 1e-11 and np.exp(late.mean() - early.mean()) < 1 / 3


def errors_of(problem, start, solution, options):
    errors = []

    def record(entry):
        errors.append(np.linalg.norm(entry.x - solution))

    result = solve_vi(x0=start, tol=1e-12, options=options, callback=record, **problem)
    assert result.success, result.message
    return errors, result


@pytest.mark.parametrize("rows", [0, 5])
def test_the_line_search_ends_quadratically(rows):
    problem, x, _, rng = monotone(1, rows)
    assert_quadratic(errors_of(problem, x + rng.normal(size=8), x, LINE_SEARCH)[0])


def test_the_line_search_shortens_a_step_that_would_diverge():
    whole = solve_mcp(
        np.arctan, [10], bounds=None, method="semismooth", options=UPDATED | {"jacobian": "exact"}
    )
    result = solve_mcp(np.arctan, [10], bounds=None, options=LINE_SEARCH)
    assert not whole.success and result.success
    assert result.history[0].note == "step 0.0625"


def test_the_line_search_goes_backwards_from_a_kink():
    """At x = F = (1, -1), s is (10, -2). The slope of r is 1 along s, and -9 along -s."""
    problem = Inequality(Variational.on_box(lcp(np.diag([-0.1, -0.5]), np.array([1.1, -1.5]))))
    step = next(line_search(problem, Point(np.array([1.0, -1]), np.array([1.0, -1]))))
    assert step.note == "step 0.125, backwards" and step.point.x == approx([-0.25, -0.75])


def test_the_line_search_stops_where_the_default_contracts():
    def run(options):
        return solve_mcp(lambda x: np.clip(x - 1, -1, 1), [30], bounds=None, options=options)

    assert run({"method": "safeguarded"}).success
    assert not run(LINE_SEARCH).success and run(LINE_SEARCH).nit == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_derivative_of_the_projection_is_its_one_sided_difference(seed):
    rng = np.random.default_rng(seed)
    project = Projector(c := degenerate_polyhedron(rng, 8, 5), Meter())
    outside = rng.normal(size=8)
    for z in outside, project(outside).x:  # The second is on a kink.
        face, d = project(z), rng.normal(size=8)
        derivative = projection_derivative(c, z, face, Meter())
        for way in d, -d:
            difference = (project(z + 1e-6 * way).x - face.x) / 1e-6
            assert derivative(way).x == approx(difference, abs=1e-5)


def ring():
    """Its point nearest to (3, 4) is the origin, where the outer limit has a multiplier."""
    return program(
        lambda x, y: (x - 3) ** 2 + (y - 4) ** 2,
        [0.5, 0.1],
        lambda x, y: [(1, (x + 3) ** 2 + (y + 4) ** 2, 25)],
    )


@pytest.mark.parametrize("build", [degenerate, lipschitz, ring])
def test_one_linear_system_a_step_is_quadratic(build, capsys, monkeypatch):
    monkeypatch.delattr(wilson, "linearised")  # No quadratic program can be formed.
    solve(m := build(), tee=True, options={"tolerance": 1e-10, **LINEAR_SYSTEM})
    lines = re.findall(r"^ *\d+ +wilson +(\S+)", capsys.readouterr().out, re.MULTILINE)
    assert_quadratic([float(line) for line in lines])
    assert values(m.x) == approx([0, 0], abs=1e-9)


def test_one_linear_system_a_step_does_not_pass_off_a_maximum():
    message = failures(program(pyo.cos, [0.3]), **LINEAR_SYSTEM)[2]
    assert "maximum" in message


def test_one_linear_system_a_step_stops_at_a_singular_one():
    m = program(lambda x, y: x + y, [1, 2], lambda x, y: [x**2 + y**2 <= 9])
    assert "singular" in failures(m, **LINEAR_SYSTEM)[2]


@pytest.fixture
def factorisations(monkeypatch):
    """Those of V from scratch."""
    made, qr = [], updated_qr.qr

    def counted(matrix, **options):
        made.extend([] if "pivoting" in options else [matrix])
        return qr(matrix, **options)

    monkeypatch.setattr(updated_qr, "qr", counted)
    return made


@pytest.mark.parametrize(("n", "anew"), [(12, False), (150, True)])
def test_updated_factors_give_the_iterates_of_broydens_method(n, anew, factorisations):
    problem, solution = planted(3, n, degenerate=n)
    x = solution + 0.1 * np.cos(np.arange(n))
    stop, steps = history(with_broyden(SEMISMOOTH_VARIANTS["printed"]), problem, x, 1e-10)
    a, sides = problem.derivative(x).toarray(), set()
    for step in steps:
        z = x - (f := problem.function(x))
        sides.add(tuple(inside := (problem.lower < z) & (z < problem.upper)))
        s = np.linalg.solve(np.where(inside[:, None], a, np.eye(n)), problem.project(z) - x)
        assert step.point.x == approx(x + s, abs=1e-9)
        x = step.point.x
        a += np.outer(problem.function(x) - f - a @ s, s) / (s @ s)
    assert stop is Stop.CONVERGED and len(sides) > 1
    assert (len(factorisations) > 1) == anew


def test_updated_factors_are_superlinear_on_a_box(factorisations):
    problem, solution = planted(3, n=4, degenerate=1, cubic=0.5)
    _, steps = history(with_broyden(SEMISMOOTH_VARIANTS["printed"]), problem, solution + 0.4, 1e-13)
    assert_superlinear([np.linalg.norm(step.point.x - solution) for step in steps])
    assert len(factorisations) == 1


def test_updated_factors_need_one_jacobian():
    problem, x, _, rng = monotone(1, 0)
    _, result = errors_of(problem, x + 0.1 * rng.normal(size=8), x, UPDATED)
    assert result.njev == 1


def test_updated_factors_refuse_a_large_problem():
    with pytest.raises(ModelError, match="at most 1,000 conditions, and this model has 50,000"):
        solve_mcp(lambda x: x**3 - 2, np.ones(50_000), lambda x: diags(3 * x**2), options=UPDATED)


@pytest.mark.parametrize(("n", "anew"), [(4, False), (40, True)])
def test_the_normal_maps_factors_follow_any_change_of_face(n, anew, factorisations):
    rng = np.random.default_rng(0)
    a, d = rng.normal(size=(4, n)), rng.normal(size=(n, n))
    a[3] = 1e3 * (a[0] + a[1])
    normals, is_bound = np.vstack([np.eye(n), a]), np.arange(n + 4) < n
    v = NormalMatrix(d, csr_array(a), Face(None, None, is_bound))
    for share in [0.5, 0, 1, *rng.random(20)]:
        active, (delta, y, b) = rng.random(n + 4) < share, rng.normal(size=(3, n))
        v.update(delta, y, Face(None, None, active ^ is_bound))
        d = d + np.outer(y - d @ delta, delta) / (delta @ delta)
        p = np.eye(n) - np.linalg.pinv(normals[active], 1e-10) @ normals[active]
        assert (d @ p + np.eye(n) - p) @ v.factors.solve(b) == approx(b, abs=1e-7)
    assert (len(factorisations) > 1) == anew


def test_updated_factors_are_superlinear_on_a_polyhedron(factorisations):
    """On x >= 0 with a sum of at least 3; the last variable is the multiplier of that row."""
    solution, matrix = np.array([0.0, 1, 2]), np.array([[2.0, 1, 0], [-1, 1, 1], [0, -1, 1]]) / 3

    def function(u):
        x, y = u[:3], u[3]
        f = matrix @ (x - solution) + 0.1 * (x**3 - solution**3) + [2, 1, 1]
        return np.append(f - y, x.sum() - 3)

    def derivative(u):
        j = matrix + np.diag(0.3 * u[:3] ** 2)
        return csr_array(np.block([[j, -np.ones((3, 1))], [np.ones(3), 0]]))

    kkt = MCP(function, derivative, np.zeros(4), np.full(4, np.inf))
    form = Variational(kkt, np.array([3]), csr_array(np.ones((1, 3))), np.array([3.0]), np.ones(1))
    problem = Inequality(form)
    steps = islice(normal_broyden(problem, problem.at(np.array([4.0, 3, 0.5]))), 14)
    assert_superlinear([np.linalg.norm(step.point.x - solution) for step in steps])
    assert len(factorisations) == 1
