"""Pipes that lose head as q |q|, valves, and open channels."""

from pyomo.environ import maximize, minimize, sqrt

from .case import Case, Claim


def balanced_bridge(c: Case) -> Claim:
    """Two mains lose head in the same proportions, so the pipe between them carries nothing.

    Losses rise strictly with flow, so this is the only solution.
    """
    flows = [2.0 ** c.random.randint(-2, 2) for _ in range(2)]
    upper, lower = c.random.randint(1, 9), c.random.randint(1, 9)
    heads, across = [c.var(head, lower) for head in (1, 2)], c.var(1, 0)
    for head, flow, sign in zip(heads, flows, (1, -1)):
        into, out = c.var(1, flow), c.var(1, flow)
        c.equation(head + upper / flow**2 * into * abs(into), upper + lower)
        c.equation(head - lower / flow**2 * out * abs(out))
        c.equation(into - out - sign * across)
    c.equation(heads[0] - heads[1] - across * abs(across))
    return Claim.SOLVED


def choked_channel(c: Case) -> Claim:
    """The specific energy y + d**3 / (2 y**2) is at least 1.5 d, and a little less is given."""
    critical = c.random.uniform(0.5, 3)
    depth = c.var(c.random.uniform(0.3, 5), low=0)
    c.equation(depth + critical**3 / (2 * depth**2), 1.5 * critical * (1 - c.decades(-4, -1)))
    c.on_arrays = True
    return Claim.NO_SOLUTION


def _main(c: Case, share_of_head: float) -> None:
    """The cheapest diameters for a loss of sum(k / d**5). At the price y, length = 5 y k / d**6."""
    sizes, lengths, price = c.uniform(0.2, 2, 3), c.uniform(1, 9, 3), c.decades(-2, 2)
    d = [c.var(1, size, 0) for size in sizes]
    frictions = [length * size**6 / (5 * price) for length, size in zip(lengths, sizes)]
    loss, head = (sum(k / x**5 for k, x in zip(frictions, v)) for v in (d, sizes))
    c.row(None, loss, share_of_head * head, dual=-price)
    c.optimise(minimize, sum(length * x for length, x in zip(lengths, d)))


def gravity_main(c: Case) -> Claim:
    """The program is convex."""
    _main(c, 1.0)
    return Claim.SOLVED


def level_ground(c: Case) -> Claim:
    """There is no head to lose, and the widest pipe loses some."""
    _main(c, 0.0)
    return Claim.NO_SOLUTION


def dry_tank(c: Case) -> Claim:
    """A check valve holds back a weak pump, so the tank drains to 0, where sqrt has no slope."""
    lift, outlet = c.uniform(1, 5, 2)
    flow, level = c.var(1, 0, 0), c.var(1, 0, 0)
    c.condition(flow, lift + level + flow**2 - lift * (1 - c.decades(-4, -0.3)))
    c.equation(outlet * sqrt(level) - flow)
    return Claim.SOLVED


def perpetual_motion(c: Case) -> Claim:
    """Any flow can circle a loop of ideal pumps, but their heads cannot all rise around it."""
    heads, flows = [c.var(c.decades(0, 9)) for _ in range(3)], [c.var(1, low=0) for _ in range(3)]
    for k in range(3):
        c.row(c.decades(-2, 0), heads[k] - heads[k - 1], None)
        c.equation(flows[k] - flows[k - 1])
    c.optimise(maximize, flows[0] + sqrt(1 + flows[1]))
    return Claim.NO_SOLUTION


def two_way_meter(c: Case) -> Claim:
    """Flow earns a toll either way. Only complementarity keeps both from growing together."""
    capacity, toll = c.uniform(1, 5, 2)
    forward, back = c.var(1, capacity), c.var(1, 0)
    c.pair(forward, back)
    c.row(-capacity, forward - back, capacity)
    c.optimise(maximize, toll * (1 + c.decades(-3, 0)) * forward + toll * back)
    c.local = [[0, capacity]]
    return Claim.SOLVED


MEMBERS = [balanced_bridge, choked_channel, gravity_main, level_ground, dry_tank, perpetual_motion,
           two_way_meter]  # fmt: skip
