"""The sheets of a text file, a workbook or a DataFrame."""

import csv
import io
import os
from collections.abc import Iterator
from itertools import chain
from typing import Any

from pyomo_nsolve.files import decoded
from pyomo_nsolve.frontend.economy.spreadsheets import workbooks
from pyomo_nsolve.frontend.economy.spreadsheets.cells import (
    LARGEST_FILE,
    Entries,
    Sheet,
    address,
    filled,
    refuse_too_many,
)

_SEPARATORS = ",;\t|"
_LAST_LINE = "end of file"


def sheets(source: Any, wanted: str | None) -> Iterator[Sheet]:
    """Those of a workbook, or a text file's under each separator that it might have."""
    if hasattr(source, "columns"):
        yield Sheet(filled(_of_frame(source)))
        return
    data = _content(source)
    if data.startswith(workbooks.SIGNATURES):
        yield from workbooks.sheets(data, wanted)
    else:
        text = decoded(data).rstrip("\x1a\0")
        yield from (_of_text(text, mark) for mark in _SEPARATORS if mark in text)


def _content(path: Any) -> bytes:
    with open(os.fspath(path), "rb") as file:
        size, parts = os.fstat(file.fileno()).st_size, []
        while size <= LARGEST_FILE and (part := file.read(2**20)):
            parts.append(part)
            size = max(size, (len(parts) - 1) * 2**20 + len(part))  # A pipe does not know its own.
    if size > LARGEST_FILE:
        raise ValueError(f"there are more than {LARGEST_FILE >> 20} MiB, which is the limit.")
    return b"".join(parts)


def _of_frame(frame: Any) -> Entries:
    """Laid out as in the file that it would write."""
    top, left = frame.columns.nlevels, frame.index.nlevels
    refuse_too_many(int(frame.count().sum()))
    for i in range(top):
        yield from ((i, j, name) for j, name in enumerate(frame.columns.get_level_values(i), left))
    for j in range(left):
        yield from ((i, j, name) for i, name in enumerate(frame.index.get_level_values(j), top))
    values = frame.to_numpy(object)
    for i, j in zip(*(places.tolist() for places in frame.notna().to_numpy().nonzero())):
        yield top + i, left + j, values[i, j]


def _of_text(text: str, separator: str) -> Sheet:
    # A quote that is never closed shows by swallowing a line put after the end.
    lines = chain(io.StringIO(text, newline=None), [_LAST_LINE])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    records: dict[int, list[str]] = {}
    i, count, fault = -1, 0, ""
    try:
        for i, record in enumerate(reader):
            if any(record):
                records[i] = record
                refuse_too_many(count := count + len(record) - record.count(""))
    except csv.Error as error:
        fault = f"row {i + 2} cannot be read ({error}). Is a quote there left open?"
    else:
        if (last := records.pop(i)) != [_LAST_LINE]:
            fault = f"the quote that opens in {address(i, len(last) - 1)} is never closed."
    entries = [(i, j, c) for i, record in records.items() for j, c in enumerate(record) if c]
    runaways = (
        f"The quote that opens in {address(i, j)} closes only on a later line."
        for i, j, cell in entries
        if "\n" in cell and separator in cell
    )
    return Sheet(filled(entries), "", separator, fault, next(runaways, ""))
