"""A life table's file or DataFrame as grids of cells, with titles and notes still in place."""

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
from gemspy._lifetables.ages import is_age
from gemspy._lifetables.sheets import SheetChooser, read_sheets

# Padding short rows to the longest may multiply the cells by this much, and add this many more.
# Without a limit, one very long row in a small file would fill the memory.
_MAX_PADDING_FACTOR = 20
_SPARE_CELLS = 10**7


@dataclass(frozen=True)
class CellGrid:
    """One sheet as a rectangle of cells."""

    #: Objects, of shape (rows, columns). A blank cell is "".
    cells: Array
    #: What a message calls each row: its number in the file, or its label in the DataFrame.
    row_labels: Array
    sheet: str = ""
    #: The file's name, without its folder and its suffix.
    file_stem: str = ""


def read_grids(source: Table, choose_sheets: SheetChooser) -> Iterator[CellGrid]:
    """A grid for each chosen sheet of a workbook, or the one grid of any other source."""
    if not is_file(source):
        yield _grid_of_frame(source)
        return
    sheets, file_name = read_sheets(source, choose_sheets)
    for sheet, rows in sheets.items():
        yield CellGrid(
            cells=_split_packed_columns(_rectangle(rows)),
            row_labels=np.arange(1, len(rows) + 1),
            sheet=sheet,
            file_stem=PurePath(file_name).stem,
        )


def map_cells(cells: Array, function: Callable[[object], object]) -> Array:
    """Apply a function to each cell, calling it only once for each distinct value."""
    codes, values = pd.factorize(cells.ravel(), use_na_sentinel=False)
    results = np.fromiter(map(function, values), object, len(values))
    return np.asarray(results[codes].reshape(cells.shape))


def _rectangle(rows: Sequence[Sequence[object]]) -> Array:
    """Rows of any lengths as a two-dimensional array of clean cells, padded with blanks."""
    width = max(map(len, rows), default=0)
    if width * len(rows) > _MAX_PADDING_FACTOR * sum(map(len, rows)) + _SPARE_CELLS:
        raise GemspyError(f"A row of the life table has {width} cells, and most have few. Mend it.")
    cells = np.full((len(rows), width), "", object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    return _clean(cells)


def _clean(cells: Array) -> Array:
    """Blank the missing values and strip the text, in place, and return the cells."""
    cells[pd.isna(cells)] = ""
    for column in cells.T:
        try:
            column[:] = map_cells(column, _stripped)
        except TypeError:  # Cells that cannot be hashed, such as lists.
            column[:] = [str(cell) for cell in column]
    return cells


def _stripped(cell: object) -> object:
    return cell.strip() if isinstance(cell, str) else cell


def _grid_of_frame(source: object) -> CellGrid:
    """A DataFrame or a dict of columns as a grid, with its headers and index as ordinary cells.

    What pandas took for the header may have been a title, so it gets no special place.
    """
    try:
        frame = pd.DataFrame(source) if isinstance(source, Mapping) else source
    except ValueError as error:
        raise GemspyError(f"The columns do not make a table: {error}.") from None
    assert isinstance(frame, pd.DataFrame)
    n_header_rows = frame.columns.nlevels
    index_columns = _index_columns(frame)
    data_columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
    columns: list[pd.Index | pd.Series] = [*index_columns, *data_columns]

    cells = np.full((n_header_rows + len(frame), len(columns)), "", object)
    for position, column in enumerate(columns):
        values = column.astype(str) if _holds_intervals(column.dtype) else column
        cells[n_header_rows:, position] = values.to_numpy(object)
    cells[n_header_rows - 1, : len(index_columns)] = [level.name for level in index_columns]
    for row in range(n_header_rows):
        headers = list(frame.columns.get_level_values(row))
        for position, header in enumerate(headers, len(index_columns)):
            cells[row, position] = _original_header(header, headers)

    header_labels = np.full(n_header_rows, "of headers", object)
    row_labels = np.concatenate([header_labels, frame.index.to_flat_index().to_numpy()])
    return CellGrid(_split_packed_columns(_clean(cells)), row_labels)


def _index_columns(frame: pd.DataFrame) -> list[pd.Index]:
    """The levels of a frame's index that hold data which its columns do not."""
    index = frame.index
    only_row_numbers = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    if only_row_numbers:
        return []
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    return [level for level in levels if level.name is None or level.name not in frame]


def _holds_intervals(dtype: object) -> bool:
    inner = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    return isinstance(inner, pd.IntervalDtype)


def _original_header(header: object, headers: list[object]) -> object:
    """A header as the file had it, before pandas made a blank "Unnamed: 3" or a repeat "mx.1"."""
    if not isinstance(header, str):
        return header
    if re.fullmatch(r"Unnamed: \d+(_level_\d+)?", header):
        return ""
    unnumbered = re.sub(r"\.\d+$", "", header)
    return unnumbered if unnumbered in headers else header


def _split_packed_columns(cells: Array) -> Array:
    """Split cells that hold several columns.

    Eurostat joins its keys by commas in the first column of a tab-separated file. A table that is
    aligned with spaces arrives with each line in one cell.
    """
    first_row = [str(cell) for cell in cells[:1].ravel()]
    if any(re.search(r"\w\\(time|geo|age)", cell, re.IGNORECASE) for cell in first_row):
        lines = ("\t".join(map(str, row)) for row in cells)
        return _rectangle([re.split("[,\t]", line) for line in lines])
    filled = cells != ""
    n_single_cell_rows = (filled.sum(axis=1) == 1).sum()
    if n_single_cell_rows <= filled.any(axis=1).sum() / 2 or _has_rows_of_figures(cells):
        return cells
    lines = (" ".join(map(str, row[mask])) for row, mask in zip(cells, filled, strict=True))
    words = _rectangle([line.split() for line in lines])
    return words if _has_rows_of_figures(words) else cells


def _has_rows_of_figures(cells: Array) -> bool:
    """Whether some rows hold several figures and few words, as notes in prose do not."""
    n_filled = (cells != "").sum(axis=1)
    n_figures = map_cells(cells, _is_figure).astype(bool).sum(axis=1)
    return bool(np.sum((n_figures >= 2) & (n_figures >= 0.4 * n_filled)) >= 2)


def _is_figure(cell: object) -> bool:
    return is_age(cell) or re.fullmatch(r"[\d.,]+%?", str(cell)) is not None
