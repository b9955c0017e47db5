"""Numbers as people write them."""

import re
from collections.abc import Mapping

import numpy as np

from pyomo_nsolve.frontend.economy.spreadsheets.cells import Cell, Place, address, quoted
from pyomo_nsolve.linalg.arrays import Vector

LARGEST = 1e100
"""Beyond any sum of money, and far enough from overflow for sums and products."""
DIGITS = 15
"""The significant digits that a spreadsheet keeps."""
SAMPLE = 1000
"""So many different numbers show how a table was printed."""

_NOTHING = re.compile(r"[-—.…]*|(?i:eps)")
_PLAINLY = str.maketrans("−–．，－", "--.,-", "$€£¥₹₱")
_NEGATIVE = re.compile(r"^\(([^()]+)\)$|^([^-]+)-$")
_NUMBER = {
    decimal: re.compile(
        rf"([-+]?) *(\d*|[1-9]\d{{0,2}}(?:{group}\d\d)*(?:{group}\d{{3}})+)"
        rf"(?:[{decimal}](\d*))?([eE][-+]?\d+)?"
    )
    for decimal, group in ((".", "[, '’]"), (",", "[. '’]"))
}
_MARKS = str.maketrans("", "", "., '’")
_LONGEST = 200
"""Of a number's text. It bounds the cost of the patterns."""


def as_number(cell: Cell, decimal: str) -> float | None:
    """0 for a blank or a dash, and None for what is no number."""
    if not isinstance(cell, str):
        return cell if abs(cell) < LARGEST else None
    if len(cell) > _LONGEST:
        return None
    if _NOTHING.fullmatch(text := cell.translate(_PLAINLY).strip()):
        return 0.0
    if text[0] == "(" or text[-1] == "-":
        text = _NEGATIVE.sub(r"-\1\2", text).strip()
    if not (found := _NUMBER[decimal].fullmatch(text)) or not (found[2] or found[3]):
        return None
    sign, whole, fraction, exponent = found.groups("")
    return as_number(float(f"{sign}{whole.translate(_MARKS)}.{fraction}0{exponent}"), decimal)


def is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and as_number(cell, ".") is None and as_number(cell, ",") is None


def decimal_mark(texts: Mapping[str, Place], separator: str) -> str:
    """The one under which more of the texts are numbers. Raises if that leaves one in doubt."""
    marked = [text for text in texts if "." in text or "," in text]
    readings = [(text, as_number(text, "."), as_number(text, ",")) for text in marked]
    points, commas = (sum(each[k] is not None for each in readings) for k in (1, 2))
    doubtful = [text for text, a, b in readings if a != b and None not in (a, b)]
    if points == commas and doubtful and separator != ",":
        raise ValueError(
            f"{quoted(doubtful[0])} may have a decimal mark or a mark for thousands, in "
            f"{address(*texts[doubtful[0]])}, and the other cells do not show which. Say which is "
            "the decimal mark, with decimal='.' or decimal=','."
        )
    return "," if commas > points else "."


def rounding(numbers: Vector) -> Vector:
    """Half a unit of each number's last digit, if all were printed to the same decimals or digits.

    A 5 among numbers like 1.25 is a 5.00 that has lost its zeros.
    """
    places = numbers.nonzero()
    sizes = np.abs(numbers[places])
    sample = np.unique(sizes)
    sample = sample[:: -1 - len(sample) // SAMPLE]
    printed = [f"{size:.{DIGITS - 1}e}".split("e") for size in sample]
    shapes = [(len(digits.rstrip("0")) - 1, int(power)) for digits, power in printed]
    last_place = min([0, *(power + 1 - digits for digits, power in shapes)])
    # The zeros that end a whole number are digits too.
    most_digits = max(digits for digits, _ in shapes) if last_place < 0 else DIGITS
    errors = np.full(numbers.shape, 10.0**last_place / 2)
    errors[places] = 10 ** np.maximum(np.floor(np.log10(sizes)) + 1 - most_digits, last_place) / 2
    return errors
