"""The barrier methods of `auto`, on programs whose answers have closed forms."""

import gc
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.methods.driver import Run, drive
from pyomo_nsolve.methods.programs.augmented import AUGMENTED
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.solving.programs import ELASTIC, STIFF_ELASTIC
from pyomo_nsolve.tasks.program_task import ProgramTask
from tests.programs import hs71, program
from tests.solving import solve, values


def task_of(m):
    return ProgramTask(System(read(m, lambda: None).model(m.name), Meter()), 1e-6)


def dispatch(plants=400):
    """Plant k has the marginal cost k + x^2 up to a capacity of 1, and loses a tenth of x."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=180.3, mutable=True)
    m.x = pyo.Var(range(plants), bounds=(0, 1), initialize=0)
    m.cost = pyo.Objective(expr=sum(k * x + x**3 / 3 for k, x in m.x.items()))
    m.met = pyo.Constraint(expr=sum(0.9 * x for x in m.x.values()) == m.demand)
    return m


def merit_order(m):
    return np.clip(m.demand.value / 0.9 - np.arange(len(m.x)), 0, 1)


def test_an_adaptive_mu_takes_fewer_steps_than_the_monotone_one():
    m, other = dispatch(), dispatch()
    monotone = solve(other, options={"method": "interior"}).solver.iterations
    assert solve(m).solver.iterations < 0.8 * monotone
    assert values(m.x) == pytest.approx(merit_order(m), abs=1e-9)


def test_a_persistent_solver_follows_a_change_of_the_active_set():
    m, solver = dispatch(), pyo.SolverFactory("nsolve_persistent")
    solve(m, solver)
    for m.demand in 185.1, 176.0:
        results = solve(m, solver)
        assert results.solver.method == "auto: crash" and results.solver.iterations <= 4
        assert values(m.x) == pytest.approx(merit_order(m), abs=1e-9)


def test_kept_duals_belong_to_their_point():
    m, solver = dispatch(), pyo.SolverFactory("nsolve_persistent")
    first = solve(m, solver).solver
    m.x.set_values(dict.fromkeys(m.x, 0))
    again = solve(m, solver).solver
    assert (again.method, again.iterations) == (first.method, first.iterations)


@pytest.mark.parametrize("lines", [1, 200])
def test_a_limit_that_is_tangent_to_a_bound_is_the_one_that_holds(lines):
    tilts = np.geomspace(1e-5, 1e-4, lines)
    m = pyo.ConcreteModel()
    m.p, m.q = (pyo.Var(range(lines), bounds=(-1, 1), initialize=0) for _ in range(2))
    m.gain = pyo.Objective(expr=-sum(m.p[k] + t * m.q[k] for k, t in enumerate(tilts)))
    m.thermal = pyo.Constraint(range(lines), rule=lambda m, k: m.p[k] ** 2 + m.q[k] ** 2 <= 1)
    assert solve(m).solver.iterations < 60
    assert values(m.q) == pytest.approx(tilts / np.hypot(1, tilts), rel=1e-6)


def test_rows_on_differences_do_not_make_levels_seem_tiny():
    n = 200
    m = pyo.ConcreteModel()
    m.r = pyo.Var(range(n), bounds=(1, 2), initialize=1.5)
    m.area = pyo.Objective(expr=sum((r - 1 - k % 2) ** 4 for k, r in m.r.items()))
    m.gentle = pyo.Constraint(range(n - 1), rule=lambda m, k: (-1e-5, m.r[k + 1] - m.r[k], 1e-5))
    assert not task_of(m).is_badly_scaled


def test_a_step_on_high_powers_is_lengthened():
    """Newton's own shrinks the distance by a third and a fifth, and would take over 30."""
    m = program(lambda a, b: (a - 1) ** 4 + (b - 2) ** 6 + (a + b - 3) ** 2, [1e4, -1e3])
    assert solve(m).solver.iterations < 25
    assert values(m.x) == pytest.approx([1, 2], abs=1e-3)


def test_a_step_towards_a_distant_sphere_is_not_cut_for_bending():
    n = 1000
    weights, start = np.linspace(1, 1e-3, n), 10 * (-1) ** np.arange(n)
    m = program(
        lambda *x: sum((w * v - 1) ** 2 for w, v in zip(weights.tolist(), x)),
        start.tolist(),
        lambda *x: [sum(v**2 for v in x) == 1],
    )
    assert solve(m).solver.iterations < 28
    multiplier = brentq(lambda y: np.sum((weights / (weights**2 + y)) ** 2) - 1, 0, 1e3)
    assert values(m.x) == pytest.approx(weights / (weights**2 + multiplier), abs=1e-8)


def test_a_solve_leaves_no_task_for_the_collector():
    gc.collect()
    gc.disable()
    try:
        before = sum(type(one) is ProgramTask for one in gc.get_objects())
        solve(dispatch())
        assert sum(type(one) is ProgramTask for one in gc.get_objects()) == before
    finally:
        gc.enable()


def test_an_objective_variable_costs_no_iterations():
    def valley(a, b):
        return 100 * (b - a**2) ** 2 + (1 - a) ** 2

    plain = program(valley, [-1.2, 1])
    defined = program(lambda a, b, z: z, [-1.2, 1, 0], lambda a, b, z: [valley(a, b) - z == 0])
    assert solve(defined).solver.iterations <= solve(plain).solver.iterations + 2
    assert values(defined.x) == pytest.approx([1, 1, 0], abs=1e-7)


def test_an_objective_variable_does_not_hold_back_a_shifted_step():
    """Hock and Schittkowski's problem 16, whose Hessian is indefinite at the start."""

    def rows(a, b, z):
        return [100 * (b - a**2) ** 2 + (1 - a) ** 2 == z, a + b**2 >= 0, a**2 + b >= 0]

    m = program(lambda a, b, z: z, [0, 1, 0], rows, [(-0.5, 0.5), (None, 1), (None, None)])
    assert solve(m).solver.iterations < 30
    assert values(m.x) == pytest.approx([0.5, 0.25, 0.25])


@pytest.mark.parametrize("method", [ELASTIC, STIFF_ELASTIC, AUGMENTED])
def test_a_barrier_on_relaxed_rows_reaches_a_published_optimum(method):
    view = task_of(hs71()).first
    with np.errstate(all="ignore"):
        result = drive(method, view.program, view.point(view.task.origin), Run())
    assert result.converged
    assert view.candidate(result.point).x == pytest.approx([1, 4.743, 3.82115, 1.379408], abs=1e-5)


def test_the_augmented_lagrangian_bears_more_equations_than_variables():
    def rows(a, b):
        return [(a**2 + b**2) ** k == 2**k for k in (1, 2, 3)]

    view = task_of(program(lambda a, b: a + b, [3, -1], rows)).first
    with np.errstate(all="ignore"):
        result = drive(AUGMENTED, view.program, view.point(view.task.origin), Run())
    found = view.candidate(result.point)
    assert result.converged and np.abs(found.y).max() < 1
    assert found.x == pytest.approx([-1, -1], abs=1e-5)


def test_charges_on_a_sphere_form_an_icosahedron_without_a_search_for_kinks():
    points = np.random.default_rng(0).normal(size=(12, 3))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), range(3), initialize=lambda m, i, k: points[i, k])

    def squared(i, j=None):
        return sum((m.x[i, k] - (0 if j is None else m.x[j, k])) ** 2 for k in range(3))

    m.sphere = pyo.Constraint(range(12), rule=lambda m, i: squared(i) == 1)
    m.energy = pyo.Objective(
        expr=sum(1 / pyo.sqrt(squared(i, j)) for i in range(12) for j in range(i))
    )
    assert solve(m).solver.iterations < 60
    edge = 1 / math.sin(2 * math.pi / 5)
    assert pyo.value(m.energy) == pytest.approx(30 / edge + 30 / math.sqrt(4 - edge**2) + 3)
