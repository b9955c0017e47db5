"""The modules that an earlier release had elsewhere, so that what was pickled then still loads."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "analysis.rows": "analysis.sweep.rows",
    "frontend.equilibria": "frontend.studies.equilibria",
    "frontend.legacy": "frontend.plugin.legacy",
    "frontend.sensitivity": "frontend.studies.sensitivity",
    "frontend.solver": "frontend.plugin.solver",
    "frontend.sweep": "frontend.studies.sweep",
    "problems.mpec_certificate": "verdict.mpec_certificate",
}
_PACKAGE = "pyomo_nsolve."


class _Forwarder:
    """An import finder. It is asked last, and answers for the old names only."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_moved = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MOVED
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        sys.modules[name] = import_module(_PACKAGE + MOVED[name.removeprefix(_PACKAGE)])


def forward_old_names() -> None:
    sys.meta_path.append(_Forwarder())
