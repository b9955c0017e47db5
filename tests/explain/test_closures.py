"""What `check` says of a declared economy, and how soon a closure that is short is given up."""

import pyomo.environ as pyo
import pytest

from models import trade_reform
from pyomo_nsolve import check
from pyomo_nsolve.economy import Consumer, Flow, Tax, Transfer
from tests.economies import two_goods
from tests.solving import solve


def with_an_aunt(parts):
    m = two_goods(cpi=pyo.Var(initialize=1), gift=pyo.Var(initialize=5), pension=pyo.Var())
    given = {"demands": Flow(m.PX, 5), "endowments": Flow(m.PL, 10)} | parts(m)
    m.aunt = Consumer(income=m.pension, **given)
    m.basket = pyo.Constraint(expr=m.cpi == m.home.price_index)
    m.cpi.fix()
    m.gift.fix()
    return m


@pytest.mark.parametrize(
    ("parts", "kind"),
    [
        (lambda m: {"pays": Transfer(m.RA, amount=5)}, "the amount of a Transfer"),
        (lambda m: {"pays": Transfer(m.RA, amount=m.gift)}, "the amount of a Transfer"),
        (lambda m: {"endowments": Flow(m.PL, 5 / m.PL)}, "the quantity of a Flow"),
        (lambda m: {"demands": Flow(m.PX, 5, taxes=Tax(1 / m.PX, m.RA))}, "a tax rate"),
        (lambda m: {"pays": Transfer(m.RA, amount=m.gift * m.cpi)}, None),
        (lambda m: {"endowments": Flow(m.PL, 0.05 * m.RA / m.PL)}, None),
    ],
)
def test_what_is_fixed_in_money_is_named(parts, kind):
    named = [f"Not homogeneous in prices: Consumer 'aunt', in {kind}."] if kind else []
    assert check(with_an_aunt(parts)).remarks[:1] == named


def test_a_sum_that_a_target_sets_is_homogeneous():
    m = with_an_aunt(lambda m: {"pays": Transfer(m.RA, amount=m.gift)})
    m.gift.unfix()
    m.target = pyo.Constraint(expr=m.aunt.welfare == 1)
    assert not check(m).remarks


def test_a_closure_that_is_short_fails_at_once():
    m = trade_reform.build()
    assert not check(m).remarks and "spending of" not in solve(m).solver.message
    m.direct_tax.fix()
    assert "one variable too few" in check(m).remarks[0] and "too few" in solve(m).solver.message
    m.protection = 0
    ending = pyo.SolverFactory("nsolve").solve(m).solver
    assert (
        "Free one of 'cpi', 'direct_tax' and 'public'" in ending.message and ending.iterations < 60
    )
