"""Agents, their equilibria and marginals, and the transformation that writes their conditions."""

import random

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.mpec import Complementarity, complements
from pytest import approx

from pyomo_nsolve import Agent, VariationalInequality
from pyomo_nsolve.frontend.games import gradients
from pyomo_nsolve.frontend.reading import reader
from tests.expressions.test_derivatives import random_model
from tests.solving import printed, refusal, solve, values, with_marginals

KKT = pyo.TransformationFactory("nsolve.kkt")


def oligopoly(size=2):
    """With price 14 - total and unit cost 2, each firm sells 12 / (size + 1)."""
    m = with_marginals(pyo.ConcreteModel())
    m.cost = pyo.Param(initialize=2, mutable=True)
    m.firm = pyo.Block(range(size))
    for b in m.firm.values():
        b.q = pyo.Var(within=pyo.NonNegativeReals)
    m.q = pyo.Reference(m.firm[:].q)
    m.total = pyo.Expression(expr=sum(b.q for b in m.firm.values()))
    m.price = pyo.Expression(expr=14 - m.total)
    for b in m.firm.values():
        b.profit = pyo.Objective(expr=(m.price - m.cost) * b.q, sense=pyo.maximize)
        b.agent = Agent()
    return m


def share(m, constraint):
    m.cap = pyo.Constraint(expr=constraint)
    for b in m.firm.values():
        b.agent.shared.append(m.cap)


def test_nash_equilibrium_adds_nothing_to_the_model():
    m = oligopoly()
    share(m, m.total <= 100)
    solve(m)
    before = printed(m)
    solve(m)
    assert values(m.q) == approx([4, 4])
    assert printed(m) == before
    assert len(m.dual) == 1 and len(m.rc) == 2


def test_private_constraint_and_bound_have_the_agents_own_marginals():
    m = oligopoly()
    m.firm[0].capacity = pyo.Constraint(expr=m.q[0] <= 2)
    m.q[1].setub(3)
    solve(m)
    assert values(m.q) == approx([2, 3])
    assert (m.dual[m.firm[0].capacity], m.rc[m.q[0]], m.rc[m.q[1]]) == approx((5, 0, 4))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    ("row", "level", "dual"),
    [
        (lambda m: m.x <= 1, 1, -4),
        (lambda m: -m.x >= -1, 1, 4),
        (lambda m: m.x >= 5, 5, 4),
        (lambda m: m.x >= 2, 3, 0),
        (lambda m: m.x == 1, 1, -4),
        (lambda m: m.one == m.x, 1, -4),
        (lambda m: 2 * m.x <= m.x + 1, 1, -4),
        (lambda m: 2 * m.x >= m.x + 5, 5, -4),
        (lambda m: 2 * m.x == m.x + 1, 1, -4),
        (lambda m: m.x + 1 == 2 * m.x, 1, 4),
        (lambda m: (0, m.x, m.one), 1, -4),
        (lambda m: (5, m.x, 9), 5, 4),
        (lambda m: (1, m.x, 1), 1, -4),
        (lambda m: (m.one, m.x, 1), 1, -4),
        (lambda m: (5, m.x, float("inf")), 5, 4),
        (lambda m: m.x <= m.endless, 3, 0),
    ],
)
def test_dual_is_the_change_in_the_agents_optimum_with_the_bound(sense, row, level, dual):
    m = with_marginals(pyo.ConcreteModel())
    m.one = pyo.Param(initialize=1, mutable=True)
    m.endless = pyo.Param(initialize=float("inf"), mutable=True)
    m.x = pyo.Var()
    m.goal = pyo.Objective(expr=int(sense) * (m.x - 3) ** 2, sense=sense)
    m.row = pyo.Constraint(expr=row(m))
    m.agent = Agent()
    written_out = KKT.create_using(m)
    solve(m)
    assert (m.x.value, m.dual[m.row]) == approx((level, int(sense) * dual), abs=1e-6)
    solve(written_out, judged=False)
    assert written_out.x.value == approx(level)


def test_shared_constraint_has_one_price():
    m = oligopoly()
    share(m, m.q[0] + 2 * m.q[1] <= 6)
    solve(m)
    assert [*values(m.q), m.dual[m.cap]] == approx([4, 1, 3])


def test_constraint_binds_only_those_who_list_it():
    m = oligopoly()
    m.cap = pyo.Constraint(expr=m.total <= 7)
    m.firm[1].agent.shared = m.cap
    solve(m)
    assert [*values(m.q), m.dual[m.cap]] == approx([5, 2, 3])


def test_price_shared_with_a_minimiser_has_the_minimisers_sign():
    m = oligopoly()
    m.firm[1].del_component("agent")
    m.firm[1].profit.deactivate()
    m.cap = pyo.Constraint(expr=m.total <= 6)
    m.firm[0].agent.shared.append(m.cap)
    m.rival = VariationalInequality(expr=(m.q[1], 2 + m.q[1] - m.price), constraints=m.cap)
    solve(m)
    assert [*values(m.q), m.dual[m.cap]] == approx([3, 3, -3])


@pytest.mark.parametrize("clearing", ["condition", "equation"])
@pytest.mark.parametrize("transform", [False, True])
def test_price_takers_and_markets(clearing, transform):
    m = with_marginals(pyo.ConcreteModel())
    m.price = pyo.Var(["corn", "wool"], bounds=(0, None), initialize=1)
    m.price["corn"].fix()

    @m.Block(["corn", "wool"])
    def owner(b, good):
        taste = {"corn": 0.25, "wool": 0.5}[good]
        b.use = pyo.Var(["corn", "wool"], bounds=(0, None))
        utility = taste * pyo.log(b.use["corn"]) + (1 - taste) * pyo.log(b.use["wool"])
        b.utility = pyo.Objective(expr=utility, sense=pyo.maximize)
        b.budget = pyo.Constraint(expr=pyo.sum_product(m.price, b.use) <= 8 * m.price[good])
        b.agent = Agent()

    demand = sum(m.owner[:].use["wool"])
    if clearing == "condition":
        m.market = Complementarity(expr=complements(m.price["wool"] >= 0, demand <= 8))
    else:
        m.market = pyo.Constraint(expr=demand == 8)
    if transform:
        KKT.apply_to(m)
    solve(m)
    assert [m.price["wool"].value, *values(m.owner["corn"].use)] == approx([1.5, 2, 4])
    if not transform:
        assert m.dual[m.owner["wool"].budget] == approx(1 / 12)


def test_zero_sum_game_of_linear_programs():
    payoff = [[0, -1, 2], [1, 0, -1], [-2, 1, 0]]
    m = pyo.ConcreteModel()
    m.mix = pyo.Var([1, -1], range(3), bounds=(0, None))
    gain = sum(payoff[i][j] * m.mix[1, i] * m.mix[-1, j] for i in range(3) for j in range(3))

    @m.Block([1, -1])
    def player(b, side):
        b.goal = pyo.Objective(expr=gain, sense=-side)
        b.whole = pyo.Constraint(expr=sum(m.mix[side, :]) == 1)
        b.agent = Agent(controls=m.mix[side, :])

    solve(m)
    assert values(m.mix) == approx([0.25, 0.5, 0.25] * 2)


def test_best_response_of_one_block():
    m = oligopoly()
    share(m, m.total <= 5)
    m.q[1].fix(2)
    solve(m.firm[0])
    assert m.q[0].value == approx(3)


def test_abstract_model_clone_and_new_interface():
    def firm(b, i):
        m = b.model()
        b.cost = pyo.Objective(expr=(sum(m.q.values()) - 12) * m.q[i])
        b.agent = Agent(controls=lambda b: b.model().q[b.index()], shared=m.cap)

    abstract = pyo.AbstractModel()
    abstract.q = pyo.Var([1, 2])
    abstract.cap = pyo.Constraint(rule=lambda m: m.q[1] + m.q[2] <= 6)
    abstract.firm = pyo.Block([1, 2], rule=firm)
    original = abstract.create_instance()
    m = original.clone()
    loader = NewSolverFactory("nsolve").solve(m).solution_loader
    assert list(loader.get_vars().values()) == values(m.q) == approx([3, 3])
    assert loader.get_duals() == approx({m.cap: -3})
    assert original.q[1].value is None


def test_solution_can_be_loaded_later():
    m = oligopoly()
    share(m, m.total <= 6)
    m.solutions.load_from(pyo.SolverFactory("nsolve").solve(m, load_solutions=False))
    assert [*values(m.q), m.dual[m.cap]] == approx([3, 3, 3])


@pytest.mark.parametrize("seed", range(40))
def test_derived_conditions_against_differences(seed):
    m = random_model(seed)
    m.goal = pyo.Objective(expr=sum(row.body for row in m.rows.values()))
    m.rows.deactivate()
    m.agent = Agent()
    KKT.apply_to(m)
    for j in range(3):
        at, step = m.x[j].value, 1e-6
        derived = pyo.value(m.kkt.stationarity[f"x[{j}]"]._args[0].args[0])
        m.x[j] = at + step
        above = pyo.value(m.goal)
        m.x[j] = at - step
        assert derived == approx((above - pyo.value(m.goal)) / (2 * step), rel=1e-5, abs=1e-5)
        m.x[j] = at


def minimum(cost, start=1.0, **components):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    for name, component in components.items():
        m.add_component(name, component)
    m.cost = pyo.Objective(expr=cost(m))
    m.agent = Agent()
    solve(m)
    return m.x.value


def test_branch_not_taken_may_be_undefined():
    def cost(m):
        return pyo.Expr_if(m.x >= 0, m.x**2.5, m.x**2) + 4 * m.x

    assert minimum(cost) == approx(-2)


@pytest.mark.parametrize(
    "liking", [lambda a, x: a * pyo.log(x), lambda a, x: 2 * pyo.sqrt(x) * a, lambda a, x: x**a]
)
def test_zero_param_switches_off_a_term_with_no_derivative_at_zero(liking):
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("nsolve_persistent")
    m.taste = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(bounds=(0, None))
    m.gain = pyo.Objective(expr=liking(m.taste, m.x) - m.x**2 / 2, sense=pyo.maximize)
    m.agent = Agent()
    for taste in (1, 0, 1):
        m.taste, m.x = taste, 0
        solve(m, solver)
        assert m.x.value == approx(taste, abs=1e-6)


def test_external_function_in_an_objective():
    f = pyo.ExternalFunction(
        lambda a, x: a * x**4,
        lambda args, fixed: [args[1] ** 4, 4 * args[0] * args[1] ** 3],
        lambda args, fixed: [0, 4 * args[1] ** 3, 12 * args[0] * args[1] ** 2],
    )
    assert minimum(lambda m: m.f(m.x, m.x) + m.x**6 - 272 * m.x, f=f) == approx(2)
    blind = pyo.ExternalFunction(lambda x: x**4, lambda args, fixed: [4 * args[0] ** 3])
    with pytest.raises(ValueError, match=r"'f'.*hessian="):
        minimum(lambda m: m.f(m.x) - m.x, f=blind)


def test_deep_objective():
    def cost(m):
        stock = m.x
        for _ in range(3000):
            stock = 0.5 * stock + m.x
        return (stock - 6) ** 2

    assert minimum(cost) == approx(3)


def test_deeply_nested_choices_that_reuse_each_other():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    cost = (m.x - 1) ** 2
    for k in range(1200):
        cost = pyo.Expr_if(m.x >= k + 5, 2 * cost, cost)
    m.cost = pyo.Objective(expr=cost)
    m.agent = Agent()
    solve(m)
    assert m.x.value == approx(1)


def test_variable_that_matters_to_nobody_keeps_its_value():
    m = oligopoly()
    m.firm[0].idle, m.firm[0].unused = pyo.Var(initialize=7), pyo.Var()
    m.firm[0].profit.expr += 0 * m.firm[0].idle + 0 ** (m.q[0] + 1)
    solve(m)
    assert [*values(m.q), m.firm[0].idle.value] == approx([4, 4, 7])


def test_many_agents_share_a_total_at_a_cost_linear_in_their_number(monkeypatch):
    size, steps = 1000, []
    concerns = gradients._Node.concerns
    monkeypatch.setattr(gradients._Node, "concerns", lambda *a: steps.append(1) or concerns(*a))
    m = oligopoly(size)
    share(m, m.total <= 10)
    solve(m, judged=False)
    assert values(m.q) == approx([10 / size] * size, rel=1e-4)
    assert len(steps) < 20 * size
    assert len(reader.read(m, lambda: None).model("").graph.children) < 20 * size


def controlled_twice(m):
    m.firm[1].agent.controls = m.q
    return "Var 'firm[0].q' is controlled by Agent 'firm[0]' and by Agent 'firm[1]'"


def controlled_by_nobody(m):
    m.firm[1].deactivate()
    return "Var 'firm[1].q' is controlled by nobody"


def forgotten_beside_a_market(m):
    m.effort, m.tax = pyo.Var(), pyo.Var()
    m.firm[0].profit.expr -= m.effort**2
    m.policy = pyo.Constraint(expr=m.tax == m.total)
    return "Var 'effort' is controlled by nobody"


def without_effect(m):
    m.firm[1].noise = pyo.Var()
    m.firm[0].profit.expr += m.firm[1].noise * m.q[0]
    return "Var 'firm[1].noise' has no effect on Agent 'firm[1]'"


def without_objective(m):
    m.firm[1].profit.deactivate()
    return "Agent 'firm[1]' has no active objectives"


def with_two_objectives(m):
    m.firm[1].size = pyo.Objective(expr=m.q[1])
    return "Agent 'firm[1]' has 2 active objectives"


def without_variables(m):
    m.firm[1].agent.controls = []
    return "Agent 'firm[1]' controls no variable"


def controlling_a_param(m):
    m.firm[1].agent.controls = m.cost
    return "'firm[1]' lists 'cost' where a Var"


def sharing_an_expression(m):
    m.firm[1].agent.shared = [m.total <= 3]
    return "where a Constraint"


def holding_a_condition(m):
    m.firm[1].rule = Complementarity(expr=complements(m.q[1] >= 0, m.price >= 0))
    return "Agent 'firm[1]' holds the Complementarity 'firm[1].rule'"


def nested(m):
    m.agent = Agent()
    return "holds the Agent 'firm[0].agent'"


def with_an_integer(m):
    m.q[1].domain = pyo.Integers
    return "'firm[1].q' has the domain Integers"


@pytest.mark.parametrize(
    "spoil",
    [controlled_twice, controlled_by_nobody, forgotten_beside_a_market, without_effect,
     without_objective, with_two_objectives, without_variables, controlling_a_param,
     sharing_an_expression, holding_a_condition, nested, with_an_integer],
)  # fmt: skip
def test_slip_is_named(spoil):
    m = oligopoly()
    assert spoil(m) in refusal(m)


def test_unbounded_agent_is_named():
    m = oligopoly()
    m.firm[1].profit.expr = m.q[1]
    results = pyo.SolverFactory("nsolve").solve(m)
    assert not pyo.check_optimal_termination(results)
    assert "firm[1], choosing firm[1].q" in results.solver.message


def test_constraint_on_fixed_variables_alone_must_still_hold():
    m = oligopoly()
    m.firm[0].floor = pyo.Constraint(expr=m.q[0] >= 1)
    m.q[0].fix(2)
    solve(m)
    assert (m.q[1].value, m.dual[m.firm[0].floor]) == approx((5, 0))
    m.q[0].fix(0)
    assert "firm[0].floor" in pyo.SolverFactory("nsolve").solve(m).solver.message


def toggle(component):
    component.deactivate() if component.active else component.activate()


def change_sense(m, draw):
    m.firm[0].profit.sense = -m.firm[0].profit.sense
    m.firm[0].profit.expr = -m.firm[0].profit.expr


def change_sharing(m, draw):
    m.firm[1].agent.shared = [] if m.firm[1].agent.shared else [m.cap]


CHANGES = [
    lambda m, draw: m.cost.set_value(draw.random()),
    lambda m, draw: m.price.set_value(draw.uniform(12, 20) - m.total),
    lambda m, draw: m.cap.set_value(m.total <= draw.uniform(5, 9)),
    lambda m, draw: m.q[2].setub(draw.random()),
    lambda m, draw: m.q[2].setub(m.cost),
    lambda m, draw: m.q[3].unfix() if m.q[3].fixed else m.q[3].fix(draw.random()),
    lambda m, draw: m.firm[1].profit.set_value(m.firm[1].profit.expr - m.q[1] ** 2),
    lambda m, draw: toggle(m.cap),
    lambda m, draw: toggle(m.firm[0].capacity),
    change_sense,
    change_sharing,
]


def test_persistent_solver_sees_every_change():
    m, solver, draw = oligopoly(4), pyo.SolverFactory("nsolve_persistent"), random.Random(0)
    m.firm[0].capacity = pyo.Constraint(expr=m.q[0] <= 1)
    share(m, m.total <= 6)
    solve(m, solver)
    for change in draw.sample(CHANGES * 3, 3 * len(CHANGES)):
        change(m, draw)
        fresh = m.clone()
        solve(m, solver), solve(fresh)
        assert values(m.q) == approx(values(fresh.q), abs=1e-5)
        assert list(m.dual.values()) == approx(list(fresh.dual.values()), abs=1e-5)


def test_persistent_solver_derives_nothing_anew_for_a_param(monkeypatch):
    m, solver = oligopoly(), pyo.SolverFactory("nsolve_persistent")
    m.q[0].setub(m.cost)
    solve(m, solver)
    monkeypatch.delattr(reader, "HiddenConditions")
    m.cost = 1
    solve(m, solver)
    assert values(m.q) == approx([1, 6])


def test_transformation_leaves_readable_conditions():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=pyo.NonNegativeReals), pyo.Var()
    m.cost = pyo.Objective(expr=m.x**2 + pyo.exp(m.y))
    m.need = pyo.Constraint(expr=m.x + 3 * m.y >= 1)
    m.agent = Agent()
    KKT.apply_to(m)
    text = " ".join(printed(m.kkt).split())
    assert "0 <= x : 0 <= 2*x - kkt.multiplier[need]" in text
    assert "exp(y) - 3*kkt.multiplier[need] == 0 : y" in text
    assert "0 <= kkt.multiplier[need] : 1 <= x + 3*y" in text
    assert not (m.cost.active or m.need.active or m.agent.active)
    before = printed(m)
    KKT.apply_to(m)
    assert printed(m) == before
    solve(m.clone())


def test_one_block_is_transformed_unless_that_would_split_a_shared_price():
    m = oligopoly()
    share(m, m.total <= 6)
    with pytest.raises(ValueError, match="'cap' is shared"):
        KKT.apply_to(m.firm[1])
    m.cap.deactivate()
    KKT.apply_to(m.firm[1])
    solve(m)
    assert values(m.q) == approx([4, 4])
    assert m.firm[0].agent.active and len(m.firm[1].kkt.stationarity) == 1


def test_follower_becomes_the_lower_level_of_an_mpec():
    m = oligopoly()
    m.firm[0].agent.deactivate()
    KKT.apply_to(m)
    assert [goal.active for goal in m.firm[:].profit] == [True, False]
    m.firm[0].profit.deactivate()
    for lead, reply in [(6, 3), (15, 0)]:
        m.q[0].fix(lead)
        solve(m)
        assert m.q[1].value == approx(reply)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    assert not list(m.component_objects(Complementarity))
