"""A table from the rows of a text file or a sheet."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from gemspy._basics.arrays import Index
from gemspy._basics.checks import GemspyError
from gemspy._files.blocks import rows_to_drop, split_block
from gemspy._files.cells import Column, Ready, Style, Values, is_filled
from gemspy._files.content import Content
from gemspy._files.frames import refuse_repeats, with_row_names
from gemspy._files.gather import Numbers, Texts
from gemspy._files.limits import check_shape
from gemspy._files.margins import Row, footer_length, header_position, is_comment
from gemspy._files.text import Text
from gemspy._files.write import restored

#: A row with the number of its line.
Line: TypeAlias = tuple[int, Row]
#: The numbers of some lines, and their columns.
Block: TypeAlias = tuple[range | Index, list[pa.StringArray]]

#: The rows among which the header is sought, and the last bytes, in which a footer is.
HEAD, TAIL = 200, 1 << 14
BLOCK = 1 << 20


class _Shape:
    """A table's header and width, as its first rows show them."""

    def __init__(self, head: list[Line], ended: bool, separator: str, name: str) -> None:
        self.separator, self.name = separator, name
        while ended and head and is_comment(head[-1][1]):
            head.pop()
        if not head:
            raise GemspyError(f"{name} is empty.")
        top = header_position([row for _, row in head[:HEAD]])
        self.header = head[top][1]
        self._titles = [str(cell).strip() for cell in self.header]
        self.footer: dict[int, str] = {}
        self.first = self.body(head[top + 1 :])
        if ended:
            self.first = self.without_footer([], self.first)
        # R gives its row names no header. Or else each row only ends in a separator.
        self.spare = bool(self.first) and all(len(r) == len(self.header) + 1 for _, r in self.first)
        self.width = len(self.header) + self.spare
        self._uneven = False

    def body(self, lines: Iterable[Line]) -> list[Line]:
        """Without the header, which files that were joined end to end repeat."""
        return [
            (line, row)
            for line, row in lines
            if str(row[0]).strip() != self._titles[0]
            or [str(cell).strip() for cell in row] != self._titles
        ]

    def without_footer(self, above: list[Line], last: list[Line]) -> list[Line]:
        """The last rows, less the totals and notes under the table."""
        sample = above + last if len(last) < 2 * HEAD else [*above, *last[:HEAD], *last[-HEAD:]]
        count = footer_length(self.header, [r for _, r in sample], [line for line, _ in sample])
        end = max(len(last) - count, 0)
        for line, row in last[end:]:
            self.footer[line] = " ".join(str(cell).strip() for cell in row if is_filled(cell))
        return last[:end]

    def columns(self, lines: list[Line]) -> list[Sequence[object]]:
        """The cells of each column."""
        rows, width = [row for _, row in lines], self.width
        for k, (line, row) in enumerate(lines):
            if len(row) != width:
                if any(map(is_filled, row[width:])):
                    raise self._too_wide(line, len(row))
                rows[k], self._uneven = [*row[:width], *[""] * (width - len(row))], True
        return list(zip(*rows, strict=True))

    def _too_wide(self, line: int, count: int) -> GemspyError:
        return GemspyError(
            f"Line {line} of {self.name} has {count} cells, but the header has {len(self.header)}. "
            f"Put quotes around text or numbers that hold {self.separator!r}."
        )

    def table(
        self,
        columns: list[Column | Ready],
        filled: list[bool],
        lines: pd.Index,
        decimal: str | None,
    ) -> pd.DataFrame:
        """The table, with text as Categoricals."""
        named = self.spare and filled[-1]
        if named and self._uneven:
            raise self._too_wide(lines[0], self.width)
        header = ["", *self.header] if named else self.header
        kept: list[tuple[str, Column | Ready]] = []
        for k, cell in enumerate(header):
            title = restored(" ".join(str(cell).split()))
            if title or filled[k]:
                kept.append((title or f"column {k + 1}" * bool(kept), columns[k]))
        refuse_repeats((title for title, _ in kept), self.name)
        shown = {column.marks[0] for _, column in kept if len(column.marks) == 1}
        style = Style(self.name, self.separator, decimal, shown)
        values = {title: _inferred(column.values(title, style), lines) for title, column in kept}
        # Joining the columns costs a copy, but pandas warns of very many that are not joined.
        table = with_row_names(pd.DataFrame(values, lines, copy=len(values) > 50), "")
        table.attrs["text"] = [c for c, t in table.dtypes.items() if t == "category"]
        if self.footer:
            table.attrs["footer"] = self.footer
        return table


def _inferred(values: Values, lines: pd.Index) -> Values | pd.Series:
    return pd.Series(values, lines).infer_objects() if values.dtype == object else values


def _filled(lines: Iterable[Line]) -> Iterator[Line]:
    return (line for line in lines if any(map(is_filled, line[1])))


def _index(parts: Sequence[Sequence[int] | Index], name: str) -> pd.Index:
    if not parts:
        raise GemspyError(f"{name} has a header but no rows.")
    first, last = int(parts[0][0]), int(parts[-1][-1])
    if last - first + 1 == sum(map(len, parts)):
        return pd.RangeIndex(first, last + 1, name="line")
    arrays = [np.arange(p.start, p.stop) if isinstance(p, range) else p for p in parts]
    return pd.Index(np.concatenate(arrays), name="line")


def sheet_table(rows: Sequence[Row], decimal: str | None, content: Content) -> pd.DataFrame:
    """The table on a sheet, with text as Categoricals."""
    shape = _Shape(list(_filled(enumerate(rows, 1))), True, "\t", content.name)
    check_shape(len(shape.first), shape.width, content.size, content.name)
    lines = _index([[line for line, _ in shape.first]] * bool(shape.first), content.name)
    columns: list[Column | Ready] = []
    filled = []
    for cells in shape.columns(shape.first):
        where, distinct = pd.factorize(np.array(cells, object), use_na_sentinel=False)
        columns.append(Column(distinct, where, lines))
        filled.append(any(map(is_filled, distinct)))
    return shape.table(columns, filled, lines, decimal)


def text_table(text: Text, decimal: str | None) -> pd.DataFrame:
    """The table in a text file, with text as Categoricals."""
    end = text.end_of_cells()
    head = list(islice(_filled(islice(text.rows(end), 1_000_000)), HEAD))
    if text.position < end and len(head) < HEAD:
        raise GemspyError(f"{text.name} starts with about a million empty lines. Delete them.")
    if ended := end - text.position <= TAIL:
        head += _filled(text.rows(end))
    shape = _Shape(head, ended, text.separator, text.name)
    check_shape(text.most_rows, shape.width, text.size, text.name)
    start = text.position, text.line
    gatherers: dict[int, Numbers | Texts] = {
        k: Numbers(text.most_rows, decimal) for k in range(shape.width)
    }
    parts, late = [], []
    for numbers, block in _blocks(text, shape, end):
        parts.append(numbers)
        for k, gatherer in list(gatherers.items()):
            if not gatherer.add(block[k]):
                gatherers[k] = Texts(text.most_rows)
                if gatherer.count:
                    late.append(k)
                    del gatherers[k]
                else:
                    gatherers[k].add(block[k])
    if late:
        # These columns began with plain numbers, whose text was not kept.
        gatherers |= {k: Texts(text.most_rows) for k in late}
        text.skip(start[0] - text.position, start[1] - text.line)
        for _, block in _blocks(text, shape, end):
            for k in late:
                gatherers[k].add(block[k])
    lines = _index(parts, text.name)
    filled = [gatherers[k].filled for k in range(shape.width)]
    columns = [gatherers.pop(k).column(lines) for k in range(shape.width)]
    pa.default_memory_pool().release_unused()
    return shape.table(columns, filled, lines, decimal)


def _blocks(text: Text, shape: _Shape, end: int) -> Iterator[Block]:
    yield from _from_rows(shape.first, shape)
    while text.position < end - TAIL:
        block = text.peek(min(BLOCK, end - TAIL - text.position))
        columns = split_block(block, text.separator, shape.width)
        if text.position + len(block) >= end:
            break
        if columns is None:
            yield from _from_rows(shape.body(_filled(text.rows(text.position + len(block)))), shape)
            continue
        numbers = range(text.line, text.line + len(columns[0]))
        text.skip(len(block), len(numbers))
        if not len(dropped := rows_to_drop(columns, shape.header)):
            yield numbers, columns
        elif len(dropped) < len(numbers):
            kept = np.delete(np.arange(len(numbers)), dropped)
            yield kept + numbers.start, [cells.take(kept) for cells in columns]
    if last := shape.body(_filled(text.rows(end))):
        yield from _from_rows(shape.without_footer(shape.first, last), shape)


def _from_rows(lines: list[Line], shape: _Shape) -> Iterator[Block]:
    step = 1_000_000 // shape.width + 1
    for start in range(0, len(lines), step):
        part = lines[start : start + step]
        columns = [pa.array(cells, pa.string()) for cells in shape.columns(part)]
        yield np.array([line for line, _ in part], np.int64), columns
