"""The other multipliers of a reply.

Where they are not unique, a point may be a minimum of the MPEC only because its multipliers hold
it on one branch. It is a minimum of the bilevel program if it is one for all of them.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import vstack

from pyomo_nsolve.linalg.arrays import Vector, is_finite, rescaled
from pyomo_nsolve.model.structure import variable_at
from pyomo_nsolve.model.system import System

DIRECTIONS = 4
"""Random ones, each taken both ways, in which vertices of the set of multipliers are sought."""


def other_multipliers(system: System, x: Vector, tolerance: float) -> Iterator[Vector]:
    """The same point with multipliers that are 0 in other places."""
    model, s = system.model, system.model.statements
    if not model.agents:
        return
    body, force = system.body_and_force(system.rows(x))
    choices = np.concatenate([agent.choices for agent in model.agents])
    rows = np.unique(np.concatenate([agent.constraints for agent in model.agents]))
    rows = rows[
        (np.abs(force[rows]) <= tolerance) & np.isin(variable_at(model, s.body[rows]), system.free)
    ]
    columns = np.searchsorted(system.free, variable_at(model, s.body[rows]))
    slopes = rescaled(system.jacobian(x)[system.force_row[choices]], s.sign[choices])[:, columns]
    if not len(rows) or not is_finite(slopes.data):
        return
    # The force on a choice may be positive only at its lower bound, and negative at its upper.
    falls, rises = body[choices] > s.lower[choices], body[choices] < s.upper[choices]
    matrix = vstack([slopes[falls], -slopes[rises]])
    room = np.maximum(np.append(-force[choices][falls], force[choices][rises]), 0)
    bounds = np.column_stack([s.lower[rows] - x[columns], np.full(len(rows), np.inf)])

    def zeros(step: Vector) -> bytes:
        levels = np.append(step - bounds[:, 0], force[choices] + slopes @ step)
        return (np.abs(levels) <= tolerance).tobytes()

    from scipy.optimize import linprog  # Too slow to load for every first solve.

    seen, generator = {zeros(np.zeros(len(rows)))}, np.random.default_rng(0)
    for direction in generator.normal(size=(DIRECTIONS, len(rows))):
        steps = [linprog(way * direction, matrix, room, bounds=bounds).x for way in (1, -1)]
        if all(step is not None and np.abs(step).max() <= tolerance for step in steps):
            return
        for step in steps:
            if step is not None and zeros(step) not in seen:
                seen.add(zeros(step))
                yield x + np.bincount(columns, step, len(x))
