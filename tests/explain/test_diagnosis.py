"""Each kind of mistake is pointed at: in a small model, inside Blocks, and among many rows."""

import math
import re

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from benchmarks import mutations
from models import river_basin, tax_equilibrium
from pyomo_nsolve import Agent, ModelError
from pyomo_nsolve.explain import diagnosis
from tests.solving import market, solve, values

COST = {"hydro": 6, "coal": 21, "gas": 38}
CROWD = 1000


def pair(x, f):
    return complements(x >= 0, f >= 0)


def add_market(b):
    """At the price 41.25, the plants sell 35.25, 20.25 and 3.25."""
    b.cost = pyo.Param(list(COST), initialize=COST, mutable=True, within=pyo.Any)
    b.output = pyo.Var(list(COST), initialize=1)
    b.price = pyo.Var(initialize=2)
    b.offer = Complementarity(
        list(COST), rule=lambda b, p: pair(b.output[p], b.cost[p] + b.output[p] - b.price)
    )
    b.clearing = Complementarity(expr=pair(b.price, sum(b.output.values()) - 100 + b.price))
    return b


def plain():
    m = pyo.ConcreteModel()
    return m, add_market(m)


def nested():
    m = pyo.ConcreteModel()
    m.region = pyo.Block(["north", "south", "west"])
    for region in m.region.values():
        region.power = pyo.Block()
        add_market(region.power)
    return m, m.region["south"].power


def buried():
    """In the middle of a chain of markets, which depend on its price."""
    m = pyo.ConcreteModel()
    m.make = pyo.Var(range(CROWD), initialize=1)
    m.worth = pyo.Var(range(CROWD), initialize=1)
    m.profit = Complementarity(
        range(CROWD), rule=lambda m, i: pair(m.make[i], 1 + i % 7 + m.make[i] - m.worth[i])
    )
    m.power = pyo.Block()
    add_market(m.power)

    @m.Complementarity(range(CROWD))
    def sales(m, i):
        rival = m.worth[i - 1] if i else m.power.price
        return pair(m.worth[i], m.make[i] - 20 + m.worth[i] - 0.25 * rival)

    return m, m.power


@pytest.fixture(params=[plain, nested, buried])
def setting(request):
    return request.param()


@pytest.fixture(autouse=True)
def ample_time(monkeypatch):
    """So that no message depends on the speed of the machine."""
    monkeypatch.setattr(diagnosis, "SECONDS", 600.0)


def explanation(m, **options):
    before = [x.value for x in m.component_data_objects(pyo.Var)]
    try:
        results = pyo.SolverFactory("nsolve").solve(m, options=options)
        assert not pyo.check_optimal_termination(results)
        message = results.solver.message
    except ModelError as error:
        message = str(error)
    assert [x.value for x in m.component_data_objects(pyo.Var)] == before
    assert len(message.splitlines()) <= 12
    return message


def first_name(message):
    return re.search(r"(?<!\w)'(.*?)'", message)[1]


# Each makes a mistake, and returns the component to be named first and a part of the explanation.


def skipped_condition(b):
    del b.offer["coal"]
    return b.output["coal"], "has no condition"


def deactivated_condition(b):
    b.offer["coal"].deactivate()
    return b.output["coal"], f"'{b.offer['coal'].name}' is deactivated"


def condition_on_the_wrong_variable(b):
    b.offer["coal"].set_value(pair(b.output["gas"], b.cost["coal"] + b.output["gas"] - b.price))
    b.floor = pyo.Constraint(expr=b.price >= 40)
    return b.output["gas"], "has two conditions"


def second_condition(b):
    b.again = Complementarity(expr=pair(b.output["coal"], 90 + b.output["coal"] - b.price))
    return b.output["coal"], "has two conditions"


def fixed_at_a_bound(b):
    b.output["coal"].fix(0)
    return b.output["coal"], f"its condition '{b.offer['coal'].name}' still applies"


def fixed_between_bounds(b):
    b.output["coal"].fix(45)
    return b.output["coal"], "The model solves with it unfixed"


def equality_sides(b):
    for p in COST:
        b.offer[p].set_value(complements(b.cost[p] - b.price == 0, b.output[p] >= 0))
    return b.offer["hydro"], "an equality on one side"


def equality_side_that_cannot_hold(b):
    b.output["gas"].setlb(0)
    b.offer["gas"].set_value(complements(90 + b.output["gas"] == b.price, b.output["gas"] >= 0))
    return b.offer["gas"], "an equality on one side"


def reversed_sign(b):
    b.offer["gas"].set_value(pair(b.output["gas"], b.price - 90 - b.output["gas"]))
    return b.offer["gas"], "looks reversed"


def reversed_rule(b):
    for p in COST:
        b.offer[p].set_value(pair(b.output[p], b.price - 120 - b.output[p]))
    b.ceiling = pyo.Constraint(expr=b.price <= 110)
    return b.offer, "looks reversed"


def demand_without_supply(b):
    b.salt = pyo.Var(initialize=1)
    b.salt_market = Complementarity(expr=pair(b.salt, -b.price / b.salt))
    return b.salt, "running away"


def undefined_everywhere(b):
    b.cost["coal"] = -3
    b.offer["coal"].set_value(pair(b.output["coal"], pyo.log(b.cost["coal"]) - b.price))
    return b.offer["coal"], f"log(-3), where Param '{b.cost['coal'].name}' is -3"


def division_by_a_fixed_zero(b):
    b.size = pyo.Var()
    b.size.fix(0)
    b.offer["coal"].set_value(pair(b.output["coal"], b.output["coal"] / b.size - b.price))
    return b.offer["coal"], f"{b.size.name} is fixed at 0"


def missing_number(b):
    b.cost["coal"] = math.nan
    return b.cost["coal"], "has no numeric value"


def crossed_bounds(b):
    b.output["coal"].bounds = 30, b.cost["coal"]
    return b.output["coal"], f"above its upper bound 21 (Param '{b.cost['coal'].name}' is 21)"


def three_bounds(b):
    b.offer["coal"].set_value(complements(pyo.inequality(0, b.output["coal"], 9), b.price <= 21))
    return b.offer["coal"], "3 finite bounds"


def capacity_outside_its_condition(b):
    b.output["coal"].setub(10)
    return b.output["coal"], "no part of its condition"


def capacity_without_a_price(b):
    b.cap = pyo.Constraint(expr=b.output["coal"] + b.output["gas"] <= 10)
    return b.cap, "nothing makes it hold"


def clashing_constraints(b):
    b.floor = pyo.Constraint(expr=b.output["coal"] + b.output["gas"] >= 20)
    b.roof = pyo.Constraint(expr=2 * b.output["coal"] + 2 * b.output["gas"] <= 10)
    return (b.floor, b.roof), "has no solution"


MISTAKES = [
    skipped_condition, deactivated_condition, condition_on_the_wrong_variable, second_condition,
    fixed_at_a_bound, fixed_between_bounds, equality_sides, equality_side_that_cannot_hold,
    reversed_sign, reversed_rule, demand_without_supply, undefined_everywhere,
    division_by_a_fixed_zero, missing_number, crossed_bounds, three_bounds,
    capacity_outside_its_condition, capacity_without_a_price, clashing_constraints,
]  # fmt: skip


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_culprit_is_named_first(setting, mistake):
    m, block = setting
    culprits, says = mistake(block)
    message = explanation(m)
    names = tuple(c.name for c in (culprits if isinstance(culprits, tuple) else [culprits]))
    assert first_name(message).startswith(names) and says in message, message


def test_without_a_mistake_there_is_nothing_to_note(setting):
    m, block = setting
    assert len(solve(m).solver.message.splitlines()) == 1
    assert block.price.value == pytest.approx(41.25)


def test_rows_that_are_off_or_equations_by_design_are_not_blamed():
    m, b = plain()
    b.offer["gas"].deactivate()
    b.contract = pyo.Constraint(expr=b.output["gas"] == 3)
    culprit, _ = fixed_between_bounds(b)
    assert first_name(message := explanation(m)) == culprit.name and "gas" not in message


def test_no_solution_is_claimed_only_with_a_proof():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.never = Complementarity(expr=pair(m.x, -1 - (m.x - 2) ** 2))
    assert "no solution" not in (message := explanation(m)) and "never" in message


@pytest.mark.parametrize("method", ["auto", "lemke", "path_search", "semismooth"])
def test_a_shortage_is_proven_and_no_sign_is_blamed(method):
    m = pyo.ConcreteModel()
    m.ship = pyo.Var(range(3), range(3))
    m.rent, m.price = pyo.Var(range(3)), pyo.Var(range(3))
    m.route = Complementarity(
        m.ship.index_set(), rule=lambda m, i, j: pair(m.ship[i, j], m.rent[i] + 1 + j - m.price[j])
    )
    m.depot = Complementarity(range(3), rule=lambda m, i: pair(m.rent[i], 5 - sum(m.ship[i, :])))
    m.town = Complementarity(range(3), rule=lambda m, j: pair(m.price[j], sum(m.ship[:, j]) - 6))
    message = explanation(m, method=method)
    assert message.startswith("The model has no solution: ") and "reversed" not in message


def test_a_method_that_fails_on_a_sound_model_is_told_apart():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=5)
    m.root = pyo.Constraint(expr=pyo.atan(m.x) == 0)
    assert explanation(m, method="josephy").endswith("Method 'auto' solves this model.")


def test_a_low_limit_blames_nothing_and_tries_nothing(monkeypatch):
    monkeypatch.setattr(diagnosis, "diagnose", lambda *_: pytest.fail("It was tried."))
    message = explanation(tax_equilibrium.build(), iteration_limit=2)
    assert "Raise 'iteration_limit'" in message and "fixed" not in message


def test_trials_are_no_part_of_the_counts_and_need_time(monkeypatch):
    m, _ = plain()
    fixed_between_bounds(m)
    full = pyo.SolverFactory("nsolve").solve(m).solver
    monkeypatch.setattr(diagnosis, "allowance", lambda *_: diagnosis.Meter(0.0))
    brief = pyo.SolverFactory("nsolve").solve(m).solver
    assert "The model solves" in full.message and "The model solves" not in brief.message
    for count in "iterations", "function_evaluations", "jacobian_evaluations":
        assert getattr(full, count) == getattr(brief, count)


def test_the_allowance_keeps_within_the_time_limit():
    assert diagnosis.allowance(time_limit=5.0, spent=4.5).time_limit == 0.5


def test_an_error_in_a_diagnosis_leaves_the_verdict(monkeypatch):
    monkeypatch.setattr(diagnosis, "KINDS", [lambda case: 1 / 0])
    m, _ = plain()
    fixed_between_bounds(m)
    assert "offer[coal]" in explanation(m)


def test_a_leak_in_the_accounts_is_not_blamed_on_the_numeraire():
    m = tax_equilibrium.build()
    m.budget["poor"].set_value(m.income["poor"] == 55 * m.factor_price["labour"])
    message = explanation(m)
    assert "Walras's law" in message and "unfix" not in message


def test_a_wrong_term_in_a_budget_is_found():
    m = tax_equilibrium.build(0.5)
    m.budget["rich"].set_value(m.income["rich"] == 25 * m.factor_price["capital"] - 0.4 * m.revenue)
    assert first_name(explanation(m)) == "budget[rich]"


def test_a_missing_equation_is_traced_to_its_price():
    m = pyo.ConcreteModel()
    m.ship, m.price = pyo.Var(range(4)), pyo.Var(range(4))
    m.route = Complementarity(range(4), rule=lambda m, i: pair(m.ship[i], 1 + i - m.price[i]))
    m.need = pyo.Constraint([0, 1, 3], rule=lambda m, i: m.ship[i] == 3)
    assert first_name(explanation(m)) == "price[2]"


def test_an_agent_with_the_wrong_sense_is_named():
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(3), within=pyo.NonNegativeReals)

    @m.Block(range(3))
    def firm(b, i):
        loss = (m.q[i] + 0.1 * sum(m.q.values()) + 2) * m.q[i]
        b.loss = pyo.Objective(expr=loss, sense=pyo.maximize if i == 1 else pyo.minimize)
        b.agent = Agent(controls=m.q[i])

    message = explanation(m)
    assert "firm[1]" in first_name(message) and "sense of the objective" in message


def test_a_shared_constraint_the_wrong_way_round_is_named():
    m = river_basin.build()
    m.quality[2].set_value(m.quality[2].body <= -100)
    assert first_name(explanation(m)) == "quality[2]"


def production():
    m = pyo.ConcreteModel()
    m.make = pyo.Var(range(4), within=pyo.NonNegativeReals)
    m.profit = pyo.Objective(expr=sum(m.make.values()), sense=pyo.maximize)
    m.capacity = pyo.Constraint(range(4), rule=lambda m, i: m.make[i] <= 5 + i)
    return m


def test_a_program_is_unbounded_for_a_deactivated_constraint():
    (m := production()).capacity[2].deactivate()
    assert "Likely cause: 'capacity[2]' is deactivated" in explanation(m)


def test_a_program_is_unbounded_for_its_sense():
    (m := production()).del_component(m.capacity)
    assert "'profit' is maximised. Check its sense" in explanation(m)


def test_a_reversed_inequality_stands_out_from_its_rule():
    m = production()
    m.total = pyo.Constraint(expr=sum(m.make.values()) <= 6)
    m.capacity[2].set_value(m.make[2] >= 7)
    assert "Likely cause: The sign of 'capacity[2]' looks reversed" in explanation(m)


def notes(m, solver=None):
    return "\n".join(solve(m, solver).solver.message.splitlines()[1:])


def test_a_free_price_level_is_noted(setting):
    m, b = setting
    b.p = pyo.Var(["corn", "wool"], initialize={"corn": 3, "wool": 2})
    spent = {g: 0.5 * (4 * b.p["corn"] + 6 * b.p["wool"]) / b.p[g] for g in b.p}
    b.corn = Complementarity(expr=pair(b.p["corn"], 4 - spent["corn"]))
    b.wool = Complementarity(expr=pair(b.p["wool"], 6 - spent["wool"]))
    assert f"is free: '{b.p['corn'].name}' and '{b.p['wool'].name}' can" in notes(m)
    b.p["corn"].fix(1)
    assert "free" not in notes(m)


@pytest.mark.parametrize("tax", [0.0, 0.5])
def test_prices_without_a_numeraire_do_not_sink_to_a_false_solution(tax):
    solve(anchored := tax_equilibrium.build(tax))
    m = tax_equilibrium.build(tax)
    m.factor_price["labour"].unfix()
    assert "The price level" in (found := notes(m)) and "output" not in found
    assert values(m.output) == pytest.approx(values(anchored.output))
    assert 0.1 < m.factor_price["labour"].value < 10 and not m.factor_price["labour"].fixed


def test_sinking_prices_hide_no_leak_in_the_accounts():
    m = tax_equilibrium.build()
    m.factor_price["labour"].unfix()
    m.budget["poor"].set_value(m.income["poor"] == 55 * m.factor_price["labour"])
    assert "sank towards 0" in explanation(m)


def test_tiny_values_that_an_equation_sets_are_a_solution():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], initialize=1, within=pyo.NonNegativeReals)
    m.ratio = pyo.Constraint(expr=m.x[1] / m.x[2] == 2)
    m.total = pyo.Constraint(expr=m.x[1] + m.x[2] == 3e-6)
    solve(m)
    assert values(m.x) == pytest.approx([2e-6, 1e-6], rel=1e-3)


def test_tied_routes_are_noted(setting):
    m, b = setting
    b.ship, b.worth = pyo.Var(["road", "rail"]), pyo.Var()
    b.route = Complementarity(["road", "rail"], rule=lambda b, r: pair(b.ship[r], 3 - b.worth))
    b.need = Complementarity(expr=pair(b.worth, sum(b.ship.values()) - 8))
    assert f"other values of '{b.ship['road'].name}' and '{b.ship['rail'].name}'." in notes(m)


def test_a_condition_on_the_wrong_variable_is_noted(setting):
    m, b = setting
    b.offer["coal"].set_value(pair(b.output["gas"], b.cost["coal"] + b.output["coal"] - b.price))
    assert re.match(
        rf".* has two conditions, .* for '{re.escape(b.output['coal'].name)}'", notes(m)
    )


def test_a_degenerate_condition_is_noted(setting):
    m, b = setting
    b.cost["gas"] = 127 / 3  # The price without it.
    assert notes(m).startswith(f"Degenerate, with both sides tight: '{b.offer['gas'].name}'.")


@pytest.mark.parametrize("f", [lambda x: (x - 1) ** 2, lambda x: 1e-9 * (x - 1), lambda x: x**3])
def test_a_singular_or_flat_root_that_is_isolated_is_not_called_one_of_many(f):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], initialize=2)
    m.root = pyo.Constraint([1, 2], rule=lambda m, i: f(m.x[i]) == 0)
    assert notes(m) == ""


def test_a_bound_beside_an_equality_holds_and_is_blamed(setting):
    m, b = setting
    b.offer["gas"].set_value(complements(90 + b.output["gas"] == b.price, b.output["gas"] >= 0))
    message = pyo.SolverFactory("nsolve").solve(m, load_solutions=False).solver.message
    assert f"Likely cause: Condition '{b.offer['gas'].name}' has an equality on one side" in message


def test_a_reversed_sign_that_leaves_a_solution_is_noted():
    m = market()
    m.profit.set_value(pair(m.output, m.price - m.cost - m.output))
    m.output.value, m.price.value = 0, 10
    assert notes(m).startswith("Check the sign of 'profit'")


def test_mutations_are_named_and_do_no_harm(monkeypatch):
    monkeypatch.setattr(mutations, "TIME_LIMIT", 600.0)
    names = "carbon_cap", "cournot_game", "mathiesen", "river_basin", "stackelberg", "traffic"
    builds = mutations.models()
    found = list(mutations.results({name: builds[name] for name in names}, [7, 8]))
    assert [(r.model, r.mistake, r.fault) for r in found if r.fault] == []
    failed = [r.rank == 1 for r in found if not r.solved]
    assert len(failed) > 15 and sum(failed) >= 0.9 * len(failed)


def test_an_mpec_keeps_a_bound_beside_an_equality():
    m = pyo.ConcreteModel()
    m.x, m.y, m.c = pyo.Var(), pyo.Var(), pyo.Var()
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.slip = Complementarity(expr=complements(m.c + 1 == 0, m.c >= 0))
    m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y + 1) ** 2)
    results = pyo.SolverFactory("nsolve").solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert "'slip' cannot hold" in results.solver.message
