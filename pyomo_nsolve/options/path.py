"""PATH's options and option files, so that what was written for it runs with nsolve."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pyomo_nsolve.files import decoded

TRANSLATED = {
    "convergence_tolerance": "tolerance",
    "major_iteration_limit": "iteration_limit",
    "time_limit": "time_limit",
    "output": "output",
    "return_best_point": "load_best_point",
}
_PIVOT_LIMIT = "cumulative_iteration_limit"
# Those of PATH 4.7, in full, so that a slip is not taken for one of them.
_WITHOUT_MEANING = """
    chen_lambda crash_iteration_limit crash_merit_function crash_method crash_minimum_dimension
    crash_nbchange_limit crash_perturb crash_searchtype cumulative_iteration_limit
    factorization_library_name factorization_method gradient_searchtype gradient_step_limit
    interrupt_limit lemke_rank_deficiency_iterations lemke_start lemke_start_type
    merit_function minor_iteration_limit nms nms_initial_reference_factor nms_maximum_watchdogs
    nms_memory_size nms_mstep_frequency nms_searchtype output_crash_iterations
    output_crash_iterations_frequency output_errors output_factorization_singularities
    output_final_degeneracy_statistics output_final_point output_final_point_statistics
    output_final_scaling_statistics output_final_statistics output_final_summary
    output_initial_point output_initial_point_statistics output_initial_scaling_statistics
    output_initial_statistics output_linear_model output_major_iterations
    output_major_iterations_frequency output_maximum_zero_listing output_minor_iterations
    output_minor_iterations_frequency output_model_statistics output_options output_preprocess
    output_preprocess_level output_restart_log output_time output_warnings preprocess
    proximal_perturbation restart_limit
""".split()  # noqa: SIM905
_OF_DRIVER = "debug", "maxfwd", "sideineq", "solver", "sqwarn", "statusfile"
"""Those of `pathampl` and of Pyomo's interface to it, which cannot be abbreviated."""
NAMES = *TRANSLATED, *_WITHOUT_MEANING, *_OF_DRIVER
LARGEST_FILE = 2**20

_WORD = r"""(?:"[^"]*"|'[^']*'|[^\s=;#"'][^\s=;]*)"""
_FORTRAN_NUMBER = re.compile(r"([-+]?[\d.]+)[dD]([-+]?\d+)")


def _initials(name: str) -> tuple[str, ...]:
    return tuple(word[:3] for word in name.split("_"))


_BY_INITIALS = {_initials(name): name for name in (*TRANSLATED, *_WITHOUT_MEANING)}


def full_name(written: str) -> str | None:
    """PATH reads three letters of each word, so `major_iterations_limit` is right too.

    A name that is one word, or also ours, can only be cut short: `outlev` is not `output`.
    """
    name = written if written in _OF_DRIVER else _BY_INITIALS.get(_initials(written))
    if name is not None and ("_" not in name or TRANSLATED.get(name) == name):
        return name if all(map(str.startswith, name.split("_"), written.split("_"))) else None
    return name


def from_path(given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The options in nsolve's words, and those ignored. Our own name wins over a translation."""
    own: dict[str, Any] = {}
    translated: dict[str, Any] = {}
    ignored = []
    for written, value in given.items():
        name = full_name(written)
        if name is None or TRANSLATED.get(name) == written:
            own[written] = value
        elif name in TRANSLATED:
            translated.setdefault(TRANSLATED[name], value)
        elif name == _PIVOT_LIMIT and str(value) in ("0", "0.0"):
            translated["iteration_limit"] = 0  # The usual way to ask for a benchmark check.
        else:
            ignored.append(name)
    return translated | own, ignored


def _value(word: str) -> str:
    if word[0] in "\"'":
        return word[1:-1]
    number = _FORTRAN_NUMBER.fullmatch(word)
    return f"{number[1]}e{number[2]}" if number else word


def settings(text: str, flags: tuple[str, ...] = ()) -> Iterator[tuple[str, str]]:
    """The names and values in `a=1 b 2; c = "x y"  # A comment`. `flags` take no value."""
    words = re.findall(rf"#.*|{_WORD}|[^\s;]", text)
    words = [word for word in words if not word.startswith("#")]
    at = 0
    while at < len(words):
        if words[at].lower() in flags and words[at + 1 : at + 2] != ["="]:
            yield words[at].lower(), ""
            at += 1
            continue
        # PATH lets spaces stand for the underscores of a name.
        spans = (n for n in (4, 3, 2) if at + n < len(words))
        span = next((n for n in spans if full_name("_".join(words[at : at + n]).lower())), 1)
        name, at = "_".join(words[at : at + span]).lower(), at + span
        at += words[at : at + 1] == ["="]
        if at == len(words) or words[at] == "=" or words[at + 1 : at + 2] == ["="]:
            raise ValueError(f"Option '{name[:60]}' has no value. Write name=value.")
        if words[at] in ('"', "'"):
            raise ValueError(f"The value of option '{name[:60]}' has no closing quote.")
        yield name, _value(words[at])
        at += 1


def file_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines of an option file that are not comments, with their numbers."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise ValueError(f"The option file '{path}' cannot be read: {error.strerror}.") from None
    if len(data) > LARGEST_FILE:
        raise ValueError(f"'{path}' is larger than 1 MiB, which is too large for an option file.")
    for number, line in enumerate(re.split(r"\r\n|\r|\n", decoded(data)), 1):
        if not line.lstrip().startswith("*"):
            yield number, line
