"""A sheet as its filled cells alone, so that empty space costs nothing."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, NamedTuple

LARGEST_FILE = 200 * 2**20
LARGEST_UNPACKED = 500 * 2**20
MOST_CELLS = 10_000_000
MOST_ACCOUNTS = 5_000
"""The matrix is dense, and takes 200 MB at this size."""

Cell = str | float
Rows = dict[int, dict[int, Cell]]
Place = tuple[int, int]
Entries = Iterable[tuple[int, int, Any]]

_GUARDED = re.compile(r"^'(?=[-=+@])")
"""The apostrophe that keeps a spreadsheet from running text as a formula."""
_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d{0,8}):([A-Z]{1,3})([1-9]\d{0,8})")


class TooLarge(ValueError):
    pass


class Uncomputed(str):
    """A formula whose value the file does not hold."""


class Sheet(NamedTuple):
    rows: Rows
    """In order, counted from 0."""
    name: str = ""
    separator: str = ""
    fault: str = ""
    """Why a text file's cells cannot be trusted."""
    suspicion: str = ""
    """What may be behind a refusal."""


class Line(NamedTuple):
    """A table's row or column."""

    place: int
    path: tuple[str, ...]
    """Its groups, if any, and then its name. It is empty for a line without a label."""
    label_at: Place
    aliases: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.path[-1] if self.path else ""


class Table(NamedTuple):
    rows: list[Line]
    columns: list[Line]
    cells: Rows
    """By the places of the lines."""
    source_of: Callable[[int, int], Place]
    """Where a cell is on the sheet."""


class Layout(NamedTuple):
    """A way to read a sheet."""

    rank: int
    """2 if most of its rows and columns share their names, 1 if those are numbers, else 0."""
    shared: int
    table: Callable[[], Table]


def cleaned(value: Any) -> Cell:
    if isinstance(value, Uncomputed):
        return value
    if not isinstance(value, str) and isinstance(value, Real) and not isinstance(value, bool):
        try:
            return "" if math.isnan(value) else float(value)
        except OverflowError:
            return math.inf
    text = "" if value is None else " ".join(str(value).split())
    return _GUARDED.sub("", unicodedata.normalize("NFC", text.strip("\0\ufeff\u200b")))


def filled(entries: Entries) -> Rows:
    rows: Rows = {}
    for count, (i, j, value) in enumerate(entry for entry in entries if entry[2] is not None):
        refuse_too_many(count + 1)
        if (cell := cleaned(value)) != "":
            rows.setdefault(i, {})[j] = cell
    return {i: dict(sorted(rows[i].items())) for i in sorted(rows)}


def refuse_too_many(cells: int) -> None:
    if cells > MOST_CELLS:
        raise TooLarge(f"a sheet has more than {MOST_CELLS:,} filled cells, which is the limit.")


def label(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def key(cell: Cell) -> str:
    return unicodedata.normalize("NFKC", label(cell)).casefold()


def quoted(cell: Cell) -> str:
    text = label(cell)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def address(row: int, column: int) -> str:
    """As a spreadsheet shows it: B3."""
    letters = ""
    while column >= 0:
        column, letter = column // 26 - 1, column % 26
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


def _column(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(letters[::-1])) - 1


def within(sheet: Sheet, cells: str) -> Sheet:
    """The part in a range such as B3:K12."""
    if not (found := _RANGE.fullmatch(str(cells).upper().replace("$", ""))):
        raise ValueError(f"cells={cells!r} is no range. Write it as in cells='B3:K12'.")
    top, bottom = sorted(int(found[k]) - 1 for k in (2, 4))
    left, right = sorted(_column(found[k]) for k in (1, 3))
    rows = {
        i: part
        for i, row in sheet.rows.items()
        if top <= i <= bottom and (part := {j: c for j, c in row.items() if left <= j <= right})
    }
    return sheet._replace(rows=rows)
