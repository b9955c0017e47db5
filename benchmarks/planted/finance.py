"""Portfolios, yields, debts between banks, and charges that jump."""

from pyomo.environ import Expr_if, exp, log, maximize, minimize

from .case import Case, Claim


def least_variance(c: Case) -> Claim:
    """Independent assets are held in inverse proportion to variance. A geared copy is not held."""
    variances, gearing = [c.decades(-7, -1) for _ in range(3)], c.random.uniform(1.1, 3)
    least = 1 / sum(1 / v for v in variances)
    w = [c.var(0.25, least / v, 0) for v in variances]
    copy = c.var(0.25, 0, 0, rc=2 * least * (gearing - 1))
    c.equation(sum(w) + copy, 1, dual=2 * least)
    exposures = [w[0] + gearing * copy, *w[1:]]
    c.optimise(minimize, sum(v * e**2 for v, e in zip(variances, exposures)))
    return Claim.SOLVED


def hedged_sure_gain(c: Case) -> Claim:
    """Long one asset and short the other never loses, and gains in one state.

    Along that trade exponential utility rises strictly from any point, and stays below 0.
    """
    aversion, edge = c.uniform(0.2, 2, 2)
    first, second = c.var(0), c.var(0)
    gains = [first + second, -first - second, (1 + edge) * first + second]
    c.optimise(maximize, -sum(exp(-aversion * gain) for gain in gains) / 3)
    return Claim.NOTHING


def small_risk_of_loss(c: Case) -> Claim:
    """Kelly's stake is p / loss - (1 - p) / gain, which is far away if the loss is small."""
    p, gain, loss = c.random.uniform(0.5, 0.9), c.random.uniform(0.5, 2), c.decades(-10, -4)
    stake = c.var(0, p / loss - (1 - p) / gain, 0)
    c.optimise(maximize, p * log(1 + gain * stake) + (1 - p) * log(1 - loss * stake))
    return Claim.SOLVED


def no_rate_of_return(c: Case) -> Claim:
    """The first payment repays the price at once. The rest are worth more than 0 at any rate."""
    price, payments = c.random.randint(50, 150), c.uniform(1, 20, 3)
    rate, worth = c.var(0.05, low=-0.9), c.var(price)
    c.equation(worth - sum(cash / (1 + rate) ** t for t, cash in enumerate(payments, 1)), price)
    c.equation(worth, price)
    return Claim.NO_SOLUTION


def clearing(c: Case) -> Claim:
    """Each bank in a ring pays its debt, or all that it has. A share leaks, so this contracts."""
    paid, passed = c.uniform(1, 2, 4), c.uniform(0.1, 0.45, 4)
    solvent = [True, False, *(c.random.random() < 0.5 for _ in range(2))]
    debts = [p if can else p * (1 + c.decades(-4, 0)) for p, can in zip(paid, solvent)]
    x = [c.var(debt, p, 0, debt) for p, debt in zip(paid, debts)]
    for i in range(4):
        cash = paid[i] - passed[i] * paid[i - 1] + solvent[i] * c.decades(-4, 0)
        c.condition(x[i], x[i] - passed[i] * x[i - 1] - cash)
    return Claim.SOLVED


def allowance(c: Case) -> Claim:
    """A fee is due above an allowance. Stopping there is best, and the ideal is a local minimum."""
    limit, excess = c.uniform(0.5, 3, 2)
    x = c.var(c.random.choice([0, limit, 10]), limit, 0)
    fee = excess**2 * c.random.uniform(1.1, 3)
    c.optimise(minimize, (x - limit - excess) ** 2 + Expr_if(x <= limit, 0, fee))
    c.local = [[limit + excess]]
    return Claim.SOLVED


def rebate(c: Case) -> Claim:
    """The cost is stationary at a threshold, drops just beyond it, and falls on to its minimum."""
    threshold, further = c.uniform(0.5, 3, 2)
    x = c.var(c.random.choice([0, threshold]), threshold + further, 0)
    beyond = (x - threshold - further) ** 2 - further**2 - c.decades(-3, 0)
    c.optimise(minimize, Expr_if(x <= threshold, (x - threshold) ** 2, beyond))
    return Claim.SOLVED


MEMBERS = [least_variance, hedged_sure_gain, small_risk_of_loss, no_rate_of_return, clearing,
           allowance, rebate]  # fmt: skip
