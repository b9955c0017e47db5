"""Seeded linear bilevel programs, written with the follower's optimality conditions."""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements


def linear_bilevel(seed: int, pairs: int = 50) -> pyo.ConcreteModel:
    """The follower minimises d'y subject to A x + B y <= b and y >= 0, which x = 0 satisfies.

    The leader dislikes most of what the follower likes, so the relaxation is weak.
    """
    random, n = np.random.default_rng(seed), pairs // 2
    a, b = random.uniform(-0.3, 0.1, (pairs - n, n)), random.uniform(-0.3, 1, (pairs - n, n))
    a[0], b[0] = 0.0, 0.05  # So the follower's set is bounded.
    m = pyo.ConcreteModel(f"Linear bilevel {seed}")
    m.x, m.y = pyo.Var(range(n), bounds=(0, 10)), pyo.Var(range(n))
    m.price = pyo.Var(range(pairs - n))
    x, y, price = (list(v.values()) for v in (m.x, m.y, m.price))
    slack, reduced = (
        random.uniform(5, 20, pairs - n) - a @ x - b @ y,
        b.T @ price - random.random(n),
    )
    m.follower = ComplementarityList()
    for variable, function in zip(y + price, [*reduced, *slack]):
        m.follower.add(complements(variable >= 0, function >= 0))
    m.cost = pyo.Objective(expr=random.uniform(-1, 1, n) @ x + random.uniform(-0.2, 1, n) @ y)
    return m
