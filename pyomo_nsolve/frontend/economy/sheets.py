"""The cells of a CSV file, a workbook or a DataFrame, and numbers as people write them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_nsolve.options.path import decoded

LARGEST_FILE = 200 * 2**20
_BLANK = re.compile(r"[-–—.]*")
_DECORATION = re.compile(r"[\s'’$€£¥]")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{0,2}(%s\d{2})*(%s\d{3})+"


class Sheet(NamedTuple):
    rows: list[list[Any]]
    """Each cell is text or a number."""
    name: str = ""
    separator: str = ""


def _cleaned(rows: Iterable[Iterable[Any]]) -> list[list[Any]]:
    def cleaned(cell: Any) -> Any:
        if isinstance(cell, Real) and not isinstance(cell, bool):
            return "" if math.isnan(cell) else float(cell)
        return "" if cell is None or str(cell) == "<NA>" else " ".join(str(cell).split())

    table = [list(map(cleaned, row)) for row in rows]
    width = max(map(len, table), default=0)
    return [row + [""] * (width - len(row)) for row in table]


def _of_workbook(path: Path) -> Iterator[Sheet]:
    try:
        import openpyxl
    except ImportError:
        raise ImportError('Excel needs openpyxl: pip install "pyomo-nsolve[tables]".') from None
    try:
        data = path.read_bytes()
        books = [openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False)]
    except Exception as error:  # It raises errors of many kinds.
        raise ValueError(f"{path} cannot be read as an .xlsx workbook: {error}") from None
    for computed, written in zip(*(book.worksheets for book in books)):
        # A formula that no spreadsheet has computed must not pass for a blank.
        pairs = zip(computed.values, written.values)
        rows = ([b if a is None else a for a, b in zip(*pair)] for pair in pairs)
        yield Sheet(_cleaned(rows), computed.title)


def sheets(source: Any) -> Iterator[Sheet]:
    """Those of a workbook, or a text file's under each separator that it might have."""
    if hasattr(source, "columns"):
        body = ([label, *row] for label, row in zip(source.index, source.to_numpy(object)))
        yield Sheet(_cleaned([["", *source.columns], *body]))
        return
    if (path := Path(source)).stat().st_size > LARGEST_FILE:
        raise ValueError(f"{path} is larger than {LARGEST_FILE >> 20} MiB, which is the limit.")
    if (data := path.read_bytes()).startswith(b"PK\x03\x04"):
        yield from _of_workbook(path)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is in Excel's old format. Save it as .xlsx or as CSV.")
    else:
        text = decoded(data).rstrip("\x1a\0")
        for separator in (mark for mark in ",;\t|" if mark in text):
            lines = io.StringIO(text, newline=None)
            try:
                rows = _cleaned(csv.reader(lines, delimiter=separator, skipinitialspace=True))
            except csv.Error:
                continue
            yield Sheet(rows, separator=separator)


def _bare(text: str) -> str:
    text = _DECORATION.sub("", text).replace("−", "-")
    return re.sub(r"^\((.+)\)$|^([\d.,]+)-$", r"-\1\2", text)


def as_number(cell: Any, decimal: str) -> float | None:
    """0 for a blank or a dash, and None for what is no number."""
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else None
    if _BLANK.fullmatch(text := _bare(cell)):
        return 0.0
    (whole, mark, rest), group = text.partition(decimal), "," if decimal == "." else "."
    if re.fullmatch(_GROUPED % ((re.escape(group),) * 2), whole):
        whole = whole.replace(group, "")
    text = whole + "." * len(mark) + rest
    is_number = group not in whole + rest and _PLAIN.fullmatch(text)
    return float(text) if is_number and math.isfinite(float(text)) else None


def decimal_mark(cells: Iterable[Any], separator: str) -> str:
    """The one under which more of the cells are numbers. Raises if that leaves a cell in doubt."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    readings = [(text, as_number(text, "."), as_number(text, ",")) for text in sorted(texts)]
    points, commas = (sum(each[k] is not None for each in readings) for k in (1, 2))
    doubtful = [text for text, a, b in readings if a != b]
    if points == commas and doubtful and separator != ",":
        raise ValueError(
            f"'{doubtful[0]}' may have a decimal mark or a mark for thousands. Say which is the "
            "decimal mark, with decimal='.' or decimal=','."
        )
    return "," if commas > points else "."
