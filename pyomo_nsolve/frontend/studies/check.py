"""A Pyomo model held against its own current values."""

from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_nsolve import pipeline
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.check import Check
from pyomo_nsolve.frontend.garbage import collector_paused
from pyomo_nsolve.frontend.reading.reader import read
from pyomo_nsolve.options import Options


def check(model: Any, *, tolerance: float = 1e-6) -> Check:
    """The residuals, pairing, structure and scale of a model at its current values.

    Nothing is solved or changed. What a solve would refuse is reported, and not raised.
    """
    tolerance = Options.parse({"tolerance": tolerance}).tolerance
    with collector_paused():
        try:
            reading = read(model, lambda: None)
            written = reading.model(model.name, takes_integers=True)
        except ModelError as error:
            if not isinstance(model, BlockData):
                raise
            return Check(model.name, str(error))
        found = pipeline.check(written, tolerance)
        found.remarks += reading.remarks()
        return found
