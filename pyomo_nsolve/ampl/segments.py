"""The body of an `.nl` file: segments, each opened by a letter, in any order."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pyomo_nsolve.ampl.header import Header
from pyomo_nsolve.ampl.names import Names
from pyomo_nsolve.ampl.opcodes import COUNTED, PIECES, Opcode
from pyomo_nsolve.ampl.sources import Source
from pyomo_nsolve.ampl.terms import Builder, Sum, Term
from pyomo_nsolve.errors import ModelError
from pyomo_nsolve.explain.words import listed
from pyomo_nsolve.linalg.arrays import Vector

_DISCRETE = "Remove it, or use a mixed-integer solver."
_BOUND_NUMBERS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}


def _below(index: int, limit: int, noun: str) -> int:
    if not 0 <= index < limit:
        raise ValueError(f"there is no {noun} {index}, as the header declares {limit:,}")
    return index


class Segments:
    """A row is its expression (C or O) plus its linear part (J or G)."""

    def __init__(self, source: Source, header: Header, names: Names) -> None:
        self._source, self._header, self._names = source, header, names
        self.builder = Builder(header.variables)
        self._symbols: list[Term | None] = [*range(header.variables)]
        self._symbols += [None] * header.defined_variables
        self._parts: dict[str, dict[int, Term]] = {letter: {} for letter in "COJG"}
        self._entries = {"J": 0, "G": 0}
        self._bounds: dict[str, Vector] = {}
        self.maximises: dict[int, bool] = {}
        self.complements: dict[int, tuple[int, int]] = {}
        """By row: which of the variable's bounds count (1 lower, 2 upper), and the variable."""
        self.start: dict[int, float] = {}
        self.duals: dict[int, float] = {}
        self.factors: tuple[dict[int, float], ...] = {}, {}, {}, {}
        """The suffix `scaling_factor`: of variables, rows, objectives and the problem."""

    def read(self, check_time: Callable[[], None]) -> None:
        readers: dict[str, Callable[[], None]] = {
            "C": partial(self._row, "C"),
            "O": partial(self._row, "O"),
            "J": partial(self._linear_part, "J"),
            "G": partial(self._linear_part, "G"),
            "V": self._defined_variable,
            "b": partial(self._ranges, "b", self._header.variables),
            "r": partial(self._ranges, "r", self._header.rows),
            "x": partial(self._values, self.start, self._header.variables, "variable"),
            "d": partial(self._values, self.duals, self._header.rows, "constraint"),
            "k": self._column_lengths,
            "K": self._column_lengths,
            "S": self._suffix,
            "F": self._function,
            "L": self._logical_row,
        }
        while letter := self._source.letter():
            if letter not in readers:
                raise ValueError(f"expected a segment, which begins with one of {''.join(readers)}")
            check_time()
            readers[letter]()
        self._check_is_whole()

    def bounds(self, letter: str) -> tuple[Vector, Vector]:
        """Of the variables (b) or the rows (r)."""
        lower, upper = self._bounds.get(letter, np.zeros((2, 0)))
        return lower, upper

    def node(self, letters: str, index: int) -> int:
        """Of a row (CJ) or an objective (OG). Each can be asked for once."""
        parts = (self._parts[letter].pop(index, 0.0) for letter in letters)
        return self.builder.node(self.builder.add(*parts))

    def _check_is_whole(self) -> None:
        header = self._header
        missing = {
            "constraints (C)": header.rows - len(self._parts["C"]),
            "objectives (O)": header.objectives - len(self._parts["O"]),
            "bounds of constraints (r)": header.rows * ("r" not in self._bounds),
            "bounds of variables (b)": header.variables * ("b" not in self._bounds),
            "nonzeros of constraints (J)": header.row_entries - self._entries["J"],
            "nonzeros of objectives (G)": header.objective_entries - self._entries["G"],
            "logical constraints (L)": header.logical_rows,
        }
        for what, count in missing.items():
            if count > 0:
                raise ValueError(
                    f"the file ends without {count:,} of the {what} that its header declares. It "
                    "may have been cut short"
                )

    def _expression(self) -> Term:
        """In prefix order. The operators that wait for arguments are on a stack of our own."""
        builder, symbols = self.builder, self._symbols
        waiting: list[tuple[Any, int, list[Any]]] = []
        arguments: list[Any] = []
        build, arity = None, 1
        value: Any
        for value in self._source.tokens:
            if type(value) is Opcode:
                waiting.append((build, arity, arguments))
                (build, arity), arguments = value, []
                if arity <= COUNTED:
                    arity = self._count(least=1) * (2 if arity == PIECES else 1)
                continue
            if type(value) is int:
                if value >= len(symbols) or symbols[value] is None:
                    raise ValueError(f"variable {value} has not been declared or defined")
                value = symbols[value]
            arguments.append(value)
            while len(arguments) == arity:
                if build is None:
                    return arguments[0]
                value = build(builder, *arguments)
                build, arity, arguments = waiting.pop()
                arguments.append(value)
        raise EOFError

    def _count(self, least: int = 0) -> int:
        (count,) = self._source.read("i")
        if count < least:
            raise ValueError(f"a count cannot be {count}")
        return int(count)

    def _pairs(self, count: int, limit: int, noun: str) -> Iterator[tuple[int, float]]:
        if count < 0:
            raise ValueError(f"a count cannot be {count}")
        for index, value in self._source.pairs(count):
            if not (0 <= index < limit and math.isfinite(value)):
                name = self._names.row if noun == "constraint" else self._names.variable
                owner = name(_below(index, limit, noun))
                raise ValueError(f"the number for '{owner}' is {value}. Check the model's data")
            yield index, value

    def _terms(self, count: int) -> Sum:
        total = Sum([], [])
        for index, weight in self._pairs(count, self._header.variables, "variable"):
            if weight:  # A zero only marks a variable of the nonlinear part.
                total.children.append(index)
                total.weights.append(weight)
        return total

    def _new_part(self, letter: str, index: int) -> int:
        if letter in "CJ":
            _below(index, self._header.rows, "constraint")
        else:
            _below(index, self._header.objectives, "objective")
        if index in self._parts[letter]:
            raise ValueError(f"segment {letter}{index} comes twice")
        return index

    def _row(self, letter: str) -> None:
        index, *sense = self._source.read("i" if letter == "C" else "ii")
        self._new_part(letter, index)
        if sense:
            self.maximises[index] = sense[0] != 0
        self._parts[letter][index] = self._expression()

    def _linear_part(self, letter: str) -> None:
        index, count = self._source.read("ii")
        self._new_part(letter, index)
        self._parts[letter][index] = self._terms(count)
        self._entries[letter] += count

    def _defined_variable(self) -> None:
        index, count, _ = self._source.read("iii")
        if self._symbols[_below(index, len(self._symbols), "variable")] is not None:
            raise ValueError(f"variable {index} is already declared or defined")
        linear = []
        for j, weight in self._source.pairs(count):  # These terms may be defined variables too.
            symbol = self._symbols[_below(j, len(self._symbols), "variable")]
            if symbol is None or not math.isfinite(weight):
                raise ValueError("expected a known variable and a finite number")
            linear.append(self.builder.scale(symbol, weight))
        total = self.builder.add(*linear, self._expression())
        self._symbols[index] = total if type(total) is float else self.builder.node(total)

    def _ranges(self, letter: str, count: int) -> None:
        source, ends = self._source, []
        source.read("")
        if letter in self._bounds:
            raise ValueError(f"segment {letter} comes twice")
        for index in range(count):
            kind, numbers = source.letter(), []
            if kind in _BOUND_NUMBERS:
                numbers = source.read(_BOUND_NUMBERS[kind])
            elif kind == "5" and letter == "r":
                sides, column = source.read("ii")
                if not (0 <= sides <= 3 and 1 <= column <= self._header.variables):
                    raise ValueError("expected a kind from 0 to 3, and a variable counted from 1")
                self.complements[index] = sides, column - 1
            else:
                raise ValueError("expected a kind of bound") if kind else EOFError
            lower = numbers[0] if kind in "024" else -math.inf
            upper = numbers[-1] if kind in "014" else math.inf
            if not (lower <= upper and lower < math.inf and upper > -math.inf):
                name = self._names.row(index) if letter == "r" else self._names.variable(index)
                raise ValueError(
                    f"'{name}' has the bounds ({lower:g}, {upper:g}), which no number lies "
                    "between. Check its data"
                )
            ends.append((lower, upper))
        self._bounds[letter] = np.array(ends, float).reshape(count, 2).T

    def _values(self, into: dict[int, float], limit: int, noun: str) -> None:
        into.update(self._pairs(self._count(), limit, noun))

    def _column_lengths(self) -> None:
        for _ in range(self._count()):
            self._count()

    def _suffix(self) -> None:
        kind, count, name = self._source.read("iis")
        if not 0 <= kind <= 7 or count < 0:
            raise ValueError("expected a suffix's kind, from 0 to 7, and its count")
        marked = {j: v for j, v in self._source.pairs(count, "d" if kind & 4 else "i") if v}
        if name == "scaling_factor":
            self.factors[kind & 3].update(marked)
        if marked and kind & 3 == 0 and name == "sosno":
            members = [_below(j, self._header.variables, "variable") for j in marked]
            names = listed(members, self._names.variable)
            raise ModelError(f"The special ordered set of {names} is not supported. {_DISCRETE}")

    def _function(self) -> None:
        raise ModelError(
            f"The imported function '{self._source.read('iiis')[3]}' is not supported in an .nl "
            "file. Write it as an expression, or solve the Pyomo model with "
            "SolverFactory('nsolve'), which calls external functions."
        )

    def _logical_row(self) -> None:
        index = _below(self._count(), self._header.logical_rows, "logical constraint")
        name = self._names.logical_row(index)
        raise ModelError(f"The logical constraint '{name}' is not supported. {_DISCRETE}")
