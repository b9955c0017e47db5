"""Where in a file the matrix is: under which separator, on which sheet, and in which form."""

from typing import Any, NamedTuple

from pyomo_nsolve.frontend.economy.spreadsheets import long_form, square
from pyomo_nsolve.frontend.economy.spreadsheets.cells import Layout, Sheet, address, quoted, within
from pyomo_nsolve.frontend.economy.spreadsheets.matrix import Matrix, matrix
from pyomo_nsolve.frontend.economy.spreadsheets.sources import sheets


class _Found(NamedTuple):
    layout: Layout
    sheet: Sheet


def read_matrix(source: Any, sheet: str | None, cells: str | None, decimal: str | None) -> Matrix:
    given = [each if cells is None else within(each, cells) for each in sheets(source, sheet)]
    layout, chosen = _best(given)
    if chosen.fault:
        raise ValueError(chosen.fault)
    try:
        return matrix(layout.table(), decimal, chosen.separator)
    except ValueError as error:
        place = f"on sheet {quoted(chosen.name)}, " * (bool(chosen.name) and len(given) > 1)
        raise ValueError(f"{place}{error} {chosen.suspicion}".rstrip()) from None


def _layout(sheet: Sheet) -> Layout | None:
    columns = square.columns_of(sheet.rows)
    found = [form.layout(sheet.rows, columns) for form in (square, long_form) if sheet.rows]
    return max(filter(None, found), key=lambda layout: layout[:2], default=None)


def _best(given: list[Sheet]) -> _Found:
    found = [_Found(layout, sheet) for sheet in given if (layout := _layout(sheet))]
    if not found:
        raise ValueError(_why_none(given))
    best = max(found, key=lambda each: each.layout[:2])
    rivals = [each.sheet.name for each in found if each.layout.rank == best.layout.rank]
    if len(rivals) > 1 and best.sheet.name:
        raise ValueError(f"the sheets {', '.join(map(quoted, rivals))} hold matrices. Give sheet=.")
    return best


def _why_none(given: list[Sheet]) -> str:
    fullest = max(given, key=lambda sheet: sum(map(len, sheet.rows.values())), default=Sheet({}))
    if fault := fullest.fault or next((sheet.fault for sheet in given if sheet.fault), ""):
        return fault
    if not given:
        return "no row of names was found: there is no comma, semicolon, tab or bar between cells."
    if not fullest.rows:
        return "no row of names was found: every cell is empty."
    top = max(fullest.rows, key=lambda i: len(fullest.rows[i]) > 1)
    last = max(fullest.rows, key=lambda i: (len(fullest.rows[i]) > 1, i))
    corners = (top, max(fullest.rows[top])), (last, min(fullest.rows[last]))
    seen = " and ".join(f"{quoted(fullest.rows[i][j])} in {address(i, j)}" for i, j in corners)
    return (
        f"no row of names matches a column of names: it has, for example, {seen}. Each account "
        "needs the same name above its column and left of its row, or else each payment a line "
        f"with its receiver, payer and amount. {fullest.suspicion}".rstrip()
    )
