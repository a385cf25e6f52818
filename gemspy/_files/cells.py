"""Columns of cells as numbers, truth values or text."""

import re
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._files.write import restored

MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"})
#: These are missing only among numbers.
_NO_NUMBER = MISSING | {".", "-", "–", "—", "None", "na", "N.A.", "n.a."}
_TRUTHS = {"true": True, "false": False}
_GAPS = re.compile("(?<=\\d)[ \u00a0\u202f\u2009'’](?=\\d{3}(?!\\d))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
        r"|[-+]?[iI]nf(inity)?"
    )
    for mark, other in (".,", ",.")
}


class Column:
    """One column's distinct cells. Cells that are not text come from a workbook."""

    def __init__(self, name: str, cells: Sequence[object], lines: Sequence[int]) -> None:
        self.name, self._lines = name, lines
        self._where, distinct = pd.factorize(np.array(cells, object), use_na_sentinel=False)
        self._cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
        self._digits = [_digits(cell) for cell in self._cells]
        text = [cell for cell in self._digits if isinstance(cell, str)]
        #: The decimal marks under which all cells are numbers.
        self.marks = [mark for mark, form in _FORMS.items() if all(map(form.fullmatch, text))]
        #: The first cell with a point or a comma.
        self.doubt = next((c for c in text if "." in c or "," in c), None)
        # Labels such as 007 would collide with 7, and long ones lose digits.
        coded = self.doubt is None and any(re.match(r"0\d|\d{16}", cell) for cell in text)
        if coded or not all(isinstance(cell, str | float) for cell in self._digits):
            self.marks = []

    def values(self, decimal: str | None, usual: str | None, source: str) -> Array:
        """The values, given the user's decimal mark and the one that the rest of the file has."""
        if not self.marks or (decimal and decimal not in self.marks):
            return self._as_text()[self._where]
        mark = decimal or (self.marks[0] if len(self.marks) == 1 or not self.doubt else usual)
        if mark is None:
            line = self._lines[int(np.argmax(self._where == self._digits.index(self.doubt)))]
            raise GemspyError(
                f"In {source}, line {line}, column {self.name!r}, {self.doubt!r} may have a "
                "decimal mark or a thousands separator. Settle it with decimal='.' or decimal=','."
            )
        other = "," if mark == "." else "."
        numbers = np.array(
            [
                float(cell.replace(other, "").replace(mark, ".")) if isinstance(cell, str) else cell
                for cell in self._digits
            ],
            float,
        )
        whole = np.all((np.abs(numbers) < 2**53) & (np.floor(numbers) == numbers))
        return (numbers.astype(np.int64) if whole else numbers)[self._where]

    def _as_text(self) -> Array:
        cells = [clean_cell(cell) for cell in self._cells]
        words = {str(cell).lower() for cell in cells if cell is not None}
        if words and words <= _TRUTHS.keys():
            truths = [_TRUTHS.get(str(cell).lower(), np.nan) for cell in cells]
            return np.array(truths, float if None in cells else bool)
        return np.array(cells, object)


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
        if cell in _NO_NUMBER:
            return np.nan
        return _GAPS.sub("", cell if cell.isascii() else normalize("NFKC", cell).replace("−", "-"))
    return float(cell) if type(cell) is int else cell
