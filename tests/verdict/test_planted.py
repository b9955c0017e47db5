"""A few seeds of each family in `benchmarks/planted`, and the oracle that judges them."""

import pyomo.environ as pyo
import pytest

from benchmarks.judge import violation
from benchmarks.planted import FAMILIES, planted
from benchmarks.planted.case import Claim
from benchmarks.planted.trial import FALSE, RIGHT, UNSOLVED, compared, trial


@pytest.mark.parametrize(
    ("family", "seed"),
    [(family, (k + 9 * turn) % 28) for k, family in enumerate(FAMILIES) for turn in range(3)],
)
def test_the_solver_says_what_is_true(family, seed):
    kind, reason = trial(case := planted(family, seed))
    # A rounded row must meet the tolerance in the model's own units too, and in huge ones cannot.
    is_excused = "rounded_mass in huge" in case.name
    assert kind == (UNSOLVED if is_excused else RIGHT), f"{case.name}: {reason}"


@pytest.mark.parametrize("family", FAMILIES)
def test_planted_answers_satisfy_their_models(family):
    cases = [planted(family, seed) for seed in range(len(FAMILIES[family]))]
    solvable = [case for case in cases if case.truth is Claim.SOLVED]
    assert 0 < len(solvable) < len(cases)
    for case in solvable:
        case.plant()
        assert violation(case.model) <= 1e-6, case.name


def member(family, name):
    return planted(family, [function.__name__ for function in FAMILIES[family]].index(name))


@pytest.mark.parametrize(
    ("family", "name", "kinds"),
    [
        ("statistics", "separation", [FALSE, FALSE, FALSE, RIGHT]),
        ("statistics", "perfect_fit", [FALSE, RIGHT, FALSE, RIGHT]),
        ("hydraulics", "level_ground", [FALSE, FALSE, RIGHT, RIGHT]),
        ("hydraulics", "gravity_main", [FALSE, FALSE, FALSE, UNSOLVED]),
    ],
)
def test_the_oracle_allows_only_true_claims_at_the_start(family, name, kinds):
    endings = ("optimal", ""), ("unbounded", ""), ("infeasible", "It has no solution.")
    endings += (("infeasible", "It seems infeasible."),)
    assert [compared(member(family, name), *ending).kind for ending in endings] == kinds


def test_the_oracle_checks_marginals():
    case = member("finance", "least_variance")
    pyo.assert_optimal_termination(pyo.SolverFactory("nsolve").solve(m := case.model))
    assert compared(case, "optimal", "").kind == RIGHT
    m.rc[m.x[4]] *= 1.001
    assert compared(case, "optimal", "").reason.startswith("reduced cost 1")
    m.dual[m.rows[1]] *= -1
    assert compared(case, "optimal", "").reason.startswith("dual 1")


def test_the_oracle_allows_a_local_optimum_unless_it_is_called_global():
    case = member("finance", "allowance")
    case.model.x[1].value = case.local[0][0]
    assert compared(case, "optimal", "It is a local optimum.").kind == RIGHT
    assert compared(case, "optimal", "It is a global optimum.").kind == FALSE
