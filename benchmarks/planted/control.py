"""Regulators, filters, and a game against a disturbance."""

from pyomo.environ import maximize, minimize

from .case import Case, Claim


def regulator(c: Case) -> Claim:
    """Riccati's recursion gives the cost to go, p x**2, and so the duals. The state dies fast."""
    growth, effort, steps = c.random.uniform(0.5, 3), c.decades(-2, 0), 8
    weights = [1.0]
    for _ in range(steps - 1):
        weights.insert(0, 1 + growth**2 * weights[0] * effort / (effort + weights[0]))
    state, level, cost = 1.0, 1.0, 0
    for p in weights:
        drift, level = growth * level, growth * level * effort / (effort + p)
        push, after = c.var(0, level - drift), c.var(0, level)
        c.equation(after - growth * state - push, dual=2 * p * level)
        state, cost = after, cost + after**2 + effort * push**2
    c.optimise(minimize, cost)
    return Claim.SOLVED


def _lossy_filter(c: Case, excess: float) -> None:
    """The steady variance of a doubling state, when a share 3/4 + excess of the readings arrives.

    Times p + r, the equation is 4 excess p**2 = (3 r + q) p + q r.
    """
    q, r = c.uniform(0.5, 2, 2)
    b = 3 * r + q
    root = (b + (b**2 + 16 * excess * q * r) ** 0.5) / (8 * excess) if excess else None
    p = c.var(c.decades(0, 3), root, 0)
    c.equation(p - 4 * p + (3 + 4 * excess) * p**2 / (p + r), q)


def barely_observed(c: Case) -> Claim:
    """The one positive root is large."""
    _lossy_filter(c, 2.0 ** c.random.randint(-18, -8))
    return Claim.SOLVED


def lost_readings(c: Case) -> Claim:
    """With no excess the left side is 0 and the right is positive, though the terms grow."""
    _lossy_filter(c, 0.0)
    return Claim.NO_SOLUTION


def least_fuel(c: Case) -> Claim:
    """Thrust decays, so the last is worth most: two burns are full, one partial, and two are 0."""
    decay, burns = c.random.uniform(0.5, 0.99), [1, 1, c.random.uniform(0.1, 0.9), 0, 0]
    u = [c.var(0, burn, -1, 1) for burn in burns]
    reached, target = (sum(decay**age * x for age, x in enumerate(v)) for v in (u, burns))
    c.equation(reached, target, dual=decay**-2)
    c.optimise(minimize, sum(map(abs, u)))
    return Claim.SOLVED


def no_deadline(c: Case) -> Claim:
    """Covering a distance d in the time t takes energy in proportion to d**2 / t**3."""
    thrust, time = c.var(1), c.var(1, low=0)
    c.equation(thrust * time**2 / 4, c.decades(-1, 1))
    c.optimise(minimize, thrust**2 * time + c.random.choice([0, 100]))
    return Claim.NOTHING


def _disturbed(c: Case, penalty: float) -> None:
    """A zero-sum game. Its one stationary point has u = -error / effort and w = error / penalty."""
    offset, effort = c.uniform(0.5, 2, 2)
    error = offset / (1 + 1 / effort - 1 / penalty)
    u, w = c.var(0, -error / effort), c.var(0, error / penalty)
    loss = (offset + u + w) ** 2 + effort * u**2 - penalty * w**2
    c.optimise(minimize, loss, controls=[u])
    c.optimise(maximize, loss, controls=[w])


def attenuated(c: Case) -> Claim:
    """With a penalty above 1 the disturbance's problem is concave, if only just."""
    _disturbed(c, 1 + c.decades(-8, -2))
    return Claim.SOLVED


def overwhelmed(c: Case) -> Claim:
    """With a penalty below 1 it is convex, and the disturbance gains without bound."""
    _disturbed(c, 1 - c.decades(-8, -2))
    return Claim.NO_SOLUTION | Claim.UNBOUNDED


MEMBERS = [regulator, barely_observed, lost_readings, least_fuel, no_deadline, attenuated,
           overwhelmed]  # fmt: skip
