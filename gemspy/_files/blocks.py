"""The body of a text file in blocks, which pyarrow splits where it is sure to do as `csv` does."""

import codecs
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gemspy._basics.arrays import Index
from gemspy._files.gather import SPACES, blank


def split_block(block: bytes, separator: str, width: int) -> list[pa.StringArray] | None:
    """The columns of some lines, or None unless each line is empty or one row of this width."""
    from pyarrow import csv

    if not separator.isascii() or not block.endswith(b"\n") or block.startswith(codecs.BOM_UTF8):
        return None
    if separator == " ":
        single = _single_spaced(block)
        if b'"' in block and len(single) != len(block) - block.count(b"\r"):
            return None
        block = single
    elif b'"' in block and _has_space_before_quote(block, separator):
        return None
    count = np.count_nonzero(np.frombuffer(block, np.uint8) == 10)
    if count * width > 20_000_000:
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except (pa.ArrowInvalid, ValueError):
        return None
    if table.num_rows != count or "\n" in table.column(width - 1)[-1].as_py():
        return None
    return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]


def _has_space_before_quote(block: bytes, separator: str) -> bool:
    """To pyarrow, a quotation mark after a space is part of the cell."""
    start = b"[\n%s]" % re.escape(separator.encode())
    return b' "' in block and bool(re.search(start + b' +"', b"\n" + block))


def _single_spaced(block: bytes) -> bytes:
    codes = np.frombuffer(b"\n" + block.replace(b"\r", b""), np.uint8)
    spare = (codes[1:] == 32) & ((codes[:-1] == 32) | (codes[:-1] == 10))
    return bytes(codes[1:][~spare].tobytes().replace(b" \n", b"\n"))


def rows_to_drop(columns: list[pa.StringArray], header: Sequence[object]) -> Index:
    """The rows that are empty, or that repeat the header."""
    empty = np.flatnonzero(blank(columns[0]))
    for cells in columns[1:]:
        if len(empty):
            empty = empty[blank(cells.take(empty))]
    if len(header) != len(columns):
        return empty
    titles = [str(title).strip() for title in header]
    # One search of a column's bytes nearly always shows that its header is not there.
    for title, cells in zip(titles, columns, strict=True):
        if title and title.encode() not in bytes(cells.buffers()[2] or b""):
            return empty
    same = np.ones(len(columns[0]), bool)
    for title, cells in zip(titles, columns, strict=True):
        same &= pc.equal(pc.utf8_trim(cells, SPACES), title).to_numpy(zero_copy_only=False)
    return np.union1d(empty, np.flatnonzero(same))
