"""The files that a solve writes: none is an input, none is stale, and a log never ends a solve."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import combinations, product
from pathlib import Path
from typing import Any, TextIO

from pyomo_nsolve.files import discard, is_same_file
from pyomo_nsolve.options.path import file_lines, settings

_REPORT_BEGINS, _REPORT_SAYS = b"<!doctype html>", b"<p>nsolve "
_REPORT_HEAD = 2**16
"""The bytes within which a report names its maker."""


def refuse_overwriting(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """`outputs` are by what they hold, as in "the log"."""
    named = [(what, path) for what, path in outputs.items() if path is not None]
    for (what, path), source in product(named, filter(None, inputs)):
        if is_same_file(path, source):
            raise ValueError(
                f"{what.capitalize()} would overwrite {source}, which is an input. Give one of "
                "them another name."
            )
    for (one, path), (other, second) in combinations(named, 2):
        if is_same_file(path, second):
            raise ValueError(f"{one.capitalize()} and {other} would both be written to {path}.")


def named_files(*layers: Mapping[Any, Any]) -> dict[str, Path]:
    """The files that these options name, even if some other option is wrong."""

    def files(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Path]:
        given = {str(name).strip().lower(): value for name, value in pairs}
        names = given.keys() & {"report", "logfile", "optfile"}
        return {name: Path(given[name]) for name in names if isinstance(given[name], str | Path)}

    direct = files(pair for layer in layers for pair in layer.items())
    in_file: list[tuple[str, str]] = []
    with suppress(ValueError):
        for _, line in file_lines(direct["optfile"]) if "optfile" in direct else ():
            with suppress(ValueError):
                in_file.extend(settings(line))
    return files(in_file) | direct


def discard_earlier_report(*layers: Mapping[Any, Any]) -> None:
    """Before anything can be refused. A file that is no report stays, as it cannot pass for one."""
    if (path := named_files(*layers).get("report")) is None or not os.path.isfile(path):
        return
    with suppress(OSError):  # Then it cannot be written either, and that is reported.
        with path.open("rb") as file:
            head = file.read(_REPORT_HEAD)
        if head.startswith(_REPORT_BEGINS) and _REPORT_SAYS in head:
            discard(path)


@contextmanager
def log_streams(shown: Sequence[TextIO], *paths: Path | None) -> Iterator[list[TextIO]]:
    streams = list(shown)
    with ExitStack() as stack:
        for path in filter(None, paths):
            try:
                streams.append(path.open("w", encoding="utf-8", errors="backslashreplace"))
            except OSError as error:
                logging.getLogger(__name__).warning("nsolve could not write its log: %s", error)
            else:
                stack.callback(_close, streams[-1])
        yield streams


def _close(file: TextIO) -> None:
    with suppress(OSError):  # Each line was flushed, so the log has already said so.
        file.close()
