"""The command's outputs, held against its inputs and cleared of an earlier run's."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyomo_nsolve.command.arguments import Request, UsageError
from pyomo_nsolve.files import discard, is_same_file
from pyomo_nsolve.options.outputs import discard_earlier_report, named_files, refuse_overwriting


def _inputs(request: Request) -> list[Path]:
    assert request.file is not None
    beside = [] if request.is_script else [request.file.with_suffix(e) for e in (".row", ".col")]
    given = request.data, named_files(*request.layers).get("optfile")
    return [request.file, *beside, *filter(None, given)]


def discard_earlier(request: Request) -> None:
    """First of all, so that neither a refusal nor an interrupt leaves them."""
    target = request.solution
    if target is not None and not any(is_same_file(target, path) for path in _inputs(request)):
        with suppress(OSError):  # `check_outputs` reports it.
            discard(target)
    discard_earlier_report(*request.layers)


def check_outputs(request: Request, also_read: Iterable[Path] = ()) -> None:
    """Before the solve, so that its answer is not lost."""
    named, target = named_files(*request.layers), request.solution
    outputs = {"the solution": target, "the report": named.get("report")}
    try:
        refuse_overwriting(
            outputs | {"the log": named.get("logfile")}, [*_inputs(request), *also_read]
        )
    except ValueError as error:
        raise UsageError(error) from None
    if target is not None and not _is_writable(target):
        raise UsageError(f"The solution cannot be written to {target}.")


def _is_writable(path: Path) -> bool:
    if path.exists():
        return not (path.is_dir() or path.is_file())  # A file that is still there is protected.
    return os.access(os.path.dirname(os.path.realpath(path)), os.W_OK)


@contextmanager
def files_read(request: Request) -> Iterator[set[Path]]:
    """Those that a script opens to read or imports, if an output could overwrite any."""
    found: set[Path] = set()
    modules, is_listening = set(sys.modules), True

    def listen(event: str, details: tuple[Any, ...]) -> None:
        reads = is_listening and event == "open" and not details[2] & os.O_WRONLY
        if reads and not isinstance(details[0], int):
            found.add(Path(os.path.abspath(os.fsdecode(details[0]))))

    named = named_files(*request.layers)
    if any(os.path.isfile(named[name]) for name in named.keys() - {"optfile"}):
        sys.addaudithook(listen)
    try:
        yield found
    finally:
        is_listening = False  # A hook cannot be removed.
    sources = (
        getattr(sys.modules[name], "__file__", None) for name in sys.modules.keys() - modules
    )
    found.update(Path(source) for source in sources if isinstance(source, str))
