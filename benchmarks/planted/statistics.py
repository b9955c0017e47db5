"""Estimators that exist, and some that do not."""

import math

from pyomo.environ import exp, log, maximize, minimize

from .case import Case, Claim


def _logit(c: Case, failures: int) -> None:
    """A control group and a treated one. Each group's best log odds are those of its counts."""
    won, lost, cured = (c.random.randint(low, low + 30) for low in (2, 40, 50))
    odds = math.log(won / lost)
    base = c.var(0, odds)
    effect = c.var(0, math.log(cured / failures) - odds if failures else None)
    groups = (base, won, lost), (base + effect, cured, failures)
    c.optimise(maximize, sum(k * z - (k + rest) * log(1 + exp(z)) for z, k, rest in groups))


def rare_failure(c: Case) -> Claim:
    """One failure among the treated is enough for a maximum."""
    _logit(c, 1)
    return Claim.SOLVED


def separation(c: Case) -> Claim:
    """With none, the likelihood rises strictly with the effect, and stays below 1."""
    _logit(c, 0)
    return Claim.NOTHING


def lasso(c: Case) -> Claim:
    """The columns are orthogonal, so each coefficient is its least-squares value, shrunk."""
    design = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    shrink = c.random.uniform(0.2, 1)
    plain = [shrink + c.decades(-3, 0), -shrink - 1, shrink * (1 - c.decades(-3, -0.3))]
    b = [c.var(0, math.copysign(max(abs(p) - shrink, 0), p)) for p in plain]
    observed = [sum(a * p for a, p in zip(row, plain)) + 0.5 for row in design]
    errors = [y - sum(a * x for a, x in zip(row, b)) for row, y in zip(design, observed)]
    c.optimise(minimize, sum(e**2 for e in errors) / 8 + shrink * sum(map(abs, b)))
    return Claim.SOLVED


def perfect_fit(c: Case) -> Claim:
    """Points on a line. A stationary fit leaves no residual, and then log(sigma) falls for ever."""
    a, b = c.random.randint(-5, 5), c.random.randint(1, 5)
    intercept, slope, sigma = c.var(0), c.var(0), c.var(1, low=0)
    squares = sum((a + b * t - intercept - slope * t) ** 2 for t in range(4))
    c.optimise(minimize, 4 * log(sigma) + squares / (2 * sigma**2))
    return Claim.UNBOUNDED


def dummy_trap(c: Case) -> Claim:
    """An intercept and a dummy for every group: a line of minima, which fit the groups' means."""
    level = c.decades(0, 5)
    groups = [[level + y for y in c.uniform(0, 3, 3)] for _ in range(3)]
    intercept, dummies = c.var(0, 0), [c.var(0, sum(group) / 3) for group in groups]
    c.checked = fitted = [intercept + dummy for dummy in dummies]
    c.optimise(minimize, sum((y - fit) ** 2 for fit, group in zip(fitted, groups) for y in group))
    return Claim.SOLVED


def no_saturation(c: Case) -> Claim:
    """V s / (K + s) is fitted to two points on a line through 0, which it nears as K grows.

    For V > 0 the residuals' Jacobian is regular, so a stationary point would fit exactly, and none
    does. At V = 0 a larger V is better, and at K = 0 with the best V, a larger K.
    """
    slope, doses = c.random.randint(1, 5), (1, c.random.randint(2, 8))
    top, half = c.var(1, low=0), c.var(1, low=0)
    c.optimise(minimize, sum((slope * s - top * s / (half + s)) ** 2 for s in doses))
    return Claim.NOTHING


def loaded_die(c: Case) -> Claim:
    """The most entropy for a given mean has p = exp(-tilt k) / z, and the duals follow."""
    tilt = c.random.uniform(0.3, 5)
    z = sum(math.exp(-tilt * k) for k in range(6))
    chances = [math.exp(-tilt * k) / z for k in range(6)]
    p = [c.var(1 / 6, chance, 0) for chance in chances]
    c.equation(sum(p), 1, dual=math.log(z) - 1)
    mean, given = (sum(k * x for k, x in enumerate(v)) for v in (p, chances))
    c.equation(mean, given, dual=tilt)
    c.optimise(maximize, -sum(x * log(x) for x in p))
    return Claim.SOLVED


MEMBERS = [rare_failure, separation, lasso, perfect_fit, dummy_trap, no_saturation, loaded_die]
