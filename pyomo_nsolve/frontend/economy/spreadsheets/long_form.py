"""A table with a line for each payment: its receiver, its payer and its amount."""

import re
from functools import partial
from heapq import nlargest
from itertools import combinations

from pyomo_nsolve.frontend.economy.spreadsheets.cells import (
    Layout,
    Line,
    Place,
    Rows,
    Table,
    address,
    key,
    label,
    quoted,
)
from pyomo_nsolve.frontend.economy.spreadsheets.numerals import as_number, is_word
from pyomo_nsolve.frontend.economy.spreadsheets.totals import is_named_total

WIDEST = 16
"""The most columns that are looked at, fullest first."""

_PAYS = re.compile(
    r"\b(cols?|column[sa]?|colonne|colonna|coluna|spalte|from|von|de|pay[a-z]*|pagador|spend[a-z]*"
    r"|expendit[a-z]*|source|origin|sender)\b"
)
_RECEIVES = re.compile(
    r"\b(rows?|fila|ligne|riga|linha|zeile|to|nach|payee|rece[a-z]*|recip[a-z]*|destin[a-z]*"
    r"|target)\b"
)

Pair = tuple[int, int]
"""Two columns with the same kind of label."""


def layout(rows: Rows, columns: Rows) -> Layout | None:
    fullest = nlargest(WIDEST, columns, key=lambda j: len(columns[j]))
    full = sorted(j for j in fullest if 2 * len(columns[j]) > len(columns[fullest[0]]))
    keys = {j: set(map(key, columns[j].values())) for j in full}
    wordy = [j for j in full if _is_wordy(columns[j])]
    pairs: list[Pair] = []
    candidates = list(combinations(wordy, 2))
    if not wordy and len(full) in (3, 4):  # Codes, perhaps after a running number.
        candidates = [(full[-3], full[-2])]
    for p, q in sorted(candidates, key=lambda pair: -len(keys[pair[0]] & keys[pair[1]])):
        is_alike = 2 * len(keys[p] & keys[q]) >= max(len(keys[p]), len(keys[q]), 3)
        if is_alike and _differ(rows, p, q) and not any({p, q} & set(pair) for pair in pairs):
            pairs.append((p, q))
    amounts = [j for j in full if j not in wordy and not any(j in pair for pair in pairs)]
    if not pairs or not amounts:
        return None
    shared = len(keys[pairs[0][0]] & keys[pairs[0][1]])
    return Layout(2 if wordy else 1, shared, partial(_table, rows, sorted(pairs), amounts))


def _is_wordy(column: dict[int, str | float]) -> bool:
    words = set(filter(is_word, set(column.values())))
    return 2 * sum(cell in words for cell in column.values()) > len(column)


def _differ(rows: Rows, p: int, q: int) -> bool:
    """A square table may print its names twice."""
    pairs = {(key(row[p]), key(row[q])) for row in rows.values() if p in row and q in row}
    return sum(a != b and (a, a) not in pairs for a, b in pairs) > 1 or (
        len(pairs) > len({a for a, _ in pairs})
    )


def _header(rows: Rows, pairs: list[Pair], amounts: list[int]) -> int:
    """The last row before the payments."""
    p, q = pairs[-1]
    for i, row in rows.items():
        if p in row and q in row:
            names = {key(r[j]) for k, r in rows.items() if k > i for j in (p, q) if j in r}
            is_known = [key(row[j]) in names for j in (p, q)]
            has_words = any(is_word(row.get(j, 0.0)) for j in amounts)
            return i if not any(is_known) or (has_words and not all(is_known)) else i - 1
    return -1


def _amount(records: Rows, pairs: list[Pair], amounts: list[int], head: int) -> int:
    """Not a running number before the labels, nor a year that is the same throughout."""
    after = [j for j in amounts if j > pairs[0][0]] or amounts
    varied = [j for j in after if len({row.get(j) for row in records.values()}) > 1] or after[-1:]
    if len(varied) > 1:
        places = " and ".join(address(max(head, 0), j) for j in varied[:2])
        raise ValueError(f"the columns at {places} both hold amounts. Keep one.")
    return varied[0]


def _is_payer_first(header: dict[int, str | float], pairs: list[Pair]) -> bool:
    first, second = (
        re.sub(r"[\d_]", " ", " ".join(key(header.get(j, "")) for j in side))
        for side in zip(*pairs)
    )
    if bool(_RECEIVES.search(first)) != bool(_RECEIVES.search(second)):
        return bool(_RECEIVES.search(second))
    return bool(_PAYS.search(first)) and not _PAYS.search(second)


def _table(rows: Rows, pairs: list[Pair], amounts: list[int]) -> Table:
    head = _header(rows, pairs, amounts)
    below = {i: row for i, row in rows.items() if i > head}
    records = {i: row for i, row in below.items() if all(j in row for j in pairs[-1])}
    amount = _amount(records, pairs, amounts, head)
    _refuse_nameless(below, records, pairs[-1], amount)
    sides = list(zip(*pairs))[:: -1 if _is_payer_first(rows.get(head, {}), pairs) else 1]
    lines: dict[tuple[str, ...], Line] = {}
    sources: dict[Place, Place] = {}
    cells: Rows = {}

    def line(i: int, side: tuple[int, ...]) -> Line:
        path = tuple(label(records[i][j]) for j in side if j in records[i])
        return lines.setdefault(tuple(map(key, path)), Line(len(lines), path, (i, side[-1]), path))

    receivers = [line(i, sides[0]) for i in records]
    for (i, row), receiver in zip(records.items(), receivers):
        payer = line(i, sides[1])
        if (earlier := sources.setdefault((receiver.place, payer.place), (i, amount)))[0] != i:
            raise ValueError(
                f"what {quoted(payer.name)} pays to {quoted(receiver.name)} is given twice, in "
                f"{address(*earlier)} and {address(i, amount)}."
            )
        if amount in row:
            cells.setdefault(receiver.place, {})[payer.place] = row[amount]
    return Table(list(lines.values()), list(lines.values()), cells, lambda i, j: sources[i, j])


def _refuse_nameless(below: Rows, records: Rows, pair: Pair, amount: int) -> None:
    for i, row in below.items():
        is_total = any(is_named_total(label(row.get(j, ""))) for j in pair)
        has_amount = any(as_number(row.get(amount, 0.0), mark) for mark in ".,")
        if i not in records and has_amount and not is_total:
            missing = next(j for j in pair if j not in row)
            raise ValueError(
                f"the amount in {address(i, amount)} has no account in {address(i, missing)}."
            )
