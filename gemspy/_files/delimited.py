"""Splitting delimited text into rows of cells, which is the job of Arrow's CSV reader.

Arrow takes rows of one width, and hands back the text of the others. Those are split by further
calls, one for each width.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gemspy._basics.arrays import Index, Mask
from gemspy._basics.checks import GemspyError
from gemspy._files.limits import LONGEST_LINE, check_shape

#: A last line is added with this cell. If it does not come back, a quotation has swallowed it.
_END = "\x02"
_QUOTED = r'"(?:[^"]|"")*+"'


class UnclosedQuoteError(GemspyError):
    """Text in which a quoted cell does not end."""


@dataclass
class Records:
    """The rows of some text, numbered from 0. A row is several lines if a cell has line breaks."""

    #: The rows of the usual width, and their numbers.
    table: pa.Table
    numbers: Index
    #: The cells of the other rows, by their numbers.
    others: dict[int, list[str]]

    def __len__(self) -> int:
        return len(self.numbers) + len(self.others)

    def rows(self, numbers: Index) -> list[list[str]]:
        """The cells of some rows."""
        usual = [number for number in numbers.tolist() if number not in self.others]
        positions = np.searchsorted(self.numbers, usual)
        columns = [column.to_pylist() for column in self.table.take(positions).columns]
        cells = dict(zip(usual, map(list, zip(*columns, strict=True)), strict=True)) | self.others
        return [cells[number] for number in numbers.tolist()]

    def equal_to(self, cells: list[str]) -> Mask:
        """Which rows have these cells, but for spaces around them and empty cells at the end."""
        equal = np.zeros(len(self), bool)
        wanted = _without_empty_end(cells)
        if len(wanted) <= self.table.num_columns:
            padded = wanted + [""] * (self.table.num_columns - len(wanted))
            candidates = np.arange(len(self.numbers))
            for column, cell in zip(self.table.columns, padded, strict=True):
                if not len(candidates):
                    break
                if len(candidates) < len(column):
                    column = column.take(candidates)
                candidates = candidates[pc.equal(pc.utf8_trim_whitespace(column), cell).to_numpy()]
            equal[self.numbers[candidates]] = True
        for number, row in self.others.items():
            equal[number] = _without_empty_end(row) == wanted
        return equal

    @cached_property
    def line_breaks(self) -> Index:
        """The number of line breaks within each row's cells."""
        breaks = np.zeros(len(self), np.intp)
        for column in self.table.columns:
            breaks[self.numbers] += pc.count_substring(column, "\n").to_numpy()
        for number, row in self.others.items():
            breaks[number] = sum(cell.count("\n") for cell in row)
        return breaks


def _without_empty_end(cells: list[str]) -> list[str]:
    stripped = [cell.strip() for cell in cells]
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def split_records(text: str, separator: str, width: int) -> Records:
    """Split text whose lines end in a line feed, and whose rows mostly have this width.

    An empty line gives a row of that width. The error for an unclosed quotation mark has the number
    of its line, from 1, as its only argument.
    """
    text = _without_padding(text, separator)
    data = "".join([text, _END, separator * (width - 1), "\n"]).encode()
    table, other_texts = _read(data, separator, width)
    n_rows = table.num_rows + len(other_texts)
    if not table.num_rows or n_rows - 1 in other_texts or table[0][-1].as_py() != _END:
        last_row = other_texts.get(n_rows - 1) or table[width - 1][-1].as_py()
        raise UnclosedQuoteError(data.count(b"\n") - last_row.rstrip("\n").count("\n"))

    numbers_by_width = defaultdict(list)
    for number, row in other_texts.items():
        numbers_by_width[row.width].append(number)
    others: dict[int, list[str]] = {}
    for own_width, numbers in numbers_by_width.items():
        check_shape(1, own_width // 2, 0, "The file")
        own_text = "".join(f"{other_texts[number]}\n" for number in numbers)
        own_table, _ = _read(own_text.encode(), separator, own_width)
        rows = zip(*(column.to_pylist() for column in own_table.columns), strict=True)
        others.update(zip(numbers, map(list, rows), strict=True))
    usual = np.delete(np.arange(n_rows - 1), list(others)) if others else np.arange(n_rows - 1)
    return Records(table[:-1], usual, others)


def split_rows(text: str, separator: str) -> list[list[str]]:
    """The cells of each row of a short text. An empty line gives one empty cell."""
    records = split_records(text, separator, width=1)
    return records.rows(np.arange(len(records)))


class _RowText(str):
    """The text of a row, with its number of cells."""

    width: int


def _read(data: bytes, separator: str, width: int) -> tuple[pa.Table, dict[int, _RowText]]:
    """The rows of this width, and the text of each other row by its number."""
    from pyarrow import csv

    others = {}

    def set_aside(row: csv.InvalidRow) -> str:
        others[row.number - 1] = text = _RowText(row.text)
        text.width = row.actual_columns
        return "skip"

    names = list(map(str, range(width)))
    table = csv.read_csv(
        pa.BufferReader(data),
        # Only on one thread does Arrow number the rows.
        csv.ReadOptions(column_names=names, use_threads=False, block_size=LONGEST_LINE),
        csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=b'"' in data,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return table, others


def _without_padding(text: str, separator: str) -> str:
    """Text without the spaces that only align its cells, which Arrow would take as part of them."""
    if separator == " ":
        padding = r"(?<![^\n ]) +| +(?=\n)"
    elif '"' in text and ' "' in text:  # The first search is far quicker.
        padding = rf'(?<![^\n{re.escape(separator)}]) +(?=")'
    else:
        return text
    # A quoted cell is matched too, so that the spaces within it stay.
    start_of_cell = rf"(?<![^\n {re.escape(separator)}])"
    return re.sub(rf"({start_of_cell}{_QUOTED})|{padding}", r"\1", text)
