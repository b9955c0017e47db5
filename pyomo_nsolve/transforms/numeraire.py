"""A numeraire for a model that has none.

Where only the ratios of prices matter, Newton's step points at the origin, and all prices fall
together. Holding one of them ends that.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_nsolve.linalg.arrays import Mask, absolute
from pyomo_nsolve.problems.mcp import MCP, Point
from pyomo_nsolve.transforms.stage import Stage


def vanishing_prices(stage: Stage, point: Point) -> Mask | None:
    """The variables that have fallen far below their start, if the rows are homogeneous in them."""
    problem, (x, f) = stage.problem, point
    fallen = (x != 0) & (np.abs(x) < 1e-2 * np.abs(stage.start.x))
    if problem.is_linear or not isinstance(problem, MCP) or fallen.sum() < 2:
        return None
    allowed = 1e-3 * absolute(problem.jacobian(x)) @ np.abs(x)
    halved = problem.function(np.where(fallen, x / 2, x))
    is_homogeneous = (np.abs(halved - f) <= allowed) | (np.abs(2 * halved - f) <= allowed)
    return fallen if is_homogeneous.all() else None


def with_numeraires(stage: Stage, point: Point, prices: Mask) -> Iterator[Stage]:
    """The stage with one of these prices held at its start, and the others raised with it.

    Several are offered, since a good may prove to be free.
    """
    problem, x = stage.problem, point.x
    assert isinstance(problem, MCP)
    candidates, kept = np.flatnonzero(prices), np.abs(x / stage.start.x)
    for j in candidates[np.lexsort((-kept[candidates], ~problem.has_lower[candidates]))][:3]:
        raised = problem.at(problem.project(np.where(prices, x / kept[j], x)))
        yield stage.restricted(raised, np.arange(len(x)) != j)


def is_homogeneous(stage: Stage, prices: Mask) -> bool:
    """Whether every row is so in these variables, of degree 0 or 1, at a point like the start."""
    problem, start = stage.problem, stage.start.x
    x = problem.project(start * (1 + 0.1 * np.cos(np.arange(len(start)) ** 2)))
    f, doubled = problem.function(x), problem.function(np.where(prices, 2 * x, x))
    allowed = 1e-9 * (np.abs(f) + absolute(problem.jacobian(x)) @ np.abs(x))
    return bool(((np.abs(doubled - f) <= allowed) | (np.abs(doubled - 2 * f) <= allowed)).all())
