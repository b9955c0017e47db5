"""Distances, cusps and asymptotes."""

import math

from pyomo.environ import maximize, minimize, sqrt

from .case import DEGENERATE, Case, Claim, rounded


def heavy_corner(c: Case) -> Claim:
    """A weighted sum of distances is least at a point that outweighs all the others together."""
    points, weights = [c.uniform(1, 9, 2) for _ in range(4)], c.uniform(0.5, 2, 3)
    weights.insert(0, sum(weights) * c.random.uniform(1.01, 2))
    x, y = c.var(5, points[0][0]), c.var(5, points[0][1])
    distances = [sqrt((x - a) ** 2 + (y - b) ** 2) for a, b in points]
    c.optimise(minimize, sum(w * d for w, d in zip(weights, distances)))
    return Claim.SOLVED


def asymptote(c: Case) -> Claim:
    """A hyperbola and its asymptote never meet, and no tangent is parallel to it."""
    slope, bend = c.random.randint(1, 4), c.decades(-1, 1)
    x, y, along = c.var(1), c.var(slope + bend), c.var(0)
    c.equation(x * (y - slope * x), bend)
    c.optimise(minimize, (x - along) ** 2 + (y - slope * along) ** 2)
    return Claim.NOTHING


def beyond_the_focus(c: Case) -> Claim:
    """On x**2 = 2 r y, the squared distance to (0, r + d) is least at y = d, not at the vertex."""
    radius, depth = c.random.uniform(0.5, 3), c.decades(-3, 0)
    x, y = c.var(0, math.sqrt(2 * radius * depth)), c.var(0, depth)
    c.equation(x**2 - 2 * radius * y, dual=1)
    c.optimise(minimize, x**2 + (y - radius - depth) ** 2)
    c.checked = [abs(x), y]
    return Claim.SOLVED


def cusp(c: Case) -> Claim:
    """The leftmost point of a horn is its tip, where the row's gradient is 0."""
    a, b = c.uniform(1, 4, 2)
    x, y = c.var(a + 2, a), c.var(b + 1, b)
    c.row(None, (y - b) ** 2 - (x - a) ** 3, 0)
    c.optimise(minimize, x)
    c.accuracy = DEGENERATE
    return Claim.SOLVED


def surveyed(c: Case) -> Claim:
    """The distances from the four corners of a field, to nine digits, fix a point twice over."""
    point = c.uniform(2, 8, 2)
    x, y = (c.var(5, coordinate) for coordinate in point)
    for a, b in (0, 0), (10, 0), (0, 10), (10, 10):
        c.equation(sqrt((x - a) ** 2 + (y - b) ** 2), rounded(math.dist(point, (a, b)), 9))
    return Claim.SOLVED


def narrowing(c: Case) -> Claim:
    """Two walls that are almost parallel meet far away, and end what looks like a ray."""
    slope, closing = c.random.randint(1, 3), 2.0 ** c.random.randint(-20, -12)
    width = c.random.uniform(1, 5)
    x, y = c.var(0, width / closing), c.var(0, slope * width / closing)
    c.row(0, y - slope * x, None, dual=-1 / closing)
    c.row(None, y - (slope - closing) * x, width, dual=1 / closing)
    c.optimise(maximize, x)
    return Claim.SOLVED


def flat_box(c: Case) -> Claim:
    """The cube has the most volume for its area. At the start, two orders of derivatives are 0."""
    edge = c.random.uniform(0.5, 5)
    x, y, z = (c.var(0, edge, 0) for _ in range(3))
    c.row(None, 2 * (x * y + y * z + z * x), 6 * edge**2, dual=edge / 4)
    c.optimise(maximize, x * y * z)
    return Claim.SOLVED


MEMBERS = [heavy_corner, asymptote, beyond_the_focus, cusp, surveyed, narrowing, flat_box]
