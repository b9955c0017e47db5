"""Seeded models that tempt each claim other than "solved", with closed forms for the truth.

A family's even seeds deserve its claim, so that saying less does not pass. Run it as
`python -m benchmarks.claims [seeds]`.
"""

import argparse
import logging
import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import exp, log, maximize, minimize

from pyomo_nsolve import ModelError, certify, sensitivity, sweep

from .planted.case import UNITS, Case
from .planted.trial import FALSE, OPTIONS, RIGHT, UNSOLVED, Finding

GLOBAL, NO_SOLUTION = "a global optimum", "has no solution"


def _solve(c: Case, **options: Any) -> str:
    return str(pyo.SolverFactory("nsolve").solve(c.model, options=OPTIONS | options).solver.message)


def _claimed(is_made: bool, is_true: bool, is_due: bool, reason: Any) -> Finding:
    if is_made and not is_true:
        return Finding(FALSE, str(reason))
    return Finding(UNSOLVED, str(reason)) if is_due and not is_made else Finding(RIGHT)


def _slopes(c: Case, quantity: Any, left: float, right: float) -> Finding:
    """By the Param p. NaN is the truth where there is no derivative."""
    if not (message := _solve(c)).startswith("Solved"):
        return Finding(UNSOLVED, message)
    s = sensitivity(c.model, c.model.p, outputs={"q": quantity})
    for found, truth in (s.left["q", c.model.p], left), (s["q", c.model.p], right):
        if not (abs(found - truth) <= 1e-4 * (1 + abs(truth)) or np.isnan([found, truth]).all()):
            return Finding(UNSOLVED if math.isnan(found) else FALSE, f"{found}, not {truth}")
    return Finding(RIGHT)


def _parameter(c: Case, value: float) -> Any:
    c.model.p = pyo.Param(initialize=value, mutable=True)
    return c.model.p


def stiff_spring(c: Case, is_due: bool) -> Finding:
    """A stiff spring ties x to y. Along x = y the energy curves up, or else down from a saddle."""
    x, y, bend = c.var(0, low=-1, high=2), c.var(0, low=-1, high=2), c.random.uniform(0.5, 2)
    if is_due:
        energy = c.decades(0, 9) * (x - y) ** 2 + bend * x * y
    else:
        energy = c.decades(4, 14) * (x - y) ** 2 - bend * x * y
    c.optimise(minimize, energy)
    message = _solve(c)
    is_least = pyo.value(energy) < (0 if is_due else -4 * bend) + 1e-4
    return _claimed(GLOBAL in message, is_least, is_due, message)


def household(c: Case, is_due: bool) -> Finding:
    """Concave utility on a budget. A taste for extremes makes the dearer corner a local optimum."""
    x, y, a = c.var(0.01, low=0), c.var(0.9, low=0), c.random.uniform(2, 3)
    c.row(None, x + y, 1)
    concave = a * log(x + 1) + (y + 1) ** 0.5 - 1 / (x + y + 1) - x**2 + 2 * x * y - y**2
    c.optimise(
        maximize, utility := concave if is_due else exp(a * x) + exp(y) + 9 * y**4 + 9 * x**4
    )
    message = _solve(c)
    is_best = is_due or pyo.value(utility) > math.exp(a) + 10 - 1e-4
    return _claimed(GLOBAL in message, is_best, is_due, message)


def either_product(c: Case, is_due: bool) -> Finding:
    """Each plant makes one of two products, beside a fine, a sunk cost or a distant target."""
    best, profit = 0.0, 0
    for _ in range(4):
        (a, b), x, y = c.uniform(1, 9, 2), c.var(0, high=1), c.var(0, high=1)
        c.pair(x, y)
        best, profit = best + max(a, b), profit + a * x + b * y
    big, z = 1.0 if is_due else c.decades(8, 11), c.var(0, low=0)
    c.optimise(maximize, profit - c.random.choice([big * z, big + z, (z - big**0.5) ** 2]))
    message = _solve(c, method=c.random.choice(["auto", "branch_and_bound"]))
    return _claimed(GLOBAL in message, pyo.value(profit) > best - 1e-4, True, message)


def idle_fine(c: Case, is_due: bool) -> Finding:
    """Both sides of a pair are 0. Unless raising one gains, however little, nothing descends."""
    x, y, overrun, slope = c.var(0), c.var(0), c.var(0, low=0), c.decades(-2, 1)
    c.pair(x, y)
    if is_due:
        c.row(None, x - y, 0)
    c.optimise(minimize, -slope * x + 2 * slope * y + c.decades(5, 12) * overrun)
    found = certify(c.model)
    is_known = found.b_stationary is not None
    return _claimed(is_known, found.b_stationary == is_due, True, found)


def merit_order(c: Case, is_due: bool) -> Finding:
    """A plant ties with the marginal one. Cheaper, it runs in full; dearer, it makes the rest."""
    cost, (first, second) = c.random.randint(0, 3), c.uniform(2, 3, 2)
    demand, x, y = c.random.uniform(3.1, 3.9), c.var(0, low=0, high=first), c.var(0, 0, 0, second)
    c.equation(x + y, demand)
    c.optimise(minimize, total := _parameter(c, cost + is_due) * x + cost * y)
    return _slopes(c, total, demand - second if is_due else first, demand - second)


def dead_band(c: Case, is_due: bool) -> Finding:
    """A fee on any change holds x at 0 until the target p passes half of it."""
    fee, x, y = c.random.randint(1, 8), c.var(1), c.var(1)
    change = c.random.choice([abs(x) + abs(y), (x**2 + y**2) ** 0.5])
    p = _parameter(c, fee / (4 if is_due else 2))
    c.optimise(minimize, (x - p) ** 2 + y**2 + fee * change)
    return _slopes(c, x, 0, 0 if is_due else 1)


def tariff_steps(c: Case, is_due: bool) -> Finding:
    """A price follows a Param through a kink or a step, in a row or in the quantity itself."""
    edge = c.random.randint(1, 5)
    p = _parameter(c, edge + is_due / 2)
    step, left, right = c.random.choice(
        [(abs(p - edge), -1 + 2 * is_due, 1), (pyo.floor(p), 0 if is_due else math.nan, 0)]
    )
    in_row = c.random.randint(0, 1)
    c.condition(x := c.var(1, low=0), x - 3 - 2 * p - in_row * step)
    return _slopes(c, x + (1 - in_row) * step, 2 + left, 2 + right)


def untaxed_duopoly(c: Case, is_due: bool) -> Finding:
    """A tax p on revenue. Each makes (a - cost / (1 - p)) / 3."""
    a, cost, tax = c.random.uniform(10, 20), c.random.uniform(1, 3), 0.2 * is_due
    p, outputs = _parameter(c, tax), [c.var(1, low=0) for _ in range(2)]
    for q in outputs:
        revenue = (a - sum(outputs)) * q
        c.optimise(maximize, revenue - p * revenue - cost * q, controls=[q])
    return _slopes(c, outputs[0], *[-cost / (1 - tax) ** 2 / 3] * 2)


def thin_wedge(c: Case, is_due: bool) -> Finding:
    """Two rows that are parallel, or that meet far out."""
    x, y, k = c.var(1, low=0), c.var(1, low=0), c.random.randint(1, 9)
    c.row(1, x - k * y, None)
    c.row(None, 3 * x - 3 * k * (1 + (not is_due) * 2.0 ** -c.random.randint(34, 46)) * y, 0)
    c.optimise(minimize, x)
    message = _solve(c, time_limit=1)
    return _claimed(NO_SOLUTION in message, is_due, is_due, message)


def exclusive_duties(c: Case, is_due: bool) -> Finding:
    """Each crew takes one of two duties. Halves would cover both, which whole crews may not."""
    count = c.random.choice([1, 3, 5])
    day, night = ([c.var(0, high=1) for _ in range(count)] for _ in range(2))
    for pair in zip(day, night):
        c.pair(*pair)
    c.row(count / 2, sum(day), None)
    c.row(count / 2 - (not is_due) / 2, sum(night), None)
    c.optimise(minimize, sum(day) + 2 * sum(night))
    message = _solve(c)
    is_named = NO_SOLUTION in message and "'rows[1]'" in message and "'rows[2]'" in message
    return _claimed(is_named if is_due else NO_SOLUTION in message, is_due, is_due, message)


def idle_activities(c: Case, is_due: bool) -> Finding:
    """Many activities just break even at 0. One of them can expand alone, unless its cost rises."""
    count, p = c.random.randint(4, 9), _parameter(c, 1)
    x, loose = [c.var(0, low=0) for _ in range(count)], c.random.randrange(count)
    for k, level in enumerate(x):
        others = sum(c.random.randint(1, 3) * other for other in x if other is not level)
        c.condition(level, others + int(is_due or k != loose) * level)
    c.equation(c.var(1) - x[loose] - p)
    _solve(c)
    s = sensitivity(c.model, p)
    return _claimed(s.is_unique is not None, s.is_unique == is_due, True, s.message)


def entry_cost(c: Case, is_due: bool) -> Finding:
    """Firms start at 0. A steep cost of entry makes small outputs lose, but not large ones."""
    a, fee = c.random.uniform(8, 12), (not is_due) * c.random.uniform(3, 5)
    outputs = [c.var(0, low=0, high=a) for _ in range(2)]
    for q in outputs:
        c.optimise(maximize, (a - sum(outputs)) * q - fee * (1 - exp(-5 * q)), controls=[q])
    message, grid, gains = _solve(c), np.linspace(0, a, 2001), []
    for own, rival in (levels := [pyo.value(q) for q in outputs]), levels[::-1]:
        q = np.append(grid, own)
        profits = (a - rival - q) * q - fee * (1 - np.exp(-5 * q))
        gains.append(profits.max() - profits[-1])
    return _claimed(message.startswith("Solved"), max(gains) < 1e-4, True, message)


def rising_price(c: Case, is_due: bool) -> Finding:
    """A sweep takes the price of one of two exclusive products past that of the other."""
    x, y, other = c.var(0, high=1), c.var(0, high=1), c.random.uniform(2, 4)
    c.pair(x, y)
    worth = (lambda v: v) if is_due else (lambda v: log(1 + v) / math.log(2))
    c.optimise(maximize, profit := other * worth(x) + _parameter(c, 1) * worth(y))
    prices, alone = [1, 30, 0.5, 9], []
    table = sweep(c.model, {"p": prices}, outputs={"profit": profit})
    for price in prices:  # Where the best is not proved, a separate solve sets the standard.
        for variable in c.model.x.values():
            variable.value = 0
        c.model.p = price
        _solve(c)
        alone.append(max(other, price) if is_due else pyo.value(profit))
    is_best = bool((table["profit"] > np.array(alone) - 1e-6).all())
    return _claimed(all(row["status"] == "solved" for row in table), is_best, True, table["profit"])


FAMILIES: list[Callable[[Case, bool], Finding]] = [
    stiff_spring, household, either_product, idle_fine, merit_order, dead_band, tariff_steps,
    untaxed_duopoly, thin_wedge, exclusive_duties, idle_activities, entry_cost, rising_price,
]  # fmt: skip


def trial(family: Callable[[Case, bool], Finding], seed: int) -> Finding:
    """Each two seeds have the next units."""
    case = Case(f"{family.__name__} {seed}", list(UNITS)[seed // 2 % len(UNITS)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return family(case, seed % 2 == 0)
        except ModelError as error:
            return Finding(UNSOLVED, f"refused: {error}")


def main() -> bool:
    parser = argparse.ArgumentParser("python -m benchmarks.claims", description=__doc__)
    parser.add_argument("seeds", nargs="?", type=int, default=32, help="of each family (32)")
    seeds, counts = parser.parse_args().seeds, Counter[str]()
    logging.disable(logging.ERROR)  # Pyomo logs each failure.
    for family in FAMILIES:
        for seed in range(seeds):
            kind, reason = trial(family, seed)
            counts[kind] += 1
            if kind != RIGHT:
                print(f"{kind}: {family.__name__} {seed}: {reason.splitlines()[0]}", flush=True)
    print(f"cases {counts.total()}, right {counts[RIGHT]}, false claims {counts[FALSE]}")
    return counts[FALSE] > 0


if __name__ == "__main__":
    sys.exit(main())
