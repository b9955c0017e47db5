"""The ten lines of text that open every `.nl` file."""

from dataclasses import dataclass

from pyomo_nsolve.ampl.sources import TextSource

_LEAST = 3, 2, 2, 2, 2, 2, 2, 2, 5
"""The fewest numbers on each line after the first."""


@dataclass(frozen=True)
class Header:
    form: str
    """g for text, b for binary, z for binary with short operator codes."""
    options: list[int]
    bound_tolerance: float | None
    """This and the options belong to AMPL, which wants them back in the `.sol` file."""
    variables: int
    rows: int
    objectives: int
    logical_rows: int
    byte_order: str
    integers: list[range]
    row_entries: int
    objective_entries: int
    defined_variables: int


def _first_line(line: bytes) -> tuple[str, list[int], float | None]:
    """The format's letter, AMPL's options, and the tolerance that may follow them."""
    form, words = line[:1].lower().decode("latin-1"), line[1:].split()
    if form == "h":
        raise ValueError("the binary format with 64-bit indices is not supported. Write it as text")
    try:
        count = int(words[0]) if words else 0
        options = [int(word) for word in words[1 : count + 1]]
        tolerance = float(words[count + 1]) if options[1:2] == [3] else None
        if form in "gbz" and 0 <= count <= 9:
            return form, options + [0] * (count - len(options)), tolerance
    except (ValueError, IndexError):
        pass
    raise ValueError("this is not an .nl file, whose first line is like 'g3 1 1 0' or 'b3 1 1 0'")


def _counts(source: TextSource, least: int) -> list[int]:
    words = source.line().split()
    if len(words) < least or not all(word.isdigit() and len(word) < 19 for word in words):
        raise ValueError(f"expected at least {least} counts in this line of the header")
    return [*map(int, words), 0, 0, 0, 0]


def read_header(source: TextSource, size: int) -> Header:
    """Counts are held against the file's `size` in bytes, before any memory is set aside."""

    def fits(counts: dict[str, int]) -> None:
        for noun, count in counts.items():
            if count > size:
                raise ValueError(
                    f"the header claims {count:,} {noun}, which a file of {size:,} bytes cannot "
                    "hold. The file is corrupt or cut short"
                )

    form, options, tolerance = _first_line(source.line().strip())
    lines = (_counts(source, least) for least in _LEAST)
    variables, rows, objectives, _, _, logical_rows, *_ = next(lines)
    fits({"variables": variables, "constraints": rows + logical_rows, "objectives": objectives})
    next(lines), next(lines)
    in_rows, in_objectives, in_both, *_ = next(lines)
    arithmetic = next(lines)[2]
    if form != "g" and arithmetic > 2:
        raise ValueError("the file's numbers are not in IEEE format. Write it as text")
    binary, other, *nonlinear = next(lines)
    # The integers come last in each group of variables (Gay 1997, tables 3 and 4).
    ends = in_both, in_rows, max(in_rows, in_objectives), variables
    integers = [range(end - n, end) for end, n in zip(ends, [*nonlinear[:3], binary + other]) if n]
    if any(group.start < 0 or group.stop > variables for group in integers):
        raise ValueError("the counts of integer variables do not fit those of all variables")
    row_entries, objective_entries, *_ = next(lines)
    fits({"nonzeros": row_entries + objective_entries})
    next(lines)
    defined = sum(next(lines))
    fits({"defined variables": defined})
    return Header(
        form,
        options,
        tolerance,
        variables,
        rows,
        objectives,
        logical_rows,
        "=<>"[arithmetic if form != "g" else 0],
        integers,
        row_entries,
        objective_entries,
        defined,
    )
