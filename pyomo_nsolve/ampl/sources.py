"""The items of an `.nl` file, from text or from bytes, behind one interface.

A source raises ValueError or EOFError for what it cannot read, and `where` then gives the place.
"""

import io
import math
import re
import struct
from collections.abc import Iterator
from typing import Any

from pyomo_nsolve.ampl.opcodes import Opcode, opcode

Token = Opcode | float | int
"""A float is a number and an int is the index of a variable."""

_NAMES = {"i": "a whole number", "d": "a number", "s": "a name"}
_READERS: dict[str, Any] = {"i": int, "d": float, "s": lambda word: word.decode(errors="replace")}


def _checked(number: float) -> float:
    if math.isnan(number):
        raise ValueError("a number is NaN. Check the model's data")
    return number


def _index(number: int) -> int:
    if number < 0:
        raise ValueError(f"there is no variable {number}")
    return number


class _Tokens(dict[bytes, Token]):
    """Most lines of an expression have been seen before."""

    def __missing__(self, line: bytes) -> Token:
        letter, rest = line.lstrip()[:1], line.lstrip()[1:]
        try:
            number = {b"o": int, b"v": int, b"n": float, b"s": float, b"l": float}[letter](rest)
        except (KeyError, ValueError):
            raise ValueError("expected an operator, a variable or a number") from None
        if len(self) > 100_000:
            self.clear()
        read: Any = {b"o": opcode, b"v": _index}.get(letter, _checked)
        self[line] = token = read(number)
        return token


class TextSource:
    def __init__(self, data: bytes) -> None:
        self._data = re.sub(rb"#[^\n]*", b" ", data)
        self._stream = io.BytesIO(self._data)
        self._lines = filter(bytes.strip, self._stream)
        self._rest: bytes | None = None
        """Of a line whose letter has been read."""
        self.tokens: Iterator[Token] = map(_Tokens().__getitem__, self._lines)

    def line(self) -> bytes:
        if (line := next(self._lines, None)) is None:
            raise EOFError
        return line

    def letter(self) -> str:
        """The next line's first character, or nothing at the end. `read` takes the rest."""
        line = next(self._lines, b"").lstrip()
        self._rest = line[1:]
        return line[:1].decode("latin-1")

    def read(self, kinds: str) -> list[Any]:
        """An item for each letter: i for a whole number, d for any number, s for a name."""
        line, self._rest = self.line() if self._rest is None else self._rest, None
        try:
            return [_READERS[kind](word) for kind, word in zip(kinds, line.split(), strict=True)]
        except ValueError:
            wanted = " and ".join(_NAMES[kind] for kind in kinds) or "nothing more"
            raise ValueError(f"expected {wanted}") from None

    def pairs(self, count: int, kind: str = "d") -> Iterator[tuple[int, float]]:
        """Lines of an index and a value."""
        for _ in range(count):
            line = self.line()
            try:
                index, value = line.split()
                pair = int(index), float(value)
            except ValueError:
                raise ValueError("expected an index and a number") from None
            yield pair

    def where(self) -> str:
        end = max(self._stream.tell() - 1, 0)
        text = self._data[self._data.rfind(b"\n", 0, end) + 1 : end + 1].strip()
        shown = f" ({text[:40].decode('latin-1')!a})" if text else ""
        number = self._data.count(b"\n", 0, end) + 1
        return f"line {number}{shown}"


class BinarySource:
    def __init__(self, data: bytes, start: int, order: str, short_opcodes: bool) -> None:
        self._data, self._at = data, start
        self._formats = {kind: struct.Struct(order + kind) for kind in ("h", "i", "d", "id", "ii")}
        self._opcode = "h" if short_opcodes else "i"
        self.tokens: Iterator[Token] = iter(self._token, None)

    def _unpack(self, kinds: str) -> tuple[Any, ...]:
        layout, at = self._formats[kinds], self._at
        if at + layout.size > len(self._data):
            raise EOFError
        self._at += layout.size
        return layout.unpack_from(self._data, at)

    def _token(self) -> Token | None:
        """The next item of an expression; None at the end of the file."""
        letter = self.letter()
        if letter == "o":
            return opcode(*self._unpack(self._opcode))
        if letter == "v":
            return _index(*self._unpack("i"))
        if letter in ("n", "s", "l"):
            return _checked(float(*self._unpack({"n": "d", "s": "h", "l": "i"}[letter])))
        if letter:
            raise ValueError("expected an operator, a variable or a number")
        return None

    def letter(self) -> str:
        letter = self._data[self._at : self._at + 1]
        self._at += len(letter)
        return letter.decode("latin-1")

    def _name(self) -> str:
        (length,) = self._unpack("i")
        if not 0 <= length <= len(self._data) - self._at:
            raise ValueError(f"a name cannot be {length} bytes long")
        self._at += length
        return self._data[self._at - length : self._at].decode(errors="replace")

    def read(self, kinds: str) -> list[Any]:
        return [self._name() if kind == "s" else self._unpack(kind)[0] for kind in kinds]

    def pairs(self, count: int, kind: str = "d") -> Iterator[tuple[int, float]]:
        return (self._unpack("i" + kind) for _ in range(count))

    def where(self) -> str:
        return f"byte {self._at}"


Source = TextSource | BinarySource
