"""Diodes, networks without a ground, and the most power that a line can carry."""

import math
from itertools import combinations

from pyomo.environ import exp

from .case import DEGENERATE, Case, Claim, rounded

THERMAL_VOLTAGE = 0.02585


def diode(c: Case) -> Claim:
    """A source, a resistor and a diode, whose currents are monotone in the voltage."""
    leak, drop, resistance = c.decades(-15, -11), c.random.uniform(0.3, 0.6), c.decades(2, 4)
    flow = leak * math.expm1(drop / THERMAL_VOLTAGE)
    voltage, current = c.var(0, drop), c.var(0, flow)
    c.equation(current - leak * (exp(voltage / THERMAL_VOLTAGE) - 1))
    c.equation(voltage + resistance * current, drop + resistance * flow)
    c.on_arrays = True
    return Claim.SOLVED


def reverse_current(c: Case) -> Claim:
    """A diode's reverse current stays below its leak, so no voltage gives more."""
    leak = c.decades(-15, -9)
    c.equation(leak * (1 - exp(c.var(0) / THERMAL_VOLTAGE)), leak * (1 + c.decades(-3, 0)))
    c.on_arrays = True
    return Claim.NO_SOLUTION


def _floating(c: Case, common: float, surplus: float) -> None:
    """Kirchhoff's law at every node of a complete graph. The left sides add up to 0."""
    levels = [k + c.random.uniform(0, 0.5) for k in range(4)]
    v = [c.var(common, level) for level in levels]
    conductance = {link: c.decades(-1, 1) for link in combinations(range(4), 2)}
    for i in range(4):
        links = [(g, sum(link) - i) for link, g in conductance.items() if i in link]
        leaving, fed = (sum(g * (u[i] - u[j]) for g, j in links) for u in (v, levels))
        c.equation(leaving, rounded(fed, 9) + surplus * (i == 0))
    c.checked = [v[i] - v[0] for i in range(1, 4)]


def no_ground(c: Case) -> Claim:
    """The currents that are fed in add up to 0 to nine digits. Only differences are determined."""
    _floating(c, c.random.choice([0, 230]), 0.0)
    return Claim.SOLVED


def charging(c: Case) -> Claim:
    """More current enters than leaves, which a high common voltage hides in rounding."""
    _floating(c, c.decades(3, 12), c.decades(-2, 0))
    return Claim.NO_SOLUTION


def ideal_diodes(c: Case) -> Claim:
    """Batteries feed one load through diodes: an LCP with a positive definite matrix."""
    flows, load = [*c.uniform(0.2, 2, 2), 0.0, 0.0], c.decades(0, 2)
    currents = [c.var(0, flow, 0) for flow in flows]
    for current, flow in zip(currents, flows):
        inner = c.decades(-1, 0)
        source = load * sum(flows) + (inner * flow or -c.decades(-3, 0))
        c.condition(current, load * sum(currents) + inner * current - source)
    c.on_arrays = True
    return Claim.SOLVED


def _line(c: Case, overload: float) -> None:
    """The load gets v (e - v) / r, which is at most e**2 / (4 r), at v = e / 2."""
    source, resistance = c.random.randint(2, 12), 2.0 ** c.random.randint(-3, 2)
    voltage, current = c.var(source, source / 2), c.var(0, source / 2 / resistance)
    c.equation(voltage + resistance * current, source)
    c.equation(voltage * current, source**2 / 4 / resistance * (1 + overload))


def at_the_nose(c: Case) -> Claim:
    """The greatest load, exactly: a double root."""
    _line(c, 0.0)
    c.accuracy = DEGENERATE
    return Claim.SOLVED


def voltage_collapse(c: Case) -> Claim:
    """A load that is too great by less than the tolerance, and by far more than rounding."""
    _line(c, c.decades(-9, -6))
    return Claim.NO_SOLUTION


MEMBERS = [diode, reverse_current, no_ground, charging, ideal_diodes, at_the_nose, voltage_collapse]
