"""Tables of results as text, as files and for pandas, and the progress of their rows."""

import csv
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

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


def write_workbook(path: str | PathLike[str], columns: Columns) -> None:
    if (suffix := Path(path).suffix.lower()) != ".xlsx":
        raise ValueError(f"A workbook is written as .xlsx, not as '{suffix}'. Change the name.")
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            'A workbook needs openpyxl: pip install "pyomo-nsolve[tables]".'
        ) from None
    book = openpyxl.Workbook()
    sheet = book.active
    for j, (name, column) in enumerate(columns.items(), 1):
        for i, value in enumerate([name, *np.asarray(column, object).tolist()], 1):
            if isinstance(value, Real) and math.isfinite(value):
                sheet.cell(i, j, value)
            elif value is not None and value == value and value != "":
                sheet.cell(i, j, str(value)).data_type = "s"  # Text, even if it is like a formula.
    sheet.freeze_panes = "B2"
    with replacing(path) as draft:
        book.save(draft)


def pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError('A DataFrame needs pandas: pip install "pyomo-nsolve[tables]".') from None
    return pandas


@contextmanager
def progress_bar(
    title: str, total: int | None, unit: str, progress: bool | None
) -> Iterator[Callable[[], Any]]:
    """By default it appears after a second. Call what it gives for each unit that is done."""
    if progress is False or sys.stderr is None:
        yield lambda: None
        return
    with tqdm(total=total, desc=title, unit=unit, delay=0 if progress else 1) as bar:
        yield bar.update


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
