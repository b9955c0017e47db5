"""The cells of .xlsx, .xls and .ods workbooks, with each formula's stored value.

Each is read cell by cell. A reader that fills a sheet's whole range takes gigabytes for one distant
cell, and most give a blank for a formula that was never computed.
"""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

from pyomo_nsolve.frontend.economy.spreadsheets import open_document
from pyomo_nsolve.frontend.economy.spreadsheets.cells import (
    LARGEST_UNPACKED,
    Entries,
    Sheet,
    TooLarge,
    Uncomputed,
    filled,
)

_ZIP, _COMPOUND_FILE = SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_AWAITS_COMPUTING = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")

Book = Iterator[tuple[str, Callable[[], Entries]]]
"""Each sheet's name, and how to get its cells."""


def sheets(data: bytes, wanted: str | None) -> Iterator[Sheet]:
    with _as_refusal():
        book = dict(_xls(data) if data.startswith(_COMPOUND_FILE) else _zipped(data))
    if wanted is not None and wanted not in book:
        raise ValueError(f"there is no sheet '{wanted}', only {', '.join(map(repr, book))}.")
    for name in book if wanted is None else [wanted]:
        with _as_refusal():
            rows = filled(book[name]())
        yield Sheet(rows, name)


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and other things not read here.
            yield
    except (TooLarge, ImportError, MemoryError):
        raise
    except Exception as error:  # The libraries raise errors of many kinds.
        raise ValueError(
            f"no workbook can be read ({error!s:.200}). The file may be damaged, have a "
            "password, or be in another format than .xlsx, .xls and .ods."
        ) from None


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f'This file needs {name}: pip install "pyomo-nsolve[tables]".') from None


def _zipped(data: bytes) -> Book:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > LARGEST_UNPACKED:
        raise TooLarge(f"more than {LARGEST_UNPACKED >> 20} MiB are packed, which is the limit.")
    if "content.xml" in archive.namelist():
        for name, runs in open_document.tables(archive.open("content.xml")):
            yield name, partial(open_document.expanded, runs)
        return
    book = _library("openpyxl").load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    # openpyxl's own attribute for this is true wherever the file is silent.
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    awaits = any(map(_AWAITS_COMPUTING.search, parts))
    for sheet in book.worksheets:
        yield sheet.title, partial(_xlsx_cells, sheet, awaits)


def _xlsx_cells(sheet: Any, awaits_computing: bool) -> Entries:
    """By openpyxl's parser, since its worksheets hide either the formulas or their values."""
    from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            stored = element.find(VALUE_TAG)
            if element.get("t", "n") == "n" and stored is not None and stored.text:
                number = float(stored.text)  # As a whole number, it might be of any length.
                stored.text = repr(number) if math.isfinite(number) else "1e999"
            cell = super().parse_cell(element)
            if (formula := element.find(FORMULA_TAG)) is not None:
                cell["formula"] = Uncomputed(f"={formula.text or ''}")
                is_blank_text = element.get("t") == "str" and stored is not None
                if cell["value"] is None and not is_blank_text:
                    cell["value"] = cell["formula"]
            return cell

    dates, results = sheet.parent._date_formats, []
    with sheet._get_source() as source:
        for _, row in Parser(source, sheet._shared_strings, True, date_formats=dates).parse():
            results += [cell for cell in row if "formula" in cell]
            yield from ((c["row"] - 1, c["column"] - 1, c["value"]) for c in row)
    # Some writers store a 0 for every formula, and leave the computing to the spreadsheet.
    if awaits_computing and all(cell["value"] == 0 for cell in results):
        yield from ((c["row"] - 1, c["column"] - 1, c["formula"]) for c in results)


def _xls(data: bytes) -> Book:
    book = _library("xlrd").open_workbook(
        file_contents=data, logfile=io.StringIO(), on_demand=True, ragged_rows=True
    )
    for name in book.sheet_names():
        yield name, partial(_xls_cells, book, name)


def _xls_cells(book: Any, name: str) -> Entries:
    xlrd, sheet = _library("xlrd"), book.sheet_by_name(name)
    for i in range(sheet.nrows):
        for j, (kind, value) in enumerate(zip(sheet.row_types(i), sheet.row_values(i))):
            if kind == xlrd.XL_CELL_TEXT:
                # This format stores a formula that was never computed as an empty text.
                yield i, j, value or Uncomputed("=")
            elif kind == xlrd.XL_CELL_NUMBER:
                yield i, j, value
            elif kind == xlrd.XL_CELL_ERROR:
                yield i, j, xlrd.error_text_from_code.get(value, "#ERROR")
            elif kind in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_BOOLEAN):
                yield i, j, "a date" if kind == xlrd.XL_CELL_DATE else bool(value)
