"""The Pyomo model that a Python file defines."""

import inspect
import os
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch

from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.files import BYTE_ORDER_MARKS, decoded
from pyomo_nsolve.frontend.plugin.registration import register

BUILDERS = "build", "build_model", "create_model", "pyomo_create_model"
_MODULE = "__nsolve_model__"
"""Not `__main__`, so that the part of a script that solves and prints is not run."""


@contextmanager
def _as_script(path: Path) -> Iterator[None]:
    """The file sees its own folder and no arguments, as when Python runs it."""
    arguments, search = sys.argv, sys.path
    sys.argv, sys.path = [str(path)], [str(path.resolve().parent), *search]
    try:
        yield
    finally:
        sys.argv, sys.path = arguments, search


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """An error in the user's code is shown with the user's own frames."""
    try:
        yield
    except BrokenPipeError:
        raise
    except SystemExit:
        raise ModelError(
            f'{path} exits while it is loaded. Put that part under `if __name__ == "__main__":`.'
        ) from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        packages = Path(__file__).parents[2], Path(pyo.__file__).parents[1]
        libraries = tuple(f"{package}{os.sep}" for package in packages)
        own = [frame for frame in frames if not frame.filename.startswith(libraries)]
        lines = traceback.format_list(own[-10:]) + traceback.format_exception_only(error)
        raise ModelError(f"{path} raised an error:\n{''.join(lines).rstrip()}") from None


def _chosen(path: Path, names: dict[str, Any], name: str | None) -> Any:
    """A model, or a function that builds one."""
    models = {key: item for key, item in names.items() if isinstance(item, pyo.Model)}
    if name is not None:
        if name in models or callable(names.get(name)):
            return names[name]
        raise ModelError(f"{path} has no model or function named '{name}'.")
    concrete = {key: model for key, model in models.items() if model.is_constructed()}
    models = concrete or models  # An instance, rather than the abstract model behind it.
    if "model" in models or len(set(map(id, models.values()))) == 1:
        return models.get("model", next(iter(models.values())))
    if models:
        raise ModelError(
            f"{path} defines several models ({', '.join(models)}). Name one, as in "
            f"{path}:{next(iter(models))}."
        )
    for builder in BUILDERS:
        if callable(names.get(builder)):
            return names[builder]
    raise ModelError(
        f"{path} defines no Pyomo model, and none of the functions {', '.join(BUILDERS)}. Name "
        f"the function that returns the model, as in {path}:NAME."
    )


def _built(builder: Any) -> Any:
    """The `pyomo` command gives its builder two sets of options."""
    if getattr(builder, "__name__", "") != "pyomo_create_model":
        return builder()
    return builder(*(Bunch() for _ in inspect.signature(builder).parameters))


def _instance(model: Any, data: Path | None) -> Any:
    """Pyomo cannot read a data file that has a byte-order mark."""
    if data is None or not (saved := data.read_bytes()).startswith(BYTE_ORDER_MARKS):
        return model.create_instance(data and str(data))
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, data.name)).write_text(decoded(saved))
        return model.create_instance(str(plain))


def model_in(path: Path, name: str | None = None, data: Path | None = None) -> Any:
    """Runs the file. An abstract model takes its numbers from the file `data`."""
    register()
    source = path.read_bytes()
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    with _as_script(path):
        with _blaming(path):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        model = _chosen(path, vars(module), name)
        with _blaming(path):
            model = model if isinstance(model, pyo.Model) else _built(model)
        if not isinstance(model, pyo.Model):
            raise ModelError(
                f"The function in {path} must return a Pyomo model, not {model!r:.60}."
            )
        if not model.is_constructed():
            with _blaming(data or path):
                model = _instance(model, data)
        elif data is not None:
            raise ModelError(
                f"The model in {path} is concrete, so it cannot take data from {data}."
            )
    if model.name == "unknown":
        model.name = path.stem
    return model
