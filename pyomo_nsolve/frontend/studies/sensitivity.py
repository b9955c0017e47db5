"""`sensitivity`: how a solution changes with the model's data."""

import warnings
from typing import Any

import numpy as np

from pyomo_nsolve.analysis.sensitivity.derivatives import (
    by_adjoints,
    derivatives,
    most_parameters,
)
from pyomo_nsolve.analysis.sensitivity.remarks import remarks
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.reading.reader import Reading, read
from pyomo_nsolve.frontend.studies.outputs import Outputs
from pyomo_nsolve.frontend.studies.parameters import (
    distinct_parameters,
    parametric,
    unused,
)
from pyomo_nsolve.frontend.studies.sensitivity_results import REGULAR, OfOutputs, Sensitivity, Study
from pyomo_nsolve.model.model import Model
from pyomo_nsolve.options import Options


def _of_everything(
    block: Any, reading: Reading, model: Model, parameters: list[Any], tolerance: float
) -> tuple[Sensitivity, list[str]]:
    """With the remarks that deserve a warning."""
    varied = parametric(reading, model, parameters)
    found = derivatives(varied, tolerance, len(reading.variables))
    cautions, notes = remarks(found, len(reading.variables))
    lines = cautions + notes or [REGULAR]
    for whole in unused(varied, parameters):
        lines.append(f"What was given of '{whole.name}' occurs in no condition or constraint.")
    study = Study(block, reading, parameters, found)
    return Sensitivity(study, "\n".join(lines)), cautions


def of_outputs(
    block: Any, reading: Reading, model: Model, parameters: list[Any], tolerance: float, given: Any
) -> tuple[OfOutputs, list[str]]:
    """By adjoints where they serve, and otherwise for a few parameters at a time."""
    outputs = Outputs(block, reading, model, parameters, given)
    if not (items := outputs.components):
        raise ModelError("No outputs were given, other than parameters.")
    if len(items) < len(parameters) and not outputs.has_duals:
        varied, own = parametric(reading, model, parameters), len(reading.variables)
        if (found := by_adjoints(varied, tolerance, own, outputs.formulas)) is not None:
            return OfOutputs(block, parameters, items, found[0], [found[1]]), []
    most, parts = max(1, most_parameters(model) // 10), []
    lines: dict[str, None] = {}
    cautions: dict[str, None] = {}
    for k in range(0, len(parameters), most):
        part, warned = _of_everything(block, reading, model, parameters[k : k + most], tolerance)
        (_, levels, right), left = part._rows(items), part.left._rows(items)[2]
        parts.append((right, left))
        lines |= dict.fromkeys(part.message.splitlines())
        cautions |= dict.fromkeys(warned)
    result = OfOutputs(block, parameters, items, levels, list(map(np.hstack, zip(*parts))))
    result.message, result.is_unique = "\n".join(lines), part.is_unique
    result.degenerate = part.degenerate
    return result, list(cautions)


def sensitivity(
    model: Any, params: Any, *, outputs: Any = None, tolerance: float = 1e-6
) -> Sensitivity:
    """The derivatives of the solution that the model holds. The model is not changed.

    Args:
        model: An equilibrium model, game, program or MPEC, after a solve.
        params: Mutable Params and fixed Vars, whole or by member, or their names.
        outputs: The only quantities that are wanted: components, any expressions, or a dict of
            expressions by name. There is then no limit on the number of parameters.
        tolerance: The most by which the model's values may miss being a solution.

    It warns if a derivative is missing, or differs between the left and the right.
    """
    tolerance = Options.parse({"tolerance": tolerance}).tolerance
    with collector_paused():
        reading = read(model, lambda: None)
        if not (parameters := distinct_parameters(model, params)):
            raise ModelError("No parameters were given. List mutable Params or fixed Vars.")
        given = model, reading, reading.model(model.name), parameters, tolerance
        result, cautions = (
            _of_everything(*given) if outputs is None else of_outputs(*given, outputs)
        )
    if cautions:
        warnings.warn(" ".join(cautions), stacklevel=2)
    return result
