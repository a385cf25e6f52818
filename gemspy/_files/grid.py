"""A table from the rows of a text file or a sheet: its header, its body and its typed columns."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gemspy._basics.arrays import Index
from gemspy._basics.checks import GemspyError
from gemspy._files.cells import CellColumn, NumberStyle, SettledColumn, is_filled, text_column
from gemspy._files.content import Content
from gemspy._files.frames import refuse_repeats, with_row_names
from gemspy._files.limits import check_shape
from gemspy._files.margins import Row, footer_length, header_position
from gemspy._files.text import Text
from gemspy._files.write import restored

_Column: TypeAlias = CellColumn | SettledColumn

#: The header is sought among so many of the first rows, and the footer among as many of the last.
_MARGIN = 200
#: pandas warns of more columns than this that are not joined into one block.
_MOST_SEPARATE_COLUMNS = 50


def sheet_table(rows: Sequence[Row], decimal: str | None, content: Content) -> pd.DataFrame:
    """The table on a sheet, with text as Categoricals."""
    name = content.name
    by_line = {line: row for line, row in enumerate(rows, 1) if any(map(is_filled, row))}
    lines = np.array(list(by_line), np.intp)
    top = _header_position([by_line[line] for line in lines[:_MARGIN]], name)
    header = by_line[lines[top]]
    titles = _stripped(header)
    lines = np.array([line for line in lines[top + 1 :] if _stripped(by_line[line]) != titles], int)
    sample = _first_and_last(lines)
    footer = _footer(header, [by_line[line] for line in sample], sample)
    index = _line_index(lines[: len(lines) - len(footer)], name)

    body = [by_line[line] for line in index]
    header = _with_row_names(header, body)
    check_shape(len(body), len(header), content.size, name)
    fitted = [_fitted(by_line[line], len(header), line, "\t", name) for line in index]
    columns: list[_Column | None] = []
    for cells in zip(*fitted, strict=True):
        where, distinct = pd.factorize(np.array(cells, object), use_na_sentinel=False)
        columns.append(CellColumn(distinct, where, index) if any(map(is_filled, cells)) else None)
    return _assembled(header, columns, index, footer, NumberStyle(name, "\t", decimal, set()))


def text_table(text: Text, decimal: str | None) -> pd.DataFrame:
    """The table in a text file, with text as Categoricals."""
    records = text.records
    numbers = np.flatnonzero(~records.equal_to([]))
    head = records.rows(numbers[:_MARGIN])
    top = _header_position(head, text.name)
    header: Row = head[top]
    # Files that were joined end to end repeat the header.
    numbers = numbers[top + 1 :]
    numbers = numbers[~records.equal_to(head[top])[numbers]]
    sample = _first_and_last(numbers)
    sampled_rows = records.rows(sample)
    footer = _footer(header, sampled_rows, text.lines[sample])
    numbers = numbers[: len(numbers) - len(footer)]
    index = _line_index(text.lines[numbers], text.name)

    header = _with_row_names(header, sampled_rows[: len(sample) - len(footer)])
    check_shape(len(numbers), len(header), text.size, text.name)
    columns = [
        text_column(cells, index, decimal) if _has_content(cells) else None
        for cells in _text_columns(text, numbers, len(header))
    ]
    style = NumberStyle(text.name, text.separator, decimal, set())
    table = _assembled(header, columns, index, footer, style)
    if text.separator == ";":
        has_point = (decimal or ".") == "." and style.shown == {"."}
        table.attrs["dialect"] = {"separator": ";", "decimal": "." if has_point else ","}
    return table


def _text_columns(text: Text, numbers: Index, width: int) -> list[pa.ChunkedArray]:
    """The cells of some rows by column. Short rows are padded, and long ones must end in blanks."""
    records = text.records
    is_wanted = np.zeros(len(records), bool)
    is_wanted[numbers] = True
    positions = np.flatnonzero(is_wanted[records.numbers])
    is_run = len(positions) > 0 and positions[-1] - positions[0] + 1 == len(positions)
    table = records.table
    table = table.slice(positions[0], len(positions)) if is_run else table.take(positions)
    usual = records.numbers[positions]
    for surplus in table.columns[width:]:
        if _has_content(surplus):
            first = pc.index(pc.not_equal(pc.utf8_trim_whitespace(surplus), ""), True).as_py()
            line = text.lines[usual[first]]
            raise _too_wide(line, table.num_columns, width, text.separator, text.name)
    blank = pa.chunked_array([pa.repeat("", len(table))])
    columns: list[pa.ChunkedArray] = table.columns[:width] + [blank] * (width - table.num_columns)

    others = [number for number in sorted(records.others) if is_wanted[number]]
    if not others:
        return columns
    rows = [
        _fitted(records.others[number], width, text.lines[number], text.separator, text.name)
        for number in others
    ]
    order = np.argsort(np.append(usual, others))
    return [
        pa.chunked_array([*column.chunks, pa.array(cells, pa.string())]).take(order)
        for column, cells in zip(columns, zip(*rows, strict=True), strict=True)
    ]


def _has_content(cells: pa.ChunkedArray) -> bool:
    """Whether any cell holds more than spaces. The first mostly settles it."""
    for part in (cells[:1], cells):
        if pc.any(pc.not_equal(pc.utf8_trim_whitespace(part), "")).as_py():
            return True
    return False


def _stripped(row: Row) -> list[str]:
    return [str(cell).strip() for cell in row]


def _header_position(head: Sequence[Row], name: str) -> int:
    if not head:
        raise GemspyError(f"{name} is empty.")
    return header_position(head)


def _first_and_last(rows: Index) -> Index:
    return rows if len(rows) <= 2 * _MARGIN else np.append(rows[:_MARGIN], rows[-_MARGIN:])


def _footer(header: Row, rows: Sequence[Row], lines: Index) -> dict[int, str]:
    """By line, the text of the totals and notes among the last of the `rows`."""
    start = len(rows) - footer_length(header, rows, lines.tolist())
    return {
        int(line): " ".join(filter(None, _stripped(row)))
        for line, row in zip(lines[start:], rows[start:], strict=True)
    }


def _line_index(lines: Index, name: str) -> pd.Index:
    if not len(lines):
        raise GemspyError(f"{name} has a header but no rows.")
    if lines[-1] - lines[0] + 1 == len(lines):
        return pd.RangeIndex(lines[0], lines[-1] + 1, name="line")
    return pd.Index(lines, name="line")


def _with_row_names(header: Row, rows: Sequence[Row]) -> Row:
    """The header, after an empty title if every row has one cell more, as R's row names give."""
    has_one_more = all(len(row) == len(header) + 1 for row in rows)
    # Otherwise each row only ends in a separator.
    if has_one_more and any(is_filled(row[-1]) for row in rows):
        return ["", *header]
    return header


def _fitted(row: Row, width: int, line: int, separator: str, name: str) -> Row:
    """A row with as many cells as the header."""
    if any(map(is_filled, row[width:])):
        raise _too_wide(line, len(row), width, separator, name)
    return [*row[:width], *[""] * (width - len(row))]


def _too_wide(line: int, n_cells: int, width: int, separator: str, name: str) -> GemspyError:
    return GemspyError(
        f"Line {line} of {name} has {n_cells} cells, but the header has {width}. Put quotes around "
        f"text or numbers that hold {separator!r}."
    )


def _assembled(
    header: Row,
    columns: list[_Column | None],
    index: pd.Index,
    footer: dict[int, str],
    style: NumberStyle,
) -> pd.DataFrame:
    """The table of some columns, of which the empty ones are None. `style` gets their marks."""
    titled: list[tuple[str, _Column]] = []
    for position, (cell, column) in enumerate(zip(header, columns, strict=True), 1):
        title = restored(" ".join(str(cell).split()))
        if not title and column is None:
            continue
        if not title and titled:  # A first column without a title holds row names.
            title = f"column {position}"
        titled.append((title, column or SettledColumn(np.full(len(index), np.nan), marks=[])))
    refuse_repeats((title for title, _ in titled), style.file_name)
    style.shown.update(column.marks[0] for _, column in titled if len(column.marks) == 1)

    values = {}
    for title, column in titled:
        own = column.values(title, style)
        values[title] = pd.Series(own, index).infer_objects() if own.dtype == object else own
    table = pd.DataFrame(values, index, copy=len(values) > _MOST_SEPARATE_COLUMNS)
    table = with_row_names(table, "")
    table.attrs["text"] = [title for title, dtype in table.dtypes.items() if dtype == "category"]
    if footer:
        table.attrs["footer"] = footer
    return table
