"""A social accounting matrix: what each account, in a column, pays to each other, in a row."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from os import PathLike
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_nsolve.frontend.economy.spreadsheets.numerals import rounding
from pyomo_nsolve.frontend.economy.spreadsheets.search import read_matrix
from pyomo_nsolve.frontend.studies import tables
from pyomo_nsolve.linalg.arrays import Vector

BALANCED = 1e-9
"""An account balances if its two totals differ by at most this share of them."""
NEGLIGIBLE, MOST_ROUNDED = 1e-6, 0.01
"""Shares of a table's sum: what rounding can always have hidden, and the most that it can."""


class SocialAccountingMatrix:
    """`sam[receiver, payer]` is one cell, and 0 where the table is blank."""

    def __init__(
        self, accounts: list[str], cells: Vector, aliases: Mapping[str, int] | None = None
    ) -> None:
        self.accounts = accounts
        """Their names, in the order of the rows."""
        places = {**(aliases or {}), **{name: k for k, name in enumerate(accounts)}}
        self._cells, self._places = cells, {n.casefold(): k for n, k in places.items()} | places

    def _place(self, account: Any) -> int:
        name = ".".join(map(str, account)) if isinstance(account, tuple) else str(account)
        for spelling in str(account), name, name.casefold():
            if spelling in self._places:
                return self._places[spelling]
        in_groups = [a for a in self.accounts if a.casefold().endswith(f".{name.casefold()}")]
        close = in_groups[:5] or get_close_matches(name, self.accounts, n=1, cutoff=0)
        raise KeyError(
            f"There is no account '{name}'. Did you mean {' or '.join(map(repr, close))}?"
        )

    def __getitem__(self, pair: tuple[Any, Any]) -> float:
        receiver, payer = map(self._place, pair)
        return float(self._cells[receiver, payer])

    def total(self, account: Any) -> float:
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
        So zeros stay zero, and signs stay as they are. A payment that never comes back can only
        become 0, and does so with a warning if it is as small as the table's rounding.
        """
        if not self.imbalances:
            return self
        changed = self._without_one_way()
        cells = changed - np.diag(np.diag(changed))
        if not cells.any():
            return SocialAccountingMatrix(self.accounts, changed, self._places)
        sizes, pairs = np.abs(cells), list(map(tuple, np.argwhere(cells).tolist()))
        net: list[list[Any]] = [[] for _ in self.accounts]
        m = pyo.ConcreteModel()
        m.z = z = pyo.Var(pairs, bounds=(0, None), initialize=1)
        for i, j in pairs:
            net[i].append(float(cells[i, j]) * z[i, j])
            net[j].append(-float(cells[i, j]) * z[i, j])
        turnover, weight = sizes.sum(axis=0) + sizes.sum(axis=1), sizes / sizes.max()
        m.balance = pyo.Constraint(
            np.flatnonzero(turnover).tolist(), rule=lambda m, k: sum(net[k]) / turnover[k] == 0
        )
        m.entropy = pyo.Objective(expr=sum(weight[k] * z[k] * (pyo.log(z[k]) - 1) for k in pairs))
        results = pyo.SolverFactory("nsolve").solve(m, options={"tolerance": BALANCED / 10})
        if not pyo.check_optimal_termination(results):
            raise ValueError(f"The matrix could not be balanced. {results.solver.message}")
        changed[cells != 0] *= [z[k].value for k in pairs]
        return SocialAccountingMatrix(self.accounts, changed, self._places)

    def _without_one_way(self) -> Vector:
        from scipy.sparse.csgraph import connected_components

        cells, names = self._cells, self.accounts
        circuit = connected_components((cells > 0) | (cells < 0).T, connection="strong")[1]
        stranded = np.abs(cells) * (circuit[:, None] != circuit)
        # Each cell of the way back may have been just under half of the last digit.
        hidden, whole = len(cells) * rounding(cells).min(), np.abs(cells).sum()
        i, j = np.unravel_index(stranded.argmax(), cells.shape)
        if (
            stranded[i, j] > max(hidden, NEGLIGIBLE * whole)
            or stranded.sum() > MOST_ROUNDED * whole
        ):
            raise ValueError(
                f"What '{names[j]}' pays to '{names[i]}' never comes back to it, "
                "so no scaling can balance the matrix. Add the missing payment."
            )
        if lost := [f"from '{names[j]}' to '{names[i]}'" for i, j in np.argwhere(stranded)]:
            more = f" and {len(lost) - 5:,} more" * (len(lost) > 5)
            warnings.warn(
                "These payments never come back, and are as small as the table's rounding, so "
                f"they become 0: {', '.join(lost[:5])}{more}.",
                stacklevel=3,
            )
        return np.where(stranded > 0, 0.0, cells)

    def aggregate(self, mapping: Mapping[Any, Any]) -> "SocialAccountingMatrix":
        """With accounts merged. `mapping` gives the new name of each that changes.

        Accounts that get one name become one, in the place of the first. What they paid each other
        stays on the diagonal, so totals and balances are kept.
        """
        names = self.accounts.copy()
        for account, name in mapping.items():
            if not isinstance(name, str | int) or name == "":
                raise ValueError(f"'{account}' is mapped to {name!r}. Give each account one name.")
            names[self._place(account)] = str(name)
        place = {name: k for k, name in enumerate(dict.fromkeys(names))}
        merged, cells = np.array([place[name] for name in names]), np.zeros((len(place),) * 2)
        np.add.at(cells, np.ix_(merged, merged), self._cells)
        aliases = {
            a: place[names[k]] for a, k in self._places.items() if names[k] == self.accounts[k]
        }
        return SocialAccountingMatrix(list(place), cells, aliases)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """A name that a spreadsheet would take for a formula gets an apostrophe before it."""
        tables.write_csv(path, self._columns())

    def to_excel(self, path: str | PathLike[str]) -> None:
        """As an .xlsx workbook, which needs openpyxl."""
        tables.write_workbook(path, self._columns())

    def _columns(self) -> dict[str, Any]:
        blanked = np.where(self._cells == 0, np.nan, self._cells)
        return {"": self.accounts, **dict(zip(self.accounts, blanked.T))}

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


def read_sam(
    source: Any, *, sheet: str | None = None, cells: str | None = None, decimal: str | None = None
) -> SocialAccountingMatrix:
    """A social accounting matrix from a CSV file, an .xlsx, .xls or .ods workbook, or a DataFrame.

    The table is square, or has a line for each payment. Titles, notes, totals and checks around it
    are left out, and blank cells are 0. A matrix that does not balance is returned as it is, with
    a warning that names the accounts.

    Args:
        source: The file's name, or the DataFrame.
        sheet: The sheet of a workbook that has several matrices.
        cells: The range that holds the table and its names, as in "B3:K12", if more is around it.
        decimal: "." or ",", for a table whose numbers leave that open.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark cannot be {decimal!r}. It is '.' or ','.")
    where = "the DataFrame" if hasattr(source, "columns") else str(source)
    try:
        found = read_matrix(source, sheet, cells, decimal)
    except ValueError as error:
        raise ValueError(f"In {where}, {error}") from None
    for remark in found.remarks:
        warnings.warn(f"In {where}, {remark}", stacklevel=2)
    sam = SocialAccountingMatrix(found.accounts, found.cells, found.aliases)
    if sam.imbalances:
        warnings.warn(f"{sam}\nIts method balanced() gives the nearest that does.", stacklevel=2)
    return sam
