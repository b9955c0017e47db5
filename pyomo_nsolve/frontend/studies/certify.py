"""The certificate of a point that the user put in a model."""

from typing import Any

import numpy as np

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.survey import Survey
from pyomo_nsolve.explain.words import listed
from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.model.system import System
from pyomo_nsolve.options import Options
from pyomo_nsolve.problems.meter import Meter
from pyomo_nsolve.tasks.mpec_task import MpecTask
from pyomo_nsolve.verdict.branches import certificate
from pyomo_nsolve.verdict.lpec import Linearisation
from pyomo_nsolve.verdict.mpec_certificate import Certificate
from pyomo_nsolve.verdict.stationarity import is_b_stationary


@np.errstate(all="ignore")
def certify(model: Any, *, tolerance: float = 1e-6, time_limit: float | None = None) -> Certificate:
    """What kind of point of an MPEC the variables' values are. The model is not changed."""
    options, meter = Options.parse({"tolerance": tolerance, "time_limit": time_limit}), Meter()
    written = read(model, meter.check_time).model(model.name)
    variables, tolerance = written.variables, options.tolerance
    if len(missing := np.flatnonzero(np.isnan(variables.value))):
        raise ModelError(
            f"Var {listed(missing, variables.name)} must have a value to be certified."
        )
    system = System(written, meter)
    if not system.has_objective or not len(system.conditions):
        raise ModelError(f"Model '{model.name}' is no MPEC: that has an objective and conditions.")
    task = MpecTask(system, tolerance)
    if not Survey(system, task, tolerance).holds:
        return Certificate(False, None, False, None, (), {})
    if (task.start != task.given).any():
        raise ModelError(f"The objective of model '{model.name}' is undefined at this point.")
    linear = Linearisation(task.plain.mpec, task.plain.point(task.origin), tolerance)
    linear.time_limit = options.time_limit
    return certificate(task, linear, is_b_stationary(linear))[0]
