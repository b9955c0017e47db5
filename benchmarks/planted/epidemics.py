"""Outbreaks, waning immunity, and who pays for prevention."""

import math

from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.environ import exp, maximize, minimize

from .case import Case, Claim, rounded


def final_size(c: Case) -> Claim:
    """A few first cases make 0 nearly a root. The function is convex, with one positive root."""
    size, untouched = c.random.uniform(0.2, 0.95), 1 - c.decades(-9, -6)
    reproduction = math.log(untouched / (1 - size)) / size
    attacked = c.var(0, size, 0, 1)
    c.equation(attacked + untouched * exp(-reproduction * attacked), 1)
    return Claim.SOLVED


def _booster(c: Case, margin: float) -> None:
    """The longest wait for which immunity, which wanes to a floor, stays `margin` above it."""
    floor, waning = c.random.randint(1, 4) / 8, c.random.uniform(0.5, 3)
    wait = c.var(1, waning * math.log(0.5 / margin) if margin else None, 0)
    dual = -waning / margin if margin else None
    c.row(floor + margin, floor + 0.5 * exp(-wait / waning), None, dual)
    c.optimise(maximize, wait)


def late_booster(c: Case) -> Claim:
    """A small margin ends the wait, where the row has almost stopped moving."""
    _booster(c, 2.0 ** c.random.randint(-21, -12))
    return Claim.SOLVED


def no_booster(c: Case) -> Claim:
    """With no margin, the row holds for every wait."""
    _booster(c, 0.0)
    return Claim.UNBOUNDED


def endemic(c: Case) -> Claim:
    """Three balances imply that the shares add up to 1. A rate is rounded in one of them.

    Imported cases leave a quadratic in the infected with one positive root.
    """
    birth, recovery, s = c.decades(-3, -1), c.random.uniform(0.5, 2), c.random.uniform(0.1, 0.6)
    i = birth * (1 - s) / (birth + recovery)
    force = birth * (1 - s) / s
    imported = force * c.decades(-3, -1)
    susceptible, infected, immune = (c.var(1 / 3, share, 0) for share in (s, i, 1 - s - i))
    cases = ((force - imported) / i * infected + imported) * susceptible
    c.equation(cases + birth * susceptible, birth)
    c.equation(cases - (birth + recovery) * infected)
    c.equation(rounded(recovery, 9) * infected - birth * immune)
    c.equation(susceptible + infected + immune, 1)
    return Claim.SOLVED


def _prevention(c: Case, first_cost: float) -> None:
    """Each region pays for its own effort, and loses in proportion to exp(-all the effort)."""
    losses = [c.random.uniform(5, 10), *c.uniform(1, 4, 2)]
    risk = first_cost / losses[0]
    efforts = [c.var(1, -math.log(risk) if risk else None, 0, rc=0)]
    efforts += [c.var(1, 0, 0, rc=1 - loss * risk) for loss in losses[1:]]
    for effort, cost, loss in zip(efforts, (first_cost, 1, 1), losses):
        c.optimise(minimize, cost * effort + loss * exp(-sum(efforts)), controls=[effort])


def free_riders(c: Case) -> Claim:
    """The region with most to lose for its cost does all the work."""
    _prevention(c, c.decades(-10, 0))
    return Claim.SOLVED


def costless_effort(c: Case) -> Claim:
    """A region whose effort is free gains from more of it, whatever the others do."""
    _prevention(c, 0.0)
    return Claim.NO_SOLUTION


def herd_immunity(c: Case) -> Claim:
    """Each dose saves more than it costs until prevalence is 0, at a kink, and then nothing."""
    reproduction = c.random.uniform(1.5, 15)
    covered = c.var(c.random.choice([0, 0.5, 0.99]), 1 - 1 / reproduction, 0, 0.99)
    prevalence = MaxExpression((0, 1 - 1 / (reproduction * (1 - covered))))
    c.optimise(minimize, c.decades(-6, -0.1) / reproduction * covered + prevalence)
    return Claim.SOLVED


MEMBERS = [final_size, late_booster, no_booster, endemic, free_riders, costless_effort,
           herd_immunity]  # fmt: skip
