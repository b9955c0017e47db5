"""What the command line and the variable `nsolve_options` ask for."""

import enum
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pyomo_nsolve.options.path import settings

if TYPE_CHECKING:
    from pyomo_nsolve.options import Options

HELP = """\
Solve a complementarity problem, a system of equations, a nonlinear program or an MPEC.

usage: nsolve model.py[:NAME] [data.dat] [OPTION=VALUE ...]   solve a Pyomo model
       nsolve stub[.nl] [-s] [OPTION=VALUE ...]               solve an AMPL .nl file
       nsolve stub[.nl] -AMPL [OPTION=VALUE ...]              the same, for AMPL, JuMP or Pyomo
       nsolve check FILE [OPTION=VALUE ...]                   check a model at its start

  -s             write the solution to stub.sol
  -=             list the options
  -v, --version  print the version
  -h, --help     print this help

Options also come from the variable nsolve_options, and from the file that optfile=FILE names.
Those of PATH and IPOPT are translated, or ignored with a warning.

examples: nsolve market.py tolerance=1e-9
          nsolve market.nl output=no wantsol=6

exit codes: 0 solved, or the check passed (with -AMPL: stub.sol says how the solve ended)
            1 not solved, or the check failed
            2 a wrong argument or option, or a file that cannot be opened
            3 the model is corrupt, ill-formed or unsupported
            130 interrupted; 141 the reader of the output went away"""

KEYWORDS = {
    "wantsol": "A sum of 1 (write `stub.sol`), 2 (print every variable), 4 (print every dual) and "
    "8 (print no message).",
    "objno": "Which objective of an `.nl` file to use, counted from 1. With 0, none.",
    "relax": "With 1, the integer variables of an `.nl` file are continuous.",
}
"""The options that only the command has."""

_FLAGS = {
    "-AMPL": "for_ampl",
    "-s": "saves",
    "-=": "shows_options",
    **dict.fromkeys(("-v", "--version"), "shows_version"),
    **dict.fromkeys(("-h", "-?", "--help"), "shows_help"),
}
_ONE_SETTING = re.compile(r"""(\w+)=([^"'=][^=]*)""")


class Exit(enum.IntEnum):
    SUCCESS = 0
    FAILURE = 1
    USAGE = 2
    REFUSED = 3
    INTERRUPTED = 130
    BROKEN_PIPE = 141


class Wanted(enum.IntFlag):
    """The bits of AMPL's `wantsol`."""

    FILE = 1
    VALUES = 2
    DUALS = 4
    NO_MESSAGE = 8


class UsageError(Exception):
    pass


@dataclass
class Request:
    file: Path | None = None
    model_name: str | None = None
    data: Path | None = None
    checks: bool = False
    for_ampl: bool = False
    saves: bool = False
    shows_help: bool = False
    shows_options: bool = False
    shows_version: bool = False
    wanted: Wanted | None = None
    objective: int | None = None
    relaxes: bool = False
    layers: list[dict[str, str]] = field(default_factory=list)
    """The solver's options: those of the environment, then those of the command line."""
    faults: list[UsageError] = field(default_factory=list)
    """What follows a wrong argument is read too, since it may name an earlier run's output."""

    @property
    def is_script(self) -> bool:
        return self.file is not None and self.file.suffix.lower() == ".py"

    @property
    def solution(self) -> Path | None:
        """The `.sol` file, if one is to be written."""
        is_wanted = self.saves or self.for_ampl or self.wants(Wanted.FILE)
        if not is_wanted or self.is_script or self.checks or self.file is None:
            return None
        return self.file.with_suffix(".sol")

    def wants(self, bit: Wanted) -> bool:
        return self.wanted is not None and bit in self.wanted

    def options(self) -> "Options":
        from pyomo_nsolve.options import Options

        try:
            return Options.parse(*self.layers)
        except ValueError as error:
            raise UsageError(error) from None


def _whole(name: str, value: str, most: int | None = None) -> int:
    value = {"true": "1", "yes": "1", "false": "0", "no": "0"}.get(value.lower(), value)
    if not re.fullmatch("[0-9]{1,9}", value) or (most is not None and int(value) > most):
        limits = "0 or more" if most is None else f"from 0 to {most}"
        raise UsageError(
            f"Option '{name}' cannot be {value!r:.80}. It must be a whole number, {limits}."
        )
    return int(value)


@contextmanager
def _noting_faults(request: Request, origin: str = "") -> Iterator[None]:
    try:
        yield
    except (UsageError, ValueError) as error:
        request.faults.append(UsageError(f"{origin}{error}"))


def _add_layer(request: Request, words: list[str], origin: str = "") -> None:
    """`version` is the one keyword of AMPL's that takes no value."""
    layer: dict[str, str] = {}
    for word in words:
        with suppress(ValueError):
            layer |= settings(word)  # All that is known, if they make no sense together.
    with _noting_faults(request, origin):
        layer = dict(settings(" ".join(words), flags=("version",)))
    request.layers.append(layer)
    if layer.get("version") == "":
        request.shows_version = True
        del layer["version"]
    with _noting_faults(request):
        if "wantsol" in layer:
            request.wanted = Wanted(_whole("wantsol", layer.pop("wantsol"), 15))
        if "objno" in layer:
            request.objective = _whole("objno", layer.pop("objno"))
        if "relax" in layer:
            request.relaxes = bool(_whole("relax", layer.pop("relax"), 1))


def _quoted(word: str) -> str:
    """A value with spaces comes without its quotes, from a shell and from Pyomo."""
    found = _ONE_SETTING.fullmatch(word)
    return f'{found[1]}="{found[2]}"' if found and " " in found[2] else word


def _without_flags(request: Request, arguments: Sequence[str]) -> Iterator[str]:
    words = iter(arguments)
    for word in words:
        if word == "--":
            yield from words
        elif word in _FLAGS:
            setattr(request, _FLAGS[word], True)
        elif word == "-e":  # AMPL's "do not echo the options", which nsolve never does.
            continue
        elif re.match(r"-[-A-Za-z]", word):
            advice = "Write an option as name=value, and see nsolve --help."
            request.faults.append(UsageError(f"There is no flag {word[:60]}. {advice}"))
        else:
            yield word


def _existing(request: Request, *names: str) -> Path:
    for name in names:
        if os.path.isfile(name):
            return Path(name)
    request.faults.append(UsageError(f"There is no file {' or '.join(map(repr, names))}."))
    return Path(names[0])


def _add_files(request: Request, words: list[str]) -> None:
    """Takes them off the front of the words."""
    name = words.pop(0)
    if script := re.fullmatch(r"(?i)(.*\.py)(?::(\w+))?", name):
        request.file, request.model_name = _existing(request, script[1]), script[2]
        if words and "=" not in words[0] and words[0].lower().endswith(".dat"):
            request.data = _existing(request, words.pop(0))
    else:
        request.file = _existing(
            request, *[f"{name}.nl"] * (not name.lower().endswith(".nl")), name
        )


def parse(arguments: Sequence[str], environment: str) -> Request:
    request = Request()
    words = list(_without_flags(request, arguments))
    if request.shows_help or (not words and (request.shows_version or request.shows_options)):
        return request
    if words[:1] == ["check"] and not request.for_ampl:
        request.checks, words = True, words[1:]
    if not words:
        request.faults.append(UsageError("Name a model.py or a stub.nl. See nsolve --help."))
        return request
    _add_files(request, words)
    _add_layer(request, environment.split(" "), "In nsolve_options: ")
    _add_layer(request, list(map(_quoted, words)))
    is_for_nl = request.saves or request.for_ampl or request.wants(Wanted.FILE) or request.relaxes
    if request.is_script and (is_for_nl or request.objective is not None):
        words_for_nl = "-AMPL, -s, wantsol=1, objno and relax"
        request.faults.append(UsageError(f"{words_for_nl} are for .nl files only."))
    return request
