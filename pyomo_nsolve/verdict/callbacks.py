"""The checker for functions that we cannot see into.

Each row is one operation. Its operands are the terms of its linearisation.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_nsolve.first_order.conditions import Conditions
from pyomo_nsolve.linalg.arrays import Vector, finite_or_zero, irregular, stacked
from pyomo_nsolve.tasks.task import Candidate
from pyomo_nsolve.verdict.checker import THETA, Nodes, Witness, signs_of

PROBE = 1e-9
"""A relative step that is far above rounding, and too short for curvature to show."""


@dataclass(frozen=True, eq=False)
class CallbackChecker:
    spare: Vector | float = 0.0
    opaque: float = THETA
    """These are as in `Checker`."""

    def __call__(self, at: Conditions) -> Witness:
        k, terms = len(at.lower), finite_or_zero(at.terms)
        errors, zeros = self.opaque * terms + self.spare, np.zeros(len(at.f) - k)
        signs = signs_of(
            stacked(at.x[:k], at.f[k:]),
            stacked(at.lower, zeros),
            stacked(at.upper, zeros),
            stacked(np.zeros(k), errors[k:]),
            stacked(at.f[:k], zeros),
            stacked(errors[:k], zeros),
        )
        return Witness(Candidate(at.x), signs, Nodes(at.f, terms))


def has_true_terms(at: Conditions) -> bool:
    """Whether the functions change as their Jacobian says, which the user may have got wrong."""
    there = at.at(np.clip(at.x * (1 + PROBE * irregular(len(at.x))), *at.box))
    miss = np.abs(there.f - at.f - at.times(there.x - at.x))
    return bool((miss <= 1e-2 * PROBE * at.terms).all())
