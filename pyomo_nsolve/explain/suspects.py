"""A suspected mistake, with a repair by which to test it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector
from pyomo_nsolve.model.model import Model

EACH = 6
"""The most suspects of one kind."""


@dataclass(frozen=True)
class Cause:
    weight: float
    """1 with no evidence either way; each independent sign of guilt adds up to 1."""
    text: str
    """What is wrong, and the remedy."""
    repair: Callable[[], Model | None] | None = None
    repaired: str = ""
    """Completes "The model solves ..."."""
    stands: bool = False
    """Whether it is worth saying even if no trial bears it out."""
    is_long_shot: bool = False
    """Whether it is one of many, which get brief trials. To pass one is then evidence enough."""
    is_circumstantial: bool = False
    """Whether sound models show the same signs. Then it counts only if the model is at fault."""


def heaviest(weight: Vector, among: Mask) -> list[int]:
    found = np.flatnonzero(among)
    return found[np.argsort(-weight[found], kind="stable")[:EACH]].tolist()


def one(k: int) -> Indices:
    return np.array([k])
