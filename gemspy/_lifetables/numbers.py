"""A life table's numbers, which may have flags, percent signs and marks for missing values."""

import math
import re

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import is_number
from gemspy._files.numbers import bare_digits, parse_number
from gemspy._lifetables.grid import map_cells

#: The marks of programs and of Eurostat, and then the words of CDC WONDER.
_MISSING = re.compile(
    r"(?i)(\.*|…|[-–—]|:( ?[a-z]{1,3})?|#?n[./]?a\.?|<na>|nan|null|none|\\n"
    r"|not applicable|unreliable|suppressed|missing)"
)
#: What may follow a number: a footnote's sign, Eurostat's letters, or the WHO's interval.
_FLAG = re.compile(r"( [a-z]{1,3}| ?[*†‡¹²³]+| ?\[[^\[\]]*\]| ?\([a-z]\))$")
# Larger numbers and longer texts are no figures of a life table.
_LARGEST = 1e300
_LONGEST_TEXT = 100


def is_missing(cell: object) -> bool:
    """Whether a cell is blank, or has a mark for a missing value."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def is_numeric(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _parses(cell, ".") or _parses(cell, ",")


def required_decimal_marks(cells: Array) -> set[str]:
    """The decimal marks without which some of these cells would not be numbers."""
    required = set()
    for text in {cell for cell in cells.ravel() if isinstance(cell, str)}:
        possible = [mark for mark in ".," if _parses(text, mark)]
        if len(possible) == 1:
            required.add(possible[0])
    return required


def parse_numbers(cells: Array, decimal: str) -> Array:
    """The cells as floats under a decimal mark, with NaN for each that is not a number."""
    return map_cells(cells, lambda cell: _parse_number(cell, decimal)).astype(np.float64)


def _parses(cell: object, decimal: str) -> bool:
    return not math.isnan(_parse_number(cell, decimal))


def _parse_number(cell: object, decimal: str) -> float:
    """One cell as a float, or NaN. A percentage, such as "5%", is divided by 100."""
    if is_number(cell):
        return float(cell) if abs(cell) < _LARGEST else math.nan
    text = str(cell)
    if len(text) > _LONGEST_TEXT:
        return math.nan
    digits = bare_digits(_FLAG.sub("", text))
    if digits.endswith("%"):
        return _parse_number(digits.rstrip("% "), decimal) / 100
    value = parse_number(digits, decimal)
    return value if abs(value) < _LARGEST else math.nan
