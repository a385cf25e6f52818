"""Typing a column of cells as numbers, truth values or text.

Which decimal mark a column has may show only in another column. So typing takes two steps: each
column tells the `marks` under which all its cells are numbers, and then gives its `values`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gemspy._basics.arrays import Array
from gemspy._basics.checks import AmbiguityError
from gemspy._files.numbers import (
    LARGEST_EXACT,
    THOUSANDS,
    bare_digits,
    is_written_number,
    parse_number,
)
from gemspy._files.write import MISSING, NO_NUMBER, restored

Values: TypeAlias = Array | pd.Categorical

#: Labels such as 007 would collide with 7, and long ones would lose digits.
_CODE = re.compile(r"0\d|[-+]?\d{16}")
_SHORTEST_LONG_CODE = 16
_TRUTHS = {"true": True, "false": False}
#: So many of a column's first cells mostly show what it is.
_SAMPLE = 200


@dataclass(frozen=True)
class NumberStyle:
    """What a whole file says about its numbers."""

    file_name: str
    separator: str
    #: The user's decimal mark.
    decimal: str | None
    #: The decimal marks of the columns that can have only one.
    shown: set[str]


@dataclass(frozen=True)
class SettledColumn:
    """A column whose values do not depend on the rest of the file."""

    content: Values
    marks: list[str]

    def values(self, header: str, style: NumberStyle) -> Values:
        """The values, as `CellColumn` gives them."""
        return self.content


class CellColumn:
    """A column as its distinct `cells`, of which `where` tells each row's.

    Cells other than text come from a sheet. `lines` has the rows' numbers, for messages.
    """

    def __init__(self, cells: Iterable[object], where: Array, lines: pd.Index) -> None:
        self._where = where
        self._lines = lines
        self._cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        if any(type(cell) is int and abs(cell) > LARGEST_EXACT for cell in self._cells):
            self._cells = [str(cell) if type(cell) is int else cell for cell in self._cells]
        self._digits = [_digits(cell) for cell in self._cells]
        texts = [cell for cell in self._digits if isinstance(cell, str)]
        #: The first cell with a point or a comma.
        self._marked = next((text for text in texts if "." in text or "," in text), None)
        self.marks = _possible_marks(texts)
        if self.marks and not self._is_all_numbers(texts):
            self.marks = []

    def _is_all_numbers(self, texts: list[str]) -> bool:
        """Whether cells that are written like numbers are no codes, nor mixed with dates."""
        are_codes = _loses_digits(texts) if self._marked else any(map(_CODE.match, texts))
        return not are_codes and all(isinstance(cell, str | float) for cell in self._digits)

    def values(self, header: str, style: NumberStyle) -> Values:
        """The values. Text comes as a Categorical."""
        if not self.marks or (style.decimal and style.decimal not in self.marks):
            return self._as_text()
        mark = style.decimal or self._decimal_mark(style)
        if mark is None:
            raise self._which_mark(header, style)
        numbers = [
            parse_number(cell, mark) if isinstance(cell, str) else cell for cell in self._digits
        ]
        return whole_if_all(np.array(numbers, float))[self._where]

    def _decimal_mark(self, style: NumberStyle) -> str | None:
        """The mark that the column shows, or else the file, or else that suits its separator."""
        if len(self.marks) == 1 or not self._marked:
            return self.marks[0]
        if style.shown:
            return next(iter(style.shown)) if len(style.shown) == 1 else None
        customary = "," if style.separator == ";" else "."
        return customary if customary in self._marked else None

    def _which_mark(self, header: str, style: NumberStyle) -> AmbiguityError:
        row = int(np.argmax(self._where == self._digits.index(self._marked)))
        return AmbiguityError(
            f"In {style.file_name}, line {self._lines[row]}, column {header!r}, {self._marked!r} "
            "may have a decimal mark or a thousands separator. Settle it with decimal='.' or "
            "decimal=',', which gp.read_table takes for any table.",
            f"The column {header!r} holds {self._marked!r}. Which sign comes before decimals?",
            {"A point": {"decimal": "."}, "A comma": {"decimal": ","}},
            suggestions=[{"decimal": "."}, {"decimal": ","}],
        )

    def _as_text(self) -> Values:
        cells = [clean_cell(cell) for cell in self._cells]
        words = {str(cell).lower() for cell in cells if cell is not None}
        if words and words <= _TRUTHS.keys():
            truths = [_TRUTHS.get(str(cell).lower(), np.nan) for cell in cells]
            return np.array(truths, float if None in cells else bool)[self._where]
        return column_of_cells(np.array(cells, object), self._where)


def text_column(
    cells: pa.ChunkedArray, lines: pd.Index, decimal: str | None
) -> CellColumn | SettledColumn:
    """A column of a text file. Arrow settles plain numbers and words, as `CellColumn` would."""
    cells = pc.utf8_trim_whitespace(cells)
    sample = [cell for cell in cells[:_SAMPLE].to_pylist() if cell not in NO_NUMBER]
    marks = _possible_marks(map(bare_digits, sample))
    if marks and (numbers := _plain_numbers(cells, marks, decimal)) is not None:
        return numbers
    are_words = not marks and not {cell.lower() for cell in sample} <= _TRUTHS.keys()
    is_plain_text = are_words and not pc.any(pc.starts_with(cells, "'")).as_py()
    if is_plain_text:
        cells = _with_nulls(cells, MISSING)
    encoded = cells.cast(pa.large_string()).combine_chunks().dictionary_encode()
    where = encoded.indices.fill_null(-1).to_numpy()
    distinct = encoded.dictionary.to_numpy(zero_copy_only=False)
    if is_plain_text:
        return SettledColumn(as_categorical(where, distinct), marks=[])
    return CellColumn(distinct, where, lines)


def _plain_numbers(
    cells: pa.ChunkedArray, sample_marks: list[str], decimal: str | None
) -> SettledColumn | None:
    """The numbers, if they are no codes, and have no decimal mark or one that is beyond doubt."""
    only_digits = len(sample_marks) == 2 and pc.all(pc.ascii_is_decimal(cells)).as_py()
    if not only_digits:
        cells = _with_nulls(cells, NO_NUMBER)
    if len(sample_marks) == 2:
        has_mark = not only_digits and pc.any(pc.match_substring_regex(cells, "[.,]")).as_py()
        if has_mark or _has_codes(cells):
            return None
    elif decimal not in (None, *sample_marks):
        return None
    elif sample_marks == [","]:
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    try:
        numbers = cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    if np.any(np.abs(numbers) >= LARGEST_EXACT):
        return None
    return SettledColumn(whole_if_all(numbers.copy()), sample_marks)


def _has_codes(cells: pa.ChunkedArray) -> bool:
    lengths = pc.binary_length(cells)
    has_leading_zero = pc.and_(pc.starts_with(cells, "0"), pc.greater(lengths, 1))
    is_long = pc.greater_equal(lengths, _SHORTEST_LONG_CODE)
    return bool(pc.any(pc.or_(has_leading_zero, is_long)).as_py())


def _with_nulls(cells: pa.ChunkedArray, words: Iterable[str]) -> pa.ChunkedArray:
    is_missing = pc.is_in(cells, pa.array(words, cells.type))
    return pc.if_else(is_missing, None, cells) if pc.any(is_missing).as_py() else cells


def _possible_marks(texts: Iterable[str]) -> list[str]:
    """The decimal marks under which all these texts are numbers."""
    marks = list(THOUSANDS)
    for text in texts:
        marks = [mark for mark in marks if is_written_number(text, mark)]
        if not marks:
            break
    return marks


def column_of_cells(cells: Array, where: Array) -> Values:
    """A column from distinct cells and each row's among them, or -1. Text gives a Categorical."""
    if pd.api.types.infer_dtype(cells) != "string":
        return np.append(cells, np.array([None]))[where]
    codes, distinct = pd.factorize(cells)
    return as_categorical(np.append(codes, -1).astype(np.int32)[where], distinct)


def as_categorical(codes: Array, texts: Array) -> pd.Categorical:
    """Text from its codes and its distinct values."""
    categories = pd.Index(texts, dtype=object, copy=False)
    return pd.Categorical.from_codes(codes, categories, validate=False)


def as_objects(text: pd.Categorical) -> Array:
    """Text with None for what is missing."""
    return np.append(text.categories.to_numpy(object), np.array([None])).take(text.codes)


def whole_if_all(numbers: Array) -> Array:
    """Floats as integers, if they all are."""
    for part in (numbers[:_SAMPLE], numbers):
        if not np.all((np.abs(part) < LARGEST_EXACT) & (np.floor(part) == part)):
            return numbers
    return numbers.astype(np.int64)


def _loses_digits(texts: list[str]) -> bool:
    """Whether these are whole numbers such as 12.0, of which a float cannot hold one."""
    if not all(re.fullmatch(r"-?\d{1,40}([.,]0)?", text) for text in texts):
        return False
    wholes = (int(re.split("[.,]", text)[0]) for text in texts)
    return any(float(whole) != whole for whole in wholes)


def is_filled(cell: object) -> bool:
    """Whether a cell holds more than spaces."""
    return not isinstance(cell, str) or bool(cell.strip())


def clean_cell(cell: object) -> object:
    """Text without stray spaces, and None for what marks a missing value."""
    if not isinstance(cell, str):
        return None if pd.isna(cell) else cell
    cell = cell.strip()
    return None if cell in MISSING else restored(cell)


def looks_numeric(cell: object) -> bool:
    """Whether a cell is a number or a date, and so hardly a header."""
    if not isinstance(cell, str):
        return cell is not None
    return bool(re.fullmatch(r"[-+.]?\d[-+\d.,:/ eE]*|NA", cell.strip()))


def _digits(cell: object) -> object:
    """A cell as the digits of a number, or as a float. Anything else stays as it is."""
    if isinstance(cell, str):
        return np.nan if cell in NO_NUMBER else bare_digits(cell)
    return float(cell) if type(cell) is int else cell
