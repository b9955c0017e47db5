"""An MPEC near one of its solutions, as the programs of the branches that meet there."""

from dataclasses import replace

import numpy as np

from pyomo_nsolve.analysis.parametric import Limits, Parametric
from pyomo_nsolve.analysis.sensitivity.local import finite
from pyomo_nsolve.analysis.sensitivity.sizes import sizes
from pyomo_nsolve.linalg.arrays import ROUNDING, Indices, Mask, absolute
from pyomo_nsolve.model.assessment import assess
from pyomo_nsolve.model.model import NONE, Statements
from pyomo_nsolve.model.system import System
from pyomo_nsolve.problems.meter import Meter


class Branches:
    def __init__(self, parametric: Parametric, tolerance: float) -> None:
        self._parametric, s = parametric, parametric.model.statements
        system = System(parametric.model, Meter())
        self.found, self._k = found, k = assess(system, system.start), system.conditions
        below, above = found.body[k] - s.lower[k], s.upper[k] - found.body[k]
        x, rows = system.start, np.arange(system.count + len(k))
        limits = np.append(np.where(np.isfinite(s.lower), s.lower, s.upper), s.offset[k])
        jacobian = finite(system.jacobian(x))[rows]
        gaps = np.nan_to_num(system.rows(x)[rows] - limits, posinf=0.0, neginf=0.0)
        size = absolute(jacobian) @ sizes(jacobian, x, gaps) + system.terms(x)[rows]
        nil = np.maximum(tolerance * np.minimum(size, 1), ROUNDING * system.terms(x)[rows])
        self._is_lower = below <= above
        self._is_pushed = np.abs(found.force[k]) > nil[system.force_row[k]]
        self.biactive: Indices = k[(np.minimum(below, above) <= nil[k]) & ~self._is_pushed]
        """The conditions that have both sides tight."""

    def program(self, pinned: Mask) -> Parametric:
        """With these of the biactive pairs at their bounds, and no force in the others.

        Each condition keeps its number, as the row of its function. The bodies follow.
        """
        parametric, s, k = self._parametric, self._parametric.model.statements, self._k
        is_held, count = self._is_pushed.copy(), len(s.body)
        is_held[np.isin(k, self.biactive[pinned])] = True
        may_rise = is_held & (self._is_lower == (s.sign[k] > 0))
        may_fall = is_held & ~may_rise
        may_rise, may_fall = (side | (s.lower[k] == s.upper[k]) for side in (may_rise, may_fall))

        def arranged(limits: Limits, no_lower: float, no_upper: float) -> Limits:
            low, high, lower, upper, offset = limits
            body = np.where(
                is_held, np.where(self._is_lower, lower[k], upper[k]), [lower[k], upper[k]]
            )
            lower, upper = np.append(lower, body[0]), np.append(upper, body[1])
            lower[k], upper[k] = (
                np.where(may_fall, no_lower, offset[k]),
                np.where(may_rise, no_upper, offset[k]),
            )
            return Limits(low, high, lower, upper, offset[source])

        source, none = np.append(np.arange(count), k), np.full(count + len(k), NONE)
        limits = arranged(Limits.of(parametric.model), -np.inf, np.inf)
        nodes = np.append(np.where(s.is_condition, s.force, s.body), s.body[k])
        statements = Statements(
            nodes,
            limits.lower,
            limits.upper,
            none,
            s.sign[source],
            limits.offset,
            none,
            lambda row: s.name(int(source[row])),
        )
        model = replace(parametric.model, statements=statements, has_conditions=False, agents=())
        return replace(parametric, model=model, formula=arranged(parametric.formula, NONE, NONE))
