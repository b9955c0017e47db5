"""What Pyomo's tools, and programs that were written for other solvers, expect."""

import pickle
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae
from pyomo.contrib import pyros
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.mpec import Complementarity, complements

from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.tasks.program_task import ProgramTask
from tests.programs import failures, hs71, program
from tests.solving import market, refusal, solve, values


def bowl():
    return program(lambda x: pyo.exp(x) - 2 * x, [5])


def test_pyros():
    m = program(lambda x, y: (x - 4) ** 2 + (y - 1) ** 2, [0, 0], bounds=(0, None))
    m.u = pyo.Param(initialize=1.0, mutable=True)
    m.room = pyo.Constraint(expr=m.u * m.x[0] + m.x[1] <= 2)
    ours = pyo.SolverFactory("nsolve")
    found = pyo.SolverFactory("pyros").solve(
        m, list(m.x.values()), [], [m.u], pyros.BoxSet([(0.5, 2)]), ours, ours
    )
    assert found.pyros_termination_condition.name == "robust_feasible"
    assert values(m.x) == pytest.approx([1, 0], abs=1e-5)


def test_dae():
    """The least of the integral of x^2 + u^2, with x' = u and x(0) = 1, is tanh 1."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.cost = pyo.Var(m.t), pyo.Var(m.t)
    m.u, m.rate = dae.DerivativeVar(m.x), dae.DerivativeVar(m.cost)
    m.grows = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1), m.cost[0].fix(0)
    m.goal = pyo.Objective(expr=m.cost[1])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=8, ncp=3)
    solve(m)
    assert m.cost[1].value == pytest.approx(np.tanh(1))


def test_a_variable_that_two_blocks_share_is_one():
    m = pyo.ConcreteModel()
    m.a = pyo.Block()
    m.a.x = pyo.Var()
    m.a.floor = pyo.Constraint(expr=m.a.x >= 2)
    m.b = m.a.clone(memo={id(m.a.x): m.a.x})
    m.cost = pyo.Objective(expr=m.a.x**2)
    solve(m)
    assert m.a.x.value == pytest.approx(2)


def test_config_is_as_in_the_new_interface():
    solver = pyo.SolverFactory("nsolve", writer_config={"scale_model": True})
    solver.config.writer_config["linear_presolve"] = True
    solver.config.solver_options["method"] = "sqp"
    assert solve(bowl(), solver).solver.method == "sqp"
    solver.config.time_limit = 0
    assert solver.solve(bowl()).solver.termination_condition == "maxTimeLimit"


def test_the_persistent_interface():
    m, solver = bowl(), pyo.SolverFactory("nsolve_persistent")
    solver.set_instance(m)
    m.cut = pyo.Constraint(expr=m.x[0] >= 1)
    solver.add_constraint(m.cut)
    solver.solve(save_results=False, load_solutions=False, warmstart=True)
    assert values(m.x) == [5]
    solver.load_vars(), solver.load_duals()
    assert [m.x[0].value, m.dual[m.cut]] == pytest.approx([1, np.e - 2])
    solver.remove_constraint(m.cut)
    solver.solve()
    assert values(m.x) == pytest.approx([np.log(2)]) and m.cut.active
    m.other = pyo.Objective(expr=-((m.x[0] - 3) ** 2), sense=pyo.maximize)
    m.x[0].setub(2)
    solver.set_objective(m.other), solver.update_var(m.x[0])
    bounds = solver.solve(m).problem[0]
    assert [bounds.lower_bound, bounds.upper_bound] == pytest.approx([-1, -1])
    m, solver = pickle.loads(pickle.dumps((m, solver)))
    m.x[0].setub(None)
    solver.solve()
    assert values(m.x) == pytest.approx([3])


def test_results_hold_the_point_reached_at_a_limit():
    m, options = bowl(), {"maxit": 2}
    assert failures(m, **options)[0] == "maxIterations"
    found = NewFactory("nsolve").solve(
        m, solver_options=options, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    results = pyo.SolverFactory("nsolve").solve(m, load_solutions=False, options=options)
    assert values(m.x) == [5] and results.solution(0).status == "stoppedByLimit"
    m.solutions.load_from(results)
    assert m.x[0].value == found.solution_loader.get_vars()[m.x[0]] < 4


def test_import_suffixes_load_by_themselves():
    m = program(lambda x: x**2, [3], bounds=(1, None))
    m.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    NewFactory("nsolve").solve(m, load_solutions=False).solution_loader.load_import_suffixes()
    assert m.ipopt_zL_out[m.x[0]] == pytest.approx(2) and values(m.x) == [3]


@pytest.mark.parametrize("name", ["simple_nonlinear", "simple_disjunction", "standard_form", "nl"])
def test_conditions_are_read_as_written(name):
    pyo.TransformationFactory(f"mpec.{name}").apply_to(m := market())
    assert "crash" in solve(m, judged=False).solver.method
    assert [m.output.value, m.price.value] == pytest.approx([4, 6], abs=1e-9)


@pytest.mark.parametrize(("bound", "least"), [(0, 1), (1e-8, 1), (0.25, 0.5)])
def test_a_relaxation_that_was_asked_for_stays(bound, least):
    m = program(lambda a, b: 0 * a, [1, 0.5])
    m.pair = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m, mpec_bound=bound)
    m.goal.set_value((m.pair.v - 1) ** 2 + (m.x[1] - 1) ** 2)
    solve(m)
    assert pyo.value(m.goal) == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("has_objective", [True, False])
def test_scaling_factors_seed_the_units(has_objective):
    def iterations(is_scaled):
        m = program(lambda x, y: pyo.cosh(x / 1e7 - 1) + pyo.cosh(1e7 * y - 1), [0, 0])
        x, y = m.x.values()
        m.rows.add(pyo.atan(x / 1e7 - 1) * 1e-9 == 1e-9 * (1e7 * y - 1))
        if not has_objective:
            m.goal.deactivate()
            m.rows.add(x / 1e7 + (1e7 * y) ** 3 == 2)
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update([(x, 1e-7), (y, 1e7), (m.rows[1], 1e9)] * is_scaled)
        sizes = read(m, lambda: None).model("").sizes
        assert not is_scaled or sizes.of_variables[:2] == pytest.approx([1e7, 1e-7], rel=0.5)
        if has_objective:
            task = ProgramTask(System(read(m, lambda: None).model(""), Meter()), 1e-6)
            assert (task.first.units.columns[0] == 2**23) == is_scaled
        count = solve(m).solver.iterations
        assert values(m.x) == pytest.approx([1e7, 1e-7], rel=1e-6)
        return count

    assert iterations(True) <= iterations(False)


@pytest.mark.filterwarnings("ignore:nsolve ignores")
@pytest.mark.parametrize("name", ["resto.tol", "resto.max_iter", "local_inf_Ac_tol", "magic_steps"])
def test_options_of_ipopt_that_mean_nothing_here(name):
    assert solve(hs71(), options={name: 1}).solver.iterations > 1


def test_no_message_walks_a_recurrence_as_a_tree():
    m = program(lambda s: 0 * s, [0.2], bounds=(0, 1))
    m.decay = pyo.Param(initialize=2, mutable=True)
    k, data = 1 + m.x[0], m.decay
    for _ in range(60):
        k, data = m.x[0] * k**0.3 + (1 - m.decay) * k, (data + data * 1.5) / 2.5
    m.target = pyo.Constraint(expr=k == data)
    assert "In 'target', it takes (-0.98" in pyo.SolverFactory("nsolve").solve(m).solver.message


def test_a_name_that_pyomo_quotes_gets_one_pair_of_quotes():
    m = bowl()
    m.add_component("corn, white", pyo.Var([1], bounds=(1, 0)))
    m.rows.add(m.component("corn, white")[1] == 1)
    assert "Var 'corn, white[1]' has" in refusal(m)


def test_the_first_solve_loads_little_of_scipy_and_breaks_none():
    script = """
import sys, pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(initialize=1)
m.goal = pyo.Objective(expr=pyo.exp(m.x) - 2 * m.x)
pyo.assert_optimal_termination(pyo.SolverFactory("nsolve").solve(m))
assert not {"scipy.stats", "scipy.optimize"} & set(sys.modules)
from pyomo.common.dependencies import scipy, scipy_available
assert scipy_available and "scipy.stats" in sys.modules and scipy.stats.norm.cdf(0) == 0.5
"""
    subprocess.run([sys.executable, "-c", script], check=True)
