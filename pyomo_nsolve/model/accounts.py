"""What is known of the statements that nsolve writes for a declared economy."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from pyomo_nsolve.linalg.arrays import Indices, Mask

if TYPE_CHECKING:
    from pyomo_nsolve.model.model import Statements


class Role(IntEnum):
    OWN = 0
    """The modeller wrote it."""
    ZERO_PROFIT = 1
    MARKET = 2
    INCOME = 3
    SPENDING = 4


@dataclass(frozen=True, eq=False)
class Accounts:
    role: Indices
    variable: Indices
    """Of each statement: its level, price or income, unless its role is `OWN`."""
    spare: Indices
    """The statements that Walras's law implies: one for each economy that trades with no other."""
    held: Indices
    """The prices that nsolve holds as numeraires."""
    as_inequality: Indices
    """The conditions of which only the sign of the force is stated."""
    dropped: Indices
    """The statements that are left to state nothing."""

    @property
    def is_written(self) -> Mask:
        return self.role != Role.OWN

    def applied(self, statements: "Statements") -> "Statements":
        """To statements as they were read, with each of the economy's beside its variable."""
        s, loose = statements, np.append(self.as_inequality, self.dropped)
        body, lower, upper, force, partner = map(
            np.copy, (s.body, s.lower, s.upper, s.force, s.partner)
        )
        body[loose] = np.where(s.is_condition, s.force, s.body)[loose]
        force[loose] = partner[loose] = -1
        lower[self.dropped], upper[self.dropped] = -np.inf, np.inf
        changes = {"body": body, "lower": lower, "upper": upper, "force": force, "partner": partner}
        return replace(s, accounts=self, **changes)  # type: ignore[arg-type]
