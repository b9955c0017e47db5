"""What Pyomo's own tools need of a solver beyond its interface."""

import json
import sys
import traceback
from numbers import Real
from typing import Any

from pyomo.opt import TerminationCondition


def introduce_to_benders(name: str) -> None:
    """Pyomo's Benders cuts, and so mpi-sppy's, refuse a solver that their table of signs lacks."""
    module = sys.modules.get("pyomo.contrib.benders.benders_cuts")
    getattr(module, "solver_dual_sign_convention", {}).setdefault(name, -1)


def other_failure() -> TerminationCondition:
    """GDPopt takes only `other` for a failure that proves nothing, and MindtPy `noSolution`."""
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    is_gdpopt = any(name.startswith("pyomo.contrib.gdpopt.") for name in callers)
    return TerminationCondition.other if is_gdpopt else TerminationCondition.noSolution


def set_for_yaml(section: Any, name: str, value: Any) -> None:
    """Pyomo writes text unquoted, so a line break or a leading quote would corrupt the file."""
    setattr(section, name, value)
    if not isinstance(value, Real):
        entry = dict.__getitem__(section, section._convert(name))
        # With json's own function, results that were pickled open without nsolve.
        entry.yaml_fix = json.dumps if isinstance(value, str | None) else _as_text


def _as_text(value: Any) -> str:
    return json.dumps(str(value))
