"""Springs, contact, friction and collapse."""

import math

from pyomo.environ import cos, maximize, minimize, sqrt

from .case import DEGENERATE, Case, Claim


def beam_on_stops(c: Case) -> Claim:
    """Gaps against reactions, for a positive definite stiffness. One stop is only grazed."""
    states = [(c.decades(-1, 1), 0.0), (0.0, c.decades(-1, 1)), (0.0, 0.0), (c.decades(-1, 1), 0.0)]
    c.random.shuffle(states)
    springs = [c.decades(-1, 2) for _ in range(len(states) + 1)]
    gaps = [0, *(c.var(1, gap, 0) for gap, _ in states), 0]
    answers = [0, *(gap for gap, _ in states), 0]
    for i, (_, reaction) in enumerate(states, 1):
        pull, planted = (
            springs[i - 1] * (u[i] - u[i - 1]) + springs[i] * (u[i] - u[i + 1])
            for u in (gaps, answers)
        )
        c.condition(gaps[i], pull - planted + reaction)
    return Claim.SOLVED


def limit_load(c: Case) -> Claim:
    """Two softening ties carry the sum of their strengths, which each stays strictly below."""
    strengths = [c.random.randint(1, 9) for _ in range(2)]
    stretch = c.var(1, low=0)
    forces = [s * stretch / sqrt(c.decades(-1, 1) + stretch**2) for s in strengths]
    c.condition(stretch, sum(forces) - sum(strengths))
    return Claim.NO_SOLUTION


def buckling(c: Case) -> Claim:
    """A hinged rod starts upright, at a maximum. It leans until angle = load * sin(angle)."""
    lean = c.decades(-1.5, 0.2)
    angle, shortening = c.var(0, lean, -3, 3), c.var(0, 0.1)
    load, axial = lean / math.sin(lean), c.decades(2, 6)
    c.optimise(minimize, angle**2 / 2 + load * cos(angle) + axial * (shortening - 0.1) ** 2)
    c.checked = [abs(angle), shortening]
    return Claim.SOLVED


def stick_and_slip(c: Case) -> Claim:
    """Convex: one block slips, and the other's friction just holds what the spring passes on."""
    slip, spring, grip = c.uniform(0.5, 3, 3)
    pulled, held = c.var(0, slip), c.var(c.random.choice([0, 1]), 0)
    friction = grip * abs(pulled) + spring * slip * (1 + c.decades(-4, 0)) * abs(held)
    work = (spring * slip + grip) * pulled
    c.optimise(minimize, spring * (pulled - held) ** 2 / 2 + friction - work)
    return Claim.SOLVED


def taut_cable(c: Case) -> Claim:
    """A weight on two strings that just span the gap has one place, and no finite tension."""
    left, right, height = (c.random.randint(1, 6) for _ in range(3))
    x, y = c.var(1, left), c.var(0, height)
    c.row(None, x**2 + (y - height) ** 2, left**2)
    c.row(None, (x - left - right) ** 2 + (y - height) ** 2, right**2)
    c.optimise(minimize, y)
    c.accuracy = DEGENERATE
    return Claim.SOLVED


def tipping(c: Case) -> Claim:
    """The load lies beyond the last leg, so the moments fail whatever the tie's free prestress."""
    places = sorted(c.uniform(0, 1, 3))
    legs, tie, strut = [c.var(1, low=0) for _ in places], c.var(1, low=0), c.var(1, low=0)
    c.equation(sum(legs) + strut - tie, 1)
    c.equation(tie - strut)
    c.equation(sum(a * leg for a, leg in zip(places, legs)), places[-1] * (1 + c.decades(-4, -1)))
    c.optimise(maximize, sqrt(1 + tie**2))
    return Claim.NO_SOLUTION


def press_to_a_stop(c: Case) -> Claim:
    """The target lies beyond a stop. Force gains more than it costs until contact, then nothing."""
    gap, spring, beyond = c.uniform(0.5, 3, 3)
    force, reaction = c.var(c.random.choice([0, 20]), spring * gap, 0), c.var(0, 0)
    travel = c.var(0, gap)
    c.equation(spring * travel + reaction - force)
    c.pair(reaction, gap - travel)
    c.optimise(minimize, (travel - gap - beyond) ** 2 + c.decades(-6, 0) * beyond / spring * force)
    return Claim.SOLVED


MEMBERS = [beam_on_stops, limit_load, buckling, stick_and_slip, taut_cable, tipping,
           press_to_a_stop]  # fmt: skip
