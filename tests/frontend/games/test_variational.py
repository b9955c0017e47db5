"""The `VariationalInequality` component."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy.optimize import linprog

from pyomo_nsolve import ModelError, VariationalInequality
from tests.solving import printed, refusal, solve, values, with_marginals

TARGET = {1: 3.0, 2: 2.0, 3: -4.0}


def simplex():
    """With the map x - TARGET, the solution is TARGET's projection (2, 1, 0), at a price of -1."""
    m = with_marginals(pyo.ConcreteModel())
    m.i = pyo.Set(initialize=list(TARGET))
    m.x = pyo.Var(m.i, within=pyo.NonNegativeReals)
    m.f = pyo.Expression(m.i, rule=lambda m, i: m.x[i] - TARGET[i])
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 3)
    return m


def pair(m, i):
    return m.x[i], m.f[i]


@pytest.mark.parametrize(
    "declare",
    [
        lambda m: VariationalInequality(m.i, rule=pair, constraints=m.total),
        lambda m: VariationalInequality([1, 2, 3], rule=pair, constraints=[m.total, m.total]),
        lambda m: VariationalInequality(expr=(m.x, m.f), constraints=lambda m: m.total),
        lambda m: VariationalInequality(expr=(m.x, dict(m.f.items())), constraints=m.total),
        lambda m: VariationalInequality(expr=[pair(m, i) for i in m.i], constraints=m.total),
        lambda m: VariationalInequality(expr=(pair(m, i) for i in m.i), constraints=m.total),
        lambda m: VariationalInequality(rule=lambda m: (m.x, m.f), constraints=m.total),
        lambda m: VariationalInequality(
            m.i, rule={i: pair(m, i) for i in m.i}, constraints=m.total
        ),
        lambda m: VariationalInequality(
            range(5),
            rule=lambda m, i: pair(m, i) if i in m.i else VariationalInequality.Skip,
            constraints=m.total,
        ),
    ],
)
def test_every_way_to_declare_it(declare):
    m = simplex()
    m.vi = declare(m)
    solve(m)
    assert values(m.x) == approx([2, 1, 0])
    assert m.dual[m.total] == approx(-1)
    assert [m.rc[x] for x in m.x.values()] == approx([0, 0, 5], abs=1e-9)
    assert "x[3]" in printed(m.vi) and "Constraints=total" in printed(m.vi)


def test_members_and_constraints_may_come_later():
    m = simplex()
    m.vi, m.last = VariationalInequality(m.i), VariationalInequality()
    m.vi[1], m.vi[2], m.last = pair(m, 1), pair(m, 2), pair(m, 3)
    m.vi.constraints.append(m.total)
    m.last.constraints = m.total
    solve(m)
    assert values(m.x) == approx([2, 1, 0])


def test_abstract_model_and_decorator():
    m = pyo.AbstractModel()
    m.i = pyo.Set()
    m.x = pyo.Var(m.i, bounds=(0, None))
    m.total = pyo.Constraint(rule=lambda m: sum(m.x.values()) == 3)

    @m.VariationalInequality(m.i, constraints=m.total)
    def vi(m, i):
        return m.x[i], m.x[i] - TARGET[i]

    assert "Not constructed" in printed(m.vi)
    instance = m.create_instance({None: {"i": {None: [1, 2, 3]}}})
    solve(instance)
    assert values(instance.x) == approx([2, 1, 0])


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copy_is_independent(copy):
    m = simplex()
    m.del_component(m.f)
    m.vi = VariationalInequality(expr=(m.x, {i: m.x[i] - TARGET[i] for i in m.i}))
    m.vi.constraints = [m.total]
    twin = copy(m)
    solve(twin)
    assert values(twin.x) == approx([2, 1, 0])
    assert m.x[1].value is None


def test_deactivated_parts_and_fixed_variables():
    m = simplex()
    m.vi = VariationalInequality(m.i, rule=pair, constraints=m.total)
    m.x[1].fix(0.5)
    solve(m)
    assert values(m.x) == approx([0.5, 2.5, 0])
    m.x[1].unfix()
    m.vi[1].deactivate()
    assert "'x[1]' is controlled by nobody" in refusal(m)
    m.vi.activate()
    m.total.deactivate()
    solve(m)
    assert values(m.x) == approx([3, 2, 0])


def test_redundant_equations_and_constant_map():
    m = simplex()
    m.again = pyo.Constraint(expr=2 * sum(m.x.values()) == 6)
    m.vi = VariationalInequality(expr=(m.x, {1: 5, 2: 0, 3: 7}), constraints=[m.total, m.again])
    solve(m)
    assert values(m.x) == approx([0, 3, 0], abs=1e-6)


@pytest.mark.parametrize("slope", [0, 1], ids=["constant", "projection"])
def test_over_a_ball(slope):
    m = with_marginals(pyo.ConcreteModel())
    m.x = pyo.Var([3, 4])
    m.ball = pyo.Constraint(expr=m.x[3] ** 2 + m.x[4] ** 2 <= 1)
    m.vi = VariationalInequality(
        [3, 4], rule=lambda m, i: (m.x[i], slope * m.x[i] - i), constraints=m.ball
    )
    solve(m)
    assert values(m.x) == approx([0.6, 0.8])
    assert m.dual[m.ball] == approx((slope - 5) / 2)


@pytest.mark.parametrize("seed", range(10))
def test_random_asymmetric_map_leaves_no_gap_over_its_polyhedron(seed):
    draw = np.random.default_rng(seed)
    skew, rows, offset = draw.normal(size=(6, 6)), draw.normal(size=(4, 6)), draw.normal(size=6)
    matrix = skew - skew.T + 0.1 * np.eye(6)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(-2, 3))
    x = np.array(list(m.x.values()))
    m.rows = pyo.Constraint(range(4), rule=lambda m, k: (-1, rows[k] @ x, 0.5))
    m.vi = VariationalInequality(expr=(m.x, matrix @ x + 5 * offset), constraints=m.rows[:])
    solve(m)
    force = matrix @ values(m.x) + 5 * offset
    best = linprog(force, np.vstack([rows, -rows]), [0.5] * 4 + [1] * 4, bounds=(-2, 3))
    assert force @ values(m.x) == approx(best.fun, abs=1e-5)


def test_beside_a_condition_on_a_variable_that_it_takes_as_given():
    m = simplex()
    m.toll = pyo.Var()
    m.f[1] += m.toll
    m.vi = VariationalInequality(expr=(m.x, m.f), constraints=m.total)
    m.cap = Complementarity(expr=complements(m.toll >= 0, m.x[1] <= 1))
    solve(m)
    assert [*values(m.x), m.toll.value, m.dual[m.cap]] == approx([1, 2, 0, 2, 2], abs=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        lambda m: m.x[1],
        lambda m: (m.f[1], m.x[1]),
        lambda m: (m.x[1], m.f[1] >= 0),
        lambda m: (m.x[1], m.f),
        lambda m: (m.x[1], None),
        lambda m: (m.x[1], "cost"),
        lambda m: (m.x, m.f[1]),
        lambda m: (m.x, {1: 0}),
        lambda m: (m.x[1], 0, 1),
        lambda m: [pair(m, 1), m.x[2]],
    ],
)
def test_malformed_pair_is_named(given):
    m = simplex()
    with pytest.raises(ModelError, match="VariationalInequality 'odd'"):
        m.odd = VariationalInequality(expr=given(m))


def test_variable_paired_twice_is_named():
    m = simplex()
    m.vi = VariationalInequality(expr=[(m.x, m.f), (m.x[2], 1)], constraints=m.total)
    assert "'x[2]' is controlled by VariationalInequality 'vi' twice" in refusal(m)


def test_replaced_constraint_is_noticed():
    m = simplex()
    m.vi = VariationalInequality(expr=(m.x, m.f), constraints=m.total)
    m.del_component(m.total)
    assert "'vi' lists" in refusal(m)


def test_empty_set_is_reported_by_its_constraints():
    m = simplex()
    m.more = pyo.Constraint(expr=m.x[1] + m.x[2] >= 5)
    m.vi = VariationalInequality(expr=(m.x, m.f), constraints=[m.total, m.more])
    results = pyo.SolverFactory("nsolve").solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "'total'" in results.solver.message and "'more'" in results.solver.message
