"""Columns of cells as numbers, truth values or text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias
from unicodedata import normalize

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import AmbiguityError
from gemspy._files.write import MISSING, NO_NUMBER, restored

Values: TypeAlias = Array | pd.Categorical

#: Floats hold every whole number up to this.
EXACT = 2**53
#: Labels such as 007 would collide with 7, and long ones lose digits.
CODE = re.compile(r"0\d|[-+]?\d{16}")
_TRUTHS = {"true": True, "false": False}
_GAPS = re.compile("(?<=\\d)[ \u00a0\u202f\u2009'’](?=\\d{3}(?!\\d))")
FORMS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
        r"|[-+]?[iI]nf(inity)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass
class Style:
    """What a whole file says about its numbers."""

    name: str
    separator: str
    #: The user's decimal mark.
    decimal: str | None
    #: The decimal marks of the columns that can have only one.
    shown: set[str]


@dataclass
class Ready:
    """A column whose values do not depend on the rest of the file."""

    content: Array | pd.Categorical
    #: The decimal marks under which all cells are numbers.
    marks: list[str]

    def values(self, header: str, style: Style) -> Values:
        """The values, as `Column` gives them."""
        return self.content


class Column:
    """One column's distinct cells, and where each is. Cells other than text come from a sheet."""

    def __init__(self, cells: Iterable[object], where: Array, lines: pd.Index) -> None:
        self._where, self._lines = where, lines
        self._cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        if any(type(cell) is int and abs(cell) > EXACT for cell in self._cells):
            self._cells = [str(cell) if type(cell) is int else cell for cell in self._cells]
        self._digits = [_digits(cell) for cell in self._cells]
        text = [cell for cell in self._digits if isinstance(cell, str)]
        #: The decimal marks under which all cells are numbers.
        self.marks = [mark for mark, form in FORMS.items() if all(map(form.fullmatch, text))]
        #: The first cell with a point or a comma.
        self._doubt = next((c for c in text if "." in c or "," in c), None)
        if self.marks and self._doubt is None:
            coded = any(map(CODE.match, text))
        else:
            coded = bool(self.marks) and _loses_digits(text)
        if coded or not all(isinstance(cell, str | float) for cell in self._digits):
            self.marks = []

    def values(self, header: str, style: Style) -> Values:
        """The values. Text comes as a Categorical."""
        decimal = style.decimal
        if not self.marks or (decimal and decimal not in self.marks):
            return self._as_text()
        mark = decimal or self._mark(style.shown, style.separator)
        if mark is None:
            line = self._lines[int(np.argmax(self._where == self._digits.index(self._doubt)))]
            raise AmbiguityError(
                f"In {style.name}, line {line}, column {header!r}, {self._doubt!r} may have a "
                "decimal mark or a thousands separator. Settle it with decimal='.' or decimal=','"
                ", which gp.read_table takes for any table.",
                f"The column {header!r} holds {self._doubt!r}. Which sign comes before decimals?",
                {"A point": {"decimal": "."}, "A comma": {"decimal": ","}},
                suggestions=[{"decimal": "."}, {"decimal": ","}],
            )
        other = "," if mark == "." else "."
        numbers = [
            float(cell.replace(other, "").replace(mark, ".")) if isinstance(cell, str) else cell
            for cell in self._digits
        ]
        return whole_if_all(np.array(numbers, float))[self._where]

    def _mark(self, shown: set[str], separator: str) -> str | None:
        if len(self.marks) == 1 or not self._doubt:
            return self.marks[0]
        if shown:
            return next(iter(shown)) if len(shown) == 1 else None
        expected = "," if separator == ";" else "."
        return expected if expected in self._doubt else None

    def _as_text(self) -> Values:
        cells = [clean_cell(cell) for cell in self._cells]
        words = {str(cell).lower() for cell in cells if cell is not None}
        if words and words <= _TRUTHS.keys():
            truths = [_TRUTHS.get(str(cell).lower(), np.nan) for cell in cells]
            return np.array(truths, float if None in cells else bool)[self._where]
        return spread(np.array(cells, object), self._where)


def spread(cells: Array, where: Array) -> Values:
    """A column from distinct cells and their places, -1 for none. Text gives a Categorical."""
    if pd.api.types.infer_dtype(cells) != "string":
        return np.append(cells, np.array([None]))[where]
    codes, distinct = pd.factorize(cells)
    return as_categorical(np.append(codes, -1).astype(np.int32)[where], distinct)


def as_categorical(codes: Array, texts: Array) -> pd.Categorical:
    """Text from its codes and its distinct values."""
    categories = pd.Index(texts, dtype=object, copy=False)
    # Unless it is told, pandas hashes millions of ids again, which doubles the time of reading.
    getattr(categories, "_cache", {}).update(is_unique=True, hasnans=False)
    return pd.Categorical.from_codes(codes, categories, validate=False)


def as_objects(text: pd.Categorical) -> Array:
    """Text with None for what is missing."""
    return np.append(text.categories.to_numpy(object), np.array([None])).take(text.codes)


def whole_if_all(numbers: Array) -> Array:
    """Floats as integers, if they all are."""
    for part in (numbers[:100], numbers):
        if not np.all((np.abs(part) < EXACT) & (np.floor(part) == part)):
            return numbers
    return numbers.astype(np.int64)


def _loses_digits(text: list[str]) -> bool:
    """Whether these are whole numbers such as 12.0, of which a float cannot hold one."""
    if not all(re.fullmatch(r"-?\d{1,40}([.,]0)?", cell) for cell in text):
        return False
    wholes = (int(re.split("[.,]", cell)[0]) for cell in text)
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
    if isinstance(cell, str):
        if cell in NO_NUMBER:
            return np.nan
        return _GAPS.sub("", cell if cell.isascii() else normalize("NFKC", cell).replace("−", "-"))
    return float(cell) if type(cell) is int else cell
