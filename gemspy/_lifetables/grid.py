"""Any source as grids of cells, with its titles and notes still in place."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._basics.inputs import Table
from gemspy._files.read import is_file
from gemspy._lifetables.sheets import read_sheets


@dataclass(frozen=True)
class Grid:
    """A rectangle of cells, in which a blank is ""."""

    cells: Array
    #: What a message calls each row.
    rows: Array
    sheet: str = ""
    #: The file's name, without its folder and its ending.
    stem: str = ""


def grids_of(source: Table, choose: Callable[[list[str]], list[str]]) -> Iterator[Grid]:
    """A grid for each of the sheets that are chosen, or the one grid of any other source."""
    if not is_file(source):
        yield _of_frame(source)
        return
    sheets, name = read_sheets(source, choose)
    for sheet, rows in sheets.items():
        numbers = np.arange(1, len(rows) + 1)
        yield Grid(_unpacked(_rectangle(rows)), numbers, sheet, PurePath(name).stem)


def distinct(cells: Array, read: Callable[[object], object]) -> Array:
    """A function of each cell, called once for each different one."""
    where, values = pd.factorize(cells.ravel(), use_na_sentinel=False)
    results = np.fromiter(map(read, values), object, len(values))
    return np.asarray(results[where].reshape(cells.shape))


def _rectangle(rows: Sequence[Sequence[object]]) -> Array:
    width = max(map(len, rows), default=0)
    if width * len(rows) > 20 * sum(map(len, rows)) + 10**7:
        raise GemspyError(f"A row of the life table has {width} cells, and most have few. Mend it.")
    cells = np.full((len(rows), width), "", object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    return _tidied(cells)


def _tidied(cells: Array) -> Array:
    cells[pd.isna(cells)] = ""
    for column in cells.T:
        try:
            column[:] = distinct(column, lambda c: c.strip() if isinstance(c, str) else c)
        except TypeError:  # Lists and the like.
            column[:] = [str(cell) for cell in column]
    return cells


def _of_frame(source: object) -> Grid:
    """Undo what pandas did to the first rows, which may have been titles."""
    try:
        frame = pd.DataFrame(source) if isinstance(source, Mapping) else source
    except ValueError as error:
        raise GemspyError(f"The columns do not make a table: {error}.") from None
    assert isinstance(frame, pd.DataFrame)
    index, depth = frame.index, frame.columns.nlevels
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    # Whole numbers without a name are only the rows' numbers.
    numbered = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    levels = [] if numbered else [v for v in levels if v.name is None or v.name not in frame]
    columns: list[pd.Index | pd.Series] = [
        *levels,
        *(frame.iloc[:, k] for k in range(frame.shape[1])),
    ]
    cells = np.full((depth + len(frame), len(columns)), "", object)
    for k, column in enumerate(columns):
        values = column.astype(str) if _holds_intervals(column.dtype) else column
        cells[depth:, k] = values.to_numpy(object)
    cells[depth - 1, : len(levels)] = [level.name for level in levels]
    for k in range(depth):
        headers = list(frame.columns.get_level_values(k))
        for position, header in enumerate(headers, len(levels)):
            cells[k, position] = _as_written(header, headers)
    rows = np.concatenate([np.full(depth, "of headers", object), index.to_flat_index().to_numpy()])
    return Grid(_unpacked(_tidied(cells)), rows)


def _holds_intervals(dtype: object) -> bool:
    inner = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    return isinstance(inner, pd.IntervalDtype)


def _as_written(header: object, headers: list[object]) -> object:
    if not isinstance(header, str):
        return header
    if re.fullmatch(r"Unnamed: \d+(_level_\d+)?", header):
        return ""
    first = re.sub(r"\.\d+$", "", header)
    return first if first in headers else header


def _unpacked(cells: Array) -> Array:
    """Split columns that hold several: Eurostat's keys, and lines that are set apart by spaces."""
    top = [str(cell) for cell in cells[:1].ravel()]
    if any(re.search(r"\w\\(time|geo|age)", cell, re.IGNORECASE) for cell in top):
        lines = ("\t".join(map(str, row)) for row in cells)
        return _rectangle([re.split("[,\t]", line) for line in lines])
    filled = cells != ""
    alone = filled.sum(axis=1) == 1
    if alone.sum() <= filled.any(axis=1).sum() / 2:
        return cells
    rows = [" ".join(map(str, row[has])).split() for row, has in zip(cells, filled, strict=True)]
    return _rectangle(rows)
