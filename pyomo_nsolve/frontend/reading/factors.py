"""The entries of a model's `scaling_factor` Suffixes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_nsolve.frontend.reading.data import number
from pyomo_nsolve.linalg.arrays import Vector


def scaling_factors(suffixes: Sequence[Any], *groups: Sequence[Any]) -> list[Vector]:
    """For each group of components; NaN where there is none. The outermost Suffix wins."""
    given = {id(key): factor for suffix in reversed(suffixes) for key, factor in suffix.items()}
    default = given.get(id(None))

    def factor(member: Any) -> float:
        whole = member.parent_component() if hasattr(member, "parent_component") else member
        return number(given.get(id(member), given.get(id(whole), default)))

    return [np.array(list(map(factor, group)), float) for group in groups]
