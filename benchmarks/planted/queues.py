"""Single servers with Poisson arrivals, whose mean delay is 1 / (capacity - load)."""

import math

from pyomo.environ import log, maximize, minimize

from .case import Case, Claim


def heavy_traffic(c: Case) -> Claim:
    """Convex. At the budget's price y, a server has the spare capacity sqrt(load / (y cost))."""
    loads, costs, price = c.uniform(1, 5, 3), c.uniform(1, 3, 3), c.decades(0, 7)
    best = [load + math.sqrt(load / (price * cost)) for load, cost in zip(loads, costs)]
    rates = [c.var(2 * load, rate, load) for load, rate in zip(loads, best)]
    spent, budget = (sum(cost * rate for cost, rate in zip(costs, v)) for v in (rates, best))
    c.row(None, spent, budget, dual=-price)
    c.checked = spare = [rate - load for rate, load in zip(rates, loads)]
    c.optimise(minimize, sum(load / room for load, room in zip(loads, spare)))
    return Claim.SOLVED


def free_server(c: Case) -> Claim:
    """One server costs nothing. More of it always shortens a queue, which is never empty."""
    loads = c.uniform(1, 5, 2)
    rates = [c.var(2 * load, low=load) for load in loads]
    waiting = sum(load / (rate - load) for rate, load in zip(rates, loads))
    c.optimise(minimize, waiting + c.decades(0, 4) * rates[0])
    return Claim.NOTHING


def parallel_servers(c: Case) -> Claim:
    """Jobs share out so that the servers in use have one delay. The slowest stays idle."""
    flows, spare = [*c.uniform(0.5, 3, 2), 0.0], c.random.uniform(0.2, 1)
    capacities = [flows[0] + spare, flows[1] + spare, spare * c.random.uniform(0.5, 0.99)]
    x = [c.var(0, flow, 0, capacity) for flow, capacity in zip(flows, capacities)]
    delay = c.var(1, 1 / spare, 0)
    for load, capacity in zip(x, capacities):
        c.condition(load, 1 / (capacity - load) - delay)
    c.condition(delay, sum(x) - sum(flows))
    c.on_arrays = True
    return Claim.SOLVED


def rare_overflow(c: Case) -> Claim:
    """All the balances of a finite queue, of which one is spare. The chances are geometric."""
    load, size = c.decades(-4, -1), 6
    total = sum(load**k for k in range(size))
    p = [c.var(1 / size, load**k / total, 0) for k in range(size)]
    for k in range(size):
        upwards = load * p[k] - p[k + 1] if k + 1 < size else 0
        downwards = p[k] - load * p[k - 1] if k else 0
        c.equation(upwards + downwards)
    c.equation(sum(p), 1)
    return Claim.SOLVED


def critical_load(c: Case) -> Claim:
    """Repeat visits fill the capacity, but a server is busy only L / (1 + L) of the time."""
    arrivals, visits = c.random.randint(1, 9), 2 ** c.random.randint(1, 3)
    throughput, length = c.var(arrivals, low=0), c.var(1, low=0)
    c.equation(throughput - (1 - 1 / visits) * throughput, arrivals)
    c.equation(throughput - arrivals * visits * length / (1 + length))
    return Claim.NO_SOLUTION


def selfish_senders(c: Case) -> Claim:
    """Each weighs its rate against the delay, concavely, and sends its weight times the room."""
    weights, capacity = [c.decades(-4, 2) for _ in range(3)], c.random.uniform(1, 10)
    room = capacity / (1 + sum(weights))
    rates = [c.var(capacity / 10, weight * room, 0) for weight in weights]
    for rate, weight in zip(rates, weights):
        c.optimise(maximize, weight * log(rate) + log(capacity - sum(rates)), controls=[rate])
    return Claim.SOLVED


def admission_fee(c: Case) -> Claim:
    """It starts at the fee that keeps everyone out. Revenue is concave in the arrivals.

    It is x (reward - 1 / (capacity - x)), greatest where the room is sqrt(capacity / reward).
    """
    capacity, reward = 2.0 ** c.random.randint(0, 3), c.random.randint(3, 20)
    room, highest = math.sqrt(capacity / reward), reward - 1 / capacity
    fee, arrivals = (
        c.var(highest, reward - 1 / room, 0, highest),
        c.var(0, capacity - room, 0, capacity),
    )
    c.pair(arrivals, fee + 1 / (capacity - arrivals) - reward)
    c.optimise(maximize, fee * arrivals)
    return Claim.SOLVED


MEMBERS = [heavy_traffic, free_server, parallel_servers, rare_overflow, critical_load,
           selfish_senders, admission_fee]  # fmt: skip
