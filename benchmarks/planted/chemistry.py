"""Equilibria of species whose amounts span many decades."""

import math

from pyomo.environ import Expr_if, exp, log, minimize

from .case import Case, Claim, rounded


def buffer(c: Case) -> Claim:
    """A weak acid and its salt. The net charge rises with H+, so there is one root."""
    h, acid = c.decades(-11, -3), c.decades(-2, -1)
    ka = h * c.decades(-0.5, 2)
    base = acid * ka / (ka + h)
    proton, hydroxide = c.var(1e-7, h, 0), c.var(1e-7, 1e-14 / h, 0)
    anion, neutral = c.var(acid / 2, base, 0), c.var(acid / 2, acid - base, 0)
    c.equation(proton * hydroxide, 1e-14)
    c.equation(proton * anion - ka * neutral)
    c.equation(anion + neutral, acid)
    c.equation(anion + hydroxide - proton, base + 1e-14 / h - h)
    return Claim.SOLVED


def complete_conversion(c: Case) -> Claim:
    """A first-order reaction is asked to use up its reactant, but exp(-k t) is never 0."""
    charge, rate = c.uniform(0.5, 4, 2)
    time, left, product = c.var(1, low=0), c.var(charge, low=0), c.var(0, low=0)
    c.equation(left - charge * exp(-rate * time))
    c.equation(left + product, charge)
    c.equation(product, charge)
    return Claim.NO_SOLUTION


def trace_species(c: Case) -> Claim:
    """Gibbs's energy is strictly convex. At its minimum, g + log(n) = atoms . potentials."""
    atoms = [(1, 0), (0, 1), (1, 1), (2, 0), (2, 1)]
    amounts = [*c.uniform(0.2, 2, 3), c.decades(-8, -4), c.decades(-14, -9)]
    potentials = c.uniform(-6, -1, 2)
    n, energy = [c.var(0.5, amount, 0) for amount in amounts], 0
    for x, amount, (a, b) in zip(n, amounts, atoms):
        energy += x * (a * potentials[0] + b * potentials[1] - math.log(amount) + log(x) - 1)
    for counts, potential in zip(zip(*atoms), potentials):
        held, total = (sum(k * x for k, x in zip(counts, v)) for v in (n, amounts))
        c.equation(held, total, dual=potential)
    c.optimise(minimize, energy)
    return Claim.SOLVED


def precipitate(c: Case) -> Claim:
    """The ions' product falls as solid forms, so one amount of it is in equilibrium."""
    plenty, scarce = c.decades(-2, -1), c.decades(-16, -8)
    amount, room = c.random.choice([(plenty / 2, 1), (0, 3)])
    cation, anion, solid = c.var(0.01, plenty, 0), c.var(0.01, scarce, 0), c.var(0, amount, 0)
    c.equation(cation + solid, plenty + amount)
    c.equation(anion + solid, scarce + amount)
    c.condition(solid, room * plenty * scarce - cation * anion)
    return Claim.SOLVED


def rounded_mass(c: Case) -> Claim:
    """Dimers of two elements. The balance of mass repeats those of the atoms, to nine digits."""
    amounts, mass, total = c.uniform(0.2, 2, 2), 0.0, 0.0
    for amount, weight in zip(amounts, (14.007, 15.999)):
        k = c.decades(-1, 1)
        single, double = c.var(1, amount, 0), c.var(1, k * amount**2, 0)
        c.equation(double - k * single**2)
        c.equation(single + 2 * double, atoms := amount + 2 * k * amount**2)
        mass, total = mass + weight * single + 2 * weight * double, total + weight * atoms
    c.equation(mass, rounded(total, 9))
    return Claim.SOLVED


def spinodal(c: Case) -> Claim:
    """Two phases start well mixed, at a maximum. They part until log((1-x)/x) = chi (1 - 2x)."""
    lean = c.random.uniform(0.05, 0.45)
    chi = math.log((1 - lean) / lean) / (1 - 2 * lean)
    x, y = c.var(0.5, lean, 0, 1), c.var(0.5, 1 - lean, 0, 1)
    c.equation(x + y, 1)
    energies = (z * log(z) + (1 - z) * log(1 - z) + chi * z * (1 - z) for z in (x, y))
    c.optimise(minimize, sum(energies))
    c.checked = [abs(x - y), x + y]
    return Claim.SOLVED


def crowded_out(c: Case) -> Claim:
    """Two isomers share a mole by Boltzmann's law, and leave no atom for a third species.

    At 0 the slope of n log(n) is infinite, so no multipliers exist.
    """
    share = c.random.uniform(0.1, 0.9)
    n = [c.var(0.3, amount, 0) for amount in (share, 1 - share, 0)]
    energies = -math.log(share), -math.log(1 - share), c.random.uniform(-2, 2)
    c.equation(sum(n), 1)
    c.equation(n[0] + n[1] + 3 * n[2], 1)
    c.optimise(minimize, sum(g * x + Expr_if(x <= 0, 0, x * log(x)) for g, x in zip(energies, n)))
    return Claim.SOLVED


MEMBERS = [buffer, complete_conversion, trace_species, precipitate, rounded_mass, spinodal,
           crowded_out]  # fmt: skip
