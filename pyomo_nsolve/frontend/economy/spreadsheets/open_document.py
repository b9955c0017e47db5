"""The tables of an .ods file, in which equal rows and cells are stored once, with a count."""

from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse

from pyomo_nsolve.frontend.economy.spreadsheets.cells import Entries, Uncomputed, refuse_too_many

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table", "text")
)

Runs = list[tuple[range, range, Any]]
"""Rows, columns, and the value that fills them."""


def tables(content: IO[bytes]) -> Iterator[tuple[str, Runs]]:
    runs: Runs = []
    rows = range(0)
    for _, element in iterparse(content):
        if element.tag == f"{_TABLE}table-row":
            rows, columns = _after(rows, element, "rows"), range(0)
            for cell in element:
                columns = _after(columns, cell, "columns")
                if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell)) != "":
                    runs.append((rows, columns, value))
            element.clear()
        elif element.tag == f"{_TABLE}table":
            yield element.get(f"{_TABLE}name", ""), runs
            runs, rows = [], range(0)


def expanded(runs: Runs) -> Entries:
    refuse_too_many(sum(len(rows) * len(columns) for rows, columns, _ in runs))
    return ((i, j, value) for rows, columns, value in runs for i in rows for j in columns)


def _after(before: range, element: Element, what: str) -> range:
    count = int(element.get(f"{_TABLE}number-{what}-repeated", 1))
    return range(before.stop, before.stop + max(count, 1))


def _value(cell: Element) -> Any:
    kind, paragraphs = cell.get(f"{_OFFICE}value-type"), cell.findall(f"{_TEXT}p")
    if (number := cell.get(f"{_OFFICE}value")) and kind in ("float", "currency", "percentage"):
        return float(number)
    if kind in ("date", "time"):
        return "a date"
    if (formula := cell.get(f"{_TABLE}formula")) and not paragraphs and kind != "string":
        return Uncomputed(formula.removeprefix("of:"))
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    shown = " ".join("".join(paragraph.itertext()) for paragraph in paragraphs)
    return shown or cell.get(f"{_OFFICE}string-value", "")
