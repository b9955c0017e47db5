"""`find_equilibria`, against published solutions and against enumeration."""

from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from benchmarks.judge import violation
from models import battle_of_the_sexes, kehoe, scarf, strategic_bidding, tax_equilibrium
from pyomo_nsolve import Agent, ModelError, find_equilibria
from tests.solving import market, printed, with_marginals


def points(found, quantities):
    quantities = list(quantities)
    return np.array(sorted([round(each[q], 7) for q in quantities] for each in found))


def kojima_shindo(start=1.0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=start)
    a, b, c, d = m.x.values()
    f = [
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    ]
    m.rows = Complementarity(range(4), rule=lambda m, i: complements(m.x[i] >= 0, f[i] >= 0))
    return m


@pytest.mark.parametrize("start", [0.0, 100.0])
def test_both_solutions_of_kojima_and_shindo(start):
    m = with_marginals(kojima_shindo(start))
    before, found = printed(m), find_equilibria(m, starts=8)
    assert printed(m) == before
    wanted = np.array([[1, 0, 3, 0], [6**0.5 / 2, 0, 0, 0.5]])
    assert points(found, m.x.values()) == pytest.approx(wanted, abs=1e-6)
    for each in found:
        each.load()
        assert violation(m) <= 1e-6 and each.residual <= 1e-6 and each.is_isolated
        assert m.x[2].value == each["x[2]"] == m.dual[m.rows[2]] == each[m.rows[2]]


def test_the_three_equilibria_of_the_battle_of_the_sexes():
    m = battle_of_the_sexes.build()
    found = points(find_equilibria(m, starts=8), m.chance[:, "opera"])
    assert found == pytest.approx(np.array([[0, 0], [0.6, 0.4], [1, 1]]))


def test_the_same_game_between_agents():
    m = pyo.ConcreteModel()
    m.p = pyo.Var([0, 1], bounds=(0, 1))

    @m.Block([0, 1])
    def player(b, i):
        both, neither = m.p[0] * m.p[1], (1 - m.p[0]) * (1 - m.p[1])
        b.payoff = pyo.Objective(expr=(3 - i) * both + (2 + i) * neither, sense=pyo.maximize)
        b.agent = Agent(controls=m.p[i])

    found = points(find_equilibria(m, starts=8), [m.p[0], m.p[1], m.player[0].payoff])
    assert found == pytest.approx(np.array([[0, 0, 2], [0.6, 0.4, 1.2], [1, 1, 3]]))


@pytest.mark.parametrize("has_numeraire", [True, False])
def test_the_three_equilibria_of_kehoes_economy(has_numeraire):
    m = kehoe.build()
    m.price[2].fixed = has_numeraire
    m.share = pyo.Expression(expr=m.price[1] / sum(m.price.values()))
    found = find_equilibria(m, starts=15)
    assert points(found, [m.share]).ravel() == pytest.approx([0.15942, 0.25, 0.27514], abs=1e-5)
    assert [each.is_isolated for each in found] == [has_numeraire] * 3


def test_deflation_alone_finds_further_roots():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.3)
    m.cubic = pyo.Constraint(expr=m.x**3 == m.x)
    assert [each[m.x] for each in find_equilibria(m, starts=0)][:2] == pytest.approx([0, 1])
    assert len(find_equilibria(m, most=2)) == 2


def bimatrix(a, b):
    m, moves = pyo.ConcreteModel(), range(len(a))
    m.x, m.value = pyo.Var([0, 1], moves, initialize=1 / len(a)), pyo.Var([0, 1])

    def reply(m, i, k):
        payoff = sum((a, b.T)[i][k, j] * m.x[1 - i, j] for j in moves)
        return complements(m.x[i, k] >= 0, m.value[i] >= payoff)

    m.reply = Complementarity([0, 1], moves, rule=reply)
    m.total = pyo.Constraint([0, 1], rule=lambda m, i: sum(m.x[i, :]) == 1)
    return m


def by_supports(a, b):
    def mix(payoffs, own, other):
        x = np.zeros(len(payoffs))
        x[list(other)] = np.linalg.solve(payoffs[np.ix_(own, other)], np.ones(len(own)))
        return x / x.sum() if x.min() >= 0 and (payoffs @ x).max() <= 1 + 1e-9 else None

    for size in range(1, len(a) + 1):
        for rows in combinations(range(len(a)), size):
            for columns in combinations(range(len(a)), size):
                x, y = mix(b.T, columns, rows), mix(a, rows, columns)
                if x is not None and y is not None:
                    yield [*x.round(7), *y.round(7)]


def test_the_seven_equilibria_of_a_coordination_game():
    a, b = np.random.default_rng(0).uniform(1, 2, (2, 3, 3)) + 3 * np.eye(3)
    m, wanted = bimatrix(a, b), np.array(sorted(by_supports(a, b)))
    assert len(wanted) == 7
    assert points(find_equilibria(m), m.x.values()) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("build", [market, tax_equilibrium.build, scarf.build])
def test_a_unique_equilibrium_is_listed_once(build):
    assert [each.is_isolated for each in find_equilibria(build(), starts=4)] == [True]


def test_a_continuum_is_listed_once_beside_an_isolated_solution():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=2), pyo.Var(initialize=1)
    circle = m.x**2 + m.y**2 - 1
    m.first = pyo.Constraint(expr=circle * (m.x - 3) == 0)
    m.second = pyo.Constraint(expr=circle * (m.y - 2) == 0)
    found = sorted(find_equilibria(m, starts=12), key=lambda each: each.is_isolated)
    assert [each.is_isolated for each in found] == [False, True]
    assert "continuum" in repr(found[0]) and repr(found[1]) == "Equilibrium(x=3, y=2)"


def test_a_double_root_is_one_isolated_solution():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.square = pyo.Constraint(expr=(m.x - 1) ** 2 == 0)
    assert [each.is_isolated for each in find_equilibria(m, starts=6)] == [True]


def test_local_optima_come_best_first():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2), initialize=1)
    m.goal = pyo.Objective(expr=m.x**4 - 2 * m.x**2 + 0.5 * m.x)
    low, _, high = sorted(np.roots([4, 0, -4, 0.5]))
    assert [each[m.x] for each in find_equilibria(m, starts=8)] == pytest.approx([low, high])
    profits = [each.objective for each in find_equilibria(strategic_bidding.build(), starts=6)]
    assert len(profits) > 1 and profits == sorted(profits, reverse=True)


def test_the_same_seed_gives_the_same_list():
    first, second = (repr(find_equilibria(kehoe.build(), starts=4, seed=3)) for _ in range(2))
    assert first == second


def test_no_solution_and_an_early_end_are_said():
    m = market()
    with pytest.warns(UserWarning, match="time limit ended the search"):
        assert find_equilibria(m, options={"time_limit": 0}) == []
    m.impossible = pyo.Constraint(expr=m.price + m.output <= 5)
    with pytest.warns(UserWarning, match="(?s)No equilibrium was found.*impossible"):
        assert find_equilibria(m, starts=2) == []


def test_bad_input_is_refused():
    m = market()
    with pytest.raises(ValueError, match="'starts' cannot be -1"):
        find_equilibria(m, starts=-1)
    m.clearing.deactivate()
    with pytest.raises(ModelError, match="price"):
        find_equilibria(m)
