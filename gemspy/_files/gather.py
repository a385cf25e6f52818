"""One column of a text file, put together block by block.

Plain numbers and text of many distinct values are settled here, with the result that `Column`
would give. All else is handed to `Column`.
"""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gemspy._basics.arrays import Array
from gemspy._files.cells import (
    CODE,
    EXACT,
    FORMS,
    Column,
    Ready,
    as_categorical,
)
from gemspy._files.write import MISSING, NO_NUMBER, restored

#: What `str.strip` takes off.
SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
#: Up to this many distinct cells are quick to go through one by one.
FEW = 1000
_WORD = re.compile("[a-df-zA-DF-Z:/]|[0-9]-")


class Numbers:
    """A column, for as long as its cells are plain numbers with one decimal mark."""

    def __init__(self, most: int, decimal: str | None) -> None:
        self._values, self._decimal = np.empty(most), decimal
        self._mark: str | None = None
        self._whole = True
        self.count, self.filled = 0, False

    def add(self, cells: pa.StringArray) -> bool:
        """Take the next cells, or say that they are not plain."""
        letters, lengths = _letters(cells), np.diff(_offsets(cells))
        signs = letters.translate(None, b"0123456789")
        filled = bool(letters)
        if signs.translate(None, b".,") or lengths.min() == 0 or _has_bare_point(cells, signs):
            cells = pc.utf8_trim(cells, SPACES)
            filled = bool(_letters(cells))
            cells = pc.if_else(pc.is_in(cells, pa.array(NO_NUMBER)), None, cells)
            signs = _letters(cells.drop_null()).translate(None, b"0123456789")
        marks = [mark for mark in ".," if mark.encode() in signs]
        if signs.translate(None, b".,+-eE") or len(marks) > 1:
            return False
        if marks and not self._shows(marks[0], cells):
            return False
        if not marks and self._mark is None and _has_code(cells):
            return False
        try:
            written = pc.replace_substring(cells, ",", ".") if marks == [","] else cells
            values = written.cast(pa.float64() if signs else pa.int64()).to_numpy(
                zero_copy_only=False
            )
        except pa.ArrowInvalid:
            return False
        if np.any(np.abs(values) >= EXACT):
            return False
        self._values[self.count : self.count + len(values)] = values
        whole = values.dtype.kind == "i" or np.array_equal(values, np.floor(values))
        self._whole = self._whole and whole
        self.count, self.filled = self.count + len(values), self.filled or filled
        return True

    def _shows(self, mark: str, cells: pa.StringArray) -> bool:
        """Whether this is the column's decimal mark, and cannot be its thousands separator."""
        if self._mark is None and self._decimal in (None, mark):
            other = FORMS["," if mark == "." else "."]
            marked = cells.filter(pc.match_substring(cells, mark))
            if not all(map(other.fullmatch, marked[:20].to_pylist())) or not (
                pc.all(pc.match_substring_regex(marked, f"^({other.pattern})$")).as_py()
            ):
                self._mark = mark
        return self._mark == mark

    def column(self, lines: pd.Index) -> Ready:
        """The finished column."""
        values = self._values[: self.count]
        if self._whole:
            floats, values = values, values.view(np.int64)
            for start in range(0, self.count, 1 << 16):  # In place, to spare a copy.
                values[start : start + (1 << 16)] = floats[start : start + (1 << 16)].copy()
        return Ready(values, list(self._mark or ".,"))


class Texts:
    """A column of any cells, as the distinct ones of each block and their places."""

    def __init__(self, most: int) -> None:
        self._where = np.empty(most, np.int32)
        self._blocks: list[pa.LargeStringArray] = []
        self.count, self._distinct, self.filled = 0, 0, False

    def add(self, cells: pa.StringArray) -> bool:
        """Take the next cells."""
        if len(cells) > FEW and len(cells[:FEW].unique()) == FEW:
            distinct, places = _trimmed(cells), np.arange(len(cells))  # Ids, as a rule.
        else:
            encoded = cells.dictionary_encode()
            distinct, places = _trimmed(encoded.dictionary), encoded.indices.to_numpy()
        self._where[self.count : self.count + len(cells)] = places + self._distinct
        self._blocks.append(distinct.cast(pa.large_string()))
        self.count, self._distinct = self.count + len(cells), self._distinct + len(distinct)
        self.filled = self.filled or bool(_letters(distinct))
        return True

    def column(self, lines: pd.Index) -> Column | Ready:
        """The finished column."""
        cells, self._blocks = pa.concat_arrays(self._blocks), []
        pa.default_memory_pool().release_unused()
        cells, codes = _distinct(cells)
        where = self._where[: self.count]
        if len(cells) <= FEW or not _is_text(cells):
            return Column(cells.to_pylist(), codes[where], lines)
        missing = pc.is_in(cells, pa.array(MISSING, pa.large_string()))
        if pc.any(pc.starts_with(cells, "'")).as_py():
            cells = pa.array(map(restored, cells.to_pylist()), pa.large_string())
        elif not pc.any(missing).as_py():
            missing = None
        if missing is not None:
            encoded = pc.if_else(missing, None, cells).dictionary_encode()
            cells, codes = encoded.dictionary, encoded.indices.fill_null(-1).to_numpy()[codes]
        pa.default_memory_pool().release_unused()
        return Ready(as_categorical(codes[where], cells.to_numpy(zero_copy_only=False)), [])


def _distinct(cells: pa.LargeStringArray) -> tuple[pa.LargeStringArray, Array]:
    """The distinct cells in the order in which they come, and which of them each cell is."""
    if len(cells) > FEW:
        # Ids are mostly in order, as text or as numbers, and then need no hash table.
        rising = pc.less_equal(cells[:-1], cells[1:]).to_numpy(zero_copy_only=False)
        longer = np.diff(pc.binary_length(cells).cast(pa.int32()).to_numpy())
        if rising.all() or np.all((longer > 0) | ((longer == 0) & rising)):
            differs = pc.not_equal(cells[:-1], cells[1:]).to_numpy(zero_copy_only=False)
            new = np.append(True, differs)
            return cells if new.all() else cells.filter(new), np.cumsum(new, dtype=np.int32) - 1
    encoded = cells.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


def _is_text(cells: pa.LargeStringArray) -> bool:
    """Whether some cell is sure to make the column text."""
    first = [cell for cell in cells[:FEW].to_pylist() if cell not in NO_NUMBER]
    if any(_WORD.search(re.sub("(?i)inf(inity)?|true|false", "", cell)) for cell in first):
        return True
    others = cells.filter(pc.invert(pc.ascii_is_decimal(cells)))
    if not pc.all(pc.is_in(others, pa.array(NO_NUMBER, pa.large_string())), min_count=0).as_py():
        return False
    return any(map(CODE.match, first)) or _matches_code(cells)


def _trimmed(cells: pa.StringArray) -> pa.StringArray:
    codes = np.frombuffer(_letters(cells), np.uint8)
    plain = not len(codes) or (codes.min() > 32 and codes.max() < 128)
    return cells if plain else pc.utf8_trim(cells, SPACES)


def blank(cells: pa.StringArray) -> Array:
    """Which cells hold only spaces."""
    return np.asarray(np.diff(_offsets(_trimmed(cells))) == 0)


def _has_bare_point(cells: pa.StringArray, signs: bytes) -> bool:
    """Whether a cell is Stata's and SAS's mark for a missing number."""
    if b"." not in signs:
        return False
    offsets = _offsets(cells)
    starts = offsets[:-1][np.diff(offsets) == 1]
    return bool(np.any(np.frombuffer(cells.buffers()[2], np.uint8)[starts] == ord(".")))


def _has_code(cells: pa.StringArray) -> bool:
    cells = cells.drop_null()
    if not len(cells):
        return False
    offsets = _offsets(cells)
    lengths = np.diff(offsets)
    zero = np.frombuffer(cells.buffers()[2], np.uint8)[offsets[:-1]] == ord("0")
    return bool(lengths.max() > 15 or np.any(zero & (lengths > 1))) and _matches_code(cells)


def _matches_code(cells: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, f"^({CODE.pattern})")).as_py())


def _offsets(cells: pa.StringArray) -> Array:
    return np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)


def _letters(cells: pa.StringArray) -> bytes:
    """All the cells, end to end."""
    offsets = _offsets(cells) if len(cells) else (0, 0)
    return bytes(cells.buffers()[2][offsets[0] : offsets[-1]]) if offsets[-1] else b""
