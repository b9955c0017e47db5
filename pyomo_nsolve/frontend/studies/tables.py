"""Tables of results as text, as CSV and for pandas."""

import csv
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from os import PathLike
from typing import Any

from pyomo_nsolve.files import replacing

Columns = Mapping[str, Sequence[Any] | Any]

SHOWN_ROWS, SHOWN_COLUMNS, SHOWN_LETTERS = 20, 10, 40


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula, unless an apostrophe precedes it."""
    if isinstance(value, Real):
        return "" if math.isnan(value) else value
    text = "" if value is None else str(value)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" * is_formula + text


def write_csv(path: str | PathLike[str], columns: Columns) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        # All text is quoted, so that no other separator can start a cell within it.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_cell, columns))
        lists = (c.tolist() if hasattr(c, "tolist") else c for c in columns.values())
        writer.writerows(map(_cell, row) for row in zip(*lists))


def pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError('A DataFrame needs pandas: pip install "pyomo-nsolve[tables]".') from None
    return pandas


def _ends(count: int, most: int) -> list[int | None]:
    if count <= most:
        return list(range(count))
    return [*range(most - most // 2), None, *range(count - most // 2, count)]


def _shown(value: Any) -> str:
    text = f"{value + 0.0:.6g}" if isinstance(value, float) else " ".join(str(value).split())
    return text if len(text) <= SHOWN_LETTERS else text[: SHOWN_LETTERS - 3] + "..."


def as_text(columns: Columns) -> str:
    """With the middle left out of a long or wide table."""
    names = list(columns)
    rows, printed = _ends(len(columns[names[0]]), SHOWN_ROWS), []
    for j in _ends(len(names), SHOWN_COLUMNS):
        if j is None:
            printed.append(["..."] * (len(rows) + 1))
            continue
        column = columns[names[j]]
        cells = [names[j], *("..." if k is None else _shown(column[k]) for k in rows)]
        align = str.ljust if isinstance(next(iter(column), ""), str) else str.rjust
        printed.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*printed))
