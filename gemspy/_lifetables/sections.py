"""Finding the ages in a grid of cells, and cutting the grid into sections.

A section is a run of rows with ages under one set of headers. A sheet may have several, one below
the other, as for men and for women.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gemspy._basics.arrays import Array, Index
from gemspy._basics.checks import GemspyError
from gemspy._lifetables.ages import is_age, parse_age
from gemspy._lifetables.grid import CellGrid, map_cells
from gemspy._lifetables.headers import ColumnHeading, merge_meanings, parse_headings, parse_titles
from gemspy._lifetables.numbers import is_missing, is_numeric
from gemspy._lifetables.words import HeaderMeaning, age_header_score, period_of, text_of

#: The labels of rows that sum up others, or that count people of unknown age.
_TOTAL_LABEL = re.compile(r"(?i)(age_?)?(total|all( ?ages)?|sum|unk(nown)?|not stated|ns)\W*")
# How many rows are searched for the header of the ages, and for ages that run across the top.
_HEADER_SEARCH_ROWS = 200
_ACROSS_SEARCH_ROWS = 30
#: The first age stands within so many rows under its header.
_MAX_ROWS_TO_FIRST_AGE = 8
#: Numbers above this are not taken for ages unless a header says so.
_MAX_PLAUSIBLE_AGE = 130


@dataclass(frozen=True)
class TableSection:
    """A run of rows with ages, and the headers and titles that stand above it."""

    grid: CellGrid
    #: The positions in the grid of the rows of data.
    rows: Index
    #: One for each column of the grid.
    headings: list[ColumnHeading]
    title: HeaderMeaning
    #: The columns of ages. There are several if tables (panels) stand side by side.
    age_columns: list[int]


def find_sections(grid: CellGrid) -> Iterator[TableSection]:
    """The sections of a grid from top to bottom; none if it has no ages."""
    position = _find_age_header(grid.cells)
    if position is None:
        long_grid = _ages_down_the_side(grid)
        if long_grid is None:
            return
        grid = long_grid
        position = _find_age_header(grid.cells)
    if position is not None:
        header_row, age_column = position
        yield from _split_sections(grid, header_row, age_column)


def _find_age_header(cells: Array) -> tuple[int, int] | None:
    """The row and the column of the header of the ages, or None."""
    top = cells[:_HEADER_SEARCH_ROWS]
    holds_age = map_cells(top, is_age).astype(bool)
    return _age_header_by_name(top, holds_age) or _age_header_by_labels(top, holds_age)


def _age_header_by_name(cells: Array, holds_age: Array) -> tuple[int, int] | None:
    """The position of a header such as "Age" that has ages under it, or None."""
    scores = map_cells(cells, age_header_score).astype(int)
    candidates = [
        (row, column)
        for row, column in np.argwhere(scores).tolist()
        if holds_age[row + 1 : row + 1 + _MAX_ROWS_TO_FIRST_AGE, column].any()
        and not _has_ages_across(cells[row])
    ]
    if not candidates:
        return None
    first_data_row = min(
        row + 1 + int(holds_age[row + 1 :, column].argmax()) for row, column in candidates
    )
    # Of the candidates above the data, the lowest is the header, and the rest are titles.
    row = max(row for row, _ in candidates if row < first_data_row)
    columns = [column for its_row, column in candidates if its_row == row]
    column = max(columns, key=lambda k: scores[row, k])
    # A header may take several rows, as "Age" above "x" does.
    while row > 0 and scores[row - 1, column] and (cells[row - 1] != "").sum() > 1:
        row -= 1
    return row, column


def _age_header_by_labels(cells: Array, holds_age: Array) -> tuple[int, int] | None:
    """The position above the first column with labels that must be ages, such as "85+"; or None."""
    for column in range(cells.shape[1]):
        rows = np.flatnonzero(holds_age[:, column])
        if len(rows) < 2 or not _must_be_ages(cells[rows, column]):
            continue
        # A row with one cell is a title, unless the ages are in the first column.
        least_cells = 2 if column > 0 else 1
        header_rows = np.flatnonzero((cells[: rows[0]] != "").sum(axis=1) >= least_cells)
        if len(header_rows):
            return int(header_rows[-1]), column
    return None


def _must_be_ages(labels: Array) -> bool:
    """Whether labels are all plausible as ages, and some are neither a number nor a period."""
    if all(is_numeric(label) or period_of(label) for label in labels):
        return False
    starts = [start for start in _age_starts(labels) if np.isfinite(start)]
    return bool(starts) and max(starts) <= _MAX_PLAUSIBLE_AGE


def _age_starts(cells: Array) -> list[float]:
    """The lower bounds of those cells that name an age."""
    return [age.start for age in map(parse_age, cells) if age is not None]


def _has_ages_across(row: Array) -> bool:
    """Whether a row holds five or more ages that rise in steps of up to ten years."""
    ages = _age_starts(row)
    if len(ages) < 5 or not ages[-1] <= _MAX_PLAUSIBLE_AGE:
        return False
    return all(0 < later - earlier <= 10 for earlier, later in pairwise(ages))


def _ages_down_the_side(grid: CellGrid) -> CellGrid | None:
    """A table with the ages across the top in long form; None if the grid is no such table.

    The long form has the table's other columns, and then "age" and "value".
    """
    searched = grid.cells[:_ACROSS_SEARCH_ROWS]
    header_row = next((k for k, row in enumerate(searched) if _has_ages_across(row)), None)
    if header_row is None:
        return None
    first_data_row = header_row + 1
    header = grid.cells[header_row]
    is_age_column = np.array([is_age(cell) for cell in header])
    n_ages = int(is_age_column.sum())
    n_keys = len(header) - n_ages
    body = grid.cells[first_data_row:]
    has_numbers = map_cells(body[:, is_age_column], is_numeric).astype(bool).any(axis=1)
    body = body[has_numbers]

    cells = np.full((first_data_row + len(body) * n_ages, n_keys + 2), "", object)
    cells[:header_row, 0] = [" ".join(map(text_of, row)).strip() for row in grid.cells[:header_row]]
    key_names = [cell or "row" for cell in header[~is_age_column]]
    cells[header_row] = [*key_names, "age", "value"]
    cells[first_data_row:, :n_keys] = body[:, ~is_age_column].repeat(n_ages, axis=0)
    cells[first_data_row:, n_keys] = np.tile(header[is_age_column], len(body))
    cells[first_data_row:, n_keys + 1] = body[:, is_age_column].ravel()
    data_labels = grid.row_labels[first_data_row:][has_numbers].repeat(n_ages)
    row_labels = np.concatenate([grid.row_labels[:first_data_row], data_labels])
    return replace(grid, cells=cells, row_labels=row_labels)


def _split_sections(grid: CellGrid, header_row: int, age_column: int) -> Iterator[TableSection]:
    """Cut the rows with ages wherever a new header or the title of a section stands between."""
    cells = grid.cells
    age_header = cells[header_row, age_column]
    age_columns = _cells_equal_to(cells[header_row], age_header) or [age_column]
    data_rows = _data_rows(cells, header_row, age_column, age_columns)
    if not len(data_rows):
        return
    headings, title = parse_headings(cells[: data_rows[0]], header_row, age_columns)
    value_columns = [k for k, h in enumerate(headings) if h.meaning.measure or h.is_generic()]

    def check_skipped(start: int, stop: int) -> None:
        for row in range(start, stop):
            _check_skipped_row(grid, row, age_column, value_columns)

    check_skipped(header_row + 1, data_rows[0])
    first = 0
    for k in np.flatnonzero(np.diff(data_rows) > 1).tolist():
        row_before = data_rows[k]
        row_after = data_rows[k + 1]
        gap = cells[row_before + 1 : row_after]
        repeated_headers = _cells_equal_to(gap[:, age_column], age_header)
        if repeated_headers:
            check_skipped(row_before + 1, row_before + 1 + repeated_headers[0])
            new_headings, new_title = parse_headings(gap, repeated_headers[0], age_columns)
        else:
            check_skipped(row_before + 1, row_after)
            new_headings = headings
            new_title = parse_titles(gap)
        # A header that is merely repeated on each page starts nothing new.
        ages_restart = _start(cells[row_after, age_column]) <= _start(cells[row_before, age_column])
        headers_change = [h.name for h in new_headings] != [h.name for h in headings]
        if ages_restart or new_title.sex or headers_change:
            yield TableSection(grid, data_rows[first : k + 1], headings, title, age_columns)
            headings = new_headings
            title = merge_meanings([new_title, title._replace(sex="")])
            first = k + 1
    check_skipped(data_rows[-1] + 1, len(cells))
    yield TableSection(grid, data_rows[first:], headings, title, age_columns)


def _cells_equal_to(cells: Array, header: object) -> list[int]:
    """The positions at which a header occurs. A blank header occurs nowhere."""
    return [k for k, cell in enumerate(cells) if cell == header and header != ""]


def _start(label: object) -> float:
    """The lower bound of an age label, or 0 if it is none."""
    age = parse_age(label)
    return 0 if age is None else age.start


def _data_rows(cells: Array, header_row: int, age_column: int, age_columns: list[int]) -> Index:
    """The positions of the rows under the header that have an age in any panel."""
    has_age = np.asarray(map_cells(cells[:, age_columns], is_age).astype(bool).any(axis=1))
    has_age[: header_row + 1] = False
    # A year that stands alone in its row is the title of a section.
    for row in np.flatnonzero(has_age & ((cells != "").sum(axis=1) == 1)):
        has_age[row] = not period_of(cells[row, age_column])
    return np.flatnonzero(has_age)


def _check_skipped_row(grid: CellGrid, row: int, age_column: int, value_columns: list[int]) -> None:
    """Refuse a row that has numbers but no age, unless it is a total or a heading."""
    label = grid.cells[row, age_column]
    cells = grid.cells[row, value_columns]
    numbers = [text_of(cell) for cell in cells if is_numeric(cell) and not period_of(cell)]
    n_words = sum(not is_numeric(cell) and not is_missing(cell) for cell in cells)
    if len(numbers) <= n_words:
        return
    labels = [label] if label != "" else grid.cells[row, :age_column]
    if any(_TOTAL_LABEL.fullmatch(text_of(cell)) for cell in labels):
        return
    # Some tables number their columns under the header. A spreadsheet reads "(2)" as -2.
    if label == "" and len(numbers) > 1 and all(re.fullmatch(r"-?\d\d?", n) for n in numbers):
        return
    sheet = f" of the sheet {grid.sheet!r}" if grid.sheet else ""
    age = repr(text_of(label)) if label != "" else "missing"
    raise GemspyError(
        f"Row {grid.row_labels[row]}{sheet} of the life table has figures, but its age is {age}. "
        "Write it in years, as 5, 5-9 or 85+. A spreadsheet may have turned an age such as 1-4 "
        "into a date."
    )
