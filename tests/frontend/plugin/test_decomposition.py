"""Pyomo's solvers of discrete programs, which give nsolve their continuous subproblems."""

import math

import highspy
import pyomo.environ as pyo
import pytest
from pyomo import gdp
from pyomo.contrib.benders import benders_cuts

from tests.programs import program
from tests.solving import solve, values

BEST_FLOWS = [math.exp((math.e - 1) / 2) - 1, math.e - 1, 3]


def plant(sense=1):
    """Each of two stages is a unit with a gain and a charge, or a dear bypass.

    The bypass keeps the master problem feasible, without which HiGHS raises an error in GDPopt.
    """
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(3), bounds=(0, 9), initialize=1)
    m.charge = pyo.Var(range(2), bounds=(0, 20))

    def units(m, i):
        feed, made, charge = m.flow[i], m.flow[i + 1], m.charge[i]
        kinds = (2, 1.5), (3, 2.5)
        built = [[made <= gain * pyo.log(1 + feed), charge == cost] for gain, cost in kinds]
        return [*built, [made == feed, charge == 20]]

    m.stage = gdp.Disjunction(range(2), rule=units)
    m.flow[2].setlb(3)
    m.cost = pyo.Objective(expr=sense * (m.flow[0] + sum(m.charge.values())), sense=sense)
    return m


@pytest.mark.parametrize("algorithm", ["RIC", "enumerate"])
def test_gdpopt(algorithm):
    m = plant()
    pyo.SolverFactory("gdpopt").solve(
        m, algorithm=algorithm, nlp_solver="nsolve", mip_solver="highs"
    )
    assert values(m.flow) == pytest.approx(BEST_FLOWS, abs=1e-5)


@pytest.mark.parametrize("sense", [1, -1])
def test_outer_approximation_cuts_on_the_right_side_of_a_slack_row(sense):
    """LOA turns each cut by the sign of the row's dual, even a zero. The rows exceed its slacks."""
    m = plant(sense)
    m.below = pyo.Constraint(expr=m.flow[0] ** 2 <= 1e4)
    m.above = pyo.Constraint(expr=pyo.inequality(-1e4, -(m.flow[1] ** 2), None))
    pyo.SolverFactory("gdpopt").solve(
        m,
        algorithm="LOA",
        nlp_solver="nsolve",
        mip_solver="highs",
        init_algorithm="no_init",
    )
    assert values(m.flow) == pytest.approx(BEST_FLOWS, abs=1e-5)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_zero_dual_has_the_sign_of_its_bound(sense):
    m = program(lambda x: x, [1])
    (x,) = m.x.values()
    m.goal.set_value(sense * (x - 1) ** 2)
    m.goal.sense = sense
    rows = [m.rows.add(row) for row in ((None, x**3, 8), (-8, x**3, None), (-8, x**3, 8))]
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert [m.dual[row] for row in rows] == [0, 0, 0]
    assert [sense * math.copysign(1, m.dual[row]) for row in rows] == [-1, 1, 1]


@pytest.mark.parametrize("name", ["nsolve", "nsolve_persistent"])
def test_benders_cuts_know_that_our_duals_have_ipopts_sign(name):
    signs = benders_cuts.solver_dual_sign_convention
    signs.pop(name, None)
    assert signs.get(pyo.SolverFactory(name).name) == signs["ipopt"]


def test_mindtpy_takes_nsolve_under_the_name_of_ipopt():
    m = program(lambda x, y: y - 2 * x, [1, 1], bounds=(0, 4))
    x, y = m.x.values()
    y.domain, y.lb = pyo.Integers, 1  # At 0 the row has no slope, which outer approximation needs.
    m.rows.add(x**2 <= 3 * y)
    factory = pyo.SolverFactory
    ipopt, doc = factory.get_class("ipopt"), factory.doc("ipopt")
    factory.register("ipopt")(factory.get_class("nsolve"))
    try:
        factory("mindtpy").solve(m, strategy="OA", nlp_solver="ipopt", mip_solver="appsi_highs")
    finally:
        factory.register("ipopt", doc)(ipopt)
    assert values(m.x) == pytest.approx([3, 3], abs=1e-5)


def test_a_program_may_run_highs_on_its_own_threads_before_and_after():
    def own_run(threads):
        theirs = highspy.Highs()
        theirs.setOptionValue("output_flag", False)
        theirs.setOptionValue("threads", threads)
        theirs.addVariable(0, 1)
        return theirs.run()

    highspy.Highs.resetGlobalScheduler(True)
    assert own_run(2) == highspy.HighsStatus.kOk
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 3))
    m.row = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] <= 4)
    m.goal = pyo.Objective(expr=-m.x[0] - m.x[1])
    assert pyo.SolverFactory("nsolve").solve(m).solver.method == "auto: lp"
    assert own_run(2) == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)
