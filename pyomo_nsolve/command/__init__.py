"""The `nsolve` command. Each part is imported when needed, since Pyomo allows `-v` five seconds."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from pyomo_nsolve.command.arguments import HELP, Exit, Request, UsageError, parse
from pyomo_nsolve.command.outputs import check_outputs, discard_earlier
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.version import __version__


def _complain(text: object) -> None:
    print(f"nsolve: {text}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _complain(f"warning: {message}")


def _serve(request: Request) -> Exit:
    solves = request.file is not None and not request.checks
    if solves:
        discard_earlier(request)
    if request.faults:
        raise request.faults[0]
    if solves:
        check_outputs(request)
    if request.shows_help:
        print(HELP)
        return Exit.SUCCESS
    if request.shows_version:
        print(f"nsolve {__version__}")
    if request.shows_options:
        from pyomo_nsolve.command.printing import print_options

        print_options()
    if request.file is None:
        return Exit.SUCCESS
    if request.is_script:
        from pyomo_nsolve.command import script

        return script.check(request) if request.checks else script.solve(request)
    from pyomo_nsolve.command import nl

    return nl.check(request) if request.checks else nl.solve(request)


def _guarded(arguments: Sequence[str]) -> Exit:
    try:
        return _serve(parse(arguments, os.environ.get("nsolve_options", "")))  # noqa: SIM112
    except ModelError as error:
        _complain(error)
        return Exit.REFUSED
    except UsageError as error:
        _complain(error)
        return Exit.USAGE
    except BrokenPipeError:
        return Exit.BROKEN_PIPE
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}." if error.filename else error)
        return Exit.USAGE
    except MemoryError:
        _complain("There is not enough memory for this model.")
        return Exit.REFUSED


def _flushed(code: Exit, for_ampl: bool) -> Exit:
    try:
        sys.stdout.flush()
    except OSError as error:
        # Python would flush once more on its way out, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return Exit.BROKEN_PIPE
        if not for_ampl:  # AMPL has its answer, and only the log is lost.
            _complain(f"The output cannot be written: {error.strerror}.")
            return Exit.USAGE
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not fit the console.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = _guarded(arguments)
    except KeyboardInterrupt:
        _complain("interrupted.")
        code = Exit.INTERRUPTED
    return int(_flushed(code, "-AMPL" in arguments))
