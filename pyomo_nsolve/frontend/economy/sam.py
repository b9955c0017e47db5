"""A social accounting matrix: what each account, in a column, pays to each other, in a row."""

import re
import warnings
from collections import Counter
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_nsolve.frontend.economy.sheets import Sheet, as_number, decimal_mark, sheets
from pyomo_nsolve.frontend.studies import tables
from pyomo_nsolve.linalg.arrays import Vector

BALANCED = 1e-9
"""An account balances if its two totals differ by at most this share of them."""

_TOTAL = re.compile(r"((grand|row|col|column)\W*)?(total|totals|totale|sum|summe|gesamt)(\W.*)?")


class SocialAccountingMatrix:
    """`sam[receiver, payer]` is one cell, and 0 where the table is blank."""

    def __init__(self, accounts: list[str], cells: Vector) -> None:
        self.accounts = accounts
        """Their names, in the order of the rows."""
        self._cells, self._places = cells, {name: k for k, name in enumerate(accounts)}

    def _place(self, account: Any) -> int:
        if (place := self._places.get(str(account))) is None:
            close = get_close_matches(str(account), self.accounts, n=1, cutoff=0)
            raise KeyError(f"There is no account '{account}'. Did you mean '{close[0]}'?")
        return place

    def __getitem__(self, pair: tuple[str, str]) -> float:
        receiver, payer = map(self._place, pair)
        return float(self._cells[receiver, payer])

    def total(self, account: str) -> float:
        """What the account receives."""
        return float(self._cells[self._place(account)].sum())

    @property
    def imbalances(self) -> dict[str, float]:
        """Receipts less payments, of each account that does not balance, largest first."""
        gap, sizes = self._cells.sum(axis=1) - self._cells.sum(axis=0), np.abs(self._cells)
        is_off = np.abs(gap) > BALANCED * (sizes.sum(axis=0) + sizes.sum(axis=1))
        order = np.argsort(-np.abs(gap), kind="stable")
        return {self.accounts[k]: float(gap[k]) for k in order if is_off[k]}

    def balanced(self) -> "SocialAccountingMatrix":
        """The balanced matrix with the least cross-entropy from this one.

        It multiplies each cell a by a z > 0, and minimises the sum of abs(a) (z log z - z + 1).
        So zeros stay zero, and signs stay as they are.
        """
        if not self.imbalances:
            return self
        cells = self._cells - np.diag(np.diag(self._cells))
        sizes, pairs = np.abs(cells), list(map(tuple, np.argwhere(cells).tolist()))
        net: list[list[Any]] = [[] for _ in self.accounts]
        m = pyo.ConcreteModel()
        m.z = z = pyo.Var(pairs, bounds=(0, None), initialize=1)
        for i, j in pairs:
            net[i].append(float(cells[i, j]) * z[i, j])
            net[j].append(-float(cells[i, j]) * z[i, j])
        self._refuse_one_way(np.maximum(cells, 0) + np.maximum(-cells, 0).T)
        turnover, weight = sizes.sum(axis=0) + sizes.sum(axis=1), sizes / sizes.max()
        m.balance = pyo.Constraint(
            np.flatnonzero(turnover).tolist(), rule=lambda m, k: sum(net[k]) / turnover[k] == 0
        )
        m.entropy = pyo.Objective(expr=sum(weight[k] * z[k] * (pyo.log(z[k]) - 1) for k in pairs))
        results = pyo.SolverFactory("nsolve").solve(m, options={"tolerance": BALANCED / 10})
        if not pyo.check_optimal_termination(results):
            raise ValueError(f"The matrix could not be balanced. {results.solver.message}")
        changed = self._cells.copy()
        changed[cells != 0] *= [z[k].value for k in pairs]
        return SocialAccountingMatrix(self.accounts, changed)

    def _refuse_one_way(self, payments: Vector) -> None:
        from scipy.sparse.csgraph import connected_components

        circuit = connected_components(payments > 0, connection="strong")[1]
        for i, j in np.argwhere((payments > 0) & (circuit[:, None] != circuit)):
            raise ValueError(
                f"What '{self.accounts[j]}' pays to '{self.accounts[i]}' never comes back to it, "
                "so no scaling can balance the matrix. Add the missing payment."
            )

    def to_frame(self) -> Any:
        """As a pandas DataFrame."""
        return tables.pandas().DataFrame(self._cells, self.accounts, self.accounts, copy=True)

    def __repr__(self) -> str:
        head = f"A social accounting matrix of {len(self.accounts)} accounts"
        if not (gaps := self.imbalances):
            return f"{head}, all balanced."
        receipts, off = np.array(list(map(self.total, gaps))), np.array(list(gaps.values()))
        columns = {"account": list(gaps), "receives": receipts, "pays": receipts - off, "gap": off}
        return f"{head}, of which {len(gaps)} do not balance:\n{tables.as_text(columns)}"


def _label(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _key(cell: Any) -> str:
    return _label(cell).casefold()


class _Corner(NamedTuple):
    """Where the row of the payers' names meets the column of the receivers'."""

    shared: int
    """The number of names that are in both."""
    row: int
    column: int
    sheet: Sheet


def _corner(sheet: Sheet) -> _Corner:
    """Names count before numbers, which may be codes of accounts, or mere cells."""
    keys, best, most = [list(map(_key, row)) for row in sheet.rows], _Corner(0, 0, 0, sheet), 0.0
    for j in range(min(len(keys[0]) if keys else 0, 10)):
        for i, row in enumerate(keys[:50]):
            shared = set(row[j + 1 :]) & {below[j] for below in keys[i + 1 :]} - {""}
            score = sum(
                1 if as_number(key, ".") is as_number(key, ",") is None else 1e-3 for key in shared
            )
            if score > most and len(shared) > 1:
                best, most = _Corner(len(shared), i, j, sheet), score
    return best


def _table(source: Any, sheet: str | None) -> _Corner:
    found = list(sheets(source))
    if sheet is not None and sheet not in (names := [each.name for each in found]):
        raise ValueError(f"there is no sheet '{sheet}', only {', '.join(map(repr, names))}.")
    corners = [c for each in found if sheet in (None, each.name) and (c := _corner(each)).shared]
    if not corners:
        raise ValueError("no row of names matches a column of names. The matrix must be square.")
    if len(corners) > 1 and corners[0].sheet.name:
        names = [corner.sheet.name for corner in corners]
        raise ValueError(f"the sheets {', '.join(map(repr, names))} hold matrices. Give sheet=.")
    return max(corners, key=lambda corner: corner.shared)


def _accounts(labels: list[Any], others: list[Any], lines: Any, what: str) -> dict[str, int]:
    """The place of each account's row or column. Totals and remarks are left out."""
    keys, known = list(map(_key, labels)), set(map(_key, others))
    kept = [k for k, key in enumerate(keys) if key and key in known and not _TOTAL.fullmatch(key)]
    for key, count in Counter(keys[k] for k in kept).items():
        if count > 1:
            raise ValueError(f"account '{labels[keys.index(key)]}' has {count} {what}s.")
    for k in sorted(set(range(len(keys))) - set(kept)):
        has_numbers = any(as_number(c, ".") or as_number(c, ",") for c in lines[k])
        if has_numbers and not _TOTAL.fullmatch(keys[k]):
            other = "row" if what == "column" else "column"
            fault = f"the {what} '{_label(labels[k])}' has no {other} of that name"
            raise ValueError(f"{fault if keys[k] else f'a {what} of numbers has no name'}.")
    return {keys[k]: k for k in kept}


def _matrix(corner: _Corner, decimal: str | None) -> SocialAccountingMatrix:
    _, i, j, sheet = corner
    payers, below = sheet.rows[i][j + 1 :], sheet.rows[i + 1 :]
    receivers, body = [row[j] for row in below], [row[j + 1 :] for row in below]
    rows = _accounts(receivers, payers, body, "row")
    columns = _accounts(payers, receivers, list(zip(*(body[k] for k in rows.values()))), "column")
    cells = [[body[k][columns[key]] for key in rows] for k in rows.values()]
    decimal = decimal or decimal_mark((c for row in body for c in row), sheet.separator)
    numbers = np.array([[as_number(cell, decimal) for cell in row] for row in cells], float)
    names = [_label(receivers[k]) for k in rows.values()]
    for a, b in np.argwhere(np.isnan(numbers)):
        raise ValueError(
            f"the cell in row '{names[a]}' and column '{names[b]}' is '{cells[a][b]:.40}', which "
            f"is no number with the decimal mark '{decimal}'."
        )
    return SocialAccountingMatrix(names, numbers)


def read_sam(
    source: Any, *, sheet: str | None = None, decimal: str | None = None
) -> SocialAccountingMatrix:
    """A social accounting matrix from a CSV file, an .xlsx workbook or a DataFrame.

    Titles, notes and totals around the table are left out, and blank cells are 0. A matrix that
    does not balance is returned as it is, with a warning that names the accounts.

    Args:
        source: The file's name, or the DataFrame.
        sheet: The sheet of a workbook that has several matrices.
        decimal: "." or ",", for a table whose numbers leave that open.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark cannot be {decimal!r}. It is '.' or ','.")
    where = "the DataFrame" if hasattr(source, "columns") else str(source)
    try:
        sam = _matrix(_table(source, sheet), decimal)
    except ValueError as error:
        raise ValueError(str(error) if where in str(error) else f"In {where}, {error}") from None
    if sam.imbalances:
        warnings.warn(f"{sam}\nIts method balanced() gives the nearest that does.", stacklevel=2)
    return sam
