"""A table with the payers' names across its top, and the receivers' down its side."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from heapq import nlargest
from itertools import islice
from typing import NamedTuple

from pyomo_nsolve.frontend.economy.spreadsheets.cells import (
    Cell,
    Layout,
    Line,
    Rows,
    Table,
    key,
    label,
)
from pyomo_nsolve.frontend.economy.spreadsheets.numerals import is_word
from pyomo_nsolve.frontend.economy.spreadsheets.totals import sounds_like_a_total

CANDIDATES = 12
"""The names are sought in this many rows and columns with the most words, and the first so many."""
LEVELS = 3
"""How far a row or column of groups may be from that of the names."""

Labels = dict[int, Cell]


class Level(NamedTuple):
    """A row of labels, and a column of them."""

    row: int
    column: int
    across: Labels
    down: Labels
    shared: set[str]
    """The labels in both."""
    rank: int

    @property
    def words(self) -> int:
        return sum(map(is_word, self.shared))


def columns_of(rows: Rows) -> Rows:
    columns: Rows = defaultdict(dict)
    for i, row in rows.items():
        for j, cell in row.items():
            columns[j][i] = cell
    return dict(sorted(columns.items()))


def layout(rows: Rows, columns: Rows) -> Layout | None:
    words = {cell for cell in {c for row in rows.values() for c in row.values()} if is_word(cell)}
    tops, sides = _candidates(rows, words), _candidates(columns, words)
    levels = (level for j in sides for level in _levels(rows, columns, tops, j))
    found = [level for level in levels if len(level.shared) > 1 and (level.rank or level.words)]
    if not found:
        return None
    # Words count before numbers, which may be codes of accounts, or mere cells.
    main = max(found, key=lambda level: (level.rank, level.words, len(level.shared)))
    return Layout(main.rank, len(main.shared), partial(_table, rows, columns, main))


def _candidates(lines: Rows, words: set[Cell]) -> list[int]:
    wordy = nlargest(CANDIDATES, lines, key=lambda k: len(words.intersection(lines[k].values())))
    first = islice((k for k, line in lines.items() if len(line) > 1), CANDIDATES)
    return sorted({*wordy, *first})


def _levels(rows: Rows, columns: Rows, tops: list[int], j: int) -> Iterator[Level]:
    last = {key(cell): i for i, cell in columns[j].items()}
    for i in tops:
        across = {k: cell for k, cell in rows[i].items() if k > j}
        keys = list(map(key, across.values()))
        shared = {each for each in keys if last.get(each, -1) > i}
        rank = 0
        if 2 * len(shared) > len(set(keys)):
            has_codes = len(set(keys)) == len(keys) and is_word(rows[i].get(j, "corner"))
            rank = 2 if 2 * sum(map(is_word, shared)) > len(shared) else int(has_codes)
        yield Level(i, j, across, columns[j], shared, rank)


def _beside(rows: Rows, columns: Rows, main: Level) -> list[Level]:
    """The levels of labels, outermost first: groups and names, or descriptions and codes."""
    tops = [i for i in rows if abs(i - main.row) <= LEVELS]
    near = [
        level
        for j in columns
        if abs(j - main.column) <= LEVELS
        for level in _levels(rows, columns, tops, j)
        if level.rank == 2 or _has_numbered_groups(level, main)
    ]
    chosen = [main]
    for level in sorted(near, key=lambda level: (-len(level.shared), abs(level.row - main.row))):
        if all(level.row != other.row and level.column != other.column for other in chosen):
            chosen.append(level)
    return sorted(chosen, key=lambda level: level.column)


def _has_numbered_groups(level: Level, main: Level) -> bool:
    is_outside = level.row < main.row and level.column < main.column
    keys = {key(cell) for j, cell in level.across.items() if j > main.column}
    return is_outside and 0 < len(keys) < len(main.across) and keys <= level.shared


def _depth(levels: list[Level], left: int) -> int:
    """How many levels tell the accounts apart. Any further ones are other names for them."""
    innermost = levels[-1].across
    named = {j for j, cell in innermost.items() if key(cell) in levels[-1].shared}
    named -= {j for j in named if sounds_like_a_total(label(innermost[j]))}
    for depth, level in enumerate(levels, 1):
        keys = [key(cell) for j, cell in level.across.items() if j > left]
        is_complete = all(key(level.across.get(j, "")) in level.shared for j in named)
        if len(set(keys)) == len(keys) and is_complete:
            return depth
    return len(levels)


def _paths(
    places: list[int], levels: list[Labels], depth: int
) -> Iterator[tuple[int, tuple[str, ...], tuple[str, ...]]]:
    """A group that is merged over its accounts, or written once, holds until the next."""
    before = [""] * len(levels)
    for place in places:
        own = [label(level.get(place, "")) for level in levels]
        if first := next((k for k, part in enumerate(own[:depth]) if part), 0):
            own[:first] = before[:first]
        before = own if any(own) else before
        path = tuple(filter(None, own[:depth])) or tuple(filter(None, own))
        yield place, path, (*filter(None, own[depth:]), ".".join(filter(None, own)))


def _table(rows: Rows, columns: Rows, main: Level) -> Table:
    levels = _beside(rows, columns, main)
    top, left = max(level.row for level in levels), levels[-1].column
    depth = _depth(levels, left)
    names = levels[depth - 1]
    down = _paths([i for i in rows if i > top], [level.down for level in levels], depth)
    across = _paths([j for j in columns if j > left], [level.across for level in levels], depth)
    return Table(
        [Line(i, path, (i, names.column), others) for i, path, others in down],
        [Line(j, path, (names.row, j), others) for j, path, others in across],
        rows,
        lambda i, j: (i, j),
    )
