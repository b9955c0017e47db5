"""A table's accounts and numbers, or the reason why it has none."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_nsolve.frontend.economy.spreadsheets.cells import (
    MOST_ACCOUNTS,
    Cell,
    Line,
    Rows,
    Table,
    Uncomputed,
    address,
    key,
    quoted,
)
from pyomo_nsolve.frontend.economy.spreadsheets.margins import Margin, Margins
from pyomo_nsolve.frontend.economy.spreadsheets.numerals import as_number, decimal_mark
from pyomo_nsolve.frontend.economy.spreadsheets.square import columns_of
from pyomo_nsolve.frontend.economy.spreadsheets.totals import (
    accounts_among,
    count_before_checks,
    is_named_total,
    sounds_like_a_total,
)
from pyomo_nsolve.linalg.arrays import Mask, Vector

Key = tuple[str, ...]
Reader = Callable[[Cell], float | None]


class Matrix(NamedTuple):
    accounts: list[str]
    cells: Vector
    aliases: dict[str, int]
    remarks: list[str]


class _Side(NamedTuple):
    """The rows, or the columns."""

    word: str
    lines: list[Line]
    cells: Rows
    address_of: Callable[[int, int], str]
    named: dict[Key, list[Line]]


def matrix(table: Table, decimal: str | None, separator: str) -> Matrix:
    rows, columns = _sides(table)
    keys = [each for each in rows.named if each in columns.named]
    if not keys:
        raise ValueError("no row has the same group and name as a column.")
    if len(keys) > MOST_ACCOUNTS + 1:
        raise ValueError(f"there are more than {MOST_ACCOUNTS:,} accounts, which is the limit.")
    decimal = decimal or _decimal_mark(table, keys, rows, columns, separator)
    read = lru_cache(2**16)(partial(as_number, decimal=decimal))
    down, across = (_lines(rows, columns, keys, read), _lines(columns, rows, keys, read))
    where = {line.place: k for k, line in enumerate(across)}
    numbers = np.array([_numbers(rows, line, where, read) for line in down])
    kept = _accounts(np.nan_to_num(numbers), rows, columns, down, across)
    if not kept:
        raise ValueError("there are only totals, and no accounts.")
    known, keys = {keys[k] for k in set(range(len(keys))) - set(kept)}, [keys[k] for k in kept]
    down, across = [down[k] for k in kept], [across[k] for k in kept]
    numbers = numbers[np.ix_(kept, kept)]
    _refuse_repeats(rows, keys, across, read)
    _refuse_repeats(columns, keys, down, read)
    for a, b in np.argwhere(np.isnan(numbers))[:1]:
        raise ValueError(_no_number(rows, down[a], across[b], decimal))
    remarks = [
        *_remarks(rows, columns, down, across, numbers, known, read),
        *_remarks(columns, rows, across, down, numbers.T, known, read),
    ]
    names, aliases = _names(down, across)
    return Matrix(names, numbers + 0.0, aliases, remarks)


def _sides(table: Table) -> tuple[_Side, _Side]:
    """A group is part of the key only where a name alone is not enough."""
    counts = (Counter(key(line.name) for line in side) for side in (table.rows, table.columns))
    repeated = {name for count in counts for name in count if count[name] > 1}

    def named(lines: list[Line]) -> dict[Key, list[Line]]:
        found = defaultdict(list)
        for line in filter(lambda line: line.path, lines):
            found[tuple(map(key, line.path[0 if key(line.name) in repeated else -1 :]))].append(
                line
            )
        return dict(found)

    def at(i: int, j: int) -> str:
        return address(*table.source_of(i, j))

    transposed = columns_of(table.cells)
    return (
        _Side("row", table.rows, table.cells, at, named(table.rows)),
        _Side("column", table.columns, transposed, lambda j, i: at(i, j), named(table.columns)),
    )


def _decimal_mark(
    table: Table, keys: list[Key], rows: _Side, columns: _Side, separator: str
) -> str:
    """Notes and titles have no say."""
    down, across = ({each.place for k in keys for each in s.named[k]} for s in (rows, columns))
    texts = {
        cell: table.source_of(i, j)
        for i in sorted(down, reverse=True)
        for j, cell in table.cells.get(i, {}).items()
        if isinstance(cell, str) and j in across
    }
    return decimal_mark(texts, separator)


def _has_numbers(side: _Side, line: Line, where: dict[int, int], read: Reader) -> bool:
    return any(k in where and read(cell) for k, cell in side.cells.get(line.place, {}).items())


def _lines(side: _Side, other: _Side, keys: list[Key], read: Reader) -> list[Line]:
    """A heading or a legend may repeat a name, with no numbers beside it."""
    where = {line.place: 0 for each in keys for line in other.named[each]}
    return [
        max(side.named[each], key=lambda line: _has_numbers(side, line, where, read))
        for each in keys
    ]


def _numbers(side: _Side, line: Line, where: dict[int, int], read: Reader) -> Vector:
    """NaN for what is no number."""
    numbers, cells = np.zeros(len(where)), side.cells.get(line.place, {})
    places = [k for k in cells if k in where]
    numbers[[where[k] for k in places]] = np.array([read(cells[k]) for k in places], float)
    return numbers


def _accounts(
    numbers: Vector, rows: _Side, columns: _Side, down: list[Line], across: list[Line]
) -> list[int]:
    """Those of the names in both that are not totals or checks."""
    count = count_before_checks(
        numbers, _follows_other(rows, down) & _follows_other(columns, across)
    )
    found = accounts_among(numbers[:count, :count], [line.name for line in down[:count]]).tolist()
    return [k for k in found if not (is_named_total(down[k].name) or _awaits_sums(rows, down[k]))]


def _follows_other(side: _Side, lines: list[Line]) -> Mask:
    """Whether a full line, such as a total with no name in common, comes just before each."""
    places = {line.place for line in lines}
    full = [line.place for line in side.lines if len(side.cells.get(line.place, ())) > 2]
    after = {later for earlier, later in pairwise(full) if earlier not in places}
    return np.array([line.place in after for line in lines], bool)


def _awaits_sums(side: _Side, line: Line) -> bool:
    """A script wrote its formulas, and no spreadsheet has computed them."""
    cells = [c for k, c in side.cells.get(line.place, {}).items() if k > line.label_at[1]]
    are_sums = (isinstance(c, Uncomputed) and c.upper().startswith("=SUM(") for c in cells)
    return sounds_like_a_total(line.name) and bool(cells) and all(are_sums)


def _refuse_repeats(side: _Side, keys: list[Key], crossing: list[Line], read: Reader) -> None:
    where = {line.place: k for k, line in enumerate(crossing)}
    for lines in (side.named[each] for each in keys if len(side.named[each]) > 1):
        if len(lines := [line for line in lines if _has_numbers(side, line, where, read)]) > 1:
            places = " and ".join(address(*line.label_at) for line in lines[:2])
            raise ValueError(
                f"account {quoted(lines[0].name)} has {len(lines)} {side.word}s, at {places}. Give "
                "each a name or a group of its own or, if these are two tables, choose with cells=."
            )


def _no_number(rows: _Side, row: Line, column: Line, decimal: str) -> str:
    cell = rows.cells[row.place][column.place]
    if isinstance(cell, Uncomputed):
        why = "a formula with no stored value. Open the file in a spreadsheet, and save it as .xlsx"
    elif isinstance(cell, float):
        why = "which is too large"
    elif as_number(cell, "," if decimal == "." else ".") is None:
        why = "which is no number"
    else:
        why = f"which is no number with the decimal mark '{decimal}'"
    return (
        f"cell {rows.address_of(row.place, column.place)}, in row {quoted(row.name)} and column "
        f"{quoted(column.name)} is {quoted(cell)}, {why}."
    )


def _remarks(
    side: _Side,
    other: _Side,
    accounts: list[Line],
    crossing: list[Line],
    numbers: Vector,
    known: set[Key],
    read: Reader,
) -> Iterator[str]:
    """On totals that are off. Raises for any other line of numbers that is not an account."""
    where, places = {line.place: k for k, line in enumerate(crossing)}, {a.place for a in accounts}
    settled = {side.named[each][0].place for each in known}

    def margin(line: Line) -> Margin:
        return Margin(
            line,
            lambda: np.nan_to_num(_numbers(side, line, where, read)),
            lambda k: _address(side, line, crossing[k]),
            line.place in settled,
        )

    rest = (line for line in side.lines if line.place not in places)
    margins = [margin(line) for line in rest if _has_numbers(side, line, where, read)]
    positions = (np.array([line.place for line in lines]) for lines in (accounts, crossing))
    for found, remark in Margins(numbers, *positions).doubts(margins) if margins else ():
        if remark is None:
            raise ValueError(_stray(side, other, found))
        yield remark


def _address(side: _Side, line: Line, crossing: Line) -> str:
    if crossing.place in side.cells[line.place]:
        return side.address_of(line.place, crossing.place)
    return f"its cell for {quoted(crossing.name)}"


def _stray(side: _Side, other: _Side, margin: Margin) -> str:
    line, first = margin.line, margin.address_of(int((margin.numbers() != 0).argmax()))
    remedy = "If it is not part of the matrix, leave it out with cells=."
    if not line.path:
        return (
            f"a {side.word} of numbers has no name in {address(*line.label_at)}, and is no total: "
            f"see {first}. {remedy}"
        )
    spare = {".".join(v[0].path): v[0] for k, v in other.named.items() if k not in side.named}
    for name in get_close_matches(".".join(line.path)[:200], list(spare)[:MOST_ACCOUNTS], 1, 0.5):
        remedy = f"Is it {quoted(name)}, in {address(*spare[name].label_at)}?"
    return (
        f"the {side.word} {quoted('.'.join(line.path))} has no {other.word} of that name, and is "
        f"no total: see {address(*line.label_at)}. {remedy}"
    )


def _names(down: list[Line], across: list[Line]) -> tuple[list[str], dict[str, int]]:
    """If two accounts have one name, each has its group before it. Also any other sure names."""
    needs_groups = len({key(line.name) for line in down}) < len(down)
    names = [".".join(line.path) if needs_groups else line.name for line in down]
    meanings = defaultdict(set)
    for lines in down, across:
        for k, line in enumerate(lines):
            for alias in line.name, ".".join(line.path), *line.aliases:
                meanings[alias].add(k)
    return names, {alias: min(places) for alias, places in meanings.items() if len(places) == 1}
